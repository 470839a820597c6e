"""The output folder of a result."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from autovoi.bundles.agreement import density_map
from autovoi.bundles.bundle import Bundle
from autovoi.core.columns import Table
from autovoi.core.work import Work
from autovoi.io.files import PathLike
from autovoi.io.images.nifti import write_nifti
from autovoi.io.images.nrrd_files import write_segmentation
from autovoi.io.record import write_record
from autovoi.io.shift_files import SHIFTS_FILE, write_shifts
from autovoi.io.staging import staged_folder
from autovoi.io.tables import DICTIONARY, file_stems, write_dictionary, write_table
from autovoi.io.tractograms.fibres import write_fibres
from autovoi.jobs.kinds import Output
from autovoi.jobs.results import Results
from autovoi.output.anatomy import write_in_anatomy
from autovoi.output.lesion import lesion_masks
from autovoi.output.record import results_record
from autovoi.output.report.document import scan_name, write_report
from autovoi.tractometry.afq import afq_columns, afq_rows

_LEAST_COLUMNS = ("name", "voi", "status", "seeds", "fibres", "reason", "tract", "hemisphere", "file")


def tables_of(
    results: Results, files: Mapping[Bundle, str], subject: str, session: str | None, work: Work
) -> dict[str, Table]:
    """By the stem of each file. `files` has the fibre file of each bundle that has one."""
    known = results.columns
    rows = [bundle.row() | {"file": files.get(bundle)} for bundle in results]
    tables = {"bundles": Table.of(rows, None if rows else _LEAST_COLUMNS, known)}
    tables |= {name: Table.of(rows, known=known) for name, rows in results.further_tables(work).items()}
    if "profiles" in tables:
        rows = list(afq_rows(tables["profiles"].rows, results.measures, subject, session))
        tables["nodes"] = Table(tuple(afq_columns(results.measures, known)), rows)
    if (volumes := results.analysis.scan.record) is not None:
        tables["volumes"] = Table.of(volumes.rows())
    return tables


def _as_it_is(name: str) -> str:
    return name


@dataclass(frozen=True)
class Layout:
    """Which files are written, and what they are called."""

    format: str = "vtp"
    density: bool = False
    named: Callable[[str], str] = _as_it_is
    """From a file's usual name, relative to the folder, to the one that it gets."""
    subject: str | None = None
    session: str | None = None


def fibre_stems(results: Results) -> dict[Bundle, str]:
    """The usual name, without its extension, of the file of each bundle that has fibres."""
    subfolder, stems = results.kind.noun, file_stems(bundle.name for bundle in results)
    return {bundle: f"{subfolder}/{stem}" for bundle, stem in zip(results, stems, strict=True) if len(bundle.fibres)}


class _FolderWriter:
    def __init__(self, results: Results, folder: Path, layout: Layout) -> None:
        self.results, self.folder, self.layout = results, folder, layout
        self.stems = fibre_stems(results)
        self.stored = results.dti.stored

    def _path(self, name: str) -> Path:
        path = self.folder / self.layout.named(name)
        path.parent.mkdir(exist_ok=True)
        return path

    def _image(self, name: str, canonical: np.ndarray) -> None:
        write_nifti(self._path(name), self.stored.from_canonical(canonical), self.stored)

    def summaries(self, record: dict[str, Any], work: Work) -> None:
        layout = self.layout
        files = {bundle: layout.named(f"{stem}.{layout.format}") for bundle, stem in self.stems.items()}
        subject = layout.subject or scan_name(self.results)
        tables = tables_of(self.results, files, subject, layout.session, work)
        write_report(self._path("report.html"), self.results, record, tables, work)
        for name, table in tables.items():
            write_table(self._path(f"{name}.csv"), table)
        columns = {layout.named(f"{name}.csv"): table.columns for name, table in tables.items()}
        write_dictionary(self._path(DICTIONARY), columns)

    def vois(self) -> None:
        if (vois := self.results.used_vois) is not None:
            self._image("vois.nii.gz", vois.labels)
            write_segmentation(self._path("vois.seg.nrrd"), vois.items, self.stored)

    def lesion(self) -> None:
        for name, mask in lesion_masks(self.results.lesion).items():
            self._image(name, mask)

    def scan(self) -> None:
        """In a folder of their own, since `maps` may share the output folder and has these names too."""
        if Output.SCAN in self.results.kind.outputs:
            self._image("scan/fa.nii.gz", self.results.dti.fa)
            self._image("scan/brain_mask.nii.gz", self.results.dti.mask)

    def distortion(self) -> None:
        if (field := self.results.dti.unwarping) is not None:
            write_shifts(self._path(f"scan/{SHIFTS_FILE}"), field, self.stored)

    def bundle(self, bundle: Bundle) -> None:
        stem = self.stems[bundle]
        write_fibres(self._path(f"{stem}.{self.layout.format}"), [bundle.fibres], self.stored, bundle.point_values)
        has_mask = Output.MASKS in self.results.kind.outputs
        if not (has_mask or self.layout.density):
            return
        density = density_map(bundle.fibres, self.results.dti.grid)
        if has_mask:
            self._image(f"masks/{PurePosixPath(stem).name}.nii.gz", density > 0)
        if self.layout.density:
            self._image(f"{stem}_density.nii.gz", density)

    def data(self, work: Work) -> None:
        jobs: list[Callable[[], None]] = [self.vois, self.lesion, self.scan, self.distortion]
        jobs += [partial(self.bundle, bundle) for bundle in self.stems]
        with work.stage("Saving"):
            work.map(lambda job: job(), jobs)


def write_files(results: Results, folder: Path, layout: Layout, work: Work) -> dict[str, Any]:
    """Write all but the record into an empty folder. Returns the record, which must be written last."""
    start = time.perf_counter()
    record = results_record(results)
    record["options"] |= {"format": layout.format, "density": layout.density}
    writer = _FolderWriter(results, folder, layout)
    with work.meanwhile(writer.data):  # much of the report and the tables is Python, which uses one core
        writer.summaries(record, work)
    write_in_anatomy(results, folder, writer.stems, layout.format, work)
    record["seconds"]["Saving"] = time.perf_counter() - start
    return record


def save_folder(results: Results, folder: PathLike, layout: Layout, overwrite: bool, work: Work) -> Path:
    with staged_folder(folder, overwrite) as staged, work.stage("Saving"):
        write_record(staged, write_files(results, staged, layout, work))
    return Path(folder).expanduser()
