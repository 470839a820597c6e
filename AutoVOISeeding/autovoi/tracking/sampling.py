"""What a tracker works with inside the loop: the field, its site there, its weights and its random numbers.

The field has eight floats per voxel, so one voxel is one vector register.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from autovoi.core.grid import Grid, translation
from autovoi.core.kernels import inline
from autovoi.models.algebra import HALF, ZERO, Tensor, Vector, dot
from autovoi.models.dti import DTI

BORDER = 2
"""Empty voxels around the brain, so that a position clamped to the field is outside the mask."""
CACHE_LINE = 64  # bytes
Step = tuple[Vector, Vector]
"""The next heading, and the move to make."""


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """It starts on a cache line, so that its rows lie in as few of them as they can."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


class Tables(NamedTuple):
    """The addresses of what the choosing trackers read: see `steering`. The tensor trackers have none."""

    directions: int = 0
    guide: int = 0
    priors: int = 0
    axes: int = 0
    cube: int = 0
    cones: int = 0
    turn_weights: int = 0
    cone_size: int = 0
    least_cosine: Any = ZERO
    starts_on_any_peak: bool = False


class Field(NamedTuple):
    """A `Packed` field inside a kernel. Positions are voxel coordinates; directions are in world RAS."""

    address: int
    strides: tuple[Any, Any]
    last: Vector
    to_voxels: tuple[Vector, Vector, Vector]
    tables: Tables


@dataclass(frozen=True, eq=False)
class Packed:
    """The brain's box as (X, Y, Z, 8): six values, such as a tensor in um2/ms; 1 in the mask; its row from 1."""

    values: np.ndarray
    grid: Grid
    voxels: np.ndarray
    """The flat number here of each voxel of the brain."""

    @classmethod
    def of(cls, dti: DTI, six_values: np.ndarray) -> "Packed":
        """`six_values` has one row for each voxel of the brain."""
        box = dti.grid.cropped(dti.box)
        grid = Grid(tuple(size + 2 * BORDER for size in box.shape), box.affine @ translation([-BORDER] * 3))
        values = aligned_zeros((*grid.shape, 8), np.float32)
        inside = np.flatnonzero(np.pad(dti.mask[dti.box], BORDER))
        values.reshape(-1, 8)[inside, :6] = six_values
        values.reshape(-1, 8)[inside, 6] = 1
        values.view(np.int32).reshape(-1, 8)[inside, 7] = np.arange(1, len(inside) + 1)
        return cls(values, grid, inside)

    def field(self, tables: Tables) -> Field:
        """Valid only while this object, and those that `tables` point to, live."""
        _, rows, columns = self.grid.shape
        x, y, z = (np.float32(size - 1.25) for size in self.grid.shape)
        a, b, c = (tuple(row) for row in self.grid.inverse[:3, :3].astype(np.float32))
        return Field(
            self.values.ctypes.data, (np.int32(rows * columns), np.int32(columns)), (x, y, z), (a, b, c), tables
        )


