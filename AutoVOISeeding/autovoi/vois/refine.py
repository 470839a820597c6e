"""The refined method on one tensor for each voxel: channels, and pruning and merging that follow probe fibres.

Two regions belong together when the same fibres run through both. That needs no atlas and no axis of the grid, and
it keeps apart tracts that merely touch or point the same way, such as the two corticospinal tracts.
"""

from dataclasses import replace

import numpy as np
import scipy  # loads scipy.sparse only on first use, which spares start-up time

from autovoi.bundles.occupancy import Visits, visits
from autovoi.core.kernels import kernel
from autovoi.core.parameters import SHORTEST_FIBRE_MM, Settings
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.tracking.seeds import Seeds, scramble
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.vois.merge import Hierarchy, agglomerate, touching_pairs
from autovoi.vois.split import Channels

LEVELS = 12  # coarse bins: with 256, small leaves gain information from noise alone
_PROBE_SEEDS = 60_000  # about one for each white voxel of a 2 mm scan
_BASE_REGIONS, _REFINEMENTS = 400, 3  # the regions whose borders are moved, and how often
_SMALLEST_MM3 = 500.0  # in an adult; a smaller region is a fragment of a bundle
_SIZE_PENALTY = 0.15  # small regions merge first, or one large one would swallow its neighbours in turn
_UNRELATED, _PARALLEL = 0.04, 0.95  # cosine similarities of signatures, and of mean orientations
MOST_SUGGESTED = 150  # VOIs; nobody reviews more


def refined_channels(dti: DTI) -> Channels:
    """FA and sign-free orientation, inside the brain's box and mask only.

    Each orientation channel is |e1| along one axis with the sign of the product of the other two, which tells
    apart the mirror-image diagonals that colour alone confuses.
    """
    e1, fa = dti.brain_v1, dti.brain_fa
    diagonal = np.roll(e1, 1, axis=1) * np.roll(e1, 2, axis=1) > 0.1
    orientation = 1 + 2 * np.minimum(np.abs(e1) * LEVELS, LEVELS - 1).astype(np.uint8) + diagonal
    values = np.column_stack([(fa * LEVELS).astype(np.uint8), orientation * (fa > dti.least_white_fa)[:, None]]).astype(
        np.uint8
    )
    return Channels(dti.volume(values)[dti.box], dti.mask[dti.box])


def probe_settings(dti: DTI) -> Settings:
    """No tracking parameter of the user's reaches the probes, so none changes the VOIs."""
    return Settings(min_length_mm=SHORTEST_FIBRE_MM * dti.scale)


def probe_seeds(tractography: Tractography, white: np.ndarray, count: int, most_per_voxel: int) -> Seeds:
    """About `count` seeds, spread evenly over the white voxels."""
    voxels = np.flatnonzero(white)
    per_voxel = count / max(len(voxels), 1)
    if per_voxel < 1:
        voxels = voxels[scramble(np.arange(len(voxels), dtype=np.uint64)) / 2.0**64 < per_voxel]
    return tractography.seeds(voxels, min(max(round(per_voxel), 1), most_per_voxel))


def probe(tractography: Tractography, white: np.ndarray, work: Work) -> Visits:
    """The white voxels that each probe fibre visits."""
    dti, seeds = tractography.dti, probe_seeds(tractography, white, _PROBE_SEEDS, 8)

    def white_visits(span: slice) -> Visits:
        found = visits(tractography.track_chunk(seeds, span, Selection()).fibres, dti.grid)
        return found.where(white.ravel()[found.voxels])

    return Visits.joined(work.map(white_visits, tractography.chunks(seeds)))


def _renumbered(regions: np.ndarray, least_voxels: float = 1) -> np.ndarray:
    kept = np.bincount(regions[regions >= 0]) >= least_voxels
    return np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)[regions]


def prune_to_voxels(leaves: np.ndarray, probes: Visits) -> np.ndarray:
    """Keep of each leaf the white voxels that at least two probe fibres visit."""
    visited = np.bincount(probes.voxels, minlength=leaves.size).reshape(leaves.shape) >= 2
    return _renumbered(np.where(visited, leaves, -1))


