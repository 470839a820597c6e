"""Measures along a tract, and left against right."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.core.columns import Row
from autovoi.core.interpolation import interpolate
from autovoi.core.names import Side, TractName
from autovoi.diffusion.dti import DTI

NODES = 100
_MOST_FIBRES = 1000


def oriented(bundle: Bundle) -> np.ndarray:
    """(fibres, NODES, 3), all running the same way: along the protocol's direction, or else forward, up or right."""
    nodes = bundle.fibres.thinned(_MOST_FIBRES).resampled(NODES)
    centred = nodes - nodes.mean(axis=1, keepdims=True)
    # Reversing a fibre negates this, so its main axis over the bundle tells each fibre's way round.
    odd = (centred - centred[:, ::-1])[:, : NODES // 2 : 10].reshape(len(nodes), -1).astype(float)
    backwards = odd @ np.linalg.eigh(odd.T @ odd)[1][:, -1] < 0
    nodes[backwards] = nodes[backwards, ::-1]
    span, direction = (nodes[:, -1] - nodes[:, 0]).mean(axis=0), bundle.direction
    if direction is None:
        direction = np.eye(3)[np.argmax(np.abs(span))]
        if bundle.tract.side is Side.LEFT:  # outward on both sides
            direction[0] *= -1
    return nodes if span @ direction >= 0 else nodes[:, ::-1]


def profile_rows(bundles: Iterable[Bundle], dti: DTI, measures: Sequence[str]) -> Iterator[Row]:
    """One row for each node of each bundle. Fibres near the core weigh most (Yeatman et al. 2012)."""
    grid = dti.grid.cropped(dti.box)
    maps = np.stack([dti.mask[dti.box], *(dti.measure(name)[dti.box] for name in measures)], axis=-1).astype(np.float32)
    for bundle in bundles:
        if not len(bundle.fibres):
            continue
        nodes = oriented(bundle)
        distances = ((nodes - np.median(nodes, axis=0)) ** 2).sum(axis=-1)
        weights = np.exp(-distances / (np.median(distances, axis=0) + 1e-6))
        # The first map is the mask: dividing by it keeps the background out of the means.
        sums = np.einsum("fn,fnm->nm", weights, interpolate(maps, grid, nodes))
        centres = np.einsum("fn,fnk->nk", weights, nodes) / weights.sum(axis=0)[:, None]
        for node, (total, centre) in enumerate(zip(sums.tolist(), centres.tolist(), strict=True), 1):
            values = {
                name: value / total[0] if total[0] else None for name, value in zip(measures, total[1:], strict=True)
            }
            yield {
                "name": bundle.name,
                "node": node,
                **values,
                **dict(zip(("r_mm", "a_mm", "s_mm"), centre, strict=True)),
                "status": bundle.status,
            }


def left_right_rows(table: Sequence[Row], profiles: Sequence[Row], measures: Sequence[str]) -> Iterator[Row]:
    """Each measure of paired tracts, whole (no node) and node by node. Asymmetry is (L - R) / (L + R)."""
    rows = {(row["name"], row.get("node")): row for row in (*table, *profiles)}
    whole_tract_measures = ("volume_mm3", "length_mean_mm", *measures)
    for (name, node), left in rows.items():
        tract = TractName.parse(name)
        right = rows.get((tract.opposite, node))
        if tract.side is not Side.LEFT or right is None:
            continue
        compared = list(measures)
        if node is None:
            compared = list(whole_tract_measures)
            if "seeds_per_ml" in left and "seeds_per_ml" in right:  # both were seeded at a stated density
                compared += ["dense_volume_mm3", "yield"]
        for measure in compared:
            sides = {"left": left[measure], "right": right[measure]}
            row = {"tract": tract.base, "node": node, "measure": measure, **sides, "asymmetry": _asymmetry(**sides)}
            yield row | {"left_status": left.get("status"), "right_status": right.get("status")}


def _asymmetry(left: float | None, right: float | None) -> float | None:
    if left is None or right is None or left + right == 0:
        return None
    return (left - right) / (left + right)
