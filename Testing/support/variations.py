"""Real scans changed in ways whose effect is known, and how far results follow."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

import autovoi
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import transform
from autovoi.core.work import Work
from autovoi.models.tensors import to_matrices
from autovoi.registration.block_matching import log_tensor_image, warp_log_tensors
from autovoi.registration.demons import register_linear
from autovoi.tracts.protocols import on_scan
from autovoi.tracts.references import Reference, register
from autovoi.tracts.templates.folders import add_to_templates
from support import phantoms
from support.data import gradient_files, references, scan, scan_path, uncorrected
from support.scoring import kappa, sampled_voxels

MIRROR = np.diag([-1.0, 1, 1])


def turn(axis, degrees=25):
    return Rotation.from_euler(axis, degrees, degrees=True).as_matrix()


def landmark_tracts(dti, **options):
    return autovoi.find_tracts(dti, atlas="landmarks", **options)


@cache
def tracts(name):
    """By the landmark protocols, which the reference tracts can judge."""
    return landmark_tracts(uncorrected(name))


def reloaded(name, change):
    """The scan, loaded from a file after `change` has been applied to its `phantoms.Dwi`."""
    with tempfile.TemporaryDirectory() as folder:
        changed = change(phantoms.Dwi.read(scan_path(name), *gradient_files(name)))
        return autovoi.load(changed.save(Path(folder)), correct="none")


def turned_in_the_slab(name, matrix):
    """The head turned against an upright grid of the same spacing, so that voxels are resampled."""
    dti = uncorrected(name)
    shape = tuple(int(230 / size) for size in dti.grid.spacing)
    affine = phantoms.affine_of(shape, dti.grid.spacing)
    affine[:3, 3] += matrix @ dti.grid.centres_ras(dti.dti.voxels).mean(axis=0)
    return phantoms.dti_of(
        matrix @ sampled_tensors(dti, phantoms.world_points(shape, affine) @ matrix) @ matrix.T, affine
    )


def sampled_tensors(dti, points):
    where = np.moveaxis(transform(dti.grid.inverse, points), -1, 0)
    mask, *parts = (
        ndimage.map_coordinates(v.astype(float), where, order=1) for v in (dti.mask, *np.moveaxis(dti.tensors, -1, 0))
    )
    return to_matrices(np.stack(parts, axis=-1) * ((mask > 0.5) / np.maximum(mask, 0.5))[..., None])


def other_side(name):
    return name[:-1] + {"L": "R", "R": "L"}[name[-1]] if name[-2] == "_" else name


def agreement_by_tract(found, expected, to_expected=None, rename=str, where=None):
    """Kappa of each tract, after the 4x4 `to_expected` has carried `found` into the other's world."""
    grid, scores = expected.dti.grid, {}
    where = np.ones(grid.shape, bool) if where is None else where
    for bundle in found:
        moved = transform(np.eye(4) if to_expected is None else to_expected, bundle.fibres.points_ras)
        voxels = sampled_voxels(Streamlines(moved, bundle.fibres.offsets), grid)
        reference = grid.mask_of(sampled_voxels(expected[rename(bundle.name)].fibres, grid)) & where
        scores[bundle.name] = kappa(voxels[where.ravel()[voxels]], reference) if reference.any() else 0.0
    return scores


@cache
def retest_alignment():
    """The affine registration of FA from the tilted scan to the straight one, and the voxels that both cover."""
    straight, tilted = scan("straight"), scan("tilted")
    to_straight = register_linear(Reference.of("", tilted.dti).fa, Reference.of("", straight.dti).fa, Work())
    centres = transform(np.linalg.inv(to_straight), straight.grid.centres_ras(np.arange(straight.grid.size)))
    return to_straight, (tilted.grid.voxels_at(centres) >= 0).reshape(straight.grid.shape)


def retest_agreement(of_straight=None, of_tilted=None):
    """The tracts of the two scans of one head, where both cover."""
    to_straight, both = retest_alignment()
    return agreement_by_tract(of_tilted or tracts("tilted"), of_straight or tracts("straight"), to_straight, where=both)


def known_warp(points, seed=0, amplitude_mm=4.0):
    """Where each point of the warped scan comes from: a turn of 6 degrees, a shift and waves 110 mm long."""
    random = np.random.default_rng(seed)
    waves = Rotation.random(random_state=seed).as_matrix() * 2 * np.pi / 110
    return (
        points @ turn("xyz"[seed % 3], 6).T
        + [3, -2, 1]
        + amplitude_mm * np.sin(points @ waves + random.uniform(0, 6, 3))
    )


