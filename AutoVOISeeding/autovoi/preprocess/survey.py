"""Measuring how a scan's head moved, which of its slices are spoilt, and the gains of its volumes."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autovoi.core.grid import Grid, transform
from autovoi.core.interpolation import interpolate
from autovoi.core.morphology import grown, main_parts, shrunk, with_holes_filled
from autovoi.core.work import Work
from autovoi.models.gradients import Scheme
from autovoi.models.mask import typical_level
from autovoi.models.scan import Dwi, head_in, thinned
from autovoi.preprocess import motion
from autovoi.preprocess.across_shells import offset_of, shows_anatomy
from autovoi.preprocess.artefacts import warp_between
from autovoi.preprocess.gains import Gains, find_gains
from autovoi.preprocess.motion import Predictor, Shell
from autovoi.preprocess.slices import SpoiltSlices, find_spoilt
from autovoi.preprocess.smoothing import Head, Images, Resolution, block_means

# A scan that moved less, or gains less than this share in fit, is better off without the blur of a resampling.
_LEAST_MOVE_VOXELS = 0.25
_LEAST_GAIN = 0.05
_LEAST_GAIN_UNCHECKED = 0.15  # where too few volumes are left to check a move by
_ENOUGH_FOR_A_MEAN = 32  # volumes


@dataclass(frozen=True)
class _Level:
    """Lengths are in the head's radius, which is some 70 mm in an adult."""

    voxel: float
    sigma: float
    points: int
    rounds: tuple[str, ...]


_COARSE = _Level(1 / 16, 1 / 20, 3000, ("rigid",) * 4 + ("predicted",))
_COARSE_AGAIN = _Level(1 / 16, 1 / 20, 6000, ("rigid",) * 3 + ("affine",) * 2)
_WARP = _Level(1 / 16, 1 / 20, 12_000, ("rigid",) * 4)
_FINE = _Level(1 / 32, 1 / 45, 25_000, ("affine",) * 3 + ("predicted",) * 3)


def can_be_surveyed(grid: Grid) -> bool:
    """A few slices, or a few voxels, show too little of a head to tell how it moved."""
    return min(grid.shape) >= 8


def shells_of(scheme: Scheme) -> list[Shell]:
    shells = []
    for volumes in scheme.shells():
        directions = scheme.directions_ras[volumes] * scheme.weighted[volumes, None]
        shells.append(Shell(volumes, directions, Predictor(directions)))
    return shells


