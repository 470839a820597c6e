"""Lists the public surface of release 3ed8274 for make_pins.py. It reads that release's private modules."""

import argparse
import dataclasses
import inspect
import shutil

from pins import arguments_of, one_of_each_planning_result, one_of_each_result

import autovoi
from autovoi.core import keywords

MEMBERS = {
    "scan": "affine mask fa v1 tensors measure verdict free findings notes warnings",
    "vois": "__iter__ __getitem__ __len__ __contains__ labels mask planes chosen counts findings notes warnings "
    "create union intersection difference add_voxels remove_voxels delete rename with_seeding with_reception "
    "with_rules",
    "voi": "id name colour",
    "planes": "seeding reception",
    "bundles": "__iter__ __getitem__ __len__ __contains__ table profiles save vois chosen lesion anatomy "
    "findings notes warnings",
    "bundle": "name colour status reason statistics stops rejections fibres",
    "fibres": "__iter__ __getitem__ __len__ points_ras offsets lengths_mm take",
    "region": "plane box mask moved centre_ras size_mm normal_ras",
    "rule": "operator region",
    "lesion": "mask oedema given push volume_ml centre_ras distances_mm in_words",
    "anatomy": "from_scan match fit is_usable affine fibres mask",
    "export": "folder statuses from_scan warnings notes",
    "status": "meaning",
    "verdict": "grade checks",
    "check": "name grade value text",
    "finding": "severity subject cause remedy",
}
KEYWORDS = {
    "find_vois": keywords.AllKeywords,
    "reconstruct": keywords.ReconstructKeywords,
    "find_tracts": keywords.AllKeywords,
    "track": keywords.TrackingKeywords,
    "pick": keywords.TrackingKeywords,
    "propagate": keywords.LabKeywords,
    "evaluate_templates": keywords.AllKeywords,
}


def _members():
    results = one_of_each_result() | one_of_each_planning_result()
    shutil.rmtree(results["export"].folder)
    listed = MEMBERS | {"agreement": " ".join(field.name for field in dataclasses.fields(results["agreement"]))}
    found = {}
    for kind, names in listed.items():
        found[kind] = dict.fromkeys(names.split())
        for name in names.split():
            member = getattr(results[kind], name)
            if inspect.ismethod(member) and not name.startswith("_"):
                found[kind][name] = arguments_of(member)
    return found


def _words(action, turn):
    """One way to give a flag or positional argument. Successive turns go through its spellings and choices."""
    flag = action.option_strings[turn % len(action.option_strings) :][:1] if action.option_strings else []
    choices = list(action.choices or ["1"])
    count = {None: 1, "?": 1, "*": 1, "+": 2}.get(action.nargs, action.nargs)
    return flag + [choices[turn % len(choices)]] * count


def _command_lines(parser, command=()):
    """For each command, its shortest line, and then lines that together hold every flag and choice."""
    actions = [action for action in parser._actions if action.dest != "help"]
    for action in actions:
        if isinstance(action, argparse._SubParsersAction):
            lines = {}
            for name, subparser in action.choices.items():
                lines |= _command_lines(subparser, (*command, name))
            return lines
    actions.sort(key=lambda action: bool(action.option_strings))
    groups = parser._mutually_exclusive_groups
    needed = [group._group_actions[0] for group in groups if group.required]
    lines = [[_words(action, 0) for action in actions if action.required or action in needed]]
    for turn in range(max(2, *(len(action.choices or ()) for action in actions))):
        rivals = [group._group_actions[(turn + 1) % 2] for group in groups]
        lines.append([_words(action, turn) for action in actions if action not in rivals])
    return {" ".join(command): [" ".join(map(" ".join, line)) for line in lines]}


def surface():
    from autovoi.cli.arguments import build_parser
    from autovoi.core.parameters import PARAMETERS, Settings
    from AutoVOISeeding import AutoVOISeedingLogic
    from AutoVOISeedingLib.logic import Logic
    from AutoVOISeedingLib.logic.session import Result

    logic = AutoVOISeedingLogic()
    calls = [name for name in dir(Logic) if not name.startswith("_")]
    # The other classes are public for annotations: nobody is told to call them.
    functions = ["Rule", *(name for name in autovoi.__all__ if inspect.isfunction(getattr(autovoi, name)))]
    return {
        "names": autovoi.__all__,
        "functions": {name: arguments_of(getattr(autovoi, name)) for name in functions},
        "members": _members(),
        "parameters": Settings().as_dict(),
        "choices": {name: parameter.choices for name, parameter in PARAMETERS.items() if parameter.choices},
        "parameters of": {name: list(kind.__annotations__) for name, kind in KEYWORDS.items()},
        "statuses": [status.value for status in autovoi.Status],
        "logic": {name: arguments_of(getattr(logic, name)) for name in calls},
        "logic jobs": [name for name in calls if hasattr(getattr(Logic, name), "__wrapped__")],
        "logic result": [field.name for field in dataclasses.fields(Result)],
        "commands": _command_lines(build_parser()),
    }
