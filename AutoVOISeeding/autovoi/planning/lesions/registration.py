"""Registering a scan that has a lesion: blind to the lesion, with the oedema drained and the push undone."""

from dataclasses import dataclass

import numpy as np

from autovoi.core.grid import resample_nearest
from autovoi.core.morphology import distances_to
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.planning.lesions.fluid import is_cavity, is_fluid, missing_tissue
from autovoi.planning.lesions.growth import STEPS, Growth, share_after
from autovoi.planning.lesions.lesion import Lesion, mass_in
from autovoi.registration.demons import register_demons, register_linear, working_grid
from autovoi.registration.warp import Image, Warp, points_of

_RIM_MM = 3.0  # around a mass, tissue is blurred with it
_JUDGED_WITHIN_MM = 12.0  # further away, one push looks like another
_LEAST_GAIN_OF_FLUID = 0.08
"""Fluid inside the brain is a cavity, and not a cyst, unless a push adds this much to the correlation around it."""


@dataclass(frozen=True, eq=False)
class PushedWarp(Warp):
    """It squeezes too hard beside the mass to be inverted by iteration, so it carries its own way back."""

    restored: Warp
    """From the brain as it was before the mass to the source."""
    growth: Growth
    steps: int

    def from_source(self, points_ras: np.ndarray) -> np.ndarray:
        return self.growth.after(self.restored.from_source(points_ras), self.steps, Work(1)).astype(float)


def visible_fa(dti: DTI, lesion: Lesion, mass: np.ndarray) -> Image:
    """FA where it can be trusted to look like a healthy brain's: in oedema without the water, and not in the lesion."""
    hidden = mass | (lesion.mask & ~lesion.oedema) | missing_tissue(dti)
    fa = np.where(lesion.oedema, dti.measure("fa_t"), dti.fa)
    return Image(fa, dti.tissue & ~hidden, dti.grid)


class _Trials:
    """Registrations of one scan, each after undoing some amount of growth."""

    def __init__(self, fixed: Image, moving: Image, mass: np.ndarray, dti: DTI, work: Work) -> None:
        self.fixed, self.moving, self.work = fixed, moving, work
        self.grid = working_grid(Image(fixed.values, fixed.mask | mass, fixed.grid))
        self.growth = Growth(mass, dti.grid)
        self.affine = register_linear(fixed, moving, work)
        points = points_of(self.grid)
        self.before, done = {0: points}, 0
        for steps in STEPS:
            self.before[steps], done = self.growth.before(self.before[done], steps, work, done), steps
        distances = distances_to(mass, dti.grid.spacing / dti.scale)
        # Undoing the push would blow up the thin rim of the mass, which is blurred with it, into a large false image.
        clear = Image(fixed.values, fixed.mask & (distances > _RIM_MM), fixed.grid)
        self.restored = {0: clear}
        for steps in STEPS:
            self.restored[steps] = clear.on(self.grid, self.growth.after(points, steps, work))
        self.near = resample_nearest(distances < _JUDGED_WITHIN_MM, dti.grid, self.grid)
        self.seen = fixed.on(self.grid)

    def warp(self, steps: int, rough: bool = False) -> Warp:
        restored = register_demons(self.restored[steps], self.moving, self.affine, self.work, rough)
        if not steps:
            return restored
        before = self.before[steps]
        moves = before + restored.moves(before) - self.before[0]
        return PushedWarp(self.affine, self.grid, moves, restored, self.growth, steps)

    def fit(self, steps: int) -> float:
        """The correlation of FA around the mass, after a registration too coarse to make up for a wrong push."""
        judged = self.near & self.seen.mask
        if judged.sum() < 100:
            return 0.0
        expected = self.moving.on(self.grid, self.warp(steps, rough=True).to_source(self.before[0][judged])).values
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.corrcoef(self.seen.values[judged], expected)[0, 1]))


def register_around(lesion: Lesion, dti: DTI, source_fa: Image, work: Work) -> tuple[Warp, float]:
    """The warp, and the share of the mass that was found to have pushed."""
    mass = mass_in(lesion.mask, dti)
    fixed = visible_fa(dti, lesion, mass)
    if not mass.any() or is_cavity(mass, dti):
        warp, steps = register_demons(fixed, source_fa, register_linear(fixed, source_fa, work), work), 0
    else:
        trials = _Trials(fixed, source_fa, mass, dti, work)
        fits = {steps: trials.fit(steps) for steps in (0, *STEPS)}
        if is_fluid(mass, dti):
            fits[0] += _LEAST_GAIN_OF_FLUID
        steps = max(fits, key=fits.__getitem__)
        warp = trials.warp(steps)
    return warp, share_after(steps)
