"""How near each tract comes to a lesion, whose surface is that of its voxels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # loads scipy.spatial only on first use, which spares start-up time

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.occupancy import occupancy
from autovoi.core.columns import NEAREST_PLACE, Row
from autovoi.core.grid import transform
from autovoi.core.interpolation import interpolate
from autovoi.core.morphology import shrunk
from autovoi.core.work import Work
from autovoi.planning.lesions.lesion import Lesion

POINT_DISTANCES = "distance_to_lesion_mm"
"""The name of the point values."""
_CANDIDATES = 24
_COLUMNS = ("lesion_distance_mm", *NEAREST_PLACE, "within_5mm_mm3", "within_10mm_mm3", "oedema_share")
NEARNESS_COLUMNS = (*_COLUMNS, "volume_to_other_side")


def point_distances(lesion: Lesion, points_ras: np.ndarray) -> np.ndarray:
    return interpolate(lesion.distances_mm, lesion.grid, points_ras, extend=True).astype(np.float32)


class _Gauge:
    def __init__(self, lesion: Lesion) -> None:
        self.lesion, self.grid = lesion, lesion.grid
        edge = lesion.mask & ~shrunk(lesion.mask, np.ones(3))
        self._edge = scipy.spatial.KDTree(np.argwhere(edge) * self.grid.spacing)
        self._distances = lesion.distances_mm

    def _exact(self, points_ras: np.ndarray) -> np.ndarray:
        """From points outside the lesion to the nearest face, edge or corner of its voxels."""
        points = transform(self.grid.inverse, points_ras) * self.grid.spacing
        nearest = self._edge.query(points, list(range(1, min(_CANDIDATES, self._edge.n) + 1)))[1]
        gaps = np.maximum(np.abs(self._edge.data[nearest] - points[:, None]) - self.grid.spacing / 2, 0)
        return np.linalg.norm(gaps, axis=-1).min(axis=1)

    def _nearest(self, points: np.ndarray, distances: np.ndarray) -> tuple[float, np.ndarray]:
        """The least distance, and the point that has it. Of points in the lesion, the one amid the others."""
        close = points[distances <= distances.min() + 0.6 * self.grid.spacing.max()]
        inside = close[np.append(self.lesion.mask.ravel(), False)[self.grid.voxels_at(close)]]
        if len(inside):
            return 0.0, inside[np.linalg.norm(inside - inside.mean(axis=0), axis=1).argmin()]
        exact = self._exact(close)
        return float(exact.min()), close[exact.argmin()]

    def measured(self, bundle: Bundle) -> Bundle:
        if not len(bundle.fibres):
            return replace(bundle, details=bundle.details | dict.fromkeys(_COLUMNS))
        points = bundle.fibres.points_ras
        distances = point_distances(self.lesion, points)
        least, place = self._nearest(points, distances)
        voxels = occupancy(bundle.fibres, self.grid)[0]
        of_voxels = self._distances.ravel()[voxels]
        row: Row = {"lesion_distance_mm": least, **dict(zip(NEAREST_PLACE, place.tolist(), strict=True))}
        for mm in (5, 10):
            row[f"within_{mm}mm_mm3"] = np.count_nonzero(of_voxels <= mm + 1e-4) * self.grid.voxel_mm3
        row["oedema_share"] = float(self.lesion.oedema.ravel()[voxels].mean()) if len(voxels) else None
        return replace(
            bundle, details=bundle.details | row, point_values=bundle.point_values | {POINT_DISTANCES: distances}
        )


def _to_other_side(bundle: Bundle, volumes: dict[str, float | None]) -> float | None:
    """None unless both sides have fibres: a tract that was not found does not have a volume of zero."""
    own, other = volumes[bundle.name], volumes.get(bundle.tract.opposite or "")
    return own / other if own and other else None


def with_other_sides(bundles: Sequence[Bundle]) -> tuple[Bundle, ...]:
    """With each one's volume against the other side's. Those that have it right are left as they are."""
    volumes, found = {bundle.name: bundle.statistics["volume_mm3"] for bundle in bundles}, []
    for bundle in bundles:
        column = {"volume_to_other_side": _to_other_side(bundle, volumes)}
        is_right = column.items() <= bundle.details.items()
        found.append(bundle if is_right else replace(bundle, details=bundle.details | column))
    return tuple(found)


def with_nearness(bundles: Sequence[Bundle], lesion: Lesion, work: Work) -> tuple[Bundle, ...]:
    """The bundles with their columns on the lesion, and each point's distance to it."""
    return with_other_sides(work.map(_Gauge(lesion).measured, bundles, counted=False))


def nearest_first(rows: Sequence[Row]) -> list[Row]:
    """Rows of tracts by their distance to the lesion. Those without fibres lead, since they may be nearest of all."""
    if not any("lesion_distance_mm" in row for row in rows):
        return list(rows)

    def nearness(row: Row) -> tuple[float, float]:
        distance = row.get("lesion_distance_mm")
        return -1 if distance is None else distance, -(row.get("within_5mm_mm3") or 0)

    return sorted(rows, key=nearness)
