"""The nodes of a profile, and where each fibre passes them."""

from dataclasses import dataclass

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.kernels import inline, kernel
from autovoi.core.tract_names import Side

NODES = 100
_POINTS = 80  # to a fibre
_BLOCK = 128  # points whose nearest nodes are found together
_LONGEST_LEAP = 15  # nodes
_ENDS_ALONG = (("left", "right"), ("posterior", "anterior"), ("inferior", "superior"))


@dataclass(frozen=True, eq=False)
class Course:
    """A tract's centre line on a scan. Its points are the nodes, which are the same places in everyone."""

    line_ras: np.ndarray
    """(NODES, 3)"""
    ends: tuple[str, str]
    """What lies at the first node and at the last."""


def ends_along(span_ras: np.ndarray, side: Side | None) -> tuple[str, str]:
    """Names for the ends of a tract that has none, from the main axis of the step from its start to its end."""
    axis = int(np.argmax(np.abs(span_ras)))
    first, last = _ENDS_ALONG[axis]
    if axis == 0 and side is Side.LEFT:
        first, last = "lateral", "medial"
    if axis == 0 and side is Side.RIGHT:
        first, last = "medial", "lateral"
    if span_ras[axis] < 0:
        first, last = last, first
    return f"{first} end", f"{last} end"


def running_one_way(lines: Streamlines, direction: np.ndarray | None, side: Side | None) -> np.ndarray:
    """(fibres, NODES, 3), evenly along each fibre. All run along `direction`, or else forward, up or outward."""
    nodes = lines.resampled(NODES)
    centred = nodes - nodes.mean(axis=1, keepdims=True)
    # Reversing a fibre negates this, so its main axis over the bundle tells each fibre's way round.
    odd = (centred - centred[:, ::-1])[:, : NODES // 2 : 10].reshape(len(nodes), -1).astype(float)
    backwards = odd @ np.linalg.eigh(odd.T @ odd)[1][:, -1] < 0
    nodes[backwards] = nodes[backwards, ::-1]
    span = (nodes[:, -1] - nodes[:, 0]).mean(axis=0)
    if direction is None:
        direction = np.eye(3)[np.argmax(np.abs(span))]
        if side is Side.LEFT:
            direction[0] *= -1
    return nodes if span @ direction >= 0 else nodes[:, ::-1]


def mean_course(lines: Streamlines, side: Side | None) -> Course:
    """Through the middle of a bundle."""
    line = Streamlines.of([running_one_way(lines, None, side).mean(axis=0)]).resampled(NODES)[0]
    return Course(line.astype(float), ends_along(line[-1] - line[0], side))


@inline
def _nearest_nodes(
    xs: np.ndarray, ys: np.ndarray, zs: np.ndarray, line: np.ndarray, least: np.ndarray, nearest: np.ndarray
) -> None:
    """The inner loop is over the points, and has no branch, so that it is vectorised."""
    least[:], nearest[:] = np.inf, 0
    for node in range(len(line)):
        x, y, z = line[node, 0], line[node, 1], line[node, 2]
        for i in range(len(xs)):
            squared = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2
            nearest[i] = node if squared < least[i] else nearest[i]
            least[i] = min(least[i], squared)


@kernel()
def _places(points: np.ndarray, line: np.ndarray, steps: np.ndarray, out: np.ndarray) -> None:
    """`steps` are the line's tangents, each divided by its squared length, so that a projection counts nodes."""
    last = len(line) - 1
    block, least, nearest = np.zeros((3, _BLOCK), np.float32), np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.int32)
    for start in range(0, len(points), _BLOCK):
        count = min(_BLOCK, len(points) - start)
        for i in range(count):
            for axis in range(3):
                block[axis, i] = points[start + i, axis]
        _nearest_nodes(block[0], block[1], block[2], line, least, nearest)
        for i in range(count):
            node, ahead = nearest[i], 0.0
            for axis in range(3):
                ahead += (block[axis, i] - line[node, axis]) * steps[node, axis]
            if node > 0:
                ahead = max(ahead, -1.0)
            if node < last:
                ahead = min(ahead, 1.0)
            out[start + i] = node + ahead


def places_along(points_ras: np.ndarray, line_ras: np.ndarray) -> np.ndarray:
    """How far along a line each point lies, in nodes from 0. Beyond either end the count goes on."""
    tangents = np.gradient(line_ras, axis=0)
    steps = tangents / np.maximum((tangents**2).sum(axis=1, keepdims=True), 1e-12)
    points, places = np.ascontiguousarray(points_ras, np.float32).reshape(-1, 3), np.empty(points_ras.shape[:-1])
    _places(points, np.ascontiguousarray(line_ras, np.float32), steps.astype(np.float32), places.reshape(-1))
    return places


@kernel()
def _passages(points: np.ndarray, places: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    for fibre in range(len(points)):
        least = np.full(len(line), np.inf)
        for i in range(points.shape[1] - 1):
            before, after = places[fibre, i], places[fibre, i + 1]
            # A step between the arms of an arch leaps over nodes that the fibre never comes near.
            if before == after or abs(after - before) > _LONGEST_LEAP:
                continue
            first, last = int(np.ceil(min(before, after))), int(np.floor(max(before, after)))
            for node in range(max(first, 0), min(last + 1, len(line))):
                share = (node - before) / (after - before)
                x = points[fibre, i, 0] + share * (points[fibre, i + 1, 0] - points[fibre, i, 0])
                y = points[fibre, i, 1] + share * (points[fibre, i + 1, 1] - points[fibre, i, 1])
                z = points[fibre, i, 2] + share * (points[fibre, i + 1, 2] - points[fibre, i, 2])
                squared = (x - line[node, 0]) ** 2 + (y - line[node, 1]) ** 2 + (z - line[node, 2]) ** 2
                if squared < least[node]:
                    least[node] = squared
                    out[fibre, node, 0], out[fibre, node, 1], out[fibre, node, 2] = x, y, z


def passages(lines: Streamlines, line_ras: np.ndarray) -> np.ndarray:
    """(fibres, nodes, 3): where each fibre passes each node of a line, or NaN. Of several places, the nearest."""
    points = lines.resampled(_POINTS)
    found = np.full((len(lines), len(line_ras), 3), np.nan, np.float32)
    _passages(points, places_along(points, line_ras), np.ascontiguousarray(line_ras, float), found)
    return found
