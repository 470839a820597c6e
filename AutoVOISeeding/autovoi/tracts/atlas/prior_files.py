"""A tract's prior in a user's own atlas: an orientation image, a core mask, and a few rules."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.bundles.nodes import NODES
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.io.files import naming, split_name
from autovoi.io.images.masks import read_region
from autovoi.io.images.nifti import write_nifti
from autovoi.io.images.volumes import findings_of, open_image
from autovoi.io.text import is_number, numbers, of_kind, words
from autovoi.tracts.protocols import SEEDS_PER_ML, Orientation, Prior, Protocol

PRIOR_IMAGES = ("orientation", "core")
PRIOR_KEYS = ("centre_line", "seeds_per_ml", "end_names")
_OF_THE_PROFILE = ("centre_line", "end_names")
_MOST_SEEDS_PER_ML = 1e5


def is_prior_image(file: Path) -> bool:
    return split_name(file)[0].lower() in PRIOR_IMAGES


def _orientation(path: Path, findings: list[Finding]) -> Orientation:
    image = open_image(path)
    findings += findings_of(image)
    with naming(path):
        if image.volumes != 3:
            raise InputError(f"an orientation has 3 volumes, not {image.volumes}. Give one vector a voxel, in RAS.")
        vectors = np.nan_to_num(image.read().astype(np.float32), posinf=0, neginf=0)
        lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
        if lengths.max() < 0.01:
            raise InputError("it has no direction. Give vectors of length 1, or shorter ones where they are unsure.")
    vectors /= np.where(lengths > 1.01, lengths, 1)  # the margin spares what was rounded to bytes before
    return Orientation.of(np.clip(vectors, -1, 1), image.grid)


def _centre_line(value: Any, what: str) -> np.ndarray:
    """Evenly spaced, so that a node's number tells how far along it is."""
    points = np.array([numbers(point, 3, f"each point of {what}") for point in of_kind(value, list, what)])
    if len(points) < 2 or not np.isfinite(points).all() or not np.ptp(points, axis=0).any():
        raise InputError(f"{what} needs two or more different points. Write each as [x, y, z], in RAS mm.")
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    places = np.linspace(0, along[-1], NODES)
    return np.column_stack([np.interp(places, along, axis) for axis in points.T])


def with_prior(
    protocol: Protocol, rules: Mapping[str, Any], images: Mapping[str, Path], findings: list[Finding]
) -> Protocol:
    """The protocol with what `rules` say under `PRIOR_KEYS`, and with the files for any of `PRIOR_IMAGES`."""
    name, given = protocol.name, [*images, *(key for key in PRIOR_KEYS if key in rules)]
    if not given:
        return protocol
    for key in given:
        if key not in _OF_THE_PROFILE and not protocol.is_guided:
            raise InputError(f"the {key} of {name} has no effect without a corridor. Add one.")
    density = rules.get("seeds_per_ml", SEEDS_PER_ML)
    if not is_number(density) or not 0 < density <= _MOST_SEEDS_PER_ML:
        raise InputError(f"seeds_per_ml of {name} must be above 0 and at most 100000, not {density!r:.60}.")
    ends = words(rules.get("end_names", list(protocol.end_names)), f"end_names of {name}")
    if len(ends) != 2:
        raise InputError(f"end_names of {name} must be two names: that of its start, and that of its end.")

    prior = Prior(seeds_per_ml=float(density))
    if "orientation" in images:
        prior = replace(prior, orientation=_orientation(images["orientation"], findings))
    if "core" in images:
        prior = replace(prior, core=read_region(images["core"], findings))
    if "centre_line" in rules:
        prior = replace(prior, centre_line_ras=_centre_line(rules["centre_line"], f"the centre_line of {name}"))
    return replace(protocol, prior=prior, end_names=(ends[0], ends[1]))


def write_prior(folder: Path, protocol: Protocol) -> dict[str, Any]:
    """Write the images of a tract's prior, and return the rest of it for tract.json."""
    prior = protocol.prior or Prior()
    if prior.orientation is not None and prior.orientation.vectors.any():
        write_nifti(folder / "orientation.nii.gz", prior.orientation.vectors / np.float32(127), prior.orientation.grid)
    if prior.core is not None and prior.core.cells.any():
        write_nifti(folder / "core.nii.gz", prior.core.cells, prior.core.grid)
    rules: dict[str, Any] = {"end_names": protocol.end_names}
    if protocol.is_guided:
        rules["seeds_per_ml"] = prior.seeds_per_ml
    if prior.centre_line_ras is not None:
        rules["centre_line"] = np.round(prior.centre_line_ras.astype(float), 2)
    return rules
