"""Scores of bundles that have no names: against a population atlas, the FiberCup phantom, and a rescan."""

from functools import cache

import nibabel as nib
import numpy as np

import autovoi
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import transform
from support.data import DATA, data, scan, scan_path
from support.scoring import sampled_voxels
from support.variations import retest_alignment

POPULATION = {file.name.split(".")[0]: file for file in sorted((DATA / "anatomy").glob("*.nii.gz"))}
"""In MNI152 space: 2 is a tract's core, and 1 the envelope that it may spread into."""

# Both ends of each of the phantom's bundles, model-labelled from the picture that comes with it.
FIBERCUP_ENDS_MM = [
    ((66, 147), (114, 147)),
    ((47, 135), (117, 23)),
    ((31, 117), (147, 119)),
    ((28, 72), (34, 50)),
    ((155, 69), (69, 23)),
    ((150, 106), (69, 23)),
    ((135, 136), (69, 23)),
]


@cache
def population_labels(name):
    """Each tract that the scan covers, flat on its grid. to_mni has each brain voxel's place, in quarter mm."""
    to_mni = nib.as_closest_canonical(nib.load(scan_path(name).with_name("to_mni.nii.gz")))
    places = np.asarray(to_mni.dataobj).reshape(-1, 3) / 4
    brain, tracts = np.flatnonzero(places.any(axis=1)), {}
    for tract, file in POPULATION.items():
        image, labels = nib.load(file), np.zeros(len(places), np.uint8)
        indices = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), places[brain])).astype(int)
        labels[brain] = np.asarray(image.dataobj)[tuple(np.clip(indices, 0, np.array(image.shape) - 1).T)]
        if np.count_nonzero(labels == 2) >= 30:
            tracts[tract] = labels
    return tracts


def footprint(fibres, grid):
    """The voxels of some fibres, and those within 3 mm of them."""
    voxels = sampled_voxels(fibres, grid)
    steps = np.indices((7, 7, 7)).reshape(3, -1).T - 3
    near = grid.indices(voxels)[:, None] + steps[np.linalg.norm(steps * grid.spacing, axis=1) <= 3.01]
    return voxels, np.unique(np.ravel_multi_index(near.reshape(-1, 3).T, grid.shape, mode="clip"))


def extent(voxels, near, labels):
    """Completeness, containment and their harmonic mean."""
    if not len(voxels):
        return 0.0, 0.0, 0.0
    complete, contained = np.sum(labels[near] == 2) / np.sum(labels == 2), np.mean(labels[voxels] > 0)
    return float(complete), float(contained), float(2 * complete * contained / max(complete + contained, 1e-9))


def _joined(footprints):
    return tuple(np.unique(np.concatenate(parts)) for parts in zip(*footprints, strict=True))


def best_union(footprints, score, most=3):
    """The highest `score` of a footprint as up to `most` bundles are joined one by one, and the numbers of those."""
    likely = sorted(range(len(footprints)), key=lambda number: score(footprints[number]), reverse=True)[:20]

    def score_of(numbers):
        return score(_joined(footprints[number] for number in numbers))

    best = likely[:1]
    for _ in range(most - 1):
        best = max([best, *([*best, number] for number in likely)], key=score_of)
    return score_of(best), best


def _footprints(bundles):
    return [footprint(bundle.fibres, bundles.dti.grid) for bundle in bundles]


def anatomy_scores(bundles, name):
    """The mean over the population's tracts, with up to three bundles for each and with one."""
    footprints = _footprints(bundles)

    def of_tract(labels, most):
        return best_union(footprints, lambda own: extent(*own, labels)[2], most)[0]

    return [float(np.mean([of_tract(labels, most) for labels in population_labels(name).values()])) for most in (3, 1)]


def fibres_holding(bundles, name, tracts):
    """For each of some tracts of the population, the fibres of the bundles that score best for it together."""
    footprints, labels = _footprints(bundles), population_labels(name)

    def of_tract(tract):
        _, numbers = best_union(footprints, lambda own: extent(*own, labels[tract])[2])
        return Streamlines.joined([bundles.items[number].fibres for number in numbers])

    return {tract: of_tract(tract) for tract in tracts}


def best_agreements(bundles, expected):
    """For each of some sets of fibres, `overlap_within_3mm` with the best union of up to three bundles."""
    footprints = _footprints(bundles)

    def of_fibres(fibres):
        voxels, near = footprint(fibres, bundles.dti.grid)

        def agreement(own):
            complete, contained = np.isin(voxels, own[1]).mean(), np.isin(own[0], near).sum() / max(len(own[0]), 1)
            return 2 * complete * contained / max(complete + contained, 1e-9)

        return float(best_union(footprints, agreement)[0])

    return [of_fibres(fibres) for fibres in expected]


def fibercup():
    files = {"grad": data("fibercup/dwi.b"), "mask": data("fibercup/mask.nii.gz")}
    return autovoi.load(data("fibercup/dwi.nii.gz"), **files)


def fibercup_score(bundles):
    """How many true bundles make up most of some bundle of ours, and the share of fibres that join two true ends."""
    found, valid = set(), 0
    for bundle in bundles:
        lines = bundle.fibres
        first, last = lines.points_ras[lines.offsets[:-1], :2], lines.points_ras[lines.offsets[1:] - 1, :2]
        unclaimed = np.ones(len(lines), bool)
        for number, ends in enumerate(FIBERCUP_ENDS_MM):
            at = [[np.linalg.norm(tip - end, axis=1) < 11 for end in ends] for tip in (first, last)]
            follows = unclaimed & ((at[0][0] & at[1][1]) | (at[0][1] & at[1][0]))
            if follows.sum() >= 10 and follows.mean() > 0.5:
                found.add(number)
            unclaimed &= ~follows
        valid += np.sum(~unclaimed)
    return len(found), float(valid / sum(len(bundle.fibres) for bundle in bundles))


def rescan_dice(of_straight, of_tilted):
    """For the 30 largest bundles of each scan, the Dice of its best counterpart in the other, where both cover."""
    grid = scan("straight").grid
    to_straight, both = retest_alignment()

    def voxels(bundle, matrix):
        own = sampled_voxels(Streamlines(transform(matrix, bundle.fibres.points_ras), bundle.fibres.offsets), grid)
        return set(own[both.ravel()[own]].tolist())

    one, other = [voxels(b, np.eye(4)) for b in of_straight], [voxels(b, to_straight) for b in of_tilted]
    return [
        [max(2 * len(a & b) / (len(a) + len(b)) for b in theirs) for a in sorted(own, key=len, reverse=True)[:30]]
        for own, theirs in ((one, other), (other, one))
    ]