def warped(dti, seed=0):
    """The scan under `known_warp`, with tensors turned by the rotation of its exact Jacobian."""
    shape = tuple(size + 8 for size in dti.grid.shape)
    affine = dti.affine @ np.array([[1, 0, 0, -4], [0, 1, 0, -4], [0, 0, 1, -4], [0, 0, 0, 1]])
    points = phantoms.world_points(shape, affine)
    matrices = sampled_tensors(dti, known_warp(points, seed))
    inside = matrices.any(axis=(-1, -2))
    jacobians = np.stack(
        [
            (known_warp(points[inside] + 1e-3 * axis, seed) - known_warp(points[inside], seed)) / 1e-3
            for axis in np.eye(3)
        ],
        -1,
    )
    left, _, right = np.linalg.svd(jacobians)
    assert np.allclose((left @ right)[0], polar(jacobians[0])[0])
    matrices[inside] = (left @ right).swapaxes(1, 2) @ matrices[inside] @ (left @ right)
    return phantoms.dti_of(matrices, affine)


def carried_by_the_warp(mask, source, target):
    """A mask on the grid of `source`, on that of `target = warped(source)`."""
    points = known_warp(target.grid.centres_ras(np.arange(target.grid.size)))
    return np.append(mask.ravel(), False)[source.grid.voxels_at(points)].reshape(target.grid.shape)


@cache
def another_brain():
    """The sample under `known_warp`."""
    return warped(uncorrected("sample"))


def stand_in_t1(dti):
    """No test scan has a T1. This has its contrast: white matter bright, grey matter dimmer, CSF dark."""
    return (400 + 600 * np.minimum(dti.fa, 0.5)) * np.exp(-500 * dti.measure("md")) * dti.mask, dti.grid


def warp_recovery(name, driver):
    """In white matter: mean and 95th-percentile error in voxels, and the median angle of reoriented directions."""
    source, target = uncorrected(name), warped(uncorrected(name))
    warp = register(*(Reference.of("", dti.dti, t1=stand_in_t1(dti)) for dti in (target, source)), driver, Work())
    points, white = phantoms.world_points(target.grid.shape, target.affine), target.fa > 0.4
    errors = (
        np.linalg.norm(warp.to_source(points[white]) - known_warp(points[white]), axis=1) / target.grid.spacing.min()
    )
    logs = warp_log_tensors(log_tensor_image(source.dti), warp.to_source(points), target.grid).values[white]
    angles = phantoms.angles(np.linalg.eigh(to_matrices(logs))[1][..., 2], target.v1[white])
    return float(errors.mean()), float(np.quantile(errors, 0.95)), float(np.median(angles))


def five_templates(folder, name="sample", only=("CST_L", "CG_R", "IFO_L")):
    """Five warped copies of a scan, whose ROIs are each off by a few mm. The last has them on the wrong side."""
    source = tracts(name)
    for seed in range(1, 6):
        dti, random = warped(source.analysis, seed), np.random.default_rng(seed)
        points, protocols = known_warp(dti.grid.centres_ras(dti.dti.voxels), seed), []
        for tract in only:
            protocol = next(p for p in source.protocols if p.name == (other_side(tract) if seed == 5 else tract))
            rois = []
            for roi in protocol.rois:
                (region,) = roi.regions
                cells = np.append(region.cells.ravel(), False)[region.grid.voxels_at(points + random.normal(0, 2.5, 3))]
                rois.append(on_scan(roi.name, roi.role, cells, dti.dti))
            protocols.append(replace(protocol, name=tract, rois=tuple(rois)))
        add_to_templates(folder, Reference.of(f"copy{seed}", dti.dti, tuple(protocols)), overwrite=False)


def landmark(name, template_ras):
    """Where a point of the built-in template lies in a scan."""
    return tracts(name).registration.warp.from_source(np.array([template_ras], float))[0]


CLICKS = {
    "splenium": ((0, -33, 13), "CC"),
    "cingulum": ((-7, -8, 29), "CG_L"),
    "internal capsule": ((-22, -17, 8), "CST_L"),
}


def click_agreement(name, place, references_of=references):
    """Kappa of one click's bundle against its reference; for the splenium, the callosum behind its body."""
    point, tract = CLICKS[place]
    dti, reference = uncorrected(name), references_of(name)[tract]
    if place == "splenium":
        reference = reference & (
            phantoms.world_points(dti.grid.shape, dti.affine)[..., 1] < landmark(name, (0, -24, 15))[1]
        )
    return kappa(sampled_voxels(autovoi.pick(dti, landmark(name, point))["picked"].fibres, dti.grid), reference)