@intrinsic
def _blend(_context: Any, address: Any, cell: Any, strides: Any, fractions: Any) -> Any:
    """Trilinear interpolation of all eight floats at once. numba cannot express this; LLVM lowers it for any CPU."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, int32, int64 = ir.VectorType(ir.FloatType(), 8), ir.IntType(32), ir.IntType(64)
        base = builder.inttoptr(arguments[0], vector.as_pointer())
        steps = [builder.sext(step, int64) for step in cgutils.unpack_tuple(builder, arguments[2])] + [int64(1)]
        weights = []
        for fraction in cgutils.unpack_tuple(builder, arguments[3]):
            single = builder.insert_element(vector(ir.Undefined), fraction, int32(0))
            weights.append(builder.shuffle_vector(single, single, ir.VectorType(int32, 8)([0] * 8)))

        def between(index: Any, axis: int) -> Any:
            if axis == 3:
                return builder.load(builder.gep(base, [index]), align=32)
            low, high = between(index, axis + 1), between(builder.add(index, steps[axis]), axis + 1)
            change = builder.fmul(builder.fsub(high, low), weights[axis], flags=["contract"])
            return builder.fadd(low, change, flags=["contract"])

        blended = between(builder.sext(arguments[1], int64), 0)
        parts = [builder.extract_element(blended, int32(i)) for i in range(6)]
        return context.make_tuple(builder, signature.return_type, parts)

    taken = types.int64, types.int32, types.UniTuple(types.int32, 2), types.UniTuple(types.float32, 3)
    return types.UniTuple(types.float32, 6)(*taken), generate


def _reader(stored: Any, given: Any) -> Any:
    """An intrinsic that reads an array of `stored` values by its address and an index, and gives a `given` one."""

    def typed(_context: Any, address: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            start = builder.inttoptr(arguments[0], context.get_value_type(stored).as_pointer())
            return context.cast(builder, builder.load(builder.gep(start, [arguments[1]])), stored, given)

        return given(types.int64, types.int64), generate

    typed.__name__ = f"_read_{stored}"
    return intrinsic(typed)


float_at = _reader(types.float32, types.float32)
byte_at = _reader(types.uint8, types.int64)
weight_at = _reader(types.uint8, types.float32)
short_at = _reader(types.uint16, types.int64)
_int_at = _reader(types.int32, types.int64)


@intrinsic
def prefetch(_context: Any, _address: Any) -> Any:
    """Ask the processor to bring some memory into its cache, and go on without waiting."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, int32 = builder.inttoptr(arguments[0], cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, int32, int32, int32])
        to_read, keep_near, is_data = int32(0), int32(3), int32(1)
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind),
            [pointer, to_read, keep_near, is_data],
        )

    return types.void(types.int64), generate


@inline
def _clamped(x: Any, last: Any) -> Any:
    x = x if x > ZERO else ZERO  # NaN becomes zero too, so no position can read outside the field
    return x if x < last else last


@inline
def locate(field: Field, position: Vector) -> tuple[Any, Any, Vector]:
    """The first of the eight voxels around a position, the nearest of them, and the fractions past the first."""
    x, y = _clamped(position[0], field.last[0]), _clamped(position[1], field.last[1])
    z = _clamped(position[2], field.last[2])
    i, j, k = np.int32(x), np.int32(y), np.int32(z)
    a, b = field.strides
    nearest = np.int32(np.int32(x + HALF) * a + np.int32(y + HALF) * b + np.int32(z + HALF))
    return np.int32(i * a + j * b + k), nearest, (x - np.float32(i), y - np.float32(j), z - np.float32(k))


@inline
def interpolated(field: Field, cell: Any, fractions: Vector) -> Tensor:
    return _blend(field.address, cell, field.strides, fractions)


@inline
def stored(field: Field, voxel: Any) -> Tensor:
    a, i = field.address, 8 * voxel
    return (
        float_at(a, i),
        float_at(a, i + 1),
        float_at(a, i + 2),
        float_at(a, i + 3),
        float_at(a, i + 4),
        float_at(a, i + 5),
    )


@inline
def in_mask(field: Field, voxel: Any) -> Any:
    return float_at(field.address, 8 * voxel + 6)


@inline
def row_at(field: Field, voxel: Any) -> Any:
    """A voxel's row in a table of the brain, from 1; 0 outside it."""
    return _int_at(field.address, 8 * voxel + 7)


@inline
def in_voxels(field: Field, move_ras: Vector) -> Vector:
    return dot(field.to_voxels[0], move_ras), dot(field.to_voxels[1], move_ras), dot(field.to_voxels[2], move_ras)


class Site(NamedTuple):
    """Where a fibre is. `key` is this step's random number."""

    tensor: Tensor
    heading: Vector
    position: Vector
    key: Any
    field: Field


class Tuning(NamedTuple):
    step_mm: Any
    voxel_mm: Any
    noise: Any
    inertia: Any
    puncture: Any
    power: Any


@inline
def next_key(key: Any) -> Any:
    """A 64-bit linear congruential step (Knuth's MMIX constants). Use only the high bits."""
    return key * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inline
def mixed(key: Any) -> Any:
    """A key all of whose bits are random."""
    key = (key ^ (key >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return key ^ (key >> np.uint64(32))
