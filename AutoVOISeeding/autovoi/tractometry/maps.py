"""The user's own images, measured along the tracts: a step that takes a finished result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import scipy

from autovoi.core.columns import COLUMNS, check_map_names
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.grid import Grid, resample_nearest, transform
from autovoi.core.work import Work
from autovoi.io.distorted_inputs import IF_CORRECTED, is_corrected_output
from autovoi.io.files import naming
from autovoi.io.images.masks import MANY_VALUES
from autovoi.io.images.volumes import findings_of, open_image
from autovoi.io.inputs import ImageLike, recorded_files
from autovoi.io.record import MAP_ROLE
from autovoi.jobs.results import Results
from autovoi.models.dti import DTI
from autovoi.tractometry.profiles import Scalars

R = TypeVar("R", bound=Results)
_WHITE_MATTER_FA = 0.25  # above that of the cortex
_NOTICEABLE = 0.05  # of the white matter
_DETAIL_MM, _LEAST_DETAIL = 6.0, 0.1  # the share of its variance that smoothing takes from a picture of tissue
_ALIGNED_MM = 3.0  # more than the scan's own distortion moves a rigid fit
_LOOK = "Check its overlay in the report."
_MISSES = "it has no value in the scan's brain. Give an image in the same world space, or register it to the scan."


@dataclass(frozen=True, eq=False)
class MapImage:
    """As it was read. Values that are not finite are missing."""

    name: str
    values: np.ndarray
    grid: Grid
    title: str
    findings: list[Finding] = field(default_factory=list)
    files: dict[str, dict[str, str]] = field(default_factory=dict)
    is_distorted: bool = False
    """Whether it would have been made before any correction of the scan's distortion."""


def _read(name: str, source: ImageLike) -> MapImage:
    if isinstance(source, tuple):
        return MapImage(name, source[0], source[1], f"The map {name}")
    image = open_image(source)
    with naming(image.path):
        if image.volumes != 1:
            raise InputError(f"it has {image.volumes} volumes. Give each map as a 3D image of its own.")
        values = image.read()[..., 0]
    files = recorded_files({MAP_ROLE + name: source})
    return MapImage(
        name, values, image.grid, str(image.path), findings_of(image), files, not is_corrected_output(source)
    )


def _in_brain(image: MapImage, grid: Grid, dti: DTI) -> Scalars:
    """On the image's own voxels, which `grid` puts on the scan. As with FA, what is outside the brain has no say."""
    indices = transform(grid.inverse, dti.grid.centres_ras(dti.voxels))
    margin = 1 + dti.grid.spacing.max() / grid.spacing
    low = np.clip(indices.min(axis=0) - margin, 0, grid.shape).astype(int)
    high = np.clip(indices.max(axis=0) + margin + 1, 0, grid.shape).astype(int)
    with naming(image.title):
        if (high <= low).any():
            raise InputError(_MISSES)
        box = tuple(map(slice, low, high))
        grid, values = grid.cropped(box), image.values[box].astype(np.float32)
        known = np.isfinite(values) & resample_nearest(dti.mask, dti.grid, grid)
        if not known.any():
            raise InputError(_MISSES)
    return Scalars((image.name,), grid, np.stack([known, np.where(known, values, 0)], axis=-1).astype(np.float32))


def _doubts(scalars: Scalars, dti: DTI) -> list[Finding]:
    (name,) = scalars.names
    white = np.flatnonzero(dti.fa > _WHITE_MATTER_FA * dti.anisotropy_scale)
    if not len(white):
        return []
    known, values = scalars.at(dti.grid.centres_ras(white))
    missing, zero = float(np.mean(known < 0.1)), float(np.mean((known >= 0.1) & (values[:, 0] == 0)))
    findings = []
    if missing > _NOTICEABLE:
        cause = f"The map {name} has no value in {missing:.0%} of the white matter, and its means leave that out."
        findings.append(warning(Subject.MAPS, cause, _LOOK))
    if zero == 1:
        cause = f"The map {name} is zero in all of the white matter."
        findings.append(warning(Subject.MAPS, cause, "Check that it is aligned with the scan."))
    elif _NOTICEABLE < zero < 0.5:  # with more, as in a mask of lesions, zero is its ordinary value
        cause = f"The map {name} is exactly zero in {zero:.0%} of the white matter, and those zeros count as values."
        findings.append(warning(Subject.MAPS, cause, "If they only mark what was masked out, set them to NaN."))
    return findings


