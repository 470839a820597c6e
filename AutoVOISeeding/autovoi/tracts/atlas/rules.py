"""atlas.toml, and the rules of a tract that tract.json holds too. Every key, type and range is checked."""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.core.grid import Grid
from autovoi.core.regions import Region
from autovoi.core.tract_names import Side, TractName
from autovoi.io.files import parsing
from autovoi.io.images.masks import read_region
from autovoi.io.record import check_version
from autovoi.io.text import check_keys, is_number, numbers, of_kind, read_text, suggestion, words
from autovoi.registration.warp import Image
from autovoi.tracts.atlas.names import colour_of_name
from autovoi.tracts.atlas.prior_files import PRIOR_IMAGES, PRIOR_KEYS, with_prior
from autovoi.tracts.protocols import MIRROR, Protocol, Roi, Role

FORMAT_VERSION = 2
"""Version 2 adds corridors, end regions and priors."""
RULE_KEYS = ("title", "group", "length", "direction", "least_along", *PRIOR_KEYS)
_TRACT_KEYS = ("sides", "part_of", *RULE_KEYS, *PRIOR_IMAGES, *map(str, Role))
_FAR_MM = 500.0
_DIRECTIONS = {
    "right": (1, 0, 0),
    "left": (-1, 0, 0),
    "forward": (0, 1, 0),
    "backward": (0, -1, 0),
    "up": (0, 0, 1),
    "down": (0, 0, -1),
}
Regions = dict[str, tuple[Region, ...]]


def _direction(value: Any, what: str) -> np.ndarray:
    if isinstance(value, str):
        if value.lower() not in _DIRECTIONS:
            raise InputError(f"{what} cannot be {value!r}. {suggestion(value, _DIRECTIONS)}")
        return np.array(_DIRECTIONS[value.lower()], float)
    direction = np.array(numbers(value, 3, what))
    if not 0 < np.abs(direction).max() < np.inf:
        raise InputError(f"{what} points nowhere. Give a vector that is finite and not zero, or a word such as 'up'.")
    return direction


def checked_protocol(name: str, rois: tuple[Roi, ...], rules: dict[str, Any], mirrored: bool = False) -> Protocol:
    if not any(roi.role.is_needed for roi in rois):
        raise InputError(f"tract {name!r} has neither a seed nor an include ROI, nor a corridor. Add one.")
    low, high = numbers(rules.get("length", [0, np.inf]), 2, f"the length of {name}")
    if not 0 <= low < high or high < 1:
        raise InputError(f"the length of {name} is [{low:g}, {high:g}]. Write it as [shortest, longest], in mm.")
    direction = rules.get("direction")
    if direction is not None:
        direction = _direction(direction, f"the direction of {name}")
        if mirrored:
            direction[0] *= -1
    least_along = rules.get("least_along", 0)
    if not is_number(least_along) or not 0 <= least_along <= 1:
        remedy = f" Did you mean {least_along / 100:g}?" if is_number(least_along) and 1 < least_along <= 100 else ""
        raise InputError(f"least_along of {name} must be a share from 0 to 1, not {least_along!r:.60}.{remedy}")
    if least_along and direction is None:
        raise InputError(f"least_along of {name} has no effect without a direction. Add one.")
    title, group = (of_kind(rules.get(key, ""), str, f"the {key} of {name}") for key in ("title", "group"))
    return Protocol(name, colour_of_name(name), rois, (low, high), direction, float(least_along), title, group=group)


def _box(part: Any, name: str) -> Region:
    check_keys(of_kind(part, dict, f"a box of ROI {name!r}"), ("x", "y", "z"), f"ROI {name!r}")
    ranges = [numbers(part.get(axis, [-_FAR_MM, _FAR_MM]), 2, f"{axis} of ROI {name!r}") for axis in "xyz"]
    bounds = np.clip(ranges, -_FAR_MM, _FAR_MM)
    if not (bounds[:, 1] > bounds[:, 0]).all():
        raise InputError(f"ROI {name!r} has an empty range. Write each as [low, high], in the template's mm.")
    return Region.box(bounds.mean(axis=1), size_mm=bounds[:, 1] - bounds[:, 0])


