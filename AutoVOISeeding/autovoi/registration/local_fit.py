"""How well a scan's tissue maps explain an image of any contrast, and the rigid move that makes it best.

In each block of the brain the image is regressed on the maps (the LC2 measure of Wein et al. 2008). Each block has its
own coefficients, so a bias field, a lesion or an unknown contrast does not matter. Only the brain takes part, so
neither does the skull.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from autovoi.core.grid import Grid, transform, translation
from autovoi.core.interpolation import interpolate
from autovoi.registration.warp import Image, points_of

_FEWEST_SAMPLES = 40  # in a block; with fewer, any image is explained


@dataclass(frozen=True, eq=False)
class Fit:
    """`to_image` takes the scan's world to the image's."""

    to_image: np.ndarray
    explained: float
    """The share of the image's variance that the maps explain, on average over the blocks that it covers."""
    covered: float
    """The share of the brain that lies inside the image."""

    @property
    def merit(self) -> float:
        """For comparing fits that lie far apart: a small overlap is easily explained."""
        return self.explained * np.sqrt(self.covered)


def _in_blocks(values: np.ndarray, edge: int) -> np.ndarray:
    """(X, Y, Z, C) as (blocks, edge ** 3, C), padded with zeros."""
    padded = np.pad(values, [*((0, -size % edge) for size in values.shape[:3]), (0, 0)])
    x, y, z = (size // edge for size in padded.shape[:3])
    return padded.reshape(x, edge, y, edge, z, edge, -1).transpose(0, 2, 4, 1, 3, 5, 6).reshape(x * y * z, edge**3, -1)


class LocalFit:
    """The maps and the image at one resolution."""

    def __init__(self, maps: Image, image: np.ndarray, grid: Grid, edge: int) -> None:
        """`maps` has (X, Y, Z, maps) values, and a block is `edge` of its voxels long. `image` is `with_slopes`."""
        inside = _in_blocks(maps.mask[..., None], edge)[..., 0]
        used = inside.sum(axis=1) >= _FEWEST_SAMPLES
        self._inside = inside[used]
        self._points = _in_blocks(points_of(maps.grid), edge)[used].astype(np.float32)
        with_constant = np.concatenate([maps.mask[..., None], maps.values], axis=-1)
        self._basis = _in_blocks(with_constant, edge)[used].astype(np.float32)
        self._centre = maps.centre_and_size()[0]
        self._settled_mm = 0.01 * float(maps.grid.spacing.min())
        self._radius_mm = 0.5 * maps.centre_and_size()[1]
        self._grid = grid
        self._image = image

    def _sampled(self, to_image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's weight, and the image's value there with its change for the six ways to move."""
        points = self._points[self._inside]
        moved = transform(to_image.astype(np.float32), points)
        voxels = transform(self._grid.inverse.astype(np.float32), moved)
        depth = np.minimum(voxels + 0.5, np.array(self._grid.shape, np.float32) - 0.5 - voxels)
        weights = np.zeros(self._inside.shape, np.float32)
        # They fade out towards the image's edge, or the measure would jump as they cross it.
        weights[self._inside] = np.clip(np.minimum(np.minimum(depth[:, 0], depth[:, 1]), depth[:, 2]), 0, 1)
        seen = interpolate(self._image, self._grid, moved, extend=True)
        slopes = seen[:, 1:] @ to_image[:3, :3].astype(np.float32)
        arms = ((points - self._centre) / self._radius_mm).astype(np.float32)
        columns = np.zeros((*self._inside.shape, 7), np.float32)
        columns[self._inside] = np.column_stack([seen[:, 0], np.cross(arms, slopes), slopes])
        return weights, columns

    def _evaluate(self, to_image: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The fit, and the Gauss-Newton step from it: a turn and a shift, both in millimetres at the brain's radius."""
        weights, columns = self._sampled(to_image)
        counts = weights.sum(axis=1)
        used = counts >= _FEWEST_SAMPLES
        if not used.any():
            return Fit(to_image, 0.0, 0.0), np.zeros(6)
        weights, counts, maps = weights[used, :, None], counts[used], self._basis.shape[2] - 1
        both = np.concatenate([self._basis[used, :, 1:], columns[used]], axis=-1)
        both -= weights.swapaxes(1, 2) @ both / counts[:, None, None]
        products = ((both * weights).swapaxes(1, 2) @ both).astype(float) / counts[:, None, None]
        total, between = products[:, maps:, maps:], products[:, :maps, maps:]
        # The ridge keeps a map that is nearly constant in a block from explaining anything there.
        left = total - between.swapaxes(1, 2) @ np.linalg.solve(
            products[:, :maps, :maps] + 1e-5 * np.eye(maps), between
        )
        variance = total[:, 0, 0] + 1e-5
        unexplained = (left[:, 0, 0] + 1e-5) / variance
        explained = float(np.average(1 - unexplained * counts / (counts - maps), weights=counts))

        # Blocks that fit well count most, so a lesion or a distorted lobe hardly pulls.
        trust = counts / variance / (unexplained + 0.1)
        gradient = trust @ (left[:, 0, 1:] - unexplained[:, None] * total[:, 0, 1:])
        curvature = np.tensordot(trust, left[:, 1:, 1:], 1)
        step = -np.linalg.solve(curvature + (1e-4 * np.trace(curvature) + 1e-12) * np.eye(6), gradient)
        return Fit(to_image, max(explained, 0.0), float(counts.sum() / self._inside.sum())), step

    def _moved(self, to_image: np.ndarray, step: np.ndarray) -> np.ndarray:
        turn = np.eye(4)
        turn[:3, :3] = Rotation.from_rotvec(step[:3] / self._radius_mm).as_matrix()
        return to_image @ translation(self._centre + step[3:]) @ turn @ translation(-self._centre)

    def at(self, to_image: np.ndarray) -> Fit:
        return self._evaluate(to_image)[0]

    def refined(self, start: np.ndarray, steps: int) -> Fit:
        """The nearest best fit."""
        fit, step = self._evaluate(start)
        stride = 1.5  # noise in the slopes makes the plain step too short
        for _ in range(steps):
            if stride * np.linalg.norm(step) < self._settled_mm:
                break
            tried, next_step = self._evaluate(self._moved(fit.to_image, stride * step))
            if tried.explained > fit.explained:
                fit, step, stride = tried, next_step, min(1.3 * stride, 4)
            else:
                stride *= 0.35
        return fit
