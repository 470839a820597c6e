"""Autotract's cropping and four pruning rules (Prieto et al. 2016, section 2.3)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from autovoi.bundles.agreement import density_map, distances_to, median_and_mad
from autovoi.bundles.bundle import Tracked
from autovoi.bundles.cleaning import cropped, share_inside
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.columns import QUANTILES, Row
from autovoi.models.dti import DTI

RULES = ("cropped_away", "met_csf", "low_overlap", "unusual_length", "deviated")
_LEAST_OVERLAP = 0.6
_MOST_DEVIATION_MM = 10.0
_FREE_WATER_LIKE = 1.5e-3  # mm2/s; a scan with no CSF must not have its tissue split into classes


def _otsu(values: np.ndarray, thresholds: int) -> tuple[float, ...]:
    otsu = sitk.OtsuMultipleThresholdsImageFilter()
    otsu.SetNumberOfThresholds(thresholds)
    otsu.Execute(sitk.GetImageFromArray(values[None]))
    return otsu.GetThresholds()


@dataclass(frozen=True, eq=False)
class Tissues:
    """White matter, dilated by a voxel, and CSF, eroded by one."""

    white: np.ndarray
    csf: np.ndarray

    @classmethod
    def of(cls, dti: DTI, white: np.ndarray | None, csf: np.ndarray | None) -> "Tissues":
        """Masks that are not given come from Otsu thresholds: two classes of FA, and the top of three of MD.

        The paper takes CSF from the lowest class of FA. Eroded, that cannot meet the dilated white matter to which
        fibres are already cropped, so its rule would never remove one.
        """
        if white is None:
            white = dti.fa >= min(_otsu(dti.brain_fa, 1)[0], 0.4)
        if csf is None:
            diffusivity = dti.measure("md")
            csf = diffusivity > max(_otsu(np.minimum(diffusivity[dti.mask], 4e-3), 2)[1], _FREE_WATER_LIKE)
        return cls(ndimage.binary_dilation(white), ndimage.binary_erosion(csf))


class Pruned(NamedTuple):
    tracked: Tracked
    distances_mm: np.ndarray
    """From each of their points to the source bundle."""


def distances_from(source: Streamlines, tracked: Tracked) -> np.ndarray:
    return distances_to(tracked.fibres.points_ras, source).astype(np.float32)


def prune(tracked: Tracked, source: Streamlines, tissues: Tissues, dti: DTI) -> Pruned:
    """Crop to white matter and apply the rules in order."""
    grid = dti.grid
    inside = np.append(tissues.white.ravel(), False)[grid.voxels_at(tracked.fibres.points_ras)]
    tracked = tracked.cut_to(*cropped(tracked.fibres, inside))
    tracked = tracked.keeping(share_inside(tracked.fibres, tissues.csf, grid) == 0, "met_csf")
    overlap = share_inside(tracked.fibres, density_map(source, grid) > 0, grid)
    tracked = tracked.keeping(overlap > _LEAST_OVERLAP, "low_overlap")
    shortest, longest = np.quantile(source.lengths_mm, [0.05, 0.95]) * [0.75, 1.25]
    lengths = tracked.fibres.lengths_mm
    tracked = tracked.keeping((lengths >= shortest) & (lengths <= longest), "unusual_length")
    distances = distances_from(source, tracked)
    near = np.maximum.reduceat(distances, tracked.fibres.offsets[:-1]) <= _MOST_DEVIATION_MM * dti.scale
    return Pruned(tracked.keeping(near, "deviated"), distances[np.repeat(near, tracked.fibres.counts)])


def account(tracked: Tracked, source: Streamlines, distances: np.ndarray) -> Row:
    """Table columns: what each rule removed, both length distributions, and the distance to the source."""
    row: Row = {f"removed_{rule}": tracked.rejections[rule] for rule in RULES}
    for prefix, lines in (("length", tracked.fibres), ("source_length", source)):
        for part, share in QUANTILES.items():
            row[f"{prefix}_{part}_mm"] = float(np.quantile(lines.lengths_mm, share)) if len(lines) else None
    median, mad = median_and_mad(distances) if len(distances) else (None, None)
    return row | {"distance_median_mm": median, "distance_mad_mm": mad}
