"""One scan of a cohort, as a worker runs it: skipped if complete, and otherwise replaced whole or not at all."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from autovoi.cohort.bids import BidsScan
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.parameters import JOB_GROUPS, Settings
from autovoi.core.version import VERSION
from autovoi.core.work import Work
from autovoi.io.files import describe, naming
from autovoi.io.ownership import RECORD
from autovoi.io.record import FORMAT_VERSION, MAP_ROLE, write_json, write_record
from autovoi.io.scratch import files_in
from autovoi.io.staging import staged_folder
from autovoi.io.text import read_json
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.loading import load
from autovoi.jobs.results import Results
from autovoi.output.folder import Layout, fibre_stems, write_files
from autovoi.output.lesion import LESION_FILES
from autovoi.tractometry.maps import read_maps, with_maps
from autovoi.tracts.autotract.job import propagate
from autovoi.tracts.job import find_tracts
from autovoi.vois.method import bundles_for, vois_for

SOURCES = {"run": (), "tracts": ("atlas", "templates"), "propagate": ("source", "bundles")}


def _labels_sidecar(scan: BidsScan, description: str) -> dict[str, str]:
    """What BIDS requires of an image whose name has a `space` or `res` of the source's own."""
    sidecar = {"Description": description, "SpatialReference": scan.parts[0].image.as_uri()}
    if "res" in scan.entities:
        sidecar["Resolution"] = "That of the diffusion scan."
    return sidecar


def save_derivatives(
    results: Results, scan: BidsScan, output: Path, format: str, density: bool, batch: dict[str, Any], work: Work
) -> None:
    """`batch` goes into the record with each file's size, from which a rerun tells that the scan is complete."""
    stems = fibre_stems(results).values()
    if len({scan.derivative(f"{stem}.{format}") for stem in stems}) < len(stems):
        raise InputError("Two tract names differ only in punctuation, which BIDS labels cannot hold. Rename one.")
    record_name = scan.derivative(RECORD)
    with staged_folder(output / scan.folder, overwrite=True, record=record_name) as staged, work.stage("Saving"):
        layout = Layout(format, density, scan.derivative, f"sub-{scan.entities['sub']}", scan.entities.get("ses"))
        record = write_files(results, staged, layout, work)
        labels = staged / scan.derivative("vois.nii.gz")
        if labels.exists():
            write_json(staged / scan.derivative("vois.json"), _labels_sidecar(scan, "The number of each voxel's VOI."))
        for name, description in LESION_FILES.items():
            if (staged / scan.derivative(name)).exists():
                sidecar = scan.derivative(name).removesuffix(".nii.gz") + ".json"
                write_json(staged / sidecar, _labels_sidecar(scan, description))
        sizes = {name: (staged / name).stat().st_size for name in files_in(staged)}
        write_record(staged, record | {"batch": batch | {"sizes": sizes}}, record_name)


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class OwnFiles:
    """One scan's maps and tractogram. None is a file that was asked for and is not there."""

    maps: dict[str, Path | None] = field(default_factory=dict)
    fibres: Path | None = None
    needs_fibres: bool = False

    def by_role(self) -> dict[str, Path | None]:
        files = {MAP_ROLE + name: path for name, path in self.maps.items()}
        return files | {"fibres": self.fibres} if self.needs_fibres else files

    def findings(self) -> list[Finding]:
        causes = [f"It has no file for the map {name}." for name, path in self.maps.items() if path is None]
        return [warning(Subject.FILE, cause, "Add it, and run the same command again.") for cause in causes]


