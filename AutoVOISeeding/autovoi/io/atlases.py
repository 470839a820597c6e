"""Atlas folders: an FA template, with protocols in atlas.toml or in XTRACT's layout."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.atlas.protocols import Protocol, Roi, Role
from autovoi.atlas.references import Reference
from autovoi.atlas.warp import Image
from autovoi.core.errors import InputError
from autovoi.core.findings import Subject, warning
from autovoi.core.grid import Grid
from autovoi.core.names import Side, TractName
from autovoi.core.parameters import one_of
from autovoi.core.regions import Region
from autovoi.io.files import PathLike, beside, existing, naming, parsing, split_name
from autovoi.io.record import check_version
from autovoi.io.text import read_json, read_text
from autovoi.io.volumes import is_image, read_region, read_scalar
from autovoi.vois.colours import colour_of_name

FORMAT_VERSION = 1
BUILT_IN = Path(__file__).parents[1] / "atlas" / "builtin"
_FAR_MM = 500.0
_DIRECTIONS = {
    "right": (1, 0, 0),
    "left": (-1, 0, 0),
    "forward": (0, 1, 0),
    "backward": (0, -1, 0),
    "up": (0, 0, 1),
    "down": (0, 0, -1),
}
_TRACT_KEYS = {"title", "sides", "part_of", "length", "direction", "least_along", *map(str, Role)}
_MIRROR = np.diag([-1.0, 1, 1, 1])


def _known(table: dict[str, Any], keys: set[str], where: str) -> None:
    if unknown := set(table) - keys:
        raise InputError(f"{where} has the unknown key {sorted(unknown)[0]!r}. Use: {', '.join(sorted(keys))}.")


def _region(part: Any, name: str, folder: Path) -> Region:
    if isinstance(part, str):
        return read_region(folder / part)
    _known(part, set("xyz"), f"ROI {name!r}")
    bounds = np.clip([part.get(axis, (-_FAR_MM, _FAR_MM)) for axis in "xyz"], -_FAR_MM, _FAR_MM)
    if not (bounds[:, 1] > bounds[:, 0]).all():
        raise InputError(f"ROI {name!r} has an empty range. Write each as [low, high].")
    return Region.box(bounds.mean(axis=1), size_mm=bounds[:, 1] - bounds[:, 0])


def _protocol(name: str, rois: tuple[Roi, ...], rules: dict[str, Any], mirrored: bool = False) -> Protocol:
    if not any(roi.role.is_needed for roi in rois):
        raise InputError(f"tract {name!r} has neither a seed nor an include ROI. Add one.")
    direction = rules.get("direction")
    if isinstance(direction, str):
        direction = _DIRECTIONS[one_of(tuple(_DIRECTIONS), f"the direction of {name}", direction)]
    if direction is not None:
        direction = np.array(direction, float).reshape(3)
        if mirrored:
            direction[0] *= -1
    low, high = map(float, rules.get("length", (0, np.inf)))
    return Protocol(name, colour_of_name(name), rois, (low, high), direction, float(rules.get("least_along", 0)))


def _from_toml(path: Path) -> Iterator[Protocol]:
    content = tomllib.loads(read_text(path))
    check_version(content, FORMAT_VERSION)
    right = {name: tuple(_region(part, name, path.parent) for part in parts) for name, parts in content["roi"].items()}
    left = {
        name: tuple(Region(Grid(r.grid.shape, _MIRROR @ r.grid.affine), r.cells) for r in right[name]) for name in right
    }
    for name, tract in content["tract"].items():
        _known(tract, _TRACT_KEYS, f"tract {name!r}")
        used = [(roi, role) for role in Role for roi in tract.get(role, [])]
        if missing := [roi for roi, _ in used if roi.removeprefix("other ") not in right]:
            raise InputError(f"tract {name!r} uses the ROI {missing[0]!r}, which is not defined. Add it under [roi].")
        for side in Side if tract.get("sides") else [None]:
            own, other = (left, right) if side is Side.LEFT else (right, left)
            regions = {f"other {roi}": parts for roi, parts in other.items()} | own
            rois = tuple(Roi(roi, role, regions[roi]) for roi, role in used)
            protocol = _protocol(str(TractName(name, side)), rois, tract, mirrored=side is Side.LEFT)
            title = tract.get("title", name) + (f", {side}" if side else "")
            part_of = str(TractName(tract["part_of"], side)) if "part_of" in tract else ""
            yield replace(protocol, title=title, part_of=part_of)


def read_roi_folder(folder: Path) -> tuple[Roi, ...]:
    """Masks named seed, target or include, any, exclude, stop and within, each with any suffix."""
    rois = []
    for file in sorted(filter(is_image, folder.iterdir())):
        stem = split_name(file)[0]
        if match := re.match(f"target|{'|'.join(Role)}", stem.lower()):
            rois.append(Roi(stem, Role(match[0].replace("target", "include")), (read_region(file),)))
    return tuple(rois)


def protocols_in(folder: Path) -> list[Protocol]:
    """One protocol for each subfolder that has ROIs."""
    protocols = []
    for entry in sorted(folder.iterdir()):
        if entry.is_dir() and not entry.name.startswith(".") and (rois := read_roi_folder(entry)):
            rules = read_json(entry / "tract.json") if (entry / "tract.json").exists() else {}
            with parsing(entry / "tract.json", "a tract's rules"):
                protocols.append(_protocol(entry.name, rois, rules))
    return protocols


def _template(path: Path) -> Image:
    values, grid = read_scalar(path)
    # FSL's templates store FA times 10,000.
    return Image(values / max(values.max(), 1), values > 0.02 * values.max(), grid)


def read_atlas(source: PathLike | None) -> Reference:
    """The atlas in a folder, or the built-in one."""
    folder = BUILT_IN if source is None else existing(source)
    with naming(folder):
        if not folder.is_dir():
            raise InputError("an atlas is a folder. Give the one that holds atlas.toml or a subfolder for each tract.")
        if (folder / "reference.json").exists():
            check_version(read_json(folder / "reference.json"), FORMAT_VERSION)
        if listing := beside(folder / "-", "atlas.toml"):
            with parsing(listing, "an atlas description"):
                protocols = list(_from_toml(listing))
        else:
            protocols = protocols_in(folder / "protocols" if (folder / "protocols").is_dir() else folder)
        if not protocols:
            raise InputError(
                "no tracts were found. It needs atlas.toml, or subfolders with seed.nii.gz and other masks."
            )
        template, warnings = beside(folder / "-", "template.nii.gz", "template.nii", "template.nrrd"), []
        if template is None and listing is None:
            cause = (
                "The atlas has no template.nii.gz, so its masks were taken to fit the built-in template, whose brain "
                "is smaller than MNI152's."
            )
            remedy = "For masks drawn on MNI152, add an FA template of that space to the folder."
            warnings.append(warning(Subject.ATLAS, cause, remedy))
        return Reference(
            "the atlas", _template(template or BUILT_IN / "template.nii.gz"), tuple(protocols), findings=tuple(warnings)
        )
