"""What an atlas expects of a tract, besides its ROIs."""

from dataclasses import dataclass, replace

import numpy as np

from autovoi.core.grid import Grid, bounding_box
from autovoi.core.regions import Region

MIRROR = np.diag([-1.0, 1, 1, 1])
SEEDS_PER_ML = 200.0
"""For a corridor whose atlas does not say."""


def mirrored(region: Region) -> Region:
    return Region(Grid(region.grid.shape, MIRROR @ region.grid.affine), region.cells, region.flat)


@dataclass(frozen=True, eq=False)
class Orientation:
    """The direction that a tract is expected to have at each voxel, in world RAS."""

    grid: Grid
    vectors: np.ndarray
    """(X, Y, Z, 3) bytes. A length of 127 is a firm expectation, a shorter one a loose one, and zero is none."""

    @classmethod
    def of(cls, vectors: np.ndarray, grid: Grid) -> "Orientation":
        """From (X, Y, Z, 3) vectors that are at most 1 long."""
        known = np.abs(vectors).max(axis=-1) > 0
        box = bounding_box(known) if known.any() else (slice(0, 1),) * 3
        return cls(grid.cropped(box), np.round(127 * vectors[box]).astype(np.int8))

    @classmethod
    def at_voxels(cls, vectors: np.ndarray, voxels: np.ndarray, grid: Grid) -> "Orientation":
        """From such vectors for some flat voxels of `grid`."""
        if not len(voxels):
            return cls.of(np.zeros((1, 1, 1, 3)), grid)
        indices = grid.indices(voxels)
        box = grid.cropped(tuple(map(slice, indices.min(axis=0), indices.max(axis=0) + 1)))
        filled = np.zeros((*box.shape, 3), np.int8)
        filled[tuple((indices - indices.min(axis=0)).T)] = np.round(127 * vectors)
        return cls(box, filled)

    def at(self, points_ras: np.ndarray) -> np.ndarray:
        """The vector, at most 1 long, of the voxel that holds each point."""
        voxels = self.grid.voxels_at(points_ras)
        return self.vectors.reshape(-1, 3)[voxels] * ((voxels >= 0) / np.float32(127))[:, None].astype(np.float32)

    def mirrored(self) -> "Orientation":
        return Orientation(
            Grid(self.grid.shape, MIRROR @ self.grid.affine), self.vectors * np.array([-1, 1, 1], np.int8)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """Any part may be missing, as in a user's own atlas."""

    orientation: Orientation | None = None
    core: Region | None = None
    """The part of the corridor that the tract usually fills. What it leaves empty there makes it incomplete."""
    centre_line_ras: np.ndarray | None = None
    """(nodes, 3), from the tract's start to its end."""
    seeds_per_ml: float = SEEDS_PER_ML
    """How densely the corridor of an adult is seeded."""
    beside_lesion: bool = False
    """Set once it is placed. Such a tract gets more seeds if it has few fibres, since missing it is the worse fault."""

    def mirrored(self) -> "Prior":
        return replace(
            self,
            orientation=self.orientation and self.orientation.mirrored(),
            core=self.core and mirrored(self.core),
            centre_line_ras=None if self.centre_line_ras is None else self.centre_line_ras * [-1, 1, 1],
        )
