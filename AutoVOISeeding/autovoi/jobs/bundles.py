"""Results as a caller gets them: with `save`, which joins them to their exporter."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from autovoi.core.work import Progress, Work
from autovoi.io.files import PathLike
from autovoi.io.tractograms.fibres import checked_format
from autovoi.jobs.results import Results
from autovoi.output.folder import Layout, save_folder
from autovoi.vois.collection import Vois


@dataclass(frozen=True, eq=False, repr=False)
class Bundles(Results):
    """One `Bundle` for each VOI or tract, empty ones included.

    Iterate over them, or look one up by name or VOI number: `tracts["CST_L"]`, `"CST_L" in tracts`.

    Attributes:
        lesion: The `Lesion` that named tracts were found around, or None.
        chosen: The values in effect for parameters that were left to the method.
        anatomy: The `Anatomy` that the scan was registered to, or None.
    """

    find_vois_later: Callable[["Bundles"], Vois] | None = field(default=None, kw_only=True)

    @cached_property
    def vois(self) -> Vois | None:
        """The VOIs that they were seeded from, or None.

        The built-in atlas needs none. For its tracts, the scan's VOIs are found and named when this is first read.
        """
        if self.used_vois is None and self.find_vois_later is not None:
            return self.find_vois_later(self)
        return self.used_vois

    def save(
        self,
        folder: PathLike,
        *,
        format: str = "vtp",
        density: bool = False,
        overwrite: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Path:
        """Write an output folder with fibres, tables, a report and run.json, and return its path.

        Args:
            folder: Where to write. It is created if need be.
            format: Of the fibre files: "vtp", "vtk", "tck", "trk" or "trx".
            density: Also write a streamline density map for each bundle.
            overwrite: Replace earlier results there, once all of the new ones are written.
            threads: How many to use; by default one for each core.
            progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
        """
        return save_folder(self, folder, Layout(checked_format(format), density), overwrite, Work(threads, progress))
