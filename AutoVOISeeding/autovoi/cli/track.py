"""The command `track`, apart from the rest of the toolbox so that it starts without their libraries."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from autovoi.bundles.agreement import density_map
from autovoi.bundles.bundle import Tracked, in_words
from autovoi.bundles.streamlines import Streamlines
from autovoi.cli.invocation import Invocation
from autovoi.core.findings import Subject, note, warning
from autovoi.core.grid import Grid
from autovoi.io.ownership import Inputs
from autovoi.io.staging import staged_file
from autovoi.io.tractograms.fibres import write_fibres
from autovoi.toolbox.job import Seeding


class _Tally:
    """Counts fibres on their way to the file, since they are not kept. With a `grid`, it maps their density too."""

    def __init__(self, grid: Grid | None) -> None:
        self.fibres = self.points = 0
        self.rejections = Counter[str]()
        self._grid = grid
        self._visits = np.zeros(() if grid is None else grid.shape, np.float32)

    def counting(self, chunks: Iterable[Tracked]) -> Iterator[Streamlines]:
        for chunk in chunks:
            self.fibres += len(chunk.fibres)
            self.points += len(chunk.fibres.points_ras)
            self.rejections.update(chunk.rejections)
            if self._grid is not None:
                self._visits += len(chunk.fibres) * density_map(chunk.fibres, self._grid)
            yield chunk.fibres

    @property
    def density(self) -> np.ndarray:
        return self._visits / max(self.fibres, 1)


def _save_rois(seeding: Seeding, name: str, folder: Path, overwrite: bool, inputs: Inputs) -> None:
    # Imported here, since the registration library that they bring takes longer to load than a small job to run.
    from autovoi.tracts.protocols import Protocol
    from autovoi.tracts.references import Reference
    from autovoi.tracts.templates.folders import write_reference

    protocol = Protocol.of_rules(name, seeding.region, seeding.rules)
    write_reference(folder, Reference.of(folder.name, seeding.tractography.dti, (protocol,)), overwrite, inputs)


def track(arguments: Namespace) -> None:
    call = Invocation(arguments)
    target = call.fibre_file()
    analysis = call.load()
    seeding = Seeding(analysis, arguments.seed_mask, call.rules(analysis), call.settings, call.work)
    call.terminal.show(seeding.findings)
    if arguments.save_rois:
        _save_rois(seeding, target.stem, Path(arguments.save_rois), arguments.overwrite, Inputs(call.files_named()))

    tally = _Tally(analysis.grid if arguments.density else None)
    with staged_file(target, arguments.overwrite) as staged, call.work.stage("Tracking"):
        write_fibres(staged, tally.counting(seeding.chunks(call.work)), analysis.stored)
    if arguments.density:
        call.save_density(target, tally.density, analysis.stored)

    seeds, causes = len(seeding.seeds), in_words(tally.rejections)
    call.terminal.say(f"{tally.fibres:,} fibres with {tally.points:,} points from {seeds:,} seeds are in {target}")
    if not tally.fibres:
        call.terminal.show([warning(Subject.TRACTS, f"No fibre was kept: of {seeds:,} seeds, {causes}.")])
    elif causes:
        call.terminal.show([note(Subject.TRACTS, f"Of the others, {causes}.")])
