"""Naming VOIs after the tracts that they are."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.occupancy import occupancy
from autovoi.core.tract_names import TractName
from autovoi.models.dti import DTI
from autovoi.vois.collection import Vois
from autovoi.vois.voi import default_name, dominant_axis

_LEAST_SHARE = 0.4  # of a VOI, that a tract must fill to name it
_NEARLY_AS_MUCH = 0.8  # of what the whole tract fills, that a part must
_LEAST_ALONG = 0.5  # the mean squared cosine between a tract and the tensors of a VOI that it names: 45 degrees


def _best_name(shares: Mapping[str, float], wholes: Mapping[str, str]) -> str | None:
    """The tract that fills most of a VOI, or a part of that tract which fills nearly as much."""
    best = max(shares, key=lambda name: shares[name], default=None)
    if best is None or shares[best] < _LEAST_SHARE:
        return None
    parts = [name for name in shares if wholes.get(name) == best and shares[name] >= _NEARLY_AS_MUCH * shares[best]]
    return max(parts, key=lambda name: shares[name], default=best)


def _runs_along(bundle: Bundle, dti: DTI, labels: np.ndarray, numbers: int) -> np.ndarray:
    """For each VOI, whether a tract follows its directions. A wide tract also fills the bundles that it crosses."""
    sample = bundle.fibres.thinned(300)
    voxels, steps = dti.grid.voxels_at(sample.points_ras), sample.steps
    voxels, steps = voxels[voxels >= 0], steps[voxels >= 0]
    along = np.bincount(labels[voxels], (dti.at(dti.brain_v1, voxels) * steps).sum(axis=1) ** 2, numbers)
    return along > _LEAST_ALONG * np.bincount(labels[voxels], (steps**2).sum(axis=1), numbers)


def named_after(vois: Vois, tracts: Iterable[Bundle], wholes: Mapping[str, str]) -> Vois:
    """Name each VOI that still has its default name. `wholes` gives the tract that each tract is a part of."""
    labels = vois.labels.ravel()
    numbers = max((voi.id for voi in vois), default=0) + 1
    sizes = np.maximum(np.bincount(labels, minlength=numbers), 1)
    filled = {}
    for bundle in tracts:
        voxels, density = occupancy(bundle.fibres, vois.dti.grid)
        filled[bundle.name] = np.bincount(labels[voxels[density > 1]], minlength=numbers) / sizes
        filled[bundle.name] *= _runs_along(bundle, vois.dti, labels, numbers)

    items = []
    for voi in vois:
        name = _best_name({tract: shares[voi.id] for tract, shares in filled.items()}, wholes)
        if name is not None and TractName.parse(name).side is not None and dominant_axis(voi, vois.dti) == 0:
            name = None  # running left-right within one side, it is a gyrus in which many tracts end
        if name is not None and voi.name == default_name(voi.id):
            voi = replace(voi, name=f"{name}_{voi.id:03d}")
        items.append(voi)
    return replace(vois, items=tuple(items))