def _merge_by_fibres(regions: np.ndarray, probes: Visits, dti: DTI) -> Hierarchy:
    """A region's signature counts its voxels on each fibre; the most alike neighbours merge first.

    Neighbours that share no fibres merge last of all, and only if they run side by side in the same direction.
    """
    labels, e1 = regions[regions >= 0], dti.at(dti.brain_v1, np.flatnonzero(regions >= 0))
    sizes = np.bincount(labels)
    dyads = np.column_stack([np.bincount(labels, e1[:, i] * e1[:, j]) for i in range(3) for j in range(3)])
    # Fibres are hashed into signed buckets, which keeps dot products (Charikar et al. 2002) in bounded memory.
    buckets = int(np.clip(2**22 // max(len(sizes), 1), 256, 8192))
    hashes = scramble(np.arange(len(probes.offsets) - 1, dtype=np.uint64))
    bucket, sign = (hashes % np.uint64(buckets)).astype(np.int64), np.where(hashes >> np.uint64(63), 1.0, -1.0)
    fibres, met = probes.fibres, regions.ravel()[probes.voxels].astype(np.int64)
    signatures = np.bincount((met + 1) * buckets + bucket[fibres], sign[fibres], (len(sizes) + 1) * buckets)
    signatures = signatures.reshape(-1, buckets)[1:]
    norms = np.sqrt(np.einsum("ij,ij->i", signatures, signatures)) + 1e-9

    def cost(a: int, others: np.ndarray) -> np.ndarray:
        alike = (signatures[others] @ signatures[a]) / (norms[others] * norms[a])  # sums of whole numbers, so exact
        size = sizes[a] * sizes[others] / (sizes[a] + sizes[others])
        parallel = dyads[others] @ dyads[a] / (np.linalg.norm(dyads[others], axis=1) * np.linalg.norm(dyads[a]))
        last_resort = np.where(parallel > _PARALLEL, 100 - parallel, np.inf)
        return np.where(alike > _UNRELATED, (1 - alike) * size**_SIZE_PENALTY, last_resort)

    def absorb(a: int, b: int) -> None:
        signatures[a] += signatures[b]
        dyads[a] += dyads[b]
        norms[a] = np.linalg.norm(signatures[a]) + 1e-9

    # As many VOIs as there would be regions if equal ones held the same information: 2 to the sizes' entropy.
    shares = sizes / max(sizes.sum(), 1)
    suggested = min(round(float(np.exp(-shares @ np.log(shares)))), MOST_SUGGESTED)
    merges = agglomerate(touching_pairs(regions), sizes, cost, absorb)
    return replace(Hierarchy.of(regions, merges), suggested=suggested)


@kernel()
def _commonest(labels: np.ndarray, offsets: np.ndarray, count: int) -> np.ndarray:
    """The most frequent label that is not negative in each run, or -1."""
    tally, winners = np.zeros(count, np.int32), np.full(len(offsets) - 1, -1, np.int32)
    for run in range(len(winners)):
        most = 0
        for i in range(offsets[run], offsets[run + 1]):
            if labels[i] >= 0:
                tally[labels[i]] += 1
                if tally[labels[i]] > most:
                    most, winners[run] = tally[labels[i]], labels[i]
        for i in range(offsets[run], offsets[run + 1]):
            tally[max(labels[i], 0)] = 0
    return winners


def merge_and_refine(regions: np.ndarray, probes: Visits, dti: DTI) -> Hierarchy:
    """Merge the boxes into a few hundred regions, move their borders voxel by voxel, and merge those."""
    first = _merge_by_fibres(regions, probes, dti)
    if not first.most:
        return first
    labels = np.full(regions.size, -1, np.int32)
    count = min(max(_BASE_REGIONS, first.fewest), first.most)
    for number, voxels in enumerate(first.cut(count)):
        labels[voxels] = number
    columns = np.cumsum(labels >= 0, dtype=np.int32) - 1  # each kept voxel's place in first.members
    inside = probes.where(labels[probes.voxels] >= 0)
    shape = (len(inside.offsets) - 1, len(first.members))
    by_voxel = scipy.sparse.csr_matrix(
        (np.ones(len(inside.voxels), bool), columns[inside.voxels], inside.offsets), shape
    ).tocsc()
    for _ in range(_REFINEMENTS):
        # Each fibre goes to the region it runs longest in, and each voxel to the region of most of its fibres.
        owners = _commonest(labels[inside.voxels], inside.offsets, count)
        labels[first.members] = _commonest(owners[by_voxel.indices], by_voxel.indptr.astype(np.int64), count)
        labels = _renumbered(labels, _SMALLEST_MM3 * dti.scale**3 / dti.grid.voxel_mm3)
    return _merge_by_fibres(labels.reshape(regions.shape), inside, dti)
