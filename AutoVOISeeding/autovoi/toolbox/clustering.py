"""Fibre clustering: average linkage among a sample of the fibres, then every fibre joins its nearest sampled one."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.kernels import kernel
from autovoi.core.parameters import DISTANCES, one_of
from autovoi.core.work import Work, spans

_NODES = 20
_SAMPLE = 1000
_SMALLEST_SHARE = 0.05  # of the fibres: fewer than this are outliers, not one of the clusters asked for


@kernel()
def _nearest_points(fibre: np.ndarray, others: np.ndarray, from_fibre: np.ndarray, from_other: np.ndarray) -> None:
    """Squared distances from each node to the other fibre's nearest. `others` is (nodes, 3, n), so n vectorises."""
    from_fibre[:] = np.inf
    from_other[:] = np.inf
    for i in range(len(fibre)):
        x, y, z, near = fibre[i, 0], fibre[i, 1], fibre[i, 2], from_fibre[i]
        for j in range(len(others)):
            xs, ys, zs, back = others[j, 0], others[j, 1], others[j, 2], from_other[j]
            for n in range(len(near)):
                squared = (xs[n] - x) * (xs[n] - x) + (ys[n] - y) * (ys[n] - y) + (zs[n] - z) * (zs[n] - z)
                near[n] = squared if squared < near[n] else near[n]
                back[n] = squared if squared < back[n] else back[n]


def distances(fibres: np.ndarray, others: np.ndarray, kind: str) -> np.ndarray:
    """(fibres, others) distances in mm between fibres given as (n, nodes, 3) (Corouge et al. 2004)."""
    packed = np.ascontiguousarray(others.transpose(1, 2, 0))
    nearest = np.empty((2 * _NODES, len(others)), np.float32)
    reduce = getattr(np, {"closest": "min", "mean": "mean", "hausdorff": "max"}[kind])
    found = np.empty((len(fibres), len(others)), np.float32)
    for index, fibre in enumerate(fibres):
        _nearest_points(fibre, packed, nearest[:_NODES], nearest[_NODES:])
        found[index] = reduce(np.sqrt(nearest), axis=0)
    return found


def _cut_into(tree: np.ndarray, count: int) -> np.ndarray:
    """Labels of the shallowest cut that has `count` sizeable clusters; 0 for the outliers beside them."""
    size = len(tree) + 1
    for pieces in range(count, size + 1):
        labels = hierarchy.fcluster(tree, pieces, "maxclust")
        largest = np.argsort(-np.bincount(labels), kind="stable")[:count]
        if np.sum(labels == largest[-1]) >= min(_SMALLEST_SHARE, 0.25 / count) * size:
            return np.where(np.isin(labels, largest), labels, 0)
    return hierarchy.fcluster(tree, count, "maxclust")


def cluster_labels(lines: Streamlines, kind: str, count: int | None, apart_mm: float | None, work: Work) -> np.ndarray:
    """A cluster for each fibre, numbered from 0 by size: `count` clusters (2 by default), or those `apart_mm` apart."""
    kind = one_of(DISTANCES, "distance", kind)
    if count is not None and apart_mm is not None:
        raise InputError("Give a number of clusters or a distance between them, not both.")
    if not (count is None or 1 <= count <= 200) or not (apart_mm is None or apart_mm > 0):
        raise InputError("The number of clusters must be from 1 to 200, and the distance between them above 0.")
    if len(lines) < 2:
        return np.zeros(len(lines), int)
    nodes = lines.resampled(_NODES)
    sample = nodes[np.sort(np.random.default_rng(0).permutation(len(nodes))[:_SAMPLE])]
    among = work.map(lambda span: distances(sample[span], sample, kind), spans(len(sample), 250), counted=False)
    tree = hierarchy.linkage(squareform(np.concatenate(among), checks=False), "average")
    labels = (
        hierarchy.fcluster(tree, apart_mm, "distance") if apart_mm else _cut_into(tree, min(count or 2, len(sample)))
    )
    members, labels = sample[labels > 0], labels[labels > 0]
    nearest = work.map(lambda span: distances(nodes[span], members, kind).argmin(axis=1), spans(len(nodes), 500))
    labels = labels[np.concatenate(nearest)]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
