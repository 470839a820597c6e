"""The command `export`."""

from argparse import Namespace

from autovoi.cli.terminal import Terminal
from autovoi.planning.export.job import export_dicom


def export(arguments: Namespace) -> None:
    terminal = Terminal(arguments.quiet)
    options = {name: getattr(arguments, name) for name in ("only", "series", "scan", "align", "overwrite", "threads")}
    done = export_dicom(arguments.results, arguments.dicom, arguments.output, progress=terminal.progress, **options)
    terminal.show(done.findings)
    terminal.say(f"Tracts exported, for research only: {len(done.statuses)}. Check report.html in {done.folder}")
