"""Slices that lost their signal, as they do when the head moves during the diffusion gradients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.kernels import kernel
from autovoi.preprocess.motion import Shell

_LEAST_LOSS = 0.15  # of the predicted signal; pulsation takes less
_LEAST_LOSS_WITHOUT_DIRECTIONS = 0.45  # the mean of a few directions predicts a slice of white matter badly
_LEAST_LOSS_ALONE = 0.3  # of a lone baseline, which only the other shells can predict
MOST_DIMMING = 0.3  # a baseline that lacks less than this in every slice has another gain, and has lost nothing
_MOST_SPOILT = 0.5  # of a volume's slices; with more, the volume is left out whole
_DEVIATIONS = 5.0  # so that none of a scan's thousands of slices is spoilt by chance
_FEWEST_SAMPLES = 12  # in a slice that is judged
_LEAST_AREA = 0.2  # of the largest slice


@dataclass(frozen=True, eq=False)
class SpoiltSlices:
    """`spoilt[volume, slice]`, across `axis` of the canonical grid."""

    axis: int
    spoilt: np.ndarray
    judged: np.ndarray
    """Those that hold enough of the head to tell."""

    @classmethod
    def none(cls, volumes: int, shape: Sequence[int]) -> "SpoiltSlices":
        return cls(2, np.zeros((volumes, shape[2]), bool), np.zeros((volumes, shape[2]), bool))

    @property
    def lost_volumes(self) -> np.ndarray:
        return self.spoilt.sum(axis=1) > _MOST_SPOILT * self.judged.sum(axis=1)

    def of_volume(self, volume: int) -> "SpoiltSlices":
        return SpoiltSlices(self.axis, self.spoilt[volume : volume + 1], self.judged[volume : volume + 1])

    def bridged(self, volume: int, values: np.ndarray) -> np.ndarray:
        """A canonical volume with each spoilt slice interpolated from the sound ones around it."""
        spoilt = self.spoilt[volume]
        if not spoilt.any() or spoilt.all():
            return values
        values = values.astype(np.float32)
        slices, sound = np.moveaxis(values, self.axis, 0), np.flatnonzero(~spoilt)
        for index in np.flatnonzero(spoilt):
            place = np.interp(index, sound, np.arange(len(sound)))
            low, share = int(place), np.float32(place % 1)
            slices[index] = (1 - share) * slices[sound[low]] + share * slices[sound[min(low + 1, len(sound) - 1)]]
        return values


class _Losses(NamedTuple):
    share: np.ndarray
    """Of the predicted signal."""
    by_chance: np.ndarray
    samples: np.ndarray


@kernel()
def _sum_by_slice(values: np.ndarray, predicted: np.ndarray, slices: np.ndarray, sums: np.ndarray) -> None:
    """For each volume and slice: its samples, their predictions, their values, and how far those two lie apart."""
    for volume in range(values.shape[0]):
        for n in range(values.shape[1]):
            own = np.uint64(slices[volume, n])
            sums[volume, own, 0] += 1
            sums[volume, own, 1] += predicted[volume, n]
            sums[volume, own, 2] += values[volume, n]
            sums[volume, own, 3] += abs(values[volume, n] - predicted[volume, n])


def _losses(values: np.ndarray, predicted: np.ndarray, slices: np.ndarray, count: int, shell: Shell) -> _Losses:
    """For each volume and slice.

    `slices` has the slice of each of the (volumes, n) `values`, and `count` where a volume misses the point.
    """
    sums = np.zeros((len(values), count + 1, 4))
    _sum_by_slice(np.ascontiguousarray(values), np.ascontiguousarray(predicted), np.ascontiguousarray(slices), sums)
    samples, expected, seen, _ = np.moveaxis(sums[:, :count], -1, 0)
    judged, expected = samples >= _FEWEST_SAMPLES, np.maximum(expected, 1e-30)
    kept = np.where(judged, seen / expected, 1)
    if not shell.directions_ras.any():
        for own, is_judged in zip(kept, judged, strict=True):
            if is_judged.any() and 1 - MOST_DIMMING < (common := np.quantile(own[is_judged], 0.75)) < 1:
                own[is_judged] /= common
    loss = 1 - kept
    # 1.25 and 1.48 take a mean and a median absolute deviation to a standard one.
    chance = sums[..., 3].sum() / values.size * 1.25 * np.sqrt(samples) / expected
    # Where the model is always off, as at the ends of the slab, only a larger loss stands out.
    usual = 1.48 * np.median(np.abs(loss), axis=0) if len(values) > 4 else 0
    return _Losses(loss, _DEVIATIONS * np.maximum(chance, usual), samples)


def _of_shell(shell: Shell, values: np.ndarray, indices: np.ndarray, shape: Sequence[int]) -> list[np.ndarray]:
    """(losses, samples) along each of the three axes."""
    inside = (indices >= 0).all(axis=1)
    mean = (values * inside).sum(axis=0) / np.maximum(inside.sum(axis=0), 1).astype(np.float32)
    values = np.where(inside, values, mean)
    least = _LEAST_LOSS
    if shell.directions_ras.any() and not shell.predictor.knows_directions:
        least = _LEAST_LOSS_WITHOUT_DIRECTIONS
    first_guess = shell.predictor.from_the_others(values)
    found = []
    for axis, count in enumerate(shape):
        slices = np.where(inside, indices[:, axis], count)
        losses = _losses(values, first_guess, slices, count, shell)
        # A spoilt slice upsets the predictions for the other volumes, so they are made again without the suspects.
        for limit in (max(0.4, least), least):
            suspects = losses.share > limit
            if suspects.any():
                missing = np.take_along_axis(np.pad(suspects, ((0, 0), (0, 1))), slices, axis=1)
                cleaned = shell.predictor.filled(values, missing.astype(np.float32))
                losses = _losses(values, shell.predictor.from_the_others(cleaned), slices, count, shell)
        convincing = losses.share > np.maximum(least, losses.by_chance)
        if least > _LEAST_LOSS:  # a loss that is only contrast fades gradually from slice to slice
            beside = np.pad(losses.share, ((0, 0), (1, 1)), mode="reflect")
            convincing &= np.maximum(beside[:, :-2], beside[:, 2:]) < 0.5 * losses.share
        found.append(np.array([losses.share * convincing, losses.samples]))
    return found


def _of_lone_baseline(values: np.ndarray, weighted: np.ndarray, indices: np.ndarray, count: int) -> np.ndarray:
    """(losses, samples) along one axis. A slice must be dark against those beside it, and against the `weighted` mean.

    In tissue both change slowly from slice to slice. Fluid raises them, so each slice's lower quartile is taken.
    """
    levels, samples = np.zeros((2, count)), np.bincount(indices, minlength=count)
    both = np.array([values, values / np.maximum(weighted, 1e-30)])
    by_slice = np.split(both[:, np.argsort(indices)], np.cumsum(samples)[:-1], axis=1)
    judged = samples >= max(_LEAST_AREA * samples.max(), _FEWEST_SAMPLES)
    for index in np.flatnonzero(judged):
        levels[:, index] = np.quantile(by_slice[index], 0.25, axis=1)
    expected = scipy.ndimage.grey_closing(levels, (1, 5), mode="nearest")  # it fills dips of up to four slices
    losses = judged * ((expected - levels) / np.maximum(expected, 1e-30)).min(axis=0)
    return np.array([losses * (losses > _LEAST_LOSS_ALONE), samples])


def find_spoilt(
    shells: Sequence[Shell], values: np.ndarray, indices: np.ndarray, shape: Sequence[int], axis: int | None
) -> SpoiltSlices:
    """From (volumes, n) raw samples of the same points of the head, and their (volumes, 3, n) voxel indices.

    Where no header gives the slices' `axis`, it is the one along which the losses are greatest.
    """
    tables = [np.zeros((2, len(values), count)) for count in shape]
    for shell in shells:
        if len(shell.volumes) > 1:
            by_axis = _of_shell(shell, values[shell.volumes], indices[shell.volumes], shape)
            for table, found in zip(tables, by_axis, strict=True):
                table[:, shell.volumes] = found
        elif not shell.directions_ras.any() and len(shells) > 1:
            volume = shell.volumes[0]
            inside = (indices[volume] >= 0).all(axis=0)
            weighted = np.median(values[shells[1].volumes][:, inside], axis=0)
            for table, own, count in zip(tables, indices[volume][:, inside], shape, strict=True):
                table[:, volume] = _of_lone_baseline(values[volume, inside], weighted, own, count)
    if axis is None:
        axis = max((2, 1, 0), key=lambda axis: (tables[axis][0] ** 2 * tables[axis][1]).sum())
    losses, samples = tables[axis]
    # A few voxels at the tip of the head are no evidence on their own: they are dark whenever it moves a little.
    if not (samples[losses > 0] > _LEAST_AREA * samples.max()).any():
        losses[:] = 0
    return SpoiltSlices(axis, losses > 0, samples >= _FEWEST_SAMPLES)
