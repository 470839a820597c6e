"""The split: a binary partition of the grid into boxes, by greatest gain in mutual information.

With c the counts of a channel's histogram in a box of n voxels, the box holds n log n - sum(c log c) nats of
uncertainty. A cut's gain is the fall in that sum over all channels, and MIR (the paper's equation 1) is the
gain so far over the uncertainty of the whole. Sums are fixed-point integers, so ties are exact.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from autovoi.core.kernels import inline, kernel
from autovoi.core.work import Work
from autovoi.models.dti import DTI

_UNIT = 2.0**26
_TABLE = np.round(np.arange(2**16) * np.log(np.maximum(np.arange(2**16), 1)) * _UNIT).astype(np.int64)
_ROUNDING = 16  # a gain no larger is none
_MAX_LEAVES = 500_000
_KNEE_HORIZON = 6000  # cuts; several times what a brain needs, whatever its resolution


@dataclass(frozen=True, eq=False)
class Channels:
    """Four 8-bit channels (X, Y, Z, 4), and the voxels that count in their histograms."""

    values: np.ndarray
    counted: np.ndarray


def paper_channels(dti: DTI) -> Channels:
    """FA and |e1| along R, A and S. The background is zero in all four, and counts."""
    values = np.round(255 * np.column_stack([dti.brain_fa, np.abs(dti.brain_v1)])).astype(np.uint8)
    return Channels(dti.volume(values), np.ones(dti.grid.shape, bool))


@inline
def _n_log_n(n: int, table: np.ndarray) -> int:
    return table[n] if n < len(table) else int(n * np.log(n) * _UNIT + 0.5)


@inline
def _sweep(
    values: np.ndarray,
    counted: np.ndarray,
    first: int,
    sizes: tuple[int, int, int],
    strides: tuple[int, int, int],
    table: np.ndarray,
    counts: np.ndarray,
    uncertainty: np.ndarray,
) -> None:
    """Add a box slice by slice. uncertainty[s] becomes that of its first s + 1 slices."""
    counts[:] = 0
    voxels = total = 0
    # In a small box, following each change beats summing every bin again after each slice.
    small = sizes[1] * sizes[2] < 200 and sizes[0] * sizes[1] * sizes[2] < len(table)
    for s in range(sizes[0]):
        zeros = 0
        for u in range(sizes[1]):
            row = first + s * strides[0] + u * strides[1]
            for w in range(sizes[2]):
                voxel = np.uint64(row + w * strides[2])
                if not counted[voxel]:
                    continue
                voxels += 1
                packed = values[voxel]
                if packed == 0 and not small:  # background, added at once below
                    zeros += 1
                    continue
                for channel in range(4):
                    slot = np.uint64(256 * channel + ((packed >> (8 * channel)) & 255))
                    count = np.uint64(counts[slot])
                    counts[slot] = count + np.uint64(1)
                    if small:
                        total += table[count + np.uint64(1)] - table[count]
        if not small:
            for channel in range(4):
                counts[256 * channel] += zeros
            total = 0
            for count in counts:
                if count:
                    total += _n_log_n(count, table)
        uncertainty[s] = 4 * _n_log_n(voxels, table) - total


@kernel()
def _best_cuts(
    values: np.ndarray, counted: np.ndarray, shape: np.ndarray, boxes: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """(gain, axis, position, uncertainty) for each box (low corner, high corner). The first of equal cuts wins."""
    found = np.zeros((len(boxes), 4), np.int64)
    counts = np.zeros(4 * 256, np.uint32)
    below, above = np.zeros(shape.max(), np.int64), np.zeros(shape.max(), np.int64)
    strides = (shape[1] * shape[2], shape[2], 1)
    for index in range(len(boxes)):
        box = boxes[index]
        first = box[0] * strides[0] + box[1] * strides[1] + box[2]
        for axis in range(3):
            u, w = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
            length, step = box[3 + axis] - box[axis], strides[axis]
            if length < 2:
                continue
            sizes = (length, box[3 + u] - box[u], box[3 + w] - box[w])
            for back in range(2):
                start, way = first + back * (length - 1) * step, (-step if back else step, strides[u], strides[w])
                _sweep(values, counted, start, sizes, way, table, counts, above if back else below)
            found[index, 3] = below[length - 1]
            for cut in range(1, length):
                gain = below[length - 1] - below[cut - 1] - above[length - cut - 1]
                if gain > found[index, 0]:
                    found[index, 0], found[index, 1], found[index, 2] = gain, axis, box[axis] + cut
    return found


@dataclass(eq=False)
class _Node:
    box: list[int]
    gain: int
    axis: int
    position: int
    children: "list[_Node] | None" = None


class Split:
    """The cuts in the order they are made. It goes only as far as has been asked, and never cuts twice."""

    def __init__(self, channels: Channels) -> None:
        self.shape = channels.counted.shape
        self._values = np.ascontiguousarray(channels.values).view(np.uint32).ravel()
        self._counted = np.ascontiguousarray(channels.counted).ravel()
        box = [0, 0, 0, *self.shape]
        gain, axis, position, uncertainty = self._evaluate(np.array([box]))[0].tolist()
        self._uncertainty = max(uncertainty, 1)
        self._nodes = [_Node(box, gain, axis, position)]  # cut k makes nodes 2k + 1 and 2k + 2
        self._cut: list[int] = []
        self._gained = [0]
        self._queue = [(-gain, 0)]

    @property
    def mir(self) -> np.ndarray:
        """MIR after 0, 1, 2, ... cuts."""
        return np.array(self._gained) / self._uncertainty

    def _evaluate(self, boxes: np.ndarray) -> np.ndarray:
        return _best_cuts(self._values, self._counted, np.array(self.shape), np.ascontiguousarray(boxes), _TABLE)

    def _look_ahead(self, work: Work) -> None:
        """Evaluate the children of all boxes cut before a quarter of the leaves are: work that threads share."""
        least = max(-sorted(self._queue)[len(self._queue) // 4][0], _ROUNDING + 1)
        nodes = [self._nodes[index] for _, index in self._queue]
        while parents := [node for node in nodes if node.children is None and node.gain >= least]:
            boxes = np.repeat([node.box for node in parents], 2, axis=0)
            for index, node in enumerate(parents):
                boxes[2 * index, 3 + node.axis] = boxes[2 * index + 1, node.axis] = node.position
            heavy = np.prod(boxes[:, 3:] - boxes[:, :3], axis=1).sum() > 20_000
            parts = np.array_split(boxes, min(len(boxes), 2 * work.threads) if heavy else 1)
            found = np.concatenate(work.map(self._evaluate, parts, counted=False))
            nodes = [_Node(box, *cut[:3]) for box, cut in zip(boxes.tolist(), found.tolist(), strict=True)]
            for index, node in enumerate(parents):
                node.children = nodes[2 * index : 2 * index + 2]

    def _extend(self, mir: float, most_cuts: int, work: Work) -> None:
        while self._gained[-1] / self._uncertainty < mir and len(self._cut) < most_cuts:
            index = self._queue[0][1]
            node = self._nodes[index]
            if node.gain <= _ROUNDING:
                break
            if node.children is None:
                work.report(max(self._gained[-1] / self._uncertainty / mir, len(self._cut) / most_cuts))
                self._look_ahead(work)
            heapq.heappop(self._queue)
            self._cut.append(index)
            self._gained.append(self._gained[-1] + node.gain)
            for child in node.children or ():
                heapq.heappush(self._queue, (-child.gain, len(self._nodes)))
                self._nodes.append(child)

    def cuts_for(self, mir: float, work: Work) -> int:
        """How many cuts reach `mir`, or all there are if none does."""
        self._extend(mir, _MAX_LEAVES, work)
        return min(int(np.searchsorted(self.mir, mir)), len(self._cut))

    def knee(self, work: Work) -> float:
        """The MIR at which the curve of MIR against cuts is farthest above its chord (Satopaa et al. 2011)."""
        self._extend(1.0, _KNEE_HORIZON, work)
        curve = self.mir[: _KNEE_HORIZON + 1]
        return float(curve[np.argmax(curve - np.linspace(0, curve[-1], _KNEE_HORIZON + 1)[: len(curve)])])

    def boxes(self, cuts: int) -> list[list[int]]:
        """The leaves after the first `cuts` cuts, each as its low and high corner."""
        gone = set(self._cut[:cuts])
        return [node.box for index, node in enumerate(self._nodes[: 2 * cuts + 1]) if index not in gone]

    def leaves(self, cuts: int) -> np.ndarray:
        """The number, from 0, of the leaf that holds each voxel."""
        labels = np.empty(self.shape, np.int32)
        for number, (i0, j0, k0, i1, j1, k1) in enumerate(self.boxes(cuts)):
            labels[i0:i1, j0:j1, k0:k1] = number
        return labels
