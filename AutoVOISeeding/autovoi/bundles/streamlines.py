"""Many polylines in two flat arrays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autovoi.core.kernels import kernel

_CENTRE_NODES = 12


@kernel()
def _gather(points: np.ndarray, starts: np.ndarray, offsets: np.ndarray, m: np.ndarray, out: np.ndarray) -> None:
    a, b, c, d = m[0, 0], m[0, 1], m[0, 2], m[0, 3]
    e, f, g, h = m[1, 0], m[1, 1], m[1, 2], m[1, 3]
    p, q, r, s = m[2, 0], m[2, 1], m[2, 2], m[2, 3]
    for line in range(len(starts)):
        source, target = points[starts[line] :], out[offsets[line] : offsets[line + 1]]
        for i in range(len(target)):
            x, y, z = source[i, 0], source[i, 1], source[i, 2]
            target[i, 0] = a * x + b * y + c * z + d
            target[i, 1] = e * x + f * y + g * z + h
            target[i, 2] = p * x + q * y + r * z + s


@kernel()
def _lengths(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    lengths = np.zeros(len(offsets) - 1)
    for line in range(len(lengths)):
        p, total = points[offsets[line] : offsets[line + 1]], 0.0
        for i in range(len(p) - 1):
            x, y, z = p[i + 1, 0] - p[i, 0], p[i + 1, 1] - p[i, 1], p[i + 1, 2] - p[i, 2]
            total += np.sqrt(x * x + y * y + z * z)
        lengths[line] = total
    return lengths


@kernel()
def _resample(points: np.ndarray, offsets: np.ndarray, lengths: np.ndarray, out: np.ndarray) -> None:
    nodes = out.shape[1]
    for line in range(len(out)):
        i, last = offsets[line], offsets[line + 1] - 1
        before = segment = 0.0  # the segment from point i - 1 to point i starts `before` along the line
        for node in range(nodes):
            wanted = lengths[line] * node / (nodes - 1)
            while i < last and before + segment <= wanted:
                before += segment
                i += 1
                segment = 0.0
                for axis in range(3):
                    segment += (points[i, axis] - points[i - 1, axis]) ** 2
                segment = np.sqrt(segment)
            back = max(1 - (wanted - before) / segment, 0.0) if segment > 0 else 0.0
            for axis in range(3):
                out[line, node, axis] = points[i, axis] + back * (points[max(i - 1, 0), axis] - points[i, axis])


def offsets_of(counts: np.ndarray | Sequence[int]) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


@dataclass(frozen=True, eq=False, repr=False)
class Streamlines:
    """A sequence of (n, 3) arrays in world RAS: fibre i is `points_ras[offsets[i]:offsets[i + 1]]`.

    Attributes:
        points_ras: (points, 3) float32 millimetres, fibre after fibre.
        offsets: Where each fibre starts among them, and last their number.
    """

    points_ras: np.ndarray
    offsets: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "points_ras", np.require(self.points_ras, np.float32, ["C", "W"]).reshape(-1, 3))
        object.__setattr__(self, "offsets", np.require(self.offsets, np.int64, ["C", "W"]))

    @classmethod
    def of(cls, lines: Iterable[np.ndarray]) -> "Streamlines":
        kept = [np.asarray(line, np.float32).reshape(-1, 3) for line in lines if len(line)]
        return cls(np.concatenate([np.empty((0, 3), np.float32), *kept]), offsets_of([len(line) for line in kept]))

    @classmethod
    def gathered(cls, points: np.ndarray, starts: np.ndarray, counts: np.ndarray, affine: np.ndarray) -> "Streamlines":
        """Runs of float32 `points`, taken to RAS by `affine`."""
        offsets = offsets_of(counts)
        out = np.empty((offsets[-1], 3), np.float32)
        _gather(points, np.ascontiguousarray(starts), offsets, np.array(affine, np.float32, order="C"), out)
        return cls(out, offsets)

    @classmethod
    def joined(cls, parts: Sequence["Streamlines"]) -> "Streamlines":
        if len(parts) < 2:
            return parts[0] if parts else cls.of([])
        counts = np.concatenate([part.counts for part in parts])
        return cls(np.concatenate([part.points_ras for part in parts]), offsets_of(counts))

    def __repr__(self) -> str:
        return f"<Streamlines: {len(self):,} with {len(self.points_ras):,} points>"

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> np.ndarray:
        index = range(len(self))[index]
        return self.points_ras[self.offsets[index] : self.offsets[index + 1]]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    @property
    def counts(self) -> np.ndarray:
        """Points in each fibre."""
        return np.diff(self.offsets)

    @property
    def runs(self) -> np.ndarray:
        """(start, stop) of each fibre in `points_ras`."""
        return np.column_stack([self.offsets[:-1], self.offsets[1:]])

    @property
    def steps(self) -> np.ndarray:
        """For each point, the step to the next one. A fibre's last point has the step that led to it."""
        steps = np.diff(self.points_ras, axis=0, append=self.points_ras[-1:])
        steps[self.offsets[1:] - 1] = steps[np.maximum(self.offsets[1:] - 2, 0)]
        return steps

    @cached_property
    def lengths_mm(self) -> np.ndarray:
        """The length of each fibre."""
        return _lengths(self.points_ras, self.offsets)

    @property
    def centre_ras(self) -> np.ndarray:
        """The mean of the fibres' own centres. Other steps along the same lines hardly move it."""
        return self.resampled(_CENTRE_NODES).mean(axis=(0, 1), dtype=float)

    def take(self, which: np.ndarray | slice) -> "Streamlines":
        """Some of the fibres.

        Args:
            which: Their indices, a boolean for each fibre, or a slice.
        """
        return self.gathered(self.points_ras, self.offsets[:-1][which], self.counts[which], np.eye(4))

    def thinned(self, most: int) -> "Streamlines":
        """At most `most` fibres, evenly spread through the list."""
        return self if len(self) <= most else self.take(np.linspace(0, len(self) - 1, most).astype(np.int64))

    def resampled(self, nodes: int) -> np.ndarray:
        """(fibres, nodes, 3): evenly spaced points along each fibre, both ends included."""
        out = np.empty((len(self), nodes, 3), np.float32)
        _resample(self.points_ras, self.offsets, self.lengths_mm, out)
        return out


def sample_of(lines: Streamlines) -> bytes:
    """Some of the points. They tell whether a caller has changed the fibres in place, say to LPS."""
    return lines.points_ras[:: 1 + len(lines.points_ras) // 500].tobytes()
