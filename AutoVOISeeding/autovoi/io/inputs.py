"""The several forms in which callers may give masks and fibres."""

import os
import warnings
from collections.abc import Mapping

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Severity, sentences
from autovoi.core.grid import Grid
from autovoi.core.regions import Region
from autovoi.io.files import PathLike, describe, existing, split_label
from autovoi.io.images.masks import binary, read_roi
from autovoi.io.images.volumes import read_scalar
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.models.dti import DTI
from autovoi.vois.voi import Voi

MaskLike = np.ndarray | Region | Voi | PathLike
ImageLike = tuple[np.ndarray, Grid] | PathLike
FibresLike = Bundle | Streamlines | PathLike


def mask_on(dti: DTI, source: MaskLike, findings: list[Finding]) -> np.ndarray:
    """A mask on the scan's grid. `findings` hears of any resampling or threshold."""
    if isinstance(source, Voi):
        return dti.grid.mask_of(source.voxels)
    if isinstance(source, Region):
        mask = source.on(dti.grid)
    elif isinstance(source, np.ndarray):
        if source.shape != dti.grid.shape:
            raise InputError(
                f"The mask has shape {source.shape}, not {dti.grid.shape}. Use Region.mask for another grid."
            )
        mask = binary(source, "The mask", findings)
    else:
        return read_roi(source, dti, findings)
    if not (mask & dti.mask).any():
        raise InputError("The ROI misses the brain. Give one in the same world space as the scan.")
    return mask


def recorded_files(sources: Mapping[str, object]) -> dict[str, dict[str, str]]:
    """The path and checksum, for the record, of each of `sources` that is a file or folder."""
    found = {}
    for role, source in sources.items():
        if isinstance(source, str | os.PathLike):
            file, label = split_label(source)
            found[role] = describe(existing(file))
            found[role]["path"] += "" if label is None else f":{label}"
    return found


def image_of(source: ImageLike | None) -> tuple[np.ndarray, Grid] | None:
    return source if source is None or isinstance(source, tuple) else read_scalar(source)


def fibres_of(source: FibresLike) -> Streamlines:
    if isinstance(source, Bundle):
        return source.fibres
    return source if isinstance(source, Streamlines) else read_fibres(source)


def warn_caller(findings: list[Finding]) -> None:
    """As Python warnings, for the public calls whose result has no place for findings."""
    for sentence in sentences(findings, Severity.WARNING):
        warnings.warn(sentence, stacklevel=3)
