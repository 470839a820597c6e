"""What one command was asked to do: its flags laid over the settings file."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from autovoi.analysis import Analysis
from autovoi.cli.arguments import COMPANIONS, READ_OPTIONS
from autovoi.cli.terminal import Terminal
from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject
from autovoi.core.grid import Grid
from autovoi.core.parameters import JOB_GROUPS, PARAMETERS, Settings
from autovoi.core.regions import Region, Rule
from autovoi.core.work import Work
from autovoi.io.fibres import checked_format
from autovoi.io.files import describe, naming
from autovoi.io.masks import read_mask, read_roi
from autovoi.io.nifti import write_nifti
from autovoi.io.ownership import Inputs
from autovoi.io.scan_folders import scan_file
from autovoi.io.settings import Saved, read_settings
from autovoi.io.staging import check_free, staged_file
from autovoi.lesions.nearness import nearest_first
from autovoi.pipeline.scans import load
from autovoi.report.summary import SEEDING_NOTE, incomplete_in_words, not_ok_in_words

if TYPE_CHECKING:
    from autovoi.pipeline.bundles import Bundles

# The flags that name one file to read, and those that name a list of them.
_FILE_FLAGS = (*COMPANIONS, "settings", "seed_mask", "fibres", "like", "white_matter", "csf", "t1", "lesion")
_LIST_FLAGS = ("input", "include", "include_any", "exclude")


def _density_file(fibre_file: Path) -> Path:
    return fibre_file.with_name(f"{fibre_file.stem}_density.nii.gz")


def _yields(rows: list[Row]) -> str:
    """A table of the tracts that were seeded at a stated density."""
    width = max(len("Tract"), *(len(row["name"]) for row in rows))
    lines = [f"{'Tract':{width}}  Seeds/ml   Yield  Dense ml  Status"]
    for row in rows:
        share, volume = row["yield"], row["dense_volume_mm3"]
        cells = ["" if share is None else f"{share:.1%}", "" if volume is None else f"{volume / 1e3:.1f}"]
        lines.append(
            f"{row['name']:{width}}  {row['seeds_per_ml']:8.0f}  {cells[0]:>6}  {cells[1]:>8}  {row['status']}"
        )
    return "\n".join(lines)


class Invocation:
    """Everything that can be checked before the work is checked on construction."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments = arguments
        self.terminal = Terminal(arguments.quiet)
        self.saved = read_settings(arguments.settings) if arguments.settings else Saved()
        given = {}
        for name, parameter in PARAMETERS.items():
            if (value := getattr(arguments, name, None)) is not None:
                given[name] = parameter.checked(parameter.flag, value)  # so that an error names the flag
        self.settings = Settings().changed(self.saved.parameters | given)
        self.format = checked_format(self.option("format") or "vtp")
        self.work = Work(arguments.threads, self.terminal.progress)
        if self.saved.edited:
            self.terminal.warn(
                Subject.VOIS, f"The VOIs of {arguments.settings} were edited; only its parameters are repeated."
            )

    def option(self, name: str) -> Any:
        """A flag that is not a parameter, or else its value in the saved run."""
        value = getattr(self.arguments, name, None)
        return self.saved.options.get(name) if value is None else value

    def file(self, role: str) -> Any:
        """A file or folder given by a flag, or else the one that the saved run used."""
        return getattr(self.arguments, role) or self.saved.inputs.get(role, {}).get("path")

    def atlas(self) -> Any:
        """The atlas's folder, "landmarks", or None for the built-in one."""
        if self.file("atlas") or self.file("templates"):
            return self.file("atlas")
        return self.saved.options.get("atlas")

    def lesion(self) -> Any:
        """The lesion's mask, read once to check it; "none"; or None. A saved run's holds only for its own scan."""
        source = self.arguments.lesion
        saved = self.file("lesion") or ("none" if self.saved.options.get("lesion") == "none" else None)
        if source is None and saved:
            if not self.arguments.input or self._same_scan(self.arguments.input):
                source = saved
            elif saved != "none":
                cause = f"The lesion of {self.arguments.settings} is another scan's, and is not used."
                self.terminal.warn(Subject.LESION, f"{cause} Give this scan's with --lesion.")
        if source not in (None, "none"):
            read_mask(source, [])
        return source

    def parameters(self, *groups: str) -> dict[str, Any]:
        """Keywords for the Python call that does the work."""
        values = self.settings.of(*(groups or JOB_GROUPS))
        return values | {"threads": self.arguments.threads, "progress": self.terminal.progress}

    def rules(self, analysis: Analysis) -> list[Rule]:
        given = self.arguments
        findings: list[Finding] = []
        rules = []
        for operator, paths in (("and", given.include), ("or", given.include_any), ("not", given.exclude)):
            for path in paths:
                rules.append(Rule(operator, Region.mask(read_roi(path, analysis.dti, findings), analysis.affine)))
        self.terminal.show(findings)
        return rules

    def files_named(self) -> list[str]:
        """What the command line and the settings file give to be read."""
        files = [getattr(self.arguments, flag, None) for flag in _FILE_FLAGS]
        for flag in _LIST_FLAGS:
            files += getattr(self.arguments, flag, [])
        files += [file["path"] for file in self.saved.inputs.values()]
        return [file for file in files if file]

    def fibre_file(self) -> Path:
        """The output, checked, for a command that writes one fibre file."""
        target = check_free(self.arguments.output, self.arguments.overwrite)
        inputs = Inputs(self.files_named())
        inputs.protect(target)
        if self.option("density"):
            inputs.protect(check_free(_density_file(target), self.arguments.overwrite))
        asked = getattr(self.arguments, "format", None)
        with naming(target):
            if asked not in (None, checked_format(target.suffix)):
                raise InputError(f"its extension disagrees with --format {asked}. Change one of them.")
        return target

    def _same_scan(self, sources: list[str]) -> bool:
        recorded = [file.get("sha256") for file in self.saved.of_runs("input")]
        if not any(recorded):  # written by hand, for whichever scan is given
            return True
        found = []
        for path in map(scan_file, sources):
            with naming(path):
                found.append(describe(path)["sha256"])
        return list(dict.fromkeys(found)) == list(dict.fromkeys(recorded))  # one DICOM folder may hold several runs

    def _saved_companions(self, runs: int) -> dict[str, Any]:
        """The saved run's mask, and those of its gradient files that no flag replaces."""
        roles = ["bval", "bvec", "grad"]
        if getattr(self.arguments, "grad", None):
            roles = []
        elif any(getattr(self.arguments, role, None) for role in roles):
            roles.remove("grad")
        companions: dict[str, Any] = {"mask": self.saved.inputs.get("mask", {}).get("path")}
        for role in roles:
            paths = [file["path"] for file in self.saved.of_runs(role)]
            # Gradient files that moved with the scan are found beside it again.
            if len(paths) == runs and all(Path(path).exists() for path in paths):
                companions[role] = paths
        return companions

    def load(self, source: str | Path | None = None) -> Analysis:
        """The scan. A saved run's mask, gradient files and input options apply only to the scan that it read."""
        sources = [str(source)] if source else self.arguments.input
        sources = sources or [file["path"] for file in self.saved.of_runs("input")]
        if not sources:
            raise InputError("no INPUT was given. Name a scan, or repeat a run with --settings run.json.")
        options: dict[str, Any] = {}
        if self._same_scan(sources):
            options = {name: self.saved.input_options.get(name) for name in READ_OPTIONS}
            options |= self._saved_companions(len(sources))
        else:
            self.terminal.note(
                Subject.FILE, f"This is not the scan of {self.arguments.settings}; only its parameters are used."
            )
        given = {name: getattr(self.arguments, name, None) for name in (*COMPANIONS, *READ_OPTIONS)}
        options |= {name: value for name, value in given.items() if value is not None}
        analysis = load(sources, **options, **self.parameters("scan"))
        self.terminal.note(Subject.VERDICT, str(analysis.verdict))
        self.terminal.show(analysis.findings)
        return analysis

    def save_density(self, fibre_file: Path, density: np.ndarray, stored: Grid) -> None:
        with staged_file(_density_file(fibre_file), self.arguments.overwrite) as staged:
            write_nifti(staged, stored.from_canonical(density), stored)

    def save(self, bundles: "Bundles") -> None:
        arguments = self.arguments
        options = {"format": self.format, "overwrite": arguments.overwrite, "threads": arguments.threads}
        folder = bundles.save(
            arguments.output, density=bool(self.option("density")), progress=self.terminal.progress, **options
        )
        self.terminal.show(bundles.findings)
        filled = [len(bundle.fibres) for bundle in bundles if len(bundle.fibres)]
        found = f"{len(filled)} of {len(bundles)} bundles have fibres, {sum(filled):,} in all."
        if guided := [bundle.row() for bundle in bundles if "seeds_per_ml" in bundle.details]:
            self.terminal.say(_yields(nearest_first(guided)))
            found = f"{len(filled)} of {len(bundles)} tracts have fibres. {SEEDING_NOTE}"
        for sentence in incomplete_in_words((bundle.name, bundle.status, bundle.reason) for bundle in bundles):
            self.terminal.say(sentence)
        if bundles.lesion is not None:
            from autovoi.report.lesion import nearest_in_lines  # the report's libraries slow the start of `maps`

            self.terminal.say(nearest_in_lines(bundles.table(), bundles.lesion))
        sentences = [
            found,
            not_ok_in_words((bundle.name, bundle.status) for bundle in bundles),
            f"Results are in {folder}",
        ]
        self.terminal.say(" ".join(filter(None, sentences)))
