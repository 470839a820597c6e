"""The image of a BIDS data set that has a scan's opposite phase encoding."""

from pathlib import Path

from autovoi.cohort.bids import BidsScan, are_opposite_labels
from autovoi.io.files import split_name
from autovoi.io.images.nifti import EXTENSIONS
from autovoi.io.scan_folders import stated_of

_PLACES = (("dwi", "dwi"), ("fmap", "epi"), ("dwi", "sbref"))  # folders and suffixes, the most telling first
_FOR_DIFFUSION = ("dwi", "dti")  # as the label of a field map's acquisition


def _words(value: object) -> set[str]:
    return {str(word) for word in (value if isinstance(value, list) else [value]) if word}


def _is_opposite(scan: BidsScan, other: BidsScan) -> bool | None:
    """None if neither the JSON files nor the names tell."""
    one, two = (stated_of(each.image).get("PhaseEncodingDirection") for each in (scan, other))
    if isinstance(one, str) and isinstance(two, str):
        return one != two and one.rstrip("-") == two.rstrip("-")
    if "dir" in scan.entities and "dir" in other.entities:
        return are_opposite_labels(scan.entities["dir"], other.entities["dir"]) or (
            False if scan.entities["dir"] == other.entities["dir"] else None
        )
    return None


def _link(scan: BidsScan, other: BidsScan) -> int:
    """How firmly the data set says that the other is for this scan: from 3, or 0 if it is not."""
    own, stated = stated_of(scan.image), stated_of(other.image)
    fields, targets = _words(stated.get("B0FieldIdentifier")), _words(stated.get("IntendedFor"))
    wanted = _words(own.get("B0FieldSource")) or _words(own.get("B0FieldIdentifier"))
    if fields & wanted:
        return 3
    if any(split_name(Path(target))[0] == split_name(scan.image)[0] for target in targets):
        return 2
    if targets or (fields and wanted):  # it is meant for other scans
        return 0
    acquisition = other.entities.get("acq")
    is_alike = acquisition == scan.entities.get("acq") or (acquisition or "").lower() in _FOR_DIFFUSION
    return int(is_alike and "dir" in other.entities and other.entities["dir"] != scan.entities.get("dir"))


def reverse_of(scan: BidsScan) -> Path | None:
    """None for a scan that joins both phase encodings, or that a pipeline has processed."""
    first = scan.parts[0]
    if {"desc", "space"} & set(first.entities) or any(_is_opposite(first, run) for run in scan.parts[1:]):
        return None
    ranked = []
    for folder, suffix in _PLACES:
        for image in sorted(first.image.parent.with_name(folder).glob(f"sub-*_{suffix}.*")):
            other = BidsScan(scan.root, image)
            is_raw = other.entities.get("part", "mag") == "mag" and not {"desc", "space"} & set(other.entities)
            if split_name(image)[1] not in EXTENSIONS or not is_raw or other in scan.parts:
                continue
            is_opposite, link = _is_opposite(first, other), _link(first, other)
            if link and is_opposite is not False:
                ranked.append(
                    ((bool(is_opposite), link, other.entities.get("run") == first.entities.get("run")), image)
                )
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None
