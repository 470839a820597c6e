"""Reading a command line as people type it: lists with spaces or commas, and a suggestion for a slip."""

import argparse
import difflib
import os
import re
from collections.abc import Iterable, Sequence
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

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            message += _guess(wrong[1], re.findall(r"[\w/-]+", wrong[2]))
        end = "" if message.endswith("?") else "."
        raise _Misuse(f"autovoi: error: {message}{end} See '{self.prog} --help'.\n")

    @property
    def commands(self) -> dict[str, "Parser"]:
        nested = [action for action in self._actions if isinstance(action, argparse._SubParsersAction)]
        return dict(nested[0].choices) if nested else {}

    @property
    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        """Like `parse_args`, on the top parser."""
        command, rest = self, list(words)
        while rest and rest[0] in command.commands:
            command = command.commands[rest.pop(0)]
        # argparse would read -only as -o nly.
        short_of_a_dash = [word for word in rest if word.startswith("-") and f"-{word}" in command.flags]
        try:
            self._refuse_unknown(command, short_of_a_dash)
            return self._parsed(command, words, rest)
        except _Misuse as misuse:
            self.exit(2, str(misuse))

    def _parsed(self, command: "Parser", words: Sequence[str], own_words: Sequence[str]) -> argparse.Namespace:
        misuses = []
        # Also as it stands: in `batch bids --only CST out`, a folder that is not there yet looks like one more name.
        for line in (_with_lists_joined(words), words):
            try:
                arguments, left_over = self.parse_known_args(line)
                if left_over:
                    command.error(f"unrecognized arguments: {' '.join(left_over)}")
                return arguments
            except _Misuse as misuse:
                misuses.append(misuse)
        # A mistyped flag is the cause if argparse misses the one that was meant, or takes its value for a path.
        if "error: argument -" not in str(misuses[0]):
            flags = [word.partition("=")[0] for word in own_words if re.match(r"--?[a-zA-Z]", word)]
            self._refuse_unknown(command, [flag for flag in flags if not {flag, flag[:2]} & set(command.flags)])
        raise misuses[0]

    def _refuse_unknown(self, command: "Parser", flags: Sequence[str]) -> None:
        if not flags:
            return
        long = f"--{flags[0].lstrip('-')}"
        guess = _guess(_OTHER_PROGRAMS.get(long, long), command.flags)
        others = [name for name, other in self.commands.items() if long in other.flags]
        if others and long not in command.flags:
            guess = f". {long} belongs to {', '.join(others)}"
        command.error(f"unrecognized arguments: {' '.join(flags)}{guess}")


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