def _regions(table: dict[str, Any], folder: Path, template: Image, findings: list[Finding]) -> Regions:
    brain = template.grid.centres_ras(np.flatnonzero(template.mask))
    low, high = brain.min(axis=0), brain.max(axis=0)
    regions = {}
    for name, parts in table.items():
        if not of_kind(parts, list, f"ROI {name!r}"):
            raise InputError(f"ROI {name!r} is an empty list. Give it a box or a mask file.")
        found = []
        for part in parts:
            if isinstance(part, str):
                found.append(read_region(folder / part, findings))
                continue
            box = _box(part, name)
            reach = box.size_mm / 2 + template.grid.spacing.max()
            if (box.centre_ras + reach < low).any() or (box.centre_ras - reach > high).any():
                raise InputError(f"a box of ROI {name!r} lies outside the template's brain. Write it in RAS mm.")
            found.append(box)
        regions[name] = tuple(found)
    return regions


def _protocols(
    name: str, tract: dict[str, Any], right: Regions, left: Regions, folder: Path, findings: list[Finding]
) -> Iterator[Protocol]:
    """One, or one for each side."""
    check_keys(of_kind(tract, dict, f"tract {name!r}"), _TRACT_KEYS, f"tract {name!r}")
    used = []
    for role in Role:
        used += [(roi, role) for roi in words(tract.get(role, []), f"{role} of {name}")]
    title = of_kind(tract.get("title", name), str, f"the title of {name}")
    images = {key: folder / of_kind(tract[key], str, f"the {key} of {name}") for key in PRIOR_IMAGES if key in tract}
    for side in Side if of_kind(tract.get("sides", False), bool, f"sides of {name}") else [None]:
        own, other = (left, right) if side is Side.LEFT else (right, left)
        regions = {f"other {roi}": parts for roi, parts in other.items()} | own
        for roi, _ in used:
            if roi not in regions:
                remedy = suggestion(roi, regions) if regions else "Add it under [roi]."
                raise InputError(f"tract {name!r} uses the ROI {roi!r}, which is not defined. {remedy}")
        rois = tuple(Roi(roi, role, regions[roi]) for roi, role in used)
        protocol = checked_protocol(str(TractName(name, side)), rois, tract, mirrored=side is Side.LEFT)
        protocol = with_prior(protocol, tract, images, findings)
        if side is Side.LEFT and protocol.prior is not None:
            protocol = replace(protocol, prior=protocol.prior.mirrored())
        part_of = str(TractName(tract["part_of"], side)) if "part_of" in tract else ""
        yield replace(protocol, title=f"{title}, {side}" if side else title, part_of=part_of)


def read_atlas_toml(path: Path, template: Image, findings: list[Finding]) -> list[Protocol]:
    with parsing(path, "an atlas description"):
        content = tomllib.loads(read_text(path))
        check_version(content, FORMAT_VERSION)
        check_keys(content, ("format_version", "roi", "tract"), "it")
        right = _regions(of_kind(content.get("roi", {}), dict, "roi"), path.parent, template, findings)
        left = {}
        for name, parts in right.items():
            left[name] = tuple(Region(Grid(part.grid.shape, MIRROR @ part.grid.affine), part.cells) for part in parts)
        tracts = of_kind(content.get("tract", {}), dict, "tract")
        protocols: dict[str, Protocol] = {}
        for name, tract in tracts.items():
            if isinstance(tract, dict) and "part_of" in tract:
                whole = of_kind(tract["part_of"], str, f"part_of of {name}")
                if whole not in tracts:
                    raise InputError(f"{name} is part of {whole!r}, which is no tract. {suggestion(whole, tracts)}")
            for protocol in _protocols(name, tract, right, left, path.parent, findings):
                if protocols.setdefault(protocol.name, protocol) is not protocol:
                    raise InputError(f"two tracts are named {protocol.name}. Rename one.")
        return list(protocols.values())
