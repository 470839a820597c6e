import itertools

import nibabel as nib
import nrrd
import numpy as np
import pytest

import autovoi
from autovoi import InputError
from autovoi.models.tensors import to_matrices
from support import phantoms
from support.data import data, scan
from support.phantoms import angles, save_tensors, world_error

PRODUCERS = ["fsl", "mrtrix", "ants", "dipy", "dtitk"]


def test_fsls_and_ants_own_files_give_the_directions_of_their_dwi():
    for name, form in itertools.product(("straight", "tilted"), ("fsl", "ants")):
        dti, expected = autovoi.load(data(f"formats/tensors/{name}_{form}.nii.gz")), scan(name)
        assert not dti.warnings, (name, form)
        assert np.median(angles(dti.v1, expected.v1)[expected.fa > 0.4]) < 3, (name, form)
    eigenvectors, tensors = (autovoi.load(data(f"formats/tensors/straight_fsl{end}.nii.gz")) for end in ("_V1", ""))
    assert np.allclose(eigenvectors.tensors, tensors.tensors, atol=1e-8)


@pytest.mark.parametrize("part", ["V1", "L2"])
@pytest.mark.parametrize("hand", [1, -1])
def test_an_eigenvector_set_as_fsl_writes_it(tmp_path, part, hand):
    matrices, affine = phantoms.swirl(spacing=(3 * hand, 3, 4))
    frame = phantoms.fsl_frame(affine)
    values, vectors = np.linalg.eigh(frame.T @ matrices @ frame)
    vectors *= values[..., None, :] > 0
    for rank in (1, 2, 3):
        for letter, image in (("L", values[..., -rank]), ("V", vectors[..., -rank])):
            nib.save(nib.Nifti1Image(image.astype(np.float32), affine), tmp_path / f"dti_{letter}{rank}.nii.gz")
    assert world_error(autovoi.load(tmp_path / f"dti_{part}.nii.gz"), matrices) < 1e-8


def test_an_fa_map_is_refused(tmp_path, swirl):
    nib.save(nib.Nifti1Image(phantoms.dti_of(*swirl).fa, swirl[1]), tmp_path / "dti_FA.nii.gz")
    with pytest.raises(InputError, match="not a diffusion scan"):
        autovoi.load(tmp_path / "dti_FA.nii.gz")


@pytest.mark.parametrize("producer", PRODUCERS)
@pytest.mark.parametrize("hand", [1, -1])
def test_each_producers_order_frame_and_unit_are_detected(tmp_path, producer, hand):
    matrices, affine = phantoms.swirl(spacing=(3 * hand, 3, 4))
    dti = autovoi.load(save_tensors(tmp_path / "t.nii.gz", matrices, affine, producer))
    assert world_error(dti, matrices) < 1e-8
    assert not dti.warnings
    assert {"tensor_order", "tensor_frame", "tensor_unit"} <= set(dti.scan.provenance.choices)


@pytest.mark.parametrize("producer", PRODUCERS)
def test_tensor_forms_with_a_positive_determinant_give_the_same_vois_and_fibres(tmp_path, producer):
    source = scan("oblique")
    assert np.linalg.det(source.affine) > 0
    dti = autovoi.load(
        save_tensors(tmp_path / "t.nii", to_matrices(source.tensors).astype(float), source.affine, producer)
    )
    found, expected = (
        autovoi.reconstruct(d, autovoi.find_vois(d, method="paper", mir=0.35), planes=10, seeds=1)
        for d in (dti, source)
    )
    assert np.array_equal(found.vois.labels, expected.vois.labels)
    assert phantoms.same_bundles(found, expected, 0.05)


def test_a_frame_in_doubt_is_reported_and_can_be_stated(tmp_path):
    matrices = phantoms.cigars(np.broadcast_to([1.0, 1, 0], (12, 12, 12, 3)))
    path = save_tensors(tmp_path / "t.nii", matrices, np.diag([2.0, 2, 2, 1]), "dipy")
    assert "frame is in doubt" in autovoi.load(path).warnings[0]
    stated = autovoi.load(path, tensor_frame="fsl")
    assert not stated.warnings
    assert world_error(stated, matrices) < 1e-8


