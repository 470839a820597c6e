"""The command `compare`."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict

from autovoi.cli.streams import write
from autovoi.cli.terminal import Terminal
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.pipeline.comparison import agreement_of


def _line(name: str, value: object) -> str:
    if isinstance(value, float):
        value = f"{value:.4g}"
    return f"{name:18} {'undefined' if value is None else value}"


def compare(arguments: Namespace) -> None:
    findings: list[Finding] = []
    agreement = asdict(agreement_of(arguments.a, arguments.b, arguments.grid, findings))
    Terminal(quiet=True).show(findings)
    lines = [json.dumps(agreement)] if arguments.json else [_line(*item) for item in agreement.items()]
    error = write("\n".join(lines) + "\n", sys.stdout)
    if error and not isinstance(error, BrokenPipeError):  # here the text is the result
        raise InputError(f"the result cannot be written ({error.strerror}). Free some disk space.")
