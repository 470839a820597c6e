"""Reading a command line as people type it: lists with spaces or commas, and a suggestion for a slip."""

import argparse
import difflib
import os
import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NoReturn

from autovoi.tracts.atlas.names import built_in_names

_WORD_LISTS = ("--only", "--measures", "--participant-label", "--participant_label")
_NUMBER_LISTS = ("--shells", "--series")
_OTHER_PROGRAMS = {"--force": "--overwrite", "--tracts": "--only", "--n-cpus": "--threads", "--nprocs": "--jobs"}


class _Misuse(Exception):
    """Its text is the whole message."""


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.commands: dict[str, Parser] = {}

    def add_subparsers(self, **options: Any) -> Any:
        commands = super().add_subparsers(**options)
        self.commands = commands.choices
        return commands

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            message += _guess(wrong[1], re.findall(r"[\w/-]+", wrong[2]))
        end = "" if message.endswith("?") else "."
        raise _Misuse(f"autovoi: error: {message}{end} See '{self.prog} --help'.\n")

    @cached_property
    def flags(self) -> list[str]:
        """Those that its help lists, each at the start of a line such as "  -o DIR, --output DIR  where to write"."""
        text = re.sub(r"\x1b\[[\d;]*m", "", self.format_help())  # without a terminal's colours
        return re.findall(r"(?<!\S)--?[\w-]+", " ".join(re.findall(r"^  (-.*?)(?:  |$)", text, re.MULTILINE)))

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        """Like `parse_args`, on the top parser."""
        command, own = self, list(words)
        while own and own[0] in command.commands:
            command = command.commands[own.pop(0)]
        try:
            self._check_flags(command, own[: own.index("--")] if "--" in own else own)
            try:
                arguments, left_over = self.parse_known_args(_with_lists_joined(words))
            except _Misuse as misuse:
                if "are required" not in str(misuse):
                    raise
                # In `batch bids --only CST out`, a folder that is not there yet looks like one more name.
                arguments, left_over = self.parse_known_args(words)
            if left_over:
                command.error(f"unrecognized arguments: {' '.join(left_over)}")
        except _Misuse as misuse:
            self.exit(2, str(misuse))
        return arguments

    def _check_flags(self, command: "Parser", words: Sequence[str]) -> None:
        """Before argparse, which would read -only as -o nly, or take a mistyped flag's value for a path."""
        for flag in (word.partition("=")[0] for word in words if re.match(r"--?[a-zA-Z][^ =]*(=|$)", word)):
            long = f"--{flag.lstrip('-')}"
            if flag in command.flags or (flag[:2] in command.flags and long not in command.flags):
                continue
            guess = _guess(_OTHER_PROGRAMS.get(long, long), command.flags)
            others = [name for name, other in self.commands.items() if long in other.flags]
            if others and long not in command.flags:
                guess = f". {long} belongs to {', '.join(others)}"
            command.error(f"unrecognized arguments: {flag}{guess}")


def _guess(word: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, 1, 0.7)
    close = close or [name for name in known if len(word) > 3 and name.startswith(word)]
    return f". Did you mean {close[0]}?" if close else ""


def _is_a_tract(word: str) -> bool:
    names = {tract.name.lower() for tract in built_in_names()}
    return word.lower() in names or f"{word.lower()}_l" in names


def _goes_on(flag: str, word: str) -> bool:
    """Whether a word continues the list of `flag`. A path does not, for it is the input."""
    if word.startswith("-"):
        return False
    if flag == "--map":
        return "=" in word and not os.path.lexists(word)
    if flag in _NUMBER_LISTS:
        return bool(re.fullmatch(r"[\d.,]+[a-z]?", word)) and not os.path.lexists(word)
    if os.path.lexists(word):
        return flag == "--only" and _is_a_tract(word)
    return not re.search(r"[./\\]", word)


def _with_lists_joined(words: Sequence[str]) -> list[str]:
    """Each list becomes one word, as in --only=CST,CC, which leaves argparse nothing to swallow."""
    joined, rest = [], list(words)
    while rest and rest[0] != "--":
        word = rest.pop(0)
        if word in (*_WORD_LISTS, *_NUMBER_LISTS, "--map") and rest and not rest[0].startswith("-"):
            items = [rest.pop(0)]
            while rest and _goes_on(word, rest[0]):
                items.append(rest.pop(0))
            word = f"{word}={','.join(filter(None, (item.strip(',') for item in items)))}"
        joined.append(word)
    return joined + rest