@pytest.mark.parametrize(("scale", "unit"), [(1e3, "um2/ms"), (1e6, "um2/s"), (1e-6, "m2/s")])
def test_other_units_and_a_nan_background(tmp_path, swirl, scale, unit):
    matrices = np.where(swirl[0].any(axis=(-1, -2), keepdims=True), swirl[0] * scale, np.nan)
    dti = autovoi.load(save_tensors(tmp_path / "t.nii", matrices, swirl[1], "fsl"))
    assert world_error(dti, swirl[0]) < 1e-8
    assert f"converted from {unit}" in " ".join(dti.notes)
    assert "taken as background" in dti.notes[0]


@pytest.mark.parametrize("kind", ["3D-symmetric-matrix", "3D-masked-symmetric-matrix", "3D-matrix"])
@pytest.mark.parametrize("space", ["right-anterior-superior", "left-posterior-superior"])
def test_nrrd_tensors_with_a_skewed_measurement_frame(tmp_path, swirl, kind, space):
    to_ras = np.diag([-1, -1, 1]) if space.startswith("left") else np.eye(3)
    frame = phantoms.affine_of((1, 1, 1), (1, 1, 1), (30, 10, -40))[:3, :3] + 0.05 * np.eye(3, k=1)
    inverse = np.linalg.inv(to_ras @ frame)
    local = inverse @ swirl[0] @ inverse.T
    values = local.reshape(*local.shape[:3], 9) if kind == "3D-matrix" else local[..., *phantoms.UPPER]
    if "masked" in kind:  # junk outside the mask
        inside = values.any(axis=-1, keepdims=True)
        values = np.concatenate([inside, np.where(inside, values, 1e-3)], axis=-1)
    header = {
        "space": space,
        "kinds": [kind, "space", "space", "space"],
        "space directions": np.vstack([[np.nan] * 3, (to_ras @ swirl[1][:3, :3]).T]),
        "space origin": to_ras @ swirl[1][:3, 3],
        "measurement frame": frame.T,
    }
    nrrd.write(str(tmp_path / "t.nrrd"), np.moveaxis(values, -1, 0).astype(np.float32), header)
    assert world_error(autovoi.load(tmp_path / "t.nrrd"), swirl[0]) < 1e-8


def test_slicers_own_files():
    tensors, dwi = (autovoi.load(data(f"formats/slicer/helix-{kind}.nhdr")) for kind in ("DTI", "DWI"))
    white = tensors.fa > 0.4
    assert dwi.mask[white].mean() > 0.99
    assert np.median(angles(tensors.v1, dwi.v1)[white]) < 1
    assert tensors.warnings == dwi.warnings == []
    for name in ("3x3x3_13_b1000_b3000.nrrd", "multishell-DWI-451dir.nhdr"):
        dti = autovoi.load(data(f"formats/slicer/{name}"))
        assert "Several shells" in " ".join(dti.notes)
        assert 0.3e-3 < np.median(dti.measure("md")[dti.mask]) < 3e-3


def test_a_multi_shell_nrrd_fits_its_low_shell(tmp_path, swirl):
    dti = autovoi.load(phantoms.save_for_slicer(tmp_path / "dwi.nhdr", *swirl, (0, *[1000] * 12, *[3000] * 12)))
    assert "Several shells" in " ".join(dti.notes)
    assert world_error(dti, swirl[0]) < 1e-8


def test_maps_are_on_the_inputs_grid_and_their_tensor_loads_again(tmp_path, cli, swirl, swirl_dwi):
    dwi = swirl_dwi.reordered((2, 0, 1), (-1, 1, -1))
    cli("maps", dwi.save(tmp_path), "-o", tmp_path / "maps", "--measures", "md,rd")
    v1, md = (nib.load(tmp_path / "maps" / f"{name}.nii.gz") for name in ("v1", "md"))
    assert v1.shape == (*dwi.signal.shape[:3], 3)
    assert np.allclose(v1.affine, dwi.affine, atol=1e-4)
    white = nib.as_closest_canonical(nib.load(tmp_path / "maps" / "fa.nii.gz")).get_fdata() > 0.5
    assert (
        angles(nib.as_closest_canonical(v1).get_fdata()[white], np.linalg.eigh(swirl[0][white])[1][..., 2]).max() < 0.1
    )
    assert np.allclose(nib.as_closest_canonical(md).get_fdata()[white], 2.3e-3 / 3)
    again = autovoi.load(tmp_path / "maps" / "tensor.nrrd")
    assert np.array_equal(again.tensors, autovoi.load(tmp_path / "dwi.nii").tensors)
