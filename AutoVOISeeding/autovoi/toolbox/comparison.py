"""Comparing two bundles, or the tensors of two regions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from autovoi.bundles.agreement import Agreement, agreement, overlap
from autovoi.bundles.bundle import Bundle
from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.core.grid import resample_mask
from autovoi.io.files import PathLike, split_label
from autovoi.io.images.masks import read_mask
from autovoi.io.images.volumes import findings_of, is_image, open_image
from autovoi.io.inputs import FibresLike, MaskLike, fibres_of, mask_on, warn_caller
from autovoi.io.staging import staged_file
from autovoi.jobs.analysis import Analysis
from autovoi.models.dti import DTI
from autovoi.models.measures import MEASURES, detectability, three_phase
from autovoi.output.report.page import rendered

_MOST_DOTS = 3000


def three_phase_svg(regions: Mapping[str, np.ndarray]) -> str:
    """Each region is given as `measures.three_phase` points."""
    dots = {name: points[:: 1 + len(points) // _MOST_DOTS].tolist() for name, points in regions.items()}
    return rendered("three_phase.svg", regions=dots)


def compare(a: FibresLike, b: FibresLike, *, grid: Analysis | PathLike) -> Agreement:
    """How well two bundles agree: kappa, Dice, Jaccard, density and distance.

    Args:
        a: A bundle, its fibres, a fibre file or a mask file.
        b: Another, in any of those forms.
        grid: The scan, or an image file, whose voxels are counted.
    """
    findings: list[Finding] = []
    result = agreement_of(a, b, grid, findings)
    warn_caller(findings)
    return result


def agreement_of(a: FibresLike, b: FibresLike, grid: Analysis | PathLike, findings: list[Finding]) -> Agreement:
    if isinstance(grid, Analysis):
        on = grid.grid
    else:
        image = open_image(grid)
        on = image.grid.canonical
        findings += findings_of(image)
    fibres, voxels = [], []
    for source in (a, b):
        is_mask = not isinstance(source, Bundle | Streamlines) and is_image(split_label(source)[0])
        if is_mask and isinstance(source, str | Path):
            voxels.append(np.flatnonzero(resample_mask(*read_mask(source, findings), on)))
        else:
            fibres.append(fibres_of(source))
            voxels.append(occupancy(fibres[-1], on)[0])
        if not len(voxels[-1]) and (is_mask or len(fibres[-1])):
            raise InputError(f"{source}: lies wholly outside the grid. Give an image in the same world space.")
    return agreement(fibres[0], fibres[1], on) if len(fibres) == 2 else overlap(voxels[0], voxels[1], on.size)


def eigenvalues_in(dti: DTI, region: MaskLike, findings: list[Finding] | None = None) -> np.ndarray:
    return dti.brain_eigenvalues[mask_on(dti, region, [] if findings is None else findings)[dti.mask]].astype(float)


def contrast(dti: Analysis, a: MaskLike, b: MaskLike, *, plot: PathLike | None = None) -> list[Row]:
    """For each measure, its mean in two VOIs or masks and the detectability index that tells them apart.

    Args:
        dti: The scan, from `load`.
        a: A VOI, a `Region`, a mask on the scan's grid or a mask file.
        b: Another, in any of those forms.
        plot: A new SVG file for their three-phase plot.
    """
    findings: list[Finding] = []
    rows = contrast_of(dti, a, b, plot, findings)
    warn_caller(findings)
    return rows


def contrast_of(dti: Analysis, a: MaskLike, b: MaskLike, plot: PathLike | None, findings: list[Finding]) -> list[Row]:
    values = eigenvalues_in(dti.dti, a, findings), eigenvalues_in(dti.dti, b, findings)
    if not len(values[0]) or not len(values[1]):
        raise InputError("One of the two regions has no voxel in the brain. Choose another.")
    if plot is not None:
        with staged_file(plot, overwrite=False) as staged:
            staged.write_text(three_phase_svg({"a": three_phase(values[0]), "b": three_phase(values[1])}), "utf-8")
    samples = {name: (formula(values[0]), formula(values[1])) for name, formula in MEASURES.items()}
    return [
        {"measure": name, "mean_a": float(x.mean()), "mean_b": float(y.mean()), "detectability": detectability(x, y)}
        for name, (x, y) in samples.items()
    ]
