"""The one resampling of a scan, which undoes motion, eddy currents, gains and susceptibility distortion at once."""

from dataclasses import dataclass

import numpy as np

from autovoi.core.grid import Grid, nearest_rotation
from autovoi.core.work import Work, spans
from autovoi.models.distortion import ShiftField
from autovoi.models.gradients import Scheme
from autovoi.models.scan import Dwi, Signal, mean_signals
from autovoi.preprocess.motion import Shell
from autovoi.preprocess.resampling import WHOLLY, Shifts, resampled, unseen
from autovoi.preprocess.slices import SpoiltSlices
from autovoi.preprocess.survey import shells_of


@dataclass(frozen=True, eq=False)
class VolumeRepair:
    """What one volume needs."""

    move: np.ndarray
    """From a point of the head to where the volume has it, in the units of `Repair.to_head`."""
    gain: float
    slices: SpoiltSlices
    """Of this volume alone."""
    opposite_step: np.ndarray | None = None
    """For the opposite phase encoding, the world vector by which it is shifted where the field says 1 mm."""


@dataclass(frozen=True, eq=False)
class Repair:
    """A DWI as it was read, with what each volume of its scheme needs. It can be done again with another field."""

    dwi: Dwi
    stored: Grid
    volumes: list[VolumeRepair]
    to_head: np.ndarray
    """From canonical voxels."""

    @classmethod
    def none(cls, dwi: Dwi, stored: Grid) -> "Repair":
        as_it_is = VolumeRepair(np.eye(4), 1.0, SpoiltSlices.none(1, stored.canonical.shape))
        return cls(dwi, stored, [as_it_is] * len(dwi.scheme.volumes), np.eye(4))

    def read_ahead(self) -> None:
        self.dwi.signal.values()

    def __call__(self, field: ShiftField | None, work: Work) -> Dwi:
        """Each volume in the first baseline's position, with its gradient turned."""
        dwi, stored, grid = self.dwi, self.stored, self.stored.canonical
        source = dwi.signal.values()
        values = np.empty((*stored.shape, len(self.volumes)), np.float32, order="F")
        missing = np.empty(values.shape, np.uint8, order="F")
        shifts = None if field is None else Shifts(field.shifts, field.slopes(), np.eye(3)[field.axis])

        def repair(place: int) -> None:
            needs, own = self.volumes[place], shifts
            if own is not None and needs.opposite_step is not None:
                own = own.along(grid, needs.opposite_step)
            volume = needs.slices.bridged(0, stored.to_canonical(source[..., dwi.scheme.volumes[place]]))
            to_source = np.linalg.inv(self.to_head) @ needs.move @ self.to_head
            if own is None and np.allclose(to_source, np.eye(4), atol=1e-6):
                volume = volume / np.float32(needs.gain)
            else:
                # A volume that eddy currents stretched has spread its signal thin, by the determinant.
                volume = resampled(volume, to_source, grid.shape, np.linalg.det(needs.move) / needs.gain, own)
            values[..., place] = stored.from_canonical(volume)
            shares = unseen(to_source, grid.shape, needs.slices.axis, needs.slices.spoilt[0], own)
            missing[..., place] = stored.from_canonical(shares)

        work.map(repair, range(len(self.volumes)))
        dwi.signal.release()
        # The gradients stay with the scanner, so in the head they turn the other way.
        pairs = zip(dwi.scheme.directions_ras, self.volumes, strict=True)
        directions = np.array([direction @ nearest_rotation(needs.move) for direction, needs in pairs])
        scheme = Scheme(np.arange(len(self.volumes)), dwi.scheme.b_values, directions)
        for shell in shells_of(scheme):
            _predict_missing(values, missing, shell, work)
        return Dwi(Signal(values), scheme, dwi.file_axes, mean_signals(values), dwi.acquisition)


def _predict_missing(values: np.ndarray, missing: np.ndarray, shell: Shell, work: Work) -> None:
    """Replace what was spoilt or outside the field of view by the shell's prediction, so that it has no say."""
    signals, shares = (array.reshape(-1, array.shape[3], order="F").T for array in (values, missing))
    any_missing = np.zeros(signals.shape[1], bool)
    for volume in shell.volumes:
        any_missing |= shares[volume] > 0
    voxels = np.flatnonzero(any_missing)

    def predict(span: slice) -> None:
        cells = np.ix_(shell.volumes, voxels[span])
        signals[cells] = shell.predictor.filled(np.nan_to_num(signals[cells]), shares[cells] / np.float32(WHOLLY))

    work.map(predict, spans(len(voxels), 4096), counted=False)
