"""A head that the built-in atlas was not made from, with known tracts: the sample's, carried by a known warp."""

import tempfile
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement
from pathlib import Path

import nibabel as nib
import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

import autovoi
from autovoi.bundles.streamlines import Streamlines
from support import phantoms, raw_scans
from support.data import scan
from support.scoring import kappa, sampled_voxels

SPACING_MM = (3.0, 3.0, 3.3)
SNR = 20
"""Of the baseline, as in a clinical scan."""
_TURN = Rotation.from_euler("xyz", (-18, 8, 12), degrees=True).as_matrix()
_STRETCH = np.diag([0.94, 1.08, 1.05])
_WAVES = Rotation.from_euler("xyz", (40, 25, -70), degrees=True).as_matrix() * 2 * np.pi / 110
_BEND_MM = 5.0
"""Along each axis. No affine map undoes such waves, and they fold nothing."""


def to_sample(points):
    """Where points of the other head lie in the sample."""
    upright = points @ _TURN @ _STRETCH + (2, -18, 8)
    return upright + _BEND_MM * np.sin(upright @ _WAVES + (1, 2, 4))


def _rotations(points):
    """The turn that takes a direction at each point into the sample: that of the warp's Jacobian."""
    jacobians = np.stack([(to_sample(points + 1e-3 * axis) - to_sample(points)) / 1e-3 for axis in np.eye(3)], axis=-1)
    left, _, right = np.linalg.svd(jacobians)
    return left @ right


def _quartics(directions):
    """A basis of the even functions on the sphere up to order 4, which hold crossings where a tensor does not."""
    return np.stack([directions[..., axes].prod(axis=-1) for axes in combinations_with_replacement(range(3), 4)], -1)


def dwi():
    """The sample bent, stretched and turned, on a coarser grid and with noise. Its signal turns with the tissue."""
    sample, shape = raw_scans.raw("sample"), (62, 68, 54)
    affine = phantoms.affine_of(shape, SPACING_MM)
    points = phantoms.world_points(shape, affine)
    where = np.moveaxis(nib.affines.apply_affine(np.linalg.inv(sample.affine), to_sample(points)), -1, 0)
    signal = np.stack([ndimage.map_coordinates(v, where, order=1) for v in np.moveaxis(sample.signal, -1, 0)], axis=-1)
    head, weighted = signal[..., 0] > 0, sample.b_values > 50
    values, directions = signal[head], sample.directions_ras[weighted]
    coefficients = values[:, weighted] @ np.linalg.pinv(_quartics(directions)).T
    turned = (directions @ _rotations(points[head]).swapaxes(1, 2)).astype(np.float32)
    values[:, weighted] = np.einsum("vnk,vk->vn", _quartics(turned), coefficients)
    signal[head] = values
    return raw_scans.with_noise(replace(sample, signal=signal, affine=affine), SNR)


@cache
def loaded():
    with tempfile.TemporaryDirectory() as folder:
        return autovoi.load(dwi().save(Path(folder)))


@cache
def samples_tracts():
    return autovoi.find_tracts(scan("sample"))


@cache
def tracts():
    return autovoi.find_tracts(loaded())


def with_the_best_affine(**options):
    """The tracts if registration had no non-rigid step, and found the affine map that comes nearest to the warp."""
    points = phantoms.world_points(loaded().mask.shape, loaded().affine)[loaded().mask]
    to_lps = [-1, -1, 1]
    solution = np.linalg.lstsq(np.column_stack([points * to_lps, np.ones(len(points))]), to_sample(points) * to_lps)[0]
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/affine.tfm"  # to the sample, which lies where the template does
        sitk.WriteTransform(sitk.AffineTransform(solution[:3].T.ravel().tolist(), solution[3].tolist()), file)
        return autovoi.find_tracts(loaded(), transform=file, **options)


def kappas(found):
    """Of each tract, carried back to the sample, against the sample's own."""
    grid, scores = scan("sample").grid, {}
    for tract in found:
        back = Streamlines(to_sample(tract.fibres.points_ras).astype(np.float32), tract.fibres.offsets)
        known = grid.mask_of(sampled_voxels(samples_tracts()[tract.name].fibres, grid))
        scores[tract.name] = kappa(sampled_voxels(back, grid), known)
    return scores


def node_errors_mm(found):
    """How far each node of the profiles is from the same node in the sample; NaN where it is blank."""
    own, known = (
        {(row["name"], row["node"]): (row["r_mm"], row["a_mm"], row["s_mm"]) for row in bundles.profiles()}
        for bundles in (found, samples_tracts())
    )
    places = to_sample(np.array(list(own.values()), float))
    return np.linalg.norm(places - np.array([known[node] for node in own], float), axis=1)
