"""The built-in atlas: tracts.toml describes its tracts, and priors.npz, from tools/build_atlas.py, has their shapes.

A paired tract is stored for the right side, and mirrored for the left.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntFlag
from functools import cache
from typing import Any

import numpy as np

from autovoi.bundles.nodes import Course
from autovoi.core.grid import Grid, transform
from autovoi.core.regions import Region
from autovoi.core.tract_names import Side, TractName
from autovoi.tracts.atlas.names import BUILT_IN, colour_of_name, descriptions
from autovoi.tracts.protocols import Orientation, Prior, Protocol, Roi, Role, mirrored


class Part(IntFlag):
    """The bits of a voxel in a tract's `parts`."""

    CORRIDOR = 1
    START = 2
    END = 4
    CORE = 8


def protocols_of(name: str, described: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Iterator[Protocol]:
    """One, or one for each side. `arrays` has parts, affine, vectors, line, length and seeds_per_ml."""
    parts, affine, (start, end) = arrays["parts"], arrays["affine"], described["ends"]
    vectors = np.zeros((*parts.shape, 3), np.int8)
    vectors[parts & Part.CORRIDOR > 0] = arrays["vectors"]
    prior = Prior(
        orientation=Orientation(Grid(parts.shape, affine), vectors),
        core=Region.mask(parts & Part.CORE, affine),
        centre_line_ras=arrays["line"].astype(float),
        seeds_per_ml=float(arrays["seeds_per_ml"]),
    )
    named = (("corridor", Role.CORRIDOR, Part.CORRIDOR), (start, Role.START, Part.START), (end, Role.END, Part.END))
    rois = tuple(Roi(title, role, (Region.mask(parts & part, affine),)) for title, role, part in named)
    span = arrays["line"][-1].astype(float) - arrays["line"][0]
    right = Protocol(
        name,
        colour_of_name(name),
        rois,
        length_mm=(float(arrays["length"][0]), float(arrays["length"][1])),
        direction=span / np.linalg.norm(span),
        title=described["title"],
        part_of=described.get("part_of", ""),
        prior=prior,
        end_names=(start, end),
        group=described["group"],
        by_default=described.get("by_default", True),
    )
    if not described.get("sides", True):
        yield right
        return
    left = replace(
        right,
        rois=tuple(replace(roi, regions=(mirrored(roi.regions[0]),)) for roi in rois),
        prior=prior.mirrored(),
        direction=span * [-1, 1, 1] / np.linalg.norm(span),
    )
    for side, protocol in ((Side.LEFT, left), (Side.RIGHT, right)):
        whole = protocol.part_of and str(TractName(protocol.part_of, side))
        yield replace(protocol, name=str(TractName(name, side)), title=f"{protocol.title}, {side}", part_of=whole)


@cache
def _centre_lines() -> dict[str, Course]:
    """By each tract's name with its side.

    The template's right hemisphere lies ahead of its left, so a mirror image is some 2 mm from its counterpart. That
    is within a corridor's margin, but a profile's nodes must be the same places on both sides.
    """
    courses = {}
    with np.load(BUILT_IN / "priors.npz") as stored:
        asymmetry = stored["asymmetry"]
        for name, described in descriptions().items():
            line = stored[f"{name}.line"].astype(float)
            sides: dict[Side | None, np.ndarray] = {None: line}
            if described.get("sides", True):
                sides = {Side.LEFT: line * [-1, 1, 1], Side.RIGHT: line}
            for side, points in sides.items():
                courses[str(TractName(name, side))] = Course(transform(asymmetry, points), tuple(described["ends"]))
    return courses


def with_centre_line(protocol: Protocol) -> Protocol:
    """A protocol in the built-in template's space, with the centre line of the built-in tract that has its name."""
    course = _centre_lines()[protocol.name]
    prior = replace(protocol.prior or Prior(), centre_line_ras=course.line_ras)
    return replace(protocol, prior=prior, end_names=course.ends)


@cache
def built_in_protocols() -> tuple[Protocol, ...]:
    protocols: list[Protocol] = []
    with np.load(BUILT_IN / "priors.npz") as stored:
        for name, described in descriptions().items():
            arrays = {key.split(".")[1]: stored[key] for key in stored.files if key.startswith(f"{name}.")}
            protocols += protocols_of(name, described, arrays)
    return tuple(map(with_centre_line, protocols))
