"""The files that a command line names, checked before any work starts."""

import re
from argparse import Namespace
from collections.abc import Iterator

from autovoi.core.columns import check_map_names
from autovoi.core.errors import InputError
from autovoi.io.files import existing, split_label
from autovoi.io.images.volumes import open_image
from autovoi.io.tractograms.fibres import checked_fibre_file
from autovoi.jobs.requests import OPTIONS, is_word

_BESIDES_OPTIONS = {
    "path": ("input", "bval", "bvec", "grad", "reverse", "settings", "rois"),
    "mask": ("mask", "seed_mask", "include", "include_any", "exclude", "regions"),
    "image": ("grid",),
    "fibres": ("like", "add_to"),
}
"""The flags that name files and are no options of a request, by what those hold."""


def maps_of(arguments: Namespace) -> dict[str, str]:
    """Each NAME=FILE of --map."""
    pairs = []
    for text in getattr(arguments, "map", None) or ():
        for item in re.split(r",(?=[^=,/\\]+=)", text):
            name, equals, file = item.partition("=")
            if not (equals and name and file):
                raise InputError(f"--map needs NAME=FILE, as in --map odi=odi.nii.gz, not {item!r}.")
            pairs.append((name, file))
    check_map_names([name for name, _ in pairs])
    return dict(pairs)


def _given(arguments: Namespace, holds: str) -> Iterator[str]:
    words = {name: option.word for name, option in OPTIONS.items() if option.holds == holds}
    for flag in (*words, *_BESIDES_OPTIONS[holds]):
        value = getattr(arguments, flag, None) or []
        if isinstance(value, list):
            yield from value
        elif not is_word(value, words.get(flag)):
            yield value


def files_named(arguments: Namespace) -> list[str]:
    return [*(path for holds in _BESIDES_OPTIONS for path in _given(arguments, holds)), *maps_of(arguments).values()]


def check_paths(arguments: Namespace) -> None:
    """That each is there, and that each image's header can be read."""
    for path in _given(arguments, "path"):
        existing(path)
    for path in _given(arguments, "mask"):
        open_image(split_label(path)[0])
    for path in (*_given(arguments, "image"), *maps_of(arguments).values()):
        open_image(path)
    for path in _given(arguments, "fibres"):
        checked_fibre_file(path)
