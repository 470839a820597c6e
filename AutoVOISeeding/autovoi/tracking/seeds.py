"""Seed points. Each is a pure function of the run's seed, its voxel and its number in that voxel."""

from dataclasses import dataclass, replace

import numpy as np

from autovoi.core.limits import check_seed_count
from autovoi.models.dti import DTI

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment
_IRRATIONAL = np.array([0.8191725134, 0.6710436067, 0.5497004779])  # steps of the R3 low-discrepancy sequence


def scramble(x: np.ndarray) -> np.ndarray:
    """The SplitMix64 hash (Steele et al. 2014) of an array of uint64."""
    x = x + _GOLDEN
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def _unit_cube(keys: np.ndarray) -> np.ndarray:
    """Three uniform numbers in (0, 1) from each key."""
    return (((keys[:, None] >> np.array([0, 21, 42], np.uint64)) & np.uint64(2**21 - 1)) + 0.5) / 2**21


def _lattice(count: int) -> tuple[int, int, int]:
    """The three factors of `count` that come nearest to a cube."""
    factors = [n for n in range(1, count + 1) if count % n == 0]
    return min(((count // (a * b), b, a) for a in factors for b in factors if count % (a * b) == 0), key=sum)


def _from_corner(voxels: np.ndarray, dti: DTI) -> np.ndarray:
    return dti.grid.indices(voxels) - [side.start for side in dti.box]


@dataclass(frozen=True, eq=False)
class Seeds:
    """`per_voxel` seeds in each of `voxels`, numbered from `first`. Points are made a chunk at a time."""

    voxels: np.ndarray
    per_voxel: int
    random_seed: int
    first: int = 0
    placement: str = "random"

    def __post_init__(self) -> None:
        check_seed_count(len(self.voxels) * self.per_voxel)

    def __len__(self) -> int:
        return len(self.voxels) * self.per_voxel

    def _voxel_keys(self, indices: np.ndarray) -> np.ndarray:
        place = (indices + 2**20) @ np.array([2**42, 2**21, 1])
        return scramble(scramble(np.array([self.random_seed], np.uint64)) ^ place.astype(np.uint64))

    def thinned(self, share: float, dti: DTI) -> "Seeds":
        """In a random `share` of the voxels. Whether a voxel is among them does not depend on the others."""
        keys = scramble(self._voxel_keys(_from_corner(self.voxels, dti)))
        return replace(self, voxels=self.voxels[keys / 2.0**64 <= share])

    def chunk(self, span: slice, dti: DTI) -> tuple[np.ndarray, np.ndarray]:
        """Positions in voxel coordinates from the corner of the brain's box, and a random key for each seed.

        Counting from that corner makes the seeds independent of the empty field of view around the brain.
        """
        which, number = np.divmod(np.arange(span.start, span.stop), self.per_voxel)
        indices = _from_corner(self.voxels[which], dti)
        voxel_keys = self._voxel_keys(indices)
        keys = scramble(voxel_keys + (number + self.first).astype(np.uint64) * _GOLDEN)
        if self.placement == "random":
            return indices + _unit_cube(keys) - 0.5, keys
        # The others put one seed in each cell of a lattice: at its centre, anywhere in it, or all at one random offset.
        if self.placement == "fixed":
            inside = (0.5 + self.first * _IRRATIONAL) % 1  # a later round must not repeat an earlier one
        else:
            inside = _unit_cube(
                keys if self.placement == "stratified" else scramble(voxel_keys + np.uint64(self.first))
            )
        lattice = _lattice(self.per_voxel)
        return indices + (np.column_stack(np.unravel_index(number, lattice)) + inside) / lattice - 0.5, keys