def _has_anatomy(scalars: Scalars) -> bool:
    """Whether it has grades and fine detail, as a picture of tissue does. A mask or a smooth field fits no head."""
    known, values = np.moveaxis(scalars.stack, -1, 0)
    inside = values[known > 0]
    if len(np.unique(inside[:: 1 + len(inside) // 10_000])) <= MANY_VALUES:
        return False
    weights, sums = (scipy.ndimage.gaussian_filter(each, _DETAIL_MM / scalars.grid.spacing) for each in (known, values))
    return bool(np.var(inside - sums[known > 0] / weights[known > 0]) > _LEAST_DETAIL * np.var(inside))


def _misfit(image: MapImage, grid: Grid, dti: DTI) -> list[Finding]:
    """The map is judged as an anatomical image is, and never moved."""
    from autovoi.registration import rigid  # its libraries would slow the start of jobs that have no map

    registration = rigid.RigidRegistration(dti, np.nan_to_num(image.values, posinf=0, neginf=0), grid)
    if registration.fit_of(np.eye(4)) >= rigid.SURE_FIT:
        return []
    found = registration.find(np.eye(4), Work(1), near_only=True)
    apart = rigid.furthest_apart_mm(dti, found.to_image, np.eye(4))
    if found.match == rigid.Match.FAILED:
        cause = f"The map {image.name} shows nothing of the scan's anatomy, so its place could not be checked."
        return [note(Subject.MAPS, cause, _LOOK)]
    if found.match == rigid.Match.MIRRORED:
        cause = f"The map {image.name} does not fit the scan, but its mirror image: left and right are exchanged."
    elif found.match != rigid.Match.GOOD:
        cause = f"The map {image.name} does not fit the scan well (fit {found.fit:.2f}). It may be of another person."
    elif apart > _ALIGNED_MM:
        cause = f"The map {image.name} does not fit the scan where it lies, but up to {apart:.0f} mm from there."
    else:
        return []
    return [warning(Subject.MAPS, cause, _LOOK)]


def unwarped_map(image: MapImage, dti: DTI) -> MapImage:
    """Corrected with the scan if it was made on the distorted one. A picture of tissue shows that by its fit."""
    if dti.unwarping is None:
        return image
    from autovoi.registration.rigid import CREDIBLE_FIT, RigidRegistration

    known = np.isfinite(image.values)
    both = dti.unwarping.corrected_image(np.stack([known, np.where(known, image.values, 0)], axis=-1), image.grid)
    values = np.where(both[..., 0] >= 0.5, both[..., 1] / np.maximum(both[..., 0], 0.5), np.nan)
    is_distorted, remedy = image.is_distorted and image.grid.shares_lattice(dti.grid), IF_CORRECTED
    if _has_anatomy(_in_brain(image, image.grid, dti)):
        pictures = (np.nan_to_num(each, posinf=0, neginf=0) for each in (image.values, values))
        still, moved = (RigidRegistration(dti, picture, image.grid).fit_of(np.eye(4)) for picture in pictures)
        if max(still, moved) > CREDIBLE_FIT:
            is_distorted, remedy = moved > still, ""
    if not is_distorted:
        return replace(image, is_distorted=False)
    cause = f"The map {image.name} was taken to be made on the distorted scan, and was corrected with it."
    findings = [*image.findings, note(Subject.MAPS, cause, remedy)]
    return replace(image, values=values, findings=findings, is_distorted=False)


def read_maps(sources: Mapping[str, ImageLike] | None) -> list[MapImage]:
    """Before the work, so that a mistake costs none."""
    if sources is None:
        return []
    if not isinstance(sources, Mapping):
        raise InputError('Give maps by name, as in maps={"odi": "odi.nii.gz"}.')
    check_map_names(list(sources))
    return [_read(name, source) for name, source in sources.items()]


def with_maps(results: R, images: Sequence[MapImage]) -> R:
    """`results` with these maps in the place of any that they had."""
    maps, dti, anatomy = [], results.dti, results.anatomy
    findings = [finding for finding in results.own_findings if finding.subject != Subject.MAPS]
    files = {role: file for role, file in results.files.items() if not role.startswith(MAP_ROLE)}
    for image in images:
        grid = image.grid
        is_of_anatomy = anatomy is not None and grid.canonical.matches(anatomy.grid.canonical)
        if anatomy is not None and is_of_anatomy and anatomy.is_usable and not grid.canonical.matches(dti.grid):
            grid = Grid(grid.shape, np.linalg.inv(anatomy.from_scan) @ grid.affine)
            cause = f"The map {image.name} has the anatomical image's grid, and was moved on to the scan with it."
            findings.append(note(Subject.MAPS, cause))
        else:
            image = unwarped_map(image, dti)
        maps.append(_in_brain(image, grid, dti))
        findings += [replace(finding, subject=Subject.MAPS) for finding in image.findings]
        findings += _doubts(maps[-1], dti)
        if _has_anatomy(maps[-1]):
            findings += _misfit(image, grid, dti)
        files |= image.files

    items = []
    for bundle in results:
        own = {name: value for name, value in bundle.statistics.items() if name in COLUMNS}
        items.append(bundle if len(own) == len(bundle.statistics) else replace(bundle, statistics=own))
    return replace(results, items=tuple(items), maps=tuple(maps), own_findings=tuple(findings), files=files)
