"""Voxel grids in world RAS millimetres, and their storage orders."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from autovoi.core.errors import InputError

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
"""From the world of DICOM and ITK, and back."""
LPS = LPS_TO_RAS[:3, :3]


def transform(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a 4x4 matrix to points of shape (..., 3)."""
    moved = np.asarray(points) @ affine[:3, :3].T
    for axis in range(3):  # numpy is slow along a last axis as short as this
        moved[..., axis] += affine[axis, 3]
    return moved


def translation(offset: np.ndarray | list[float]) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """To the linear part of a 3x3 or 4x4 matrix. It mirrors if that does."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    return left @ right


def bounding_box(mask: np.ndarray, margin: int = 0) -> tuple[slice, ...]:
    """The slices that hold all of a non-empty mask, with `margin` voxels around where there is room."""
    plane, box = np.asarray(mask.any(axis=0)), []
    for size, along in zip(mask.shape, (mask.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0)), strict=True):
        filled = np.flatnonzero(along)
        box.append(slice(max(int(filled[0]) - margin, 0), min(int(filled[-1]) + 1 + margin, size)))
    return tuple(box)


@dataclass(frozen=True, eq=False)
class Grid:
    """`affine` takes a voxel's index to its centre in world RAS."""

    shape: tuple[int, ...]
    affine: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(int(size) for size in self.shape[:3]))
        object.__setattr__(self, "affine", np.array(self.affine, dtype=float))
        usable = np.isfinite(self.affine).all() and np.abs(self.affine).max() < 1e6 and self.spacing.min() > 1e-6
        if not usable or abs(np.linalg.det(self.directions)) < 1e-2:
            raise InputError(
                "the voxel-to-world matrix is singular or not finite, so the image has no orientation. "
                "Convert the scan again from DICOM."
            )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def directions(self) -> np.ndarray:
        """The world direction of each voxel axis, as unit columns."""
        return self.affine[:3, :3] / self.spacing

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.affine)

    @property
    def voxel_mm3(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def voxel_mm(self) -> float:
        """The side of a cube as large as a voxel."""
        return self.voxel_mm3 ** (1 / 3)

    def steps(self, length_mm: float) -> np.ndarray:
        """A length in whole voxels along each axis, at least one."""
        return np.maximum(np.round(length_mm / self.spacing), 1)

    def indices(self, voxels: np.ndarray) -> np.ndarray:
        """(n, 3) indices of voxels given by flat C-order number."""
        return np.stack(np.unravel_index(voxels, self.shape), axis=-1)

    def centres_ras(self, voxels: np.ndarray) -> np.ndarray:
        return transform(self.affine, self.indices(voxels))

    def voxels_at(self, points_ras: np.ndarray) -> np.ndarray:
        """The flat number of the voxel that holds each point, or -1 outside the grid."""
        points = np.asarray(points_ras)
        ijk = self.inverse[:3, :3] @ points.reshape(-1, 3).T + (self.inverse[:3, 3:] + 0.5)
        inside = ((ijk >= 0) & (ijk < np.array(self.shape)[:, None])).all(axis=0)
        i, j, k = np.floor(ijk, out=ijk)
        flat = np.where(inside, (i * self.shape[1] + j) * self.shape[2] + k, -1)
        return flat.astype(np.int64).reshape(points.shape[:-1])

    def mask_of(self, voxels: np.ndarray) -> np.ndarray:
        mask = np.zeros(self.size, bool)
        mask[voxels] = True
        return mask.reshape(self.shape)

    def cropped(self, box: tuple[slice, ...]) -> "Grid":
        return Grid(tuple(s.stop - s.start for s in box), self.affine @ translation([s.start for s in box]))

    def matches(self, other: "Grid") -> bool:
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3 * self.spacing.min())

    def shares_lattice(self, other: "Grid") -> bool:
        """Whether its voxels are voxels of the other, in any order. Slicer saves only the box around a segment."""
        step = other.canonical.inverse @ self.canonical.affine
        return bool(np.allclose(step, translation(np.round(step[:3, 3])), atol=0.02))

    @cached_property
    def _order(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The stored axis nearest to each of R, A and S, and which of the three run backwards."""
        cosines = self.directions

        def fit(axes: tuple[int, ...]) -> tuple[float, ...]:
            chosen = cosines[:, axes]
            # At 45 degrees the directions themselves break the tie, so the storage order cannot.
            return (round(float(np.abs(np.diag(chosen)).sum()), 5), *(chosen * np.sign(np.diag(chosen))).ravel())

        axes = max(itertools.permutations(range(3)), key=fit)
        return axes, tuple(world for world in range(3) if cosines[world, axes[world]] < 0)

    @cached_property
    def canonical(self) -> "Grid":
        """The same voxels in the axis order nearest to RAS."""
        axes, backwards = self._order
        shape = tuple(self.shape[axis] for axis in axes)
        affine = self.affine[:, [*axes, 3]]
        for axis in backwards:
            affine[:, 3] += affine[:, axis] * (shape[axis] - 1)
            affine[:, axis] *= -1
        return Grid(shape, affine)

    def to_canonical(self, array: np.ndarray) -> np.ndarray:
        """A view on `canonical` of an array on this grid. Vector components are not touched."""
        axes, backwards = self._order
        return np.flip(array.transpose(*axes, *range(3, array.ndim)), backwards)

    def places_in_file(self, mask: np.ndarray) -> np.ndarray:
        """The flat Fortran-order number on this grid of each voxel of a mask on `canonical`."""
        return self.to_canonical(np.arange(self.size, dtype=np.int32).reshape(self.shape, order="F"))[mask]

    def from_canonical(self, array: np.ndarray) -> np.ndarray:
        axes, backwards = self._order
        return np.flip(array, backwards).transpose(*np.argsort(axes), *range(3, array.ndim))


def resample_nearest(array: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """The value of `array` at each voxel centre of `target`; zero outside `source`."""
    values = np.append(array.ravel(), np.zeros(1, array.dtype))
    slab = target.size // target.shape[0]
    result = np.empty(target.shape, array.dtype)
    for i in range(target.shape[0]):
        centres = target.centres_ras(np.arange(i * slab, (i + 1) * slab))
        result[i] = values[source.voxels_at(centres)].reshape(target.shape[1:])
    return result


def with_thin_parts(mask: np.ndarray, touched: np.ndarray) -> np.ndarray:
    """`mask`, with those of the flat voxels `touched` (-1 is ignored) that are not in or beside it."""
    extra = np.zeros(mask.size + 1, bool)
    extra[touched] = True
    return mask | (extra[:-1].reshape(mask.shape) & ~scipy.ndimage.binary_dilation(mask, np.ones((3, 3, 3))))


def resample_mask(mask: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """A mask on another grid. Parts too thin to hold a voxel centre of `target` are kept, one voxel thick."""
    step = target.inverse @ source.affine
    if np.abs(step - translation(np.round(step[:3, 3]))).max() <= 1e-3:  # the same lattice
        result = np.zeros(target.shape, bool)
        corner = np.round(step[:3, 3]).astype(int)
        low, high = np.clip(corner, 0, target.shape), np.clip(corner + source.shape, 0, target.shape)
        if (high > low).all():
            result[tuple(map(slice, low, high))] = mask[tuple(map(slice, low - corner, high - corner))]
        return result
    touched = target.voxels_at(source.centres_ras(np.flatnonzero(mask)))
    return with_thin_parts(resample_nearest(mask, source, target), touched)


def in_layers(parts: Sequence[np.ndarray], labels: Iterable[int], size: int) -> tuple[list[np.ndarray], list[int]]:
    """Flat label maps in which overlapping sets of voxels stay apart, and the layer of each set."""
    layers, places = [np.zeros(size, np.uint16)], []
    for voxels, label in zip(parts, labels, strict=True):
        places.append(next((n for n, layer in enumerate(layers) if not layer[voxels].any()), len(layers)))
        if places[-1] == len(layers):
            layers.append(np.zeros(size, np.uint16))
        layers[places[-1]][voxels] = label
    return layers, places