@dataclass(frozen=True)
class Recipe:
    """What is done to every scan. Paths are absolute, since workers may start elsewhere."""

    job: str
    settings: Settings
    options: dict[str, Any]
    """only, atlas (for the landmarks), lesion, template, fix_gradients, format and density."""
    sources: dict[str, dict[str, str]]
    """The described files of `SOURCES`."""

    @property
    def fingerprint(self) -> str:
        checksums = {role: file["sha256"] for role, file in self.sources.items()}
        return _digest([VERSION, self.job, self.settings.as_dict(), self.options, checksums])

    def as_record(self) -> dict[str, Any]:
        """In the keys of a run.json."""
        options = dict(self.options)
        return {
            "format_version": FORMAT_VERSION,
            "version": VERSION,
            "command": self.job,
            "parameters": self.settings.as_dict(),
            "input_options": {"fix_gradients": options.pop("fix_gradients")},
            "options": options,
            "inputs": self.sources,
        }

    def lesion_mask(self, scan: BidsScan) -> Path | None:
        return scan.lesion_mask() if self.options.get("lesion") == "bids" else None

    def apply(self, runs: Sequence[BidsScan], own: OwnFiles, work: Work) -> Bundles:
        images = read_maps({name: path for name, path in own.maps.items() if path})
        results = with_maps(self._job(runs, own.fibres, work), images)
        return replace(results, own_findings=(*results.own_findings, *own.findings()))

    def _job(self, runs: Sequence[BidsScan], fibres: Path | None, work: Work) -> Bundles:
        running: dict[str, Any] = {"threads": work.threads, "progress": work.progress}
        companions = [run.companions() for run in runs]
        options: dict[str, Any] = self.settings.of("scan") | {"mask": companions[0].get("mask")}
        for role in ("bval", "bvec"):
            options[role] = [files[role] for files in companions if role in files]
        dti = load([run.image for run in runs], fix_gradients=self.options["fix_gradients"], **running, **options)
        if self.job == "run":
            return bundles_for(dti, vois_for(dti, self.settings, work), self.settings, work)
        keywords: dict[str, Any] = {role: file["path"] for role, file in self.sources.items()}
        keywords |= {"only": self.options["only"]} | running
        if self.job == "tracts":
            keywords["lesion"] = "none" if self.options.get("lesion") == "none" else self.lesion_mask(runs[0])
            keywords["fibres"] = fibres
            keywords.setdefault("atlas", self.options.get("atlas"))
            return find_tracts(dti, template=self.options["template"], **keywords, **self.settings.of(*JOB_GROUPS))
        return propagate(dti, **keywords, **self.settings.of("tracking", "measures", "lab"))


def finished_record(scan: BidsScan, output: Path) -> dict[str, Any] | None:
    """The scan's record, if every file that it lists is there at its full size."""
    folder = output / scan.folder
    with suppress(InputError, OSError, KeyError, TypeError, AttributeError):
        record = read_json(folder / scan.derivative(RECORD))
        if all((folder / name).stat().st_size == size for name, size in record["batch"]["sizes"].items()):
            return record
    return None


class Outcome(NamedTuple):
    word: str
    """done, up to date, skipped or failed."""
    message: str = ""


def process(scan: BidsScan, output: Path, recipe: Recipe, own: OwnFiles, work: Work) -> Outcome:
    for run in scan.parts:
        run.check()
    runs = [run for run in scan.parts if not run.has_only_baselines()]
    if not runs:
        return Outcome("skipped", "It has only baseline (b = 0) volumes.")
    checksums = {}
    for number, run in enumerate(runs, 1):
        with naming(run.image):
            for role, path in {"input": run.image, **run.companions()}.items():
                checksums[role if number == 1 else f"{role}_{number}"] = describe(path)["sha256"]
    if own.needs_fibres and own.fibres is None:
        raise InputError("It has no file for --fibres. Add it, and run the same command again.")
    further = own.by_role()
    if lesion := recipe.lesion_mask(runs[0]):
        further["lesion"] = lesion
    for role, file in further.items():
        with naming(file):
            checksums[role] = describe(file)["sha256"] if file else "missing"
    batch = {"recipe": recipe.fingerprint, "inputs": _digest(checksums)}
    earlier = finished_record(scan, output)
    if earlier and batch.items() <= earlier["batch"].items():
        return Outcome("up to date")
    format, density = recipe.options["format"], recipe.options["density"]
    save_derivatives(recipe.apply(runs, own, work), scan, output, format, density, batch, work)
    return Outcome("done")