class Survey:
    """It starts with a first look, which is quick and sees only the motion within each shell.

    `refine` makes the moves good enough to resample by, and takes them from the first baseline's position.
    """

    def __init__(self, dwi: Dwi, stored: Grid, work: Work) -> None:
        values, scheme = dwi.signal.values(), dwi.scheme
        self._volumes = [stored.to_canonical(values[..., volume]) for volume in scheme.volumes]
        self._dwi, self._stored, self._grid, self._work = dwi, stored, stored.canonical, work
        self.shells = shells_of(scheme)
        self.head = self._find_head()
        self._is_refined = False
        self.moves = np.tile(np.eye(4), (len(self._volumes), 1, 1))
        self.spoilt = SpoiltSlices.none(len(self._volumes), self._grid.shape)
        self.has_moved = self._moved_within_shells(self._align(_COARSE))
        # Until the spoilt slices are known, a baseline that seems odd may only have lost some.
        self.gains = self._find_gains()._replace(of_baselines=np.ones(len(self._volumes)))
        self.spoilt = self._find_spoilt(12_000)
        self.gains = self._find_gains()

    def refine(self) -> None:
        self._is_refined = True
        self._align(_COARSE_AGAIN)
        self._work.report(0.3)
        images = self._align(_FINE)
        self._work.report(0.7)
        self.has_moved = self._moved_within_shells(images)
        first = self.shells[0].volumes[0]
        self._shift(self.shells[0], self.moves[first].copy())
        for shell in self.shells[1:]:
            offset = offset_of(images.images[first], self._mean_image(images, shell), images.grid, self.head)
            is_large = self.is_large(offset.move)
            self.has_moved |= offset.from_detail and is_large and offset.gain > _LEAST_GAIN
            if offset.from_detail or self.has_moved:
                self._shift(shell, offset.move)
        self.spoilt = self._find_spoilt(50_000)
        self.gains = self._find_gains()

    @property
    def moves_to_undo(self) -> np.ndarray:
        """None of them is worth a resampling unless the head has moved, nor good enough for one before `refine`."""
        return self.moves if self.has_moved and self._is_refined else np.tile(np.eye(4), (len(self.moves), 1, 1))

    def aligned_mean(self, places: np.ndarray) -> np.ndarray:
        """Of some of the volumes, as the repair would leave them."""
        grid, moves, gains = self._grid, self.moves_to_undo, self.gains.total
        indices = np.moveaxis(np.indices(grid.shape, np.float32), 0, -1).copy()
        to_head = np.linalg.inv(self.head.to_world) @ grid.affine
        sound = places[~self.spoilt.lost_volumes[places]]

        def aligned(place: int) -> np.ndarray:
            volume = block_means(self.spoilt.bridged(place, self._volumes[place]), (1, 1, 1)) / np.float32(gains[place])
            if np.allclose(moves[place], np.eye(4), atol=1e-6):
                return volume
            seen_from = Grid(grid.shape, np.linalg.inv(np.linalg.inv(to_head) @ moves[place] @ to_head))
            return interpolate(volume, seen_from, indices, extend=True)

        some = list(sound if len(sound) else places)[:: 1 + len(sound) // _ENOUGH_FOR_A_MEAN]
        return np.asarray(sum(self._work.stream(aligned, some, counted=False))) / np.float32(len(some))

    def _find_gains(self) -> Gains:
        """From the volumes' means as they would be without their spoilt slices."""
        means = self._dwi.means.copy()
        for index in np.flatnonzero(self.spoilt.spoilt.any(axis=1)).tolist():
            mended = self._stored.from_canonical(self.spoilt.bridged(index, self._volumes[index]))
            means[index] = max(thinned(mended)[self._thinned_head].mean(dtype=float), 1e-30)
        return find_gains(self._dwi.scheme, means, ~self.spoilt.lost_volumes)

    @cached_property
    def _thinned_head(self) -> np.ndarray:
        return head_in(thinned(self._dwi.signal.values()))

    def warp_mm(self) -> float:
        """How differently the baselines are distorted, from the first to the one least like it."""
        baselines, moves = self.shells[0], self.moves.copy()
        if len(baselines.volumes) < 2 or baselines.directions_ras.any():
            return 0.0
        images = self._smoothed(_WARP, baselines.volumes)
        motion.align_within(images, baselines, moves, _WARP.rounds, self._work)
        return max(warp_between(images, baselines.volumes[0], other, moves) for other in baselines.volumes[1:])

    def is_large(self, move: np.ndarray) -> bool:
        return self._in_voxels(move, np.eye(4)) > _LEAST_MOVE_VOXELS

    def _shift(self, shell: Shell, offset: np.ndarray) -> None:
        self.moves[shell.volumes] = self.moves[shell.volumes] @ np.linalg.inv(offset)

    def _in_voxels(self, move: np.ndarray, other: np.ndarray) -> float:
        return motion.distance(move, other) * self.head.radius_mm / self._grid.voxel_mm

    def _find_head(self) -> Head:
        """A rough mask is enough. It comes from a few volumes, on a grid of about 48 voxels across."""
        resolution = Resolution.of(self._grid, float((self._grid.spacing * self._grid.shape).max()) / 48, 0)
        some = self._volumes[:: 1 + len(self._volumes) // 8]
        total = np.sum([block_means(volume, resolution.factors) for volume in some], axis=0)
        return Head.of(with_holes_filled(main_parts(total > 0.4 * typical_level(total))), resolution.grid)

    def _smoothed(self, level: _Level, wanted: Container[int]) -> Images:
        radius_mm = self.head.radius_mm
        resolution = Resolution.of(self._grid, level.voxel * radius_mm, level.sigma * radius_mm)

        def smooth(index: int) -> np.ndarray:
            if index not in wanted:
                return np.empty(0)
            return resolution.smooth(self.spoilt.bridged(index, self._volumes[index]))

        points = self.head.points(level.points, grown(self.head.mask))  # the outline tells the most
        smoothed = self._work.map(smooth, range(len(self._volumes)), counted=False)
        return Images(smoothed, resolution.grid, self.head, points)

    def _align(self, level: _Level) -> Images:
        """Align the volumes of each shell with each other."""
        images = self._smoothed(level, range(len(self._volumes)))
        for shell in self.shells:
            motion.align_within(images, shell, self.moves, level.rounds, self._work)
            motion.undo_common_strain(shell, self.moves)
        return images

    def _mean_image(self, images: Images, shell: Shell) -> np.ndarray:
        """Of a shell's volumes, aligned. Some two dozen make a clean enough image."""
        grid = images.grid
        indices = np.moveaxis(np.indices(grid.shape, np.float32), 0, -1).copy()
        to_head = np.linalg.inv(self.head.to_world) @ grid.affine

        def aligned(volume: int) -> np.ndarray:
            # The points are voxel indices, so the grid that stands for the volume maps its voxels to those.
            seen_from = Grid(grid.shape, np.linalg.inv(images.to_voxels @ self.moves[volume] @ to_head))
            return interpolate(images.images[volume], seen_from, indices, extend=True)

        some = list(shell.volumes[:: 1 + len(shell.volumes) // _ENOUGH_FOR_A_MEAN])
        return np.asarray(sum(self._work.stream(aligned, some, counted=False))) / np.float32(len(some))

    def _find_spoilt(self, count: int) -> SpoiltSlices:
        inner = shrunk(self.head.mask)
        points = self.head.points(count, inner if inner.any() else self.head.mask)
        values = np.empty((len(self._volumes), count), np.float32)
        indices = np.empty((len(self._volumes), 3, count), np.int32)
        last, gains = np.array(self._grid.shape)[:, None] - 1, self.gains.total

        def read(index: int) -> None:
            to_voxels = (self._grid.inverse @ self.head.to_world @ self.moves[index]).astype(np.float32)
            nearest = np.floor(to_voxels[:3, :3] @ points.T + (to_voxels[:3, 3:] + 0.5)).astype(np.int32)
            values[index] = self._volumes[index][tuple(np.clip(nearest, 0, last))] / gains[index]
            indices[index] = np.where(nearest <= last, nearest, -1)

        self._work.map(read, range(len(self._volumes)), counted=False)
        values, axis = np.nan_to_num(values, posinf=0, neginf=0), self._dwi.acquisition.slice_axis(self._grid)
        return find_spoilt(self.shells, values, indices, self._grid.shape, axis)

    def _moved_within_shells(self, images: Images) -> bool:
        """Moves that are not real are taken back."""
        has_moved = False
        for shell in self.shells:
            moves = self.moves[shell.volumes]
            if len(moves) > 1 and self._is_real(images, shell):
                has_moved |= max(self._in_voxels(move, moves.mean(axis=0)) for move in moves) > _LEAST_MOVE_VOXELS
            else:
                self.moves[shell.volumes] = np.eye(4)
        return has_moved

    def _is_a_brain(self) -> bool:
        baseline = block_means(self._volumes[self.shells[0].volumes[0]], (1, 1, 1))
        return shows_anatomy(baseline, self._grid, self.head)

    def _is_real(self, images: Images, shell: Shell) -> bool:
        """Whether a shell's moves are motion, and do not just follow noise or the contrast of each direction.

        They must make the smooth images agree better. What they take away from those must also be there in the raw
        voxels, where a tensor explains the contrast.
        """
        to_voxels = self._grid.inverse @ self.head.to_world
        voxels = np.clip(np.round(transform(to_voxels, images.points[::2])), 0, np.array(self._grid.shape) - 1)
        centres = replace(images, points=transform(np.linalg.inv(to_voxels), voxels).astype(np.float32))
        raw = [self._volumes[volume][tuple(voxels.astype(int).T)] for volume in shell.volumes]
        in_raw = shell.predictor.unexplained(motion.levelled(np.array(raw, np.float32)))

        still = np.tile(np.eye(4), (len(self.moves), 1, 1))
        before = shell.predictor.unexplained(motion.shell_values(centres, shell, still))
        after = shell.predictor.unexplained(motion.shell_values(centres, shell, self.moves))
        gain = 1 - np.abs(after).mean() / max(np.abs(before).mean(), 1e-30)
        if not shell.predictor.has_spare_volumes:
            # A tensor explains any six volumes, motion and all. Only in a brain is their contrast mild enough to go by.
            return gain > _LEAST_GAIN_UNCHECKED and self._is_a_brain()
        taken = before - after
        if gain <= _LEAST_GAIN or (in_raw * taken).sum() <= 0.3 * (taken * taken).sum():
            return False
        # Any move takes samples off the voxels' centres, which smooths their noise. Between them it gains nothing so.
        between = replace(images, points=images.points[::2])
        before, after = (
            np.abs(shell.predictor.unexplained(motion.shell_values(between, shell, moves))).mean()
            for moves in (still, self.moves)
        )
        return bool(after < (1 - _LEAST_GAIN / 2) * before)
