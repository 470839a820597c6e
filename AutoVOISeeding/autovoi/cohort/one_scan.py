"""One scan of a cohort, as a worker runs it: skipped if complete, and otherwise replaced whole or not at all."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from autovoi.cohort.bids import BidsScan
from autovoi.cohort.opposite_scans import reverse_of
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.version import VERSION
from autovoi.core.work import Work
from autovoi.io.files import PathLike, describe, naming
from autovoi.io.ownership import RECORD
from autovoi.io.record import FORMAT_VERSION, MAP_ROLE, write_json, write_record
from autovoi.io.scratch import files_in
from autovoi.io.staging import staged_folder
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.loading import load
from autovoi.jobs.requests import PropagateRequest, Request, TractsRequest
from autovoi.jobs.results import Results
from autovoi.jobs.settings_file import LESIONS_FROM_BIDS
from autovoi.output.folder import Layout, fibre_stems, write_files
from autovoi.output.lesion import LESION_FILES
from autovoi.tracts.autotract.job import propagated
from autovoi.tracts.job import tracts_for
from autovoi.vois.method import run_for


def _labels_sidecar(scan: BidsScan, description: str) -> dict[str, str]:
    """What BIDS requires of an image whose name has a `space` or `res` of the source's own."""
    sidecar = {
        "Description": description,
        "SpatialReference": Path(scan.privacy().path(str(scan.parts[0].image), "")).as_uri(),
    }
    if "res" in scan.entities:
        sidecar["Resolution"] = "That of the diffusion scan."
    return sidecar


def save_derivatives(
    results: Results, scan: BidsScan, output: Path, format: str, density: bool, batch: dict[str, str], work: Work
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
            description = "The number of each voxel's VOI; where several overlap, of the smallest."
            write_json(staged / scan.derivative("vois.json"), _labels_sidecar(scan, description))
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
    """One scan's maps, tractogram, lesion and reverse scan. None is a file that was asked for and is not there."""

    maps: dict[str, Path | None] = field(default_factory=dict)
    fibres: Path | None = None
    needs_fibres: bool = False
    lesion: Path | None = None
    reverse: Path | None = None
    grads: dict[BidsScan, Path | None] = field(default_factory=dict)
    """The MRtrix table of each of its runs, if those were asked for."""

    def companions(self, run: BidsScan) -> dict[str, Path]:
        """The files that are read with a run."""
        files = run.companions()
        if run not in self.grads:
            return files
        if (grad := self.grads[run]) is None:
            raise InputError("It has no file for --grad. Add it, and run the same command again.")
        return {"grad": grad} | {role: file for role, file in files.items() if role == "mask"}

    def by_role(self) -> dict[str, Path | None]:
        files = {MAP_ROLE + name: path for name, path in self.maps.items()}
        others = {"fibres": self.fibres, "lesion": self.lesion, "reverse": self.reverse}
        return files | {role: path for role, path in others.items() if path}

    def findings(self) -> list[Finding]:
        causes = [f"It has no file for the map {name}." for name, path in self.maps.items() if path is None]
        return [warning(Subject.FILE, cause, "Add it, and run the same command again.") for cause in causes]


@dataclass(frozen=True)
class Recipe:
    """What is done to every scan. Paths are absolute, since workers may start elsewhere."""

    request: Request
    """Without what is each scan's own."""
    sources: dict[str, dict[str, str]]
    """The request's files, with their checksums."""
    _: KW_ONLY
    fix_gradients: bool
    format: str
    density: bool
    lesions_from_bids: bool

    @property
    def unwarps(self) -> bool:
        return self.request.settings.distortion == "auto"

    def _options(self) -> dict[str, object]:
        options = {"only": None, "template": None, **self.request.words(), "format": self.format}
        if self.lesions_from_bids:
            options["lesion"] = LESIONS_FROM_BIDS
        return options | {"density": self.density}

    @property
    def fingerprint(self) -> str:
        checksums = {role: file["sha256"] for role, file in self.sources.items()}
        options = self._options() | {"fix_gradients": self.fix_gradients}
        return _digest([VERSION, self.request.command, self.request.settings.as_dict(), options, checksums])

    def as_record(self) -> dict[str, Any]:
        """In the keys of a run.json."""
        return {
            "format_version": FORMAT_VERSION,
            "version": VERSION,
            "command": self.request.command,
            "parameters": self.request.settings.as_dict(),
            "input_options": {"fix_gradients": self.fix_gradients},
            "options": self._options(),
            "inputs": self.sources,
        }

    def load(self, runs: Sequence[BidsScan], own: OwnFiles, work: Work) -> Analysis:
        companions, settings = [own.companions(run) for run in runs], self.request.settings

        def of_each(role: str) -> list[PathLike]:
            """A run with a table of its own is left to choose between that and its pair, as it is outside a batch."""
            return ["" if "table" in files else files.get(role, "") for files in companions]

        return load(
            [run.image for run in runs],
            bval=of_each("bval"),
            bvec=of_each("bvec"),
            grad=of_each("grad"),
            mask=companions[0].get("mask"),
            fix_gradients=self.fix_gradients,
            reverse=own.reverse,
            threads=work.threads,
            progress=work.progress,
            **settings.of("scan"),
        )

    def apply(self, scan: Analysis, own: OwnFiles, work: Work) -> Bundles:
        request = replace(self.request, maps={name: path for name, path in own.maps.items() if path})
        if isinstance(request, TractsRequest):
            results = tracts_for(scan, replace(request, fibres=own.fibres, lesion=own.lesion or request.lesion), work)
        elif isinstance(request, PropagateRequest):
            results = propagated(scan, request, work)
        else:
            results = run_for(scan, request, work)
        return replace(results, own_findings=(*results.own_findings, *own.findings()))


def finished_record(scan: BidsScan, output: Path) -> dict[str, Any] | None:
    """The scan's record, if every file that it lists is there at its full size."""
    folder = output / scan.folder
    with suppress(ValueError, OSError, KeyError, TypeError, AttributeError):
        record = json.loads((folder / scan.derivative(RECORD)).read_bytes())
        # Not through pathlib, which takes a second more for a thousand scans.
        if all(os.stat(f"{folder}/{name}").st_size == size for name, size in record["batch"]["sizes"].items()):  # noqa: PTH116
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
            for role, path in {"input": run.image, **own.companions(run)}.items():
                checksums[role if number == 1 else f"{role}_{number}"] = describe(path)["sha256"]
    if own.needs_fibres and own.fibres is None:
        raise InputError("It has no file for --fibres. Add it, and run the same command again.")
    if recipe.lesions_from_bids:
        own = replace(own, lesion=runs[0].lesion_mask())
    if recipe.unwarps:
        own = replace(own, reverse=reverse_of(replace(scan, runs=tuple(runs))))
    for role, file in own.by_role().items():
        with naming(file):
            checksums[role] = describe(file)["sha256"] if file else "missing"
    batch = {"recipe": recipe.fingerprint, "inputs": _digest(checksums)}
    earlier = finished_record(scan, output)
    if earlier and batch.items() <= earlier["batch"].items():
        return Outcome("up to date")
    results = recipe.apply(recipe.load(runs, own, work), own, work)
    if scan.privacy().reveals(scan.name):
        cause = "Its BIDS label spells the patient's name or ID, and stands in all file names and tables."
        doubt = warning(Subject.FILE, cause, "Rename the participant before you pass anything on.")
        results = replace(results, own_findings=(*results.own_findings, doubt))
    save_derivatives(results, scan, output, recipe.format, recipe.density, batch, work)
    return Outcome("done")
