"""Progress and messages. Results go to standard output, everything else to standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from autovoi.core import compiling
from autovoi.core.findings import Finding, Severity, Subject, note, warning


class Terminal:
    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._stage = ""
        self._bar: Any = None
        self._shown: set[Finding] = set()
        compiling.listeners[:] = [] if quiet else [self._announce_compiling]

    def _announce_compiling(self) -> None:
        compiling.listeners.clear()
        print(("\n" if self._bar is not None else "") + compiling.NOTICE, file=sys.stderr, flush=True)

    def progress(self, stage: str, fraction: float) -> None:
        """A bar on a terminal; one line for each stage in a log."""
        if self.quiet:
            return
        if stage != self._stage:
            self.close()
            self._stage = stage
            if sys.stderr.isatty():
                from tqdm import tqdm

                self._bar = tqdm(
                    desc=f"{stage:24}", total=1.0, bar_format="{desc} {percentage:3.0f}%|{bar:30}| {elapsed}"
                )
            else:
                print(f"{stage}...", file=sys.stderr, flush=True)
        if self._bar is not None:
            self._bar.update(max(min(fraction, 1.0) - self._bar.n, 0))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def say(self, text: str) -> None:
        self.close()
        if not self.quiet:
            print(text, flush=True)

    def show(self, findings: Iterable[Finding]) -> None:
        """Each finding is printed once. A quiet terminal prints only the warnings."""
        self.close()
        for finding in findings:
            if finding in self._shown or (self.quiet and finding.severity == Severity.NOTE):
                continue
            self._shown.add(finding)
            print(f"{finding.severity.capitalize()}: {finding}", file=sys.stderr)

    def note(self, subject: Subject, *sentences: str) -> None:
        self.show(note(subject, sentence) for sentence in sentences)

    def warn(self, subject: Subject, *sentences: str) -> None:
        self.show(warning(subject, sentence) for sentence in sentences)
