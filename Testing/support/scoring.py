"""Cohen's kappa of bundles against reference masks, counted independently of the product's own kernels."""

import numpy as np
from scipy.spatial import KDTree

PAPER_TRACTS = ("CC", "MCP", "CST_L", "CST_R", "CG_L", "CG_R", "IFO_L", "IFO_R", "SLF_L", "SLF_R")


def sampled_voxels(lines, grid):
    """Flat numbers of the voxels that hold a vertex or the middle of a segment."""
    hit = np.zeros(grid.size + 1, bool)
    if len(lines):
        points = lines.points_ras
        middles = np.delete((points[1:] + points[:-1]) / 2, lines.offsets[1:-1] - 1, axis=0)
        hit[grid.voxels_at(points)] = hit[grid.voxels_at(middles)] = True
    return np.flatnonzero(hit[:-1])


def kappa(voxels, reference):
    reference = reference.ravel()
    chance = len(voxels) * reference.sum() / reference.size
    return float(2 * (reference[voxels].sum() - chance) / (len(voxels) + reference.sum() - 2 * chance))


def named_scores(bundles, references):
    found = {bundle.name: sampled_voxels(bundle.fibres, bundles.dti.grid) for bundle in bundles}
    return {name: kappa(found[name], mask) if name in found else 0.0 for name, mask in references.items()}


def unnamed_scores(bundles, references):
    """Each of the paper's tracts against its best greedy union of up to three bundles."""
    occupied = [sampled_voxels(bundle.fibres, bundles.dti.grid) for bundle in bundles]
    scores = {}
    for name in PAPER_TRACTS:
        reference, union = np.ascontiguousarray(references[name]), np.empty(0, int)
        touching = [voxels for voxels in occupied if reference.ravel()[voxels].any()]
        for _ in range(3):
            union = max([union, *(np.union1d(union, voxels) for voxels in touching)], key=lambda u: kappa(u, reference))
        scores[name] = kappa(union, reference)
    return scores


def paper_mean(scores):
    return float(np.mean([scores[name] for name in PAPER_TRACTS]))


def overlap_within_3mm(first, second):
    """The harmonic mean of the share of each set of points that is within 3 mm of the other."""
    if not len(first) or not len(second):
        return 0.0
    near = [np.mean(KDTree(a).query(b)[0] <= 3.01) for a, b in ((first, second), (second, first))]
    return float(2 * near[0] * near[1] / max(sum(near), 1e-9))


def nearness(found, expected, scale=1.0):
    """The mean over the tracts of `expected` of the harmonic mean of each side's share within 3 mm of the other.

    `scale` takes the points of `found` into the other's world.
    """
    grid, scores = expected.dti.grid, []
    for bundle in expected:
        if not len(bundle.fibres):
            continue
        lines = found[bundle.name].fibres
        sides = [bundle.fibres, type(lines)(scale * lines.points_ras, lines.offsets)]
        ours, theirs = (grid.centres_ras(sampled_voxels(side, grid)) for side in sides)
        scores.append(overlap_within_3mm(ours, theirs))
    return float(np.mean(scores))
