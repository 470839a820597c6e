"""What one command was asked to do: its flags laid over the settings file."""

from argparse import Namespace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from autovoi.cli.arguments import COMPANIONS, READ_OPTIONS
from autovoi.cli.closing import closing_words
from autovoi.cli.paths import check_paths, files_named, maps_of
from autovoi.cli.terminal import Terminal
from autovoi.core import compiling
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject
from autovoi.core.grid import Grid
from autovoi.core.parameters import PARAMETERS, Settings
from autovoi.core.regions import Region, Rule
from autovoi.core.work import Work
from autovoi.io.files import describe, existing, naming, split_label
from autovoi.io.images.masks import read_roi
from autovoi.io.images.nifti import write_nifti
from autovoi.io.ownership import Inputs
from autovoi.io.record import MAP_ROLE
from autovoi.io.scan_folders import scan_file
from autovoi.io.staging import check_free, staged_file
from autovoi.io.tractograms.fibres import checked_format
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.loading import load
from autovoi.jobs.requests import OPTIONS, Request, flag_of
from autovoi.jobs.settings_file import Saved, read_settings

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles

R = TypeVar("R", bound=Request)


def _density_file(fibre_file: Path) -> Path:
    return fibre_file.with_name(f"{fibre_file.stem}_density.nii.gz")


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

    def compile_ahead(self) -> None:
        """For a command that draws fibres from crossings: a first run has their kernels compiled beside its own."""

        def start() -> None:
            compiling.listeners.remove(start)
            compiling.start_ahead()

        if self.work.threads > 1:
            compiling.listeners.append(start)

    def option(self, name: str) -> Any:
        """A flag that is not a parameter, or else its value in the saved run."""
        value = getattr(self.arguments, name, None)
        return self.saved.options.get(name) if value is None else value

    @cached_property
    def repeats_its_scan(self) -> bool:
        """Whether the input is that of the saved run, whose lesion, anatomy, maps and fibres fit no other."""
        sources = getattr(self.arguments, "input", None)
        return sources is not None and (not sources or self._same_scan(sources))

    def _of_this_scan(self, role: str, given: str | None, flag: str) -> str | None:
        """The file that was `given`, or else the saved run's if this is its scan."""
        saved = self.saved.inputs.get(role, {}).get("path")
        if given or not saved:
            return given
        if self.repeats_its_scan:
            existing(split_label(saved)[0])
            return saved
        cause = f"The {role.replace(':', ' ')} of {self.arguments.settings} is another scan's, and is not used."
        self.terminal.warn(Subject.FILE, f"{cause} Give this scan's with {flag}.")
        return None

    def maps(self) -> dict[str, str]:
        given = maps_of(self.arguments)
        saved = [role.removeprefix(MAP_ROLE) for role in self.saved.inputs if role.startswith(MAP_ROLE)]
        files = {name: self._of_this_scan(MAP_ROLE + name, given.get(name), "--map") for name in (*saved, *given)}
        return {name: file for name, file in files.items() if file}

    def check_fibres(self, source: object) -> None:
        if source is None and self.saved.options.get("given_fibres"):
            raise InputError(
                f"The run of {self.arguments.settings} named given fibres. Give this scan's with --fibres."
            )

    def value(self, name: str) -> Any:
        """An option of a request: its flag, or else what the saved run had."""
        option, given = OPTIONS[name], getattr(self.arguments, name, None)
        if option.of_scan:
            given = self._of_this_scan(name, given, flag_of(name))
            word = self.saved.options.get(name)
            return given or (word if word == option.word and self.repeats_its_scan else None)
        if name == "atlas" and not given and self.value("templates"):  # which take the place of a saved word
            return self.saved.inputs.get(name, {}).get("path")
        return given or self.saved.inputs.get(name, {}).get("path") or self.saved.options.get(name)

    def request(self, kind: type[R]) -> R:
        values = {name: self.value(name) for name in kind.options()}
        return kind(settings=self.settings, maps=self.maps(), **values)

    def keywords(self, *groups: str) -> Any:
        """For the Python call that does the work."""
        return self.settings.of(*groups) | {"threads": self.arguments.threads, "progress": self.terminal.progress}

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
        return [*files_named(self.arguments), *(file["path"] for file in self.saved.inputs.values())]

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
        """The saved run's mask and reverse scan, and those of its gradient files that no flag replaces."""
        roles = ["bval", "bvec", "grad"]
        if getattr(self.arguments, "grad", None):
            roles = []
        elif any(getattr(self.arguments, role, None) for role in roles):
            roles.remove("grad")
        companions: dict[str, Any] = {role: self.saved.inputs.get(role, {}).get("path") for role in ("mask", "reverse")}
        for role in roles:
            paths = [file["path"] for file in self.saved.of_runs(role)]
            # Gradient files that moved with the scan are found beside it again.
            if len(paths) == runs and all(Path(path).exists() for path in paths):
                companions[role] = paths
        return companions

    def load(self, source: str | Path | None = None, *, with_verdict: bool = True) -> Analysis:
        """The scan. A saved run's mask, gradient files and input options apply only to the scan that it read."""
        check_paths(self.arguments)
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
            self._of_this_scan("reverse", getattr(self.arguments, "reverse", None), "--reverse")
        given = {name: getattr(self.arguments, name, None) for name in (*COMPANIONS, *READ_OPTIONS)}
        options |= {name: value for name, value in given.items() if value is not None}
        analysis = load(sources, **options, **self.keywords("scan"))
        if with_verdict:
            self.show_verdict(analysis)
        self.terminal.show(one for one in analysis.findings if with_verdict or one.subject != Subject.VERDICT)
        return analysis

    def show_verdict(self, analysis: Analysis) -> None:
        self.terminal.show_verdict(str(analysis.verdict), analysis.verdict.findings())

    def save_density(self, fibre_file: Path, density: np.ndarray, stored: Grid) -> None:
        with staged_file(_density_file(fibre_file), self.arguments.overwrite) as staged:
            write_nifti(staged, stored.from_canonical(density), stored)

    def save(self, bundles: "Bundles", output: Path | None = None) -> None:
        arguments = self.arguments
        options = {"format": self.format, "overwrite": arguments.overwrite, "threads": arguments.threads}
        folder = bundles.save(
            output or arguments.output, density=bool(self.option("density")), progress=self.terminal.progress, **options
        )
        self.terminal.show(bundles.findings)
        for text in closing_words(bundles, folder):
            self.terminal.say(text)
