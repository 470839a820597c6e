"""Plain ROI seeding. The command streams its fibres to a file, and `autovoi.track` gathers them."""

from collections.abc import Iterator, Sequence

import numpy as np

from autovoi.analysis import Analysis
from autovoi.bundles.bundle import Tracked
from autovoi.core.parameters import Settings
from autovoi.core.regions import Region, Rule
from autovoi.core.work import Work
from autovoi.pipeline.arguments import MaskLike, mask_on
from autovoi.tracking.selection import Selection


class Seeding:
    """Seeds in a mask or, for None, in every voxel of the brain that is anisotropic enough."""

    def __init__(
        self, analysis: Analysis, seed: MaskLike | None, rules: Sequence[Rule], settings: Settings, work: Work
    ) -> None:
        self.rules = rules
        self.tractography = analysis.tractography(settings, work)
        self.findings = analysis.notes_on(settings)
        if seed is None:
            voxels = self.tractography.usable(analysis.dti.voxels)
        else:
            voxels = np.flatnonzero(mask_on(analysis.dti, seed, self.findings))
        self.seeds = self.tractography.seeds(voxels, settings.for_job("track").value("seeds"))

    @property
    def region(self) -> Region:
        grid = self.tractography.dti.grid
        return Region.mask(grid.mask_of(self.seeds.voxels), grid.affine)

    def chunks(self, work: Work) -> Iterator[Tracked]:
        """The fibres that meet the rules, a few at a time, so that a caller need not hold them all."""
        return self.tractography.stream(self.seeds, Selection(rules=self.rules), work)
