"""Planes, boxes and masks that fibres are tested against."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid, bounding_box, resample_mask, transform

OPERATORS = ("and", "or", "not")


def frame_around(normal: np.ndarray) -> np.ndarray:
    """A right-handed orthonormal frame, as columns, whose last axis is along `normal`."""
    normal = normal / np.linalg.norm(normal)
    first = np.eye(3)[np.argmin(np.abs(normal))]
    first = first - normal * (first @ normal)
    first /= np.linalg.norm(first)
    return np.column_stack([first, np.cross(normal, first), normal])


def vector(value: ArrayLike, length: int, name: str, *, positive: bool = False) -> np.ndarray:
    try:
        vector = np.broadcast_to(np.asarray(value, float), length)
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    if not np.isfinite(vector).all() or (positive and vector.min() <= 0):
        raise InputError(f"{name} must be {length} {'positive' if positive else 'finite'} numbers, not {value!r}.")
    return vector


@dataclass(frozen=True, eq=False)
class Region:
    """A plane, box or mask in world RAS. Make one with `Region.plane`, `Region.box` or `Region.mask`.

    Each is a block of cells on a grid of its own. A flat region is the sheet through the centres of one layer.
    """

    grid: Grid
    cells: np.ndarray
    flat: bool = False

    @classmethod
    def plane(
        cls, centre_ras: ArrayLike, normal_ras: ArrayLike, *, size_mm: ArrayLike, x_axis_ras: ArrayLike | None = None
    ) -> "Region":
        """A rectangle.

        Args:
            centre_ras: Its centre, in world RAS millimetres.
            normal_ras: The direction that it faces.
            size_mm: One length, or the lengths along `x_axis_ras` and across it.
            x_axis_ras: A direction in the plane, for its first side.
        """
        normal = vector(normal_ras, 3, "normal_ras")
        if not normal.any():
            raise InputError("normal_ras is zero. Give the direction that the plane faces.")
        axes = frame_around(normal)
        if x_axis_ras is not None:
            across = np.cross(axes[:, 2], vector(x_axis_ras, 3, "x_axis_ras"))
            if np.linalg.norm(across) < 1e-6:
                raise InputError("x_axis_ras is along the normal. Give a direction that lies in the plane.")
            axes[:, 1] = across / np.linalg.norm(across)
            axes[:, 0] = np.cross(axes[:, 1], axes[:, 2])
        solid = cls.box(centre_ras, size_mm=[*vector(size_mm, 2, "size_mm", positive=True), 1.0], axes_ras=axes)
        return cls(solid.grid, solid.cells, flat=True)

    @classmethod
    def box(cls, centre_ras: ArrayLike, *, size_mm: ArrayLike, axes_ras: ArrayLike | None = None) -> "Region":
        """A solid box.

        Args:
            centre_ras: Its centre, in world RAS millimetres.
            size_mm: One length, or one for each edge.
            axes_ras: A 3x3 matrix whose columns are its unit edge directions; by default R, A and S.
        """
        affine = np.eye(4)
        axes = np.eye(3) if axes_ras is None else np.asarray(axes_ras, float)
        affine[:3, :3] = axes * vector(size_mm, 3, "size_mm", positive=True)
        affine[:3, 3] = vector(centre_ras, 3, "centre_ras")
        return cls(Grid((1, 1, 1), affine), np.ones((1, 1, 1), bool))

    @classmethod
    def mask(cls, mask: ArrayLike, affine: ArrayLike) -> "Region":
        """The non-zero voxels of a volume, on any grid.

        Args:
            mask: An (X, Y, Z) array.
            affine: Its 4x4 matrix from voxel indices to world RAS millimetres.
        """
        cells = np.asarray(mask)
        cells = cells if cells.dtype == bool else np.nan_to_num(cells) != 0
        if cells.ndim != 3 or np.shape(affine) != (4, 4):
            raise InputError(f"A mask needs three dimensions and a 4x4 affine, not {cells.shape}, {np.shape(affine)}.")
        box = bounding_box(cells) if cells.any() else (slice(0, 1),) * 3
        return cls(Grid(cells.shape, np.asarray(affine)).cropped(box), np.array(cells[box], order="C"))

    @property
    def centre_ras(self) -> np.ndarray:
        """The middle of its extent."""
        return transform(self.grid.affine, (np.array(self.grid.shape) - 1) / 2)

    @property
    def size_mm(self) -> np.ndarray:
        """The extent along each of the region's own axes."""
        return self.grid.spacing * self.grid.shape

    @property
    def normal_ras(self) -> np.ndarray:
        """The unit direction that a plane faces."""
        normal = np.cross(self.grid.directions[:, 0], self.grid.directions[:, 1])
        return normal / np.linalg.norm(normal)

    def on(self, grid: Grid) -> np.ndarray:
        """The voxels of a grid in the region. A plane or a thin box gives a wall that no fibre can slip through.

        Args:
            grid: The scan's.
        """
        if self.cells.size > 1:
            return resample_mask(self.cells, self.grid, grid)
        to_cell = self.grid.inverse @ grid.affine
        # Along each of its axes the region reaches half of its own size, but at least across half a voxel.
        reach = np.maximum([0.5, 0.5, 0.5 * (not self.flat)], np.abs(to_cell[:3, :3]).sum(axis=1) / 2)
        i, j, k = np.indices(grid.shape, sparse=True)
        inside = np.full(grid.shape, self.cells.all())
        for row, limit in zip(to_cell, reach, strict=False):
            height = row[0] * i + row[1] * j + row[2] * k + row[3]
            inside &= (-limit * (1 + 1e-6) <= height) & (height < limit * (1 - 1e-6))
        return inside

    def moved(self, offset_ras: ArrayLike) -> "Region":
        """The same shape, shifted.

        Args:
            offset_ras: The shift in millimetres, to the right, the front and upward.
        """
        affine = self.grid.affine.copy()
        affine[:3, 3] += vector(offset_ras, 3, "offset_ras")
        return Region(Grid(self.grid.shape, affine), self.cells, self.flat)


@dataclass(frozen=True, eq=False)
class Rule:
    """A fibre must meet every AND region, at least one OR region if there are any, and no NOT region.

    Args:
        operator: "and", "or" or "not".
        region: A plane, box or mask.
    """

    operator: str
    region: Region

    def __post_init__(self) -> None:
        object.__setattr__(self, "operator", str(self.operator).lower())
        if self.operator not in OPERATORS:
            raise InputError(f"Unknown operator {self.operator!r}. Use 'and', 'or' or 'not'.")
        if not isinstance(self.region, Region):
            raise InputError("A rule needs a Region. Make one with Region.plane, Region.box or Region.mask.")
