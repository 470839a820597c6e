"""Reference tracts that any machine can have: the sample's are made here if the test data is missing.

They are fibres of DIPY's tensors that keep 90 % of their length inside TractSeg's mask of a tract. The masks are in
the archive that the sample comes from. The product's fit and trackers have no part in them.
"""

import gzip
import itertools
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi.core.work import Work
from autovoi.io.files import cache_folder
from autovoi.io.sample import download_archive
from support import phantoms
from support.data import DATA, gradient_files, references, scan_path

SEEDS_PER_VOXEL = 2
STEP_MM = 1.0
LEAST_FA = 0.2
LEAST_STEPS = 40
LEAST_POINTS = 6  # in a voxel of a tract, so that a few stray fibres do not widen it


def _parts():
    """TractSeg's names of the masks that make up each tract."""
    parts = {"CC": ["CC"], "MCP": ["MCP"]}
    for letter, side in (("L", "left"), ("R", "right")):
        parts |= {f"{tract}_{letter}": [f"{tract}_{side}"] for tract in ("CST", "CG", "IFO")}
        parts[f"SLF_{letter}"] = [f"{tract}_{side}" for tract in ("SLF_II", "SLF_III", "AF")]
    return parts


def _masks(affine):
    masks = {}
    with tempfile.TemporaryDirectory() as folder, tarfile.open(download_archive(Path(folder), Work())) as archive:
        for tract, parts in _parts().items():
            images = []
            for part in parts:
                member = archive.extractfile(f"tractseg-2.10/tests/reference_files/bundle_segmentations/{part}.nii.gz")
                images.append(nib.as_closest_canonical(nib.Nifti1Image.from_bytes(gzip.decompress(member.read()))))
                assert np.allclose(images[-1].affine, affine, atol=1e-3)
            masks[tract] = np.any([image.get_fdata() > 0 for image in images], axis=0)
    return masks


def _directions(dwi, brain):
    """Each voxel's principal direction in RAS, as long as its FA."""
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    model = TensorModel(gradient_table(dwi.b_values, bvecs=dwi.directions_ras), fit_method="OLS")
    fit = model.fit(dwi.signal, mask=brain)
    return (fit.evecs[..., 0] * fit.fa[..., None]).astype(np.float32)


def _interpolated(field, points, headings):
    """The trilinear mean of the eight directions around each point, each turned to agree with the heading."""
    corner, total = np.floor(points).astype(int), np.zeros(points.shape, np.float32)
    weights = (1 - (points - corner).T, (points - corner).T)
    for i, j, k in itertools.product((0, 1), repeat=3):
        vectors = field[tuple((corner + np.array([i, j, k])).T)]
        signs = np.sign(np.einsum("ij,ij->i", vectors, headings))
        total += (weights[i][0] * weights[j][1] * weights[k][2] * signs)[:, None] * vectors
    return total


def _visits(field, seeds, step_voxels):
    """Euler tracking both ways. Returns the fibre and the flat voxel number of every point."""
    fibres, voxels, limit = [], [], np.array(field.shape[:3]) - 1
    for sign in (1, -1):
        alive, points = np.arange(len(seeds)), seeds
        headings = sign * field[tuple(np.rint(seeds).astype(int).T)]
        headings /= np.linalg.norm(headings, axis=1, keepdims=True)
        for _ in range(200):
            vectors = _interpolated(field, points, headings)
            fa = np.linalg.norm(vectors, axis=1)
            directions = vectors / np.maximum(fa, 1e-9)[:, None]
            points = points + step_voxels * directions
            going = (fa > LEAST_FA) & ((directions * headings).sum(axis=1) > np.cos(np.radians(45)))
            going &= ((points > 0) & (points < limit)).all(axis=1)
            alive, points, headings = alive[going], points[going], directions[going]
            fibres.append(alive)
            voxels.append(np.ravel_multi_index(np.rint(points).astype(int).T, field.shape[:3]))
    return np.concatenate(fibres), np.concatenate(voxels)


def _made_for_the_sample():
    dwi = phantoms.Dwi.read(scan_path("sample"), *gradient_files("sample"))
    dwi = dwi.reordered(*nib.io_orientation(dwi.affine).T)
    masks = _masks(dwi.affine)
    in_a_mask = np.any(list(masks.values()), axis=0)
    field = _directions(dwi, dwi.signal[..., 0] > 0)
    seeds = np.repeat(np.argwhere(in_a_mask & (np.linalg.norm(field, axis=-1) > LEAST_FA)), SEEDS_PER_VOXEL, axis=0)
    seeds = seeds + np.random.default_rng(0).uniform(-0.49, 0.49, seeds.shape)
    fibres, voxels = _visits(field, seeds, STEP_MM / dwi.affine.diagonal()[:3])
    lengths, tracts = np.bincount(fibres), {}
    x_mm = phantoms.world_points(field.shape[:3], dwi.affine)[..., 0].ravel()[voxels]
    on_both_sides = (np.bincount(fibres, x_mm < -5) > 0) & (np.bincount(fibres, x_mm > 5) > 0)
    for name, mask in masks.items():
        kept = (np.bincount(fibres, mask.ravel()[voxels]) >= 0.9 * lengths) & (lengths >= LEAST_STEPS)
        if name == "CC":  # its mask holds most of the white matter
            kept &= on_both_sides
        tracts[name] = np.bincount(voxels[kept[fibres]], minlength=mask.size).reshape(mask.shape) >= LEAST_POINTS
    return tracts


@cache
def reference_tracts(name):
    """Masks of at least the paper's tracts, on the grid of `scan(name)`."""
    if name != "sample" or (DATA / "scans/sample/reference").is_dir():
        return references(name)
    path = cache_folder() / "sample-references.npz"  # the test processes share this folder
    if not path.exists():
        try:
            tracts = _made_for_the_sample()
        except autovoi.InputError as error:
            pytest.skip(str(error))
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as stream:
            np.savez_compressed(stream, **tracts)
        Path(stream.name).replace(path)
    with np.load(path) as saved:
        return dict(saved)
