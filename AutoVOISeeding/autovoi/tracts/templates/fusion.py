"""One protocol from the same tract in several templates, and their unbiased average (Guimond et al. 2000)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from autovoi.core.columns import Row
from autovoi.core.grid import bounding_box, transform, translation
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.models.tensors import exponential
from autovoi.registration.block_matching import warp_log_tensors
from autovoi.registration.demons import working_grid
from autovoi.registration.warp import Warp, points_of, upright_grid
from autovoi.tracts.projector import Projector
from autovoi.tracts.protocols import Orientation, Prior, Protocol, Roi, Role, mask_of
from autovoi.tracts.references import Reference

_OUTLIER_SHARE = 0.6  # of the median template's Dice with the consensus
_ROUNDS = 2


def staple(masks: list[np.ndarray]) -> tuple[np.ndarray, list[float], list[float]]:
    """The consensus of binary masks (Warfield et al. 2004), and each one's sensitivity and specificity."""
    estimator = sitk.STAPLEImageFilter()
    estimator.SetNumberOfThreads(1)
    estimator.SetMaximumIterations(50)
    estimator.SetForegroundValue(1)
    probability = estimator.Execute([sitk.GetImageFromArray(mask.astype(np.uint8)) for mask in masks])
    return sitk.GetArrayFromImage(probability) > 0.5, list(estimator.GetSensitivity()), list(estimator.GetSpecificity())


def mean_shape(masks: list[np.ndarray]) -> np.ndarray:
    """The voxels deepest inside the masks on average, as many as the median mask has.

    Unlike a vote, this keeps a thin ROI that each template puts on a different slice.
    """
    depth = sum(
        ndimage.distance_transform_edt(mask) - ndimage.distance_transform_edt(~mask) ** 2
        for mask in masks
        if mask.any()
    )
    return depth >= np.sort(depth, axis=None)[-max(int(np.median([mask.sum() for mask in masks if mask.any()])), 1)]


def _consensus(masks: dict[str, np.ndarray], by_staple: bool) -> tuple[np.ndarray, list[Row]]:
    """Of one ROI, as each template has it. STAPLE also tells each template's performance."""
    each = list(masks.values())
    if len(each) == 1 or not np.any(each):
        return each[0], []
    if not by_staple:
        return mean_shape(each), []
    fused, sensitivities, specificities = staple(each)
    # STAPLE needs overlap to learn from, and a third opinion to settle a disagreement.
    if len(each) < 3 or fused.sum() < 0.5 * np.median([mask.sum() for mask in each]):
        fused = mean_shape(each)
    rows = []
    for template, sensitivity, specificity in zip(masks, sensitivities, specificities, strict=True):
        mask = masks[template]
        dice = 2 * float((mask & fused).sum() / max(mask.sum() + fused.sum(), 1))
        rows.append({"template": template, "sensitivity": sensitivity, "specificity": specificity, "dice": dice})
    return fused, rows


def _mean_orientation(each: list[Orientation], corridor: np.ndarray, dti: DTI) -> Orientation:
    """Where the templates disagree the mean is shorter, which is a looser expectation."""
    voxels = np.flatnonzero(corridor)
    centres = dti.grid.centres_ras(voxels)
    total, votes = np.zeros((len(voxels), 3)), np.zeros(len(voxels))
    for orientation in each:
        vectors = orientation.at(centres)
        vectors[(vectors * total).sum(axis=1) < 0] *= -1  # a direction has no sign
        total += vectors
        votes += vectors.any(axis=1)
    return Orientation.at_voxels(total / np.maximum(votes, 1)[:, None], voxels, dti.grid)


def _fused_prior(priors: list[Prior], corridor: np.ndarray, dti: DTI) -> Prior:
    """Each part from the templates that have it."""
    if len(priors) == 1:
        return priors[0]
    fused = Prior(seeds_per_ml=float(np.median([prior.seeds_per_ml for prior in priors])))
    if orientations := [prior.orientation for prior in priors if prior.orientation is not None]:
        fused = replace(fused, orientation=_mean_orientation(orientations, corridor, dti))
    if cores := [prior.core.on(dti.grid) for prior in priors if prior.core is not None]:
        fused = replace(fused, core=Region.mask(2 * np.sum(cores, axis=0) > len(cores), dti.affine))
    if lines := [prior.centre_line_ras for prior in priors if prior.centre_line_ras is not None]:
        fused = replace(fused, centre_line_ras=np.mean(lines, axis=0))  # all that are read have as many nodes
    return fused


