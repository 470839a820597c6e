"""Measures along a tract, with their spread over its fibres, and left against right."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.coverage import Coverage
from autovoi.bundles.nodes import NODES, ends_along, passages, running_one_way
from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.columns import COLUMNS, CROSS_SECTION, Column, Row, spread_of
from autovoi.core.grid import Grid
from autovoi.core.interpolation import interpolate
from autovoi.core.statuses import Status
from autovoi.core.tract_names import Side, TractName
from autovoi.models.dti import DTI

ON_CENTRE_LINE, ON_FIBRES = "centre_line", "fibres"
MOST_FIBRES = 1000  # more take longer, and hardly move a mean
_LEAST_REACHING = 0.05  # of the fibres; fewer are strays, and no tract
_LEAST_KNOWN = 0.25  # of a node's weight
WHOLE, NODE = "whole", "node"


@dataclass(frozen=True, eq=False)
class Scalars:
    """One or more named images on one grid."""

    names: tuple[str, ...]
    grid: Grid
    stack: np.ndarray
    """(X, Y, Z, 1 + names). The first is 1 where they have a value; elsewhere all are 0."""

    @classmethod
    def of_tensors(cls, dti: DTI, measures: Sequence[str]) -> "Scalars":
        images = [dti.mask[dti.box], *(dti.measure(name)[dti.box] for name in measures)]
        return cls(tuple(measures), dti.grid.cropped(dti.box), np.stack(images, axis=-1).astype(np.float32))

    def at(self, points_ras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each point lies among voxels that have a value, from 0 to 1, and its values from those alone."""
        sampled = interpolate(self.stack, self.grid, points_ras)
        known = sampled[..., 0]
        return known, sampled[..., 1:] / np.maximum(known, 1e-9)[..., None]

    def means_in(self, fibres: Streamlines) -> Row:
        """Over the voxels that fibres pass through, each weighing as much as the number of fibres in it."""
        voxels, counts = occupancy(fibres, self.grid)
        weight, *sums = counts @ self.stack.reshape(self.grid.size, -1)[voxels].astype(float)
        return {name: float(total / weight) if weight else None for name, total in zip(self.names, sums, strict=True)}


def column_medians(values: np.ndarray) -> np.ndarray:
    """Without NaNs. numpy's nanmedian is slow, and warns of a column that has nothing else."""
    counts, ordered = np.isfinite(values).sum(axis=0, keepdims=True), np.sort(values, axis=0)
    lower, upper = (np.take_along_axis(ordered, index, axis=0)[0] for index in ((counts - 1) // 2, counts // 2))
    return (lower + upper) / 2


def _mean_and_spread(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the fibres, of (fibres, NODES, n) values. Each is (NODES, n)."""
    shares = weights / np.maximum(weights.sum(axis=0), 1e-30)
    mean = np.einsum("fn,fnm->nm", shares, values)
    spread = np.sqrt(np.einsum("fn,fnm->nm", shares, (values - mean) ** 2))
    spread[np.count_nonzero(weights, axis=0) < 2] = np.nan
    return mean, spread


def _listed(values: np.ndarray, given: np.ndarray) -> list[float | None]:
    given = given & np.isfinite(values)
    return [value if is_given else None for value, is_given in zip(values.tolist(), given.tolist(), strict=True)]


def sampling(bundle: Bundle) -> tuple[np.ndarray, np.ndarray, tuple[str, str]]:
    """Each fibre's point at each node, the tract's core there, and the names of the ends."""
    fibres = bundle.fibres.thinned(MOST_FIBRES)
    if bundle.course is not None:
        return passages(fibres, bundle.course.line_ras), bundle.course.line_ras, bundle.course.ends
    side = bundle.tract.side
    points = running_one_way(fibres, bundle.direction, side)
    core = np.median(points, axis=0)
    return points, core, ends_along(core[-1] - core[0], side)


def profile_of(bundle: Bundle, images: Sequence[Scalars], dti: DTI | None = None) -> Iterator[Row]:
    """One row for each node, if the bundle has fibres. Those near the core weigh most (Yeatman et al. 2012)."""
    if not len(bundle.fibres):
        return
    points, core, (start, end) = sampling(bundle)
    squared = ((points - core) ** 2).sum(axis=-1)
    reaching = np.isfinite(squared).mean(axis=0)
    reached = reaching >= _LEAST_REACHING
    if dti is not None and bundle.course is not None:
        reached &= ~Coverage.of(bundle.fibres, bundle.course, dti).lost_nodes(core)
    weights = np.nan_to_num(np.exp(-squared / (column_medians(squared) + 1e-6))).astype(float)
    points = np.nan_to_num(points)

    means, spreads = {}, {}
    for image in images:
        known, values = image.at(points)
        mean, spread = _mean_and_spread(values, weights * known)
        measured = reached & ((weights * known).sum(axis=0) > _LEAST_KNOWN * weights.sum(axis=0))
        for index, name in enumerate(image.names):
            means[name] = _listed(mean[:, index], measured)
            spreads[spread_of(name)] = _listed(spread[:, index], measured)
    centres = _mean_and_spread(points, weights)[0]
    places = {f"{axis}_mm": _listed(centres[:, index], reached) for index, axis in enumerate("ras")}

    first, later = means | places, spreads | {"reaching_share": reaching.tolist()}
    if bundle.cross_sections_mm2 is not None:
        later[CROSS_SECTION] = _listed(bundle.cross_sections_mm2, reached)
    of_tract = bundle.tract.row() | {"runs_from": start, "runs_to": end}
    of_tract["nodes_on"] = ON_FIBRES if bundle.course is None else ON_CENTRE_LINE
    for node in range(NODES):
        row = {"name": bundle.name, "node": node + 1} | {name: values[node] for name, values in first.items()}
        yield row | {"status": bundle.status} | of_tract | {name: values[node] for name, values in later.items()}


def _asymmetry(left: float | None, right: float | None) -> float | None:
    if left is None or right is None or left + right == 0:
        return None
    return (left - right) / (left + right)


def _compared(left: Row, right: Row, measures: Sequence[str]) -> list[str]:
    of_signal = [CROSS_SECTION] if CROSS_SECTION in left and CROSS_SECTION in right else []
    if "node" in left:
        return [*measures, *of_signal]
    of_size = [*of_signal, "volume_mm3", "length_mean_mm"]
    if "seeds_per_ml" in left and "seeds_per_ml" in right:  # both were seeded at a stated density
        return [*of_size, *measures, "dense_volume_mm3", "yield"]
    return [*of_size, *measures]


def left_right_rows(
    table: Sequence[Row], profiles: Sequence[Row], measures: Sequence[str], columns: Mapping[str, Column] = COLUMNS
) -> Iterator[Row]:
    """Each measure of paired tracts, whole and node by node. Asymmetry is (L - R) / (L + R)."""
    rows = {(row["name"], row.get("node")): row for row in (*table, *profiles)}
    for (name, node), left in rows.items():
        tract = TractName.parse(name)
        right = rows.get((tract.opposite, node))
        if tract.side is not Side.LEFT or right is None:
            continue
        of_pair = {"left_status": left.get("status"), "right_status": right.get("status")}
        of_pair["status"] = right.get("status") if left.get("status") == Status.OK else left.get("status")
        of_pair |= {"level": WHOLE if node is None else NODE, "hemisphere": "both"}
        for measure in _compared(left, right, measures):
            sides = {"left": left[measure], "right": right[measure]}
            row = {"tract": tract.base, "node": node, "measure": measure, **sides, "asymmetry": _asymmetry(**sides)}
            yield row | of_pair | {"unit": columns[measure].unit}
