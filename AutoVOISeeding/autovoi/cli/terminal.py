"""Progress and messages. Results go to standard output, everything else to standard error."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TextIO

from autovoi.cli import interrupts
from autovoi.core import compiling
from autovoi.core.findings import Finding, Severity, Subject, note, warning

_TICKS = 1000  # whole steps, since a sum of fractions can pass the bar's end


def write(text: str, stream: TextIO | None) -> OSError | None:
    """Returns what went wrong, if anything. The stream then takes all later text and drops it: a reader that has
    gone, as `head` does, must not cost the results."""
    if stream is None:
        return None
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        return error
    return None


class Terminal:
    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._stage = ""
        self._bar: Any = None
        self._shown: set[Finding] = set()
        compiling.listeners[:] = [] if quiet else [self._announce_compiling]

    def _announce_compiling(self) -> None:
        compiling.listeners.remove(self._announce_compiling)
        write(("\n" if self._bar is not None else "") + compiling.NOTICE + "\n", sys.stderr)

    def progress(self, stage: str, fraction: float) -> None:
        """A bar on a terminal; one line for each stage in a log."""
        interrupts.check()
        if self.quiet:
            return
        if stage != self._stage:
            self.close()
            self._stage = stage
            if sys.stderr and sys.stderr.isatty():
                from tqdm import tqdm

                self._bar = tqdm(
                    desc=f"{stage:24}", total=_TICKS, bar_format="{desc} {percentage:3.0f}%|{bar:30}| {elapsed}"
                )
            else:
                write(f"{stage}...\n", sys.stderr)
        if self._bar is not None and fraction > 0:
            self._bar.update(max(int(_TICKS * min(fraction, 1.0)) - self._bar.n, 0))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def tell(self, text: str) -> None:
        """A line of progress."""
        if not self.quiet:
            write(f"{text}\n", sys.stderr)

    def say(self, text: str) -> None:
        self.close()
        if not self.quiet:
            write(f"{text}\n", sys.stdout)

    def show(self, findings: Iterable[Finding]) -> None:
        """Each finding is printed once. A quiet terminal prints only the warnings."""
        self.close()
        for finding in findings:
            if finding in self._shown or (self.quiet and finding.severity == Severity.NOTE):
                continue
            self._shown.add(finding)
            write(f"{finding.severity.capitalize()}: {finding}\n", sys.stderr)

    def show_verdict(self, whole: str, findings: Iterable[Finding]) -> None:
        """The `whole` verdict starts with what its own note says, so that is never printed."""
        self.note(Subject.VERDICT, whole)
        self._shown.update(finding for finding in findings if finding.severity == Severity.NOTE)

    def note(self, subject: Subject, *sentences: str) -> None:
        self.show(note(subject, sentence) for sentence in sentences)

    def warn(self, subject: Subject, *sentences: str) -> None:
        self.show(warning(subject, sentence) for sentence in sentences)