def fuse(placed: Mapping[str, Protocol], dti: DTI, by_staple: bool) -> tuple[Protocol, list[Row]]:
    """Fuse each ROI that at least half of the templates have, apart from the others, so ROIs may overlap.

    Also returns each template's performance on each ROI.
    """
    first = next(iter(placed.values()))
    rois, rows = [], []
    for name, role in dict.fromkeys((roi.name, roi.role) for protocol in placed.values() for roi in protocol.rois):
        masks, covered = {}, []
        for template, protocol in placed.items():
            if same := [roi for roi in protocol.of_role(role) if roi.name == name]:
                masks[template] = mask_of(same, dti)
                covered += [roi.covered for roi in same]
        if 2 * len(masks) < len(placed):
            continue
        anywhere = np.any(list(masks.values()), axis=0)
        box = bounding_box(anywhere, margin=3) if anywhere.any() else (slice(0, 1),) * 3
        fused, performance = _consensus({template: mask[box] for template, mask in masks.items()}, by_staple)
        region = Region.mask(fused, dti.grid.cropped(box).affine)
        rois.append(Roi(name, role, (region,), float(np.median(covered))))
        rows += [{"template": row["template"], "tract": first.name, "roi": name} | row for row in performance]
    low, high = np.median([protocol.length_mm for protocol in placed.values()], axis=0)
    consensus = replace(first, rois=tuple(rois), length_mm=(float(low), float(high)), prior=None)
    priors = [protocol.prior for protocol in placed.values() if protocol.prior is not None]
    if priors:
        corridor = mask_of(consensus.of_role(Role.CORRIDOR), dti)
        consensus = replace(consensus, prior=_fused_prior(priors, corridor, dti))
    return consensus, rows


def outliers(rows: list[Row]) -> dict[str, list[str]]:
    """For each template that agrees with the consensus far less than the others, the tracts where it does."""
    dice: dict[str, dict[str, list[float]]] = {}
    for row in rows:
        dice.setdefault(row["tract"], {}).setdefault(row["template"], []).append(row["dice"])
    found: dict[str, list[str]] = {}
    for tract, by_template in dice.items():
        typical = np.median([np.mean(values) for values in by_template.values()])
        for template, values in by_template.items():
            if len(by_template) >= 3 and np.mean(values) < _OUTLIER_SHARE * typical:
                found.setdefault(template, []).append(tract)
    return found


def _pose(warp: Warp) -> np.ndarray:
    """The rigid part of a warp: where the head lay, which is no part of its shape."""
    left, _, right = np.linalg.svd(warp.affine[:3, :3])
    centre, turn = transform(warp.grid.affine, (np.array(warp.grid.shape) - 1) / 2), np.eye(4)
    turn[:3, :3] = left @ right
    return translation(transform(warp.affine, centre)) @ turn @ translation(-centre)


def average_of(templates: Sequence[Reference], align: Callable[[Reference, Reference], Warp], work: Work) -> Reference:
    """Register all to the current average, move that to their mean shape, and average the log-tensors there."""
    average = templates[0]
    for _ in range(_ROUNDS):
        warps = [align(average, template) for template in templates]
        coarse = working_grid(average.fa, 2)
        shapes = [transform(np.linalg.inv(_pose(warp)), warp.to_source(points_of(coarse))) for warp in warps]
        mean = sum(shapes) / len(shapes)
        spacing = min(float(working_grid(template.fa).spacing[0]) for template in templates)
        grid = upright_grid(average.fa.mask, average.fa.grid, spacing, margin=8)
        old_points = Warp.through(np.asarray(mean), coarse).from_source(points_of(grid))
        warps = [Warp.through(warp.to_source(old_points), grid) for warp in warps]
        total, votes = np.zeros((*grid.shape, 6)), np.zeros(grid.shape)
        for template, warp in zip(templates, warps, strict=True):
            work.report()
            moved = warp_log_tensors(template.image("tensor"), warp.to_source(points_of(grid)), grid)
            total, votes = total + moved.values, votes + moved.mask
        mask = votes >= len(templates) / 2
        dti = DTI.build(grid, mask, exponential(total[mask] / votes[mask, None]), [], work)
        average = Reference.of("average", dti)

    placed: dict[str, dict[str, Protocol]] = {}
    for template, warp in zip(templates, warps, strict=True):
        projector = Projector(dti, warp, template.fa)
        for protocol in template.protocols:
            placed.setdefault(protocol.name, {})[template.name] = projector.place(protocol)
    return Reference.of("average", dti, tuple(fuse(versions, dti, by_staple=False)[0] for versions in placed.values()))
