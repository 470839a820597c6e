"""`tracts --list`."""

import sys
from argparse import Namespace

from autovoi.cli.terminal import write
from autovoi.core.errors import InputError
from autovoi.tracts.atlas.names import Listed, built_in_names


def _tracts_of(atlas: str | None) -> list[Listed]:
    if atlas is None:
        return built_in_names()
    from autovoi.tracts.atlas.folders import read_atlas  # slow to import, and the built-in names do without it

    return [Listed(tract.name, tract.title, tract.group, tract.by_default) for tract in read_atlas(atlas).protocols]


def list_tracts(arguments: Namespace) -> None:
    if arguments.templates or arguments.settings:
        raise InputError("--list shows an atlas's tracts. Leave out --templates and --settings, or use --atlas.")
    tracts = _tracts_of(arguments.atlas)
    width = max(len(tract.name) for tract in tracts)
    lines = []
    for group in dict.fromkeys(tract.group for tract in tracts):
        lines.append(group or "Tracts")
        for tract in tracts:
            if tract.group == group:
                lines.append(f"{' ' if tract.by_default else '+'} {tract.name:{width}}  {tract.title}".rstrip())
    by_default = sum(tract.by_default for tract in tracts)
    lines.append(f"{by_default} of {len(tracts)} are made by default.")
    if by_default < len(tracts):
        lines[-1] += " Those marked + are made with --only all, or by name."
    write("\n".join(lines) + "\n", sys.stdout)
