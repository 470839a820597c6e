"""The files that a command line names, checked before any work starts."""

import re
from argparse import Namespace
from collections.abc import Iterator

from autovoi.core.columns import check_map_names
from autovoi.core.errors import InputError
from autovoi.io.files import existing, split_label
from autovoi.io.images.volumes import open_image
from autovoi.io.tractograms.fibres import checked_fibre_file

_PLAIN = ("input", "bval", "bvec", "grad", "settings", "transform", "source", "bundles", "anatomy", "rois")
_MASKS = ("mask", "seed_mask", "include", "include_any", "exclude", "white_matter", "csf", "regions", "lesion")
_IMAGES = ("t1", "source_t1", "grid")
_FIBRES = ("fibres", "like")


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


def _given(arguments: Namespace, flags: tuple[str, ...]) -> Iterator[str]:
    for flag in flags:
        value = getattr(arguments, flag, None) or []
        if isinstance(value, list):
            yield from value
        elif (flag, value) != ("lesion", "none"):
            yield value


def files_named(arguments: Namespace) -> list[str]:
    return [*_given(arguments, (*_PLAIN, *_MASKS, *_IMAGES, *_FIBRES)), *maps_of(arguments).values()]


def check_paths(arguments: Namespace) -> None:
    """That each is there, and that each image's header can be read."""
    for path in _given(arguments, _PLAIN):
        existing(path)
    for path in _given(arguments, _MASKS):
        open_image(split_label(path)[0])
    for path in (*_given(arguments, _IMAGES), *maps_of(arguments).values()):
        open_image(path)
    for path in _given(arguments, _FIBRES):
        checked_fibre_file(path)
