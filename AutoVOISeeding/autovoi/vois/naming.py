"""Naming VOIs after the tracts that run through them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.crossing import occupancy
from autovoi.vois.collection import Vois
from autovoi.vois.voi import default_name

_LEAST_SHARE = 0.4  # of a VOI, that a tract must fill to name it
_NEARLY_AS_MUCH = 0.8


def _best_name(shares: Mapping[str, float], wholes: Mapping[str, str]) -> str | None:
    """The tract that fills most of a VOI, or a part of that tract which fills nearly as much."""
    best = max(shares, key=lambda name: shares[name], default=None)
    if best is None or shares[best] < _LEAST_SHARE:
        return None
    parts = [name for name in shares if wholes.get(name) == best and shares[name] >= _NEARLY_AS_MUCH * shares[best]]
    return max(parts, key=lambda name: shares[name], default=best)


def named_after(vois: Vois, tracts: Iterable[Bundle], wholes: Mapping[str, str]) -> Vois:
    """Name each VOI that still has its default name. `wholes` gives the tract that each tract is a part of."""
    labels = vois.labels.ravel()
    numbers = max((voi.id for voi in vois), default=0) + 1
    sizes = np.maximum(np.bincount(labels, minlength=numbers), 1)
    filled = {}
    for bundle in tracts:
        voxels, density = occupancy(bundle.fibres, vois.dti.grid)
        filled[bundle.name] = np.bincount(labels[voxels[density > 1]], minlength=numbers) / sizes

    items = []
    for voi in vois:
        name = _best_name({tract: shares[voi.id] for tract, shares in filled.items()}, wholes)
        if name is not None and voi.name == default_name(voi.id):
            voi = replace(voi, name=f"{name}_{voi.id:03d}")
        items.append(voi)
    return replace(vois, items=tuple(items))
