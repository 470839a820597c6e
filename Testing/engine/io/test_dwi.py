import gzip
import itertools
from dataclasses import replace

import nibabel as nib
import nrrd
import numpy as np
import pytest

import autovoi
from autovoi import InputError
from support import phantoms
from support.data import gradient_files, scan_path
from support.phantoms import world_error

ORDERS = list(itertools.product(itertools.permutations(range(3)), itertools.product([1, -1], repeat=3)))


def notes(dti):
    return " ".join(dti.notes)


@pytest.mark.long
def test_all_48_storage_orders_give_the_same_vois_and_fibres(tmp_path):
    dwi = phantoms.Dwi.read(scan_path("oblique"), *gradient_files("oblique"))
    # Only some voxels, to be quick. They are then no cubes either.
    dwi = replace(dwi, signal=dwi.signal[::2, ::3, ::2], affine=dwi.affine @ np.diag([2, 3, 2, 1]))
    first = {}
    for number, (axes, flips) in enumerate(ORDERS):
        options = {} if number % 9 == 0 else {"correct": "none"}  # correction is slow, so only six orders get it
        dti = autovoi.load(dwi.reordered(axes, flips).save(tmp_path), **options)
        bundles = autovoi.reconstruct(dti, autovoi.find_vois(dti, method="paper", prune_below=0.25))
        expected = first.setdefault(bool(options), bundles)
        assert sum(len(bundle.fibres) for bundle in bundles) > 100
        assert np.allclose(dti.affine, expected.dti.affine, atol=1e-3)
        assert np.array_equal(bundles.vois.labels, expected.vois.labels)
        assert phantoms.same_bundles(bundles, expected, 1e-3)


def test_an_mrtrix_table_is_in_world_axes(tmp_path, swirl, swirl_dwi):
    nib.save(nib.Nifti1Image(swirl_dwi.signal, swirl_dwi.affine), tmp_path / "scan.nii.gz")
    np.savetxt(tmp_path / "scan.b", np.column_stack([swirl_dwi.directions_ras, swirl_dwi.b_values]), header="history")
    assert world_error(autovoi.load(tmp_path / "scan.nii.gz"), swirl[0]) < 1e-8


@pytest.mark.parametrize("layout", ["first", "last", "detached", "points at nifti"])
def test_nrrd_dwi_with_a_measurement_frame(tmp_path, swirl, layout):
    dwi = phantoms.simulate(*swirl, b_values=(0, *[500] * 6, *[1000] * 8))
    lps, frame = np.diag([-1, -1, 1]), phantoms.affine_of((1, 1, 1), (1, 1, 1), (30, 10, -40))[:3, :3]
    vectors = dwi.directions_ras @ lps @ frame * np.sqrt(dwi.b_values / 1000)[:, None]
    axis = 0 if layout == "first" else 3
    header = {
        "space": "left-posterior-superior",
        "space directions": np.insert((lps @ dwi.affine[:3, :3]).T, axis, np.nan, axis=0),
        "space origin": lps @ dwi.affine[:3, 3],
        "measurement frame": frame.T,
        "DWMRI_b-value": "1000",
    } | {f"DWMRI_gradient_{i:04d}": " ".join(map(str, vector)) for i, vector in enumerate(vectors)}
    path = tmp_path / ("dwi.nrrd" if layout in ("first", "last") else "dwi.nhdr")
    nrrd.write(str(path), np.moveaxis(dwi.signal, 3, axis), header)
    if layout == "points at nifti":
        dwi.save(tmp_path, "vóxels", ".nii.gz")
        path.write_text(
            path.read_text().replace("data file: dwi.raw.gz", "byte skip: -1\ndata file: vóxels.nii.gz"), "utf-8"
        )
    dti = autovoi.load(path)
    assert np.allclose(dti.stored.affine, dwi.affine)
    assert world_error(dti, swirl[0]) < 1e-8


def test_a_gzip_file_of_several_members(tmp_path, swirl, swirl_dwi):
    content = swirl_dwi.save(tmp_path).read_bytes()
    (tmp_path / "dwi.nii.gz").write_bytes(
        b"".join(gzip.compress(content[at : at + 65000]) for at in range(0, len(content), 65000))
    )
    assert world_error(autovoi.load(tmp_path / "dwi.nii.gz"), swirl[0]) < 1e-8


def test_b5_baselines(tmp_path, swirl):
    dti = autovoi.load(phantoms.simulate(*swirl, b_values=(5, 5, *[1000] * 12)).save(tmp_path))
    assert world_error(dti, swirl[0]) < 1e-8
    assert "b up to 5" in notes(dti)


def test_nan_baseline_directions_and_nan_background(tmp_path, swirl, swirl_dwi):
    directions = swirl_dwi.directions_ras.copy()
    directions[0] = np.nan
    signal = np.where(swirl_dwi.signal > 0, swirl_dwi.signal, np.nan)
    dti = autovoi.load(replace(swirl_dwi, signal=signal, directions_ras=directions).save(tmp_path))
    assert world_error(dti, swirl[0]) < 1e-8
    assert "no direction (NaN)" in notes(dti)


def test_a_trailing_trace_volume_is_left_out(tmp_path, swirl, swirl_dwi):
    signal = np.concatenate([swirl_dwi.signal, swirl_dwi.signal[..., 1:].mean(axis=-1, keepdims=True)], axis=-1)
    dwi = phantoms.Dwi(
        signal, swirl[1], np.append(swirl_dwi.b_values, 1000), np.vstack([swirl_dwi.directions_ras, [0, 0, 0]])
    )
    dti = autovoi.load(dwi.save(tmp_path))
    assert world_error(dti, swirl[0]) < 1e-8
    assert "Volume 14" in notes(dti)


def test_of_several_shells_the_low_ones_are_fitted(tmp_path, swirl):
    dwi = phantoms.simulate(*swirl, b_values=(0, *[1000] * 12, *[3000] * 12))
    dwi.signal[..., 13:] *= 2  # as kurtosis would
    dti = autovoi.load(dwi.save(tmp_path))
    assert world_error(dti, swirl[0]) < 1e-8
    assert "b = 1000 was fitted and b = 3000 was left out" in notes(dti)


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_b_values_in_other_units(tmp_path, swirl, swirl_dwi, factor):
    dti = autovoi.load(replace(swirl_dwi, b_values=swirl_dwi.b_values * factor).save(tmp_path))
    assert world_error(dti, swirl[0]) < 1e-8
    assert "converted to s/mm2" in notes(dti)


@pytest.mark.parametrize("encodes_b", [True, False])
def test_vectors_that_are_not_of_unit_length(tmp_path, swirl, encodes_b):
    lengths = np.array([0, *[1] * 8, *[0.5**0.5] * 8])
    dwi = phantoms.simulate(*swirl, b_values=1000 * (lengths**2 if encodes_b else lengths > 0))
    dwi = replace(dwi, b_values=1000.0 * (lengths > 0), directions_ras=dwi.directions_ras * lengths[:, None])
    dti = autovoi.load(dwi.save(tmp_path))
    assert world_error(dti, swirl[0]) < 1e-8
    assert ("scaled by their squared length" if encodes_b else "normalised") in notes(dti)


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "crlf and blank lines": lambda text: ("\n" + text).replace("\n", "\r\n\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "commas": lambda text: text.replace(" ", ",").encode(),
    "commas and spaces": lambda text: text.replace(" ", ", ").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "semicolons": lambda text: text.replace(".", ",").replace(" ", ";").encode(),
    "comments": lambda text: ("# exporté, v1.2\n" + text.replace("\n", " # row\n")).encode("cp1252"),
    "columns": lambda text: "\n".join(map(" ".join, zip(*map(str.split, text.splitlines()), strict=True))).encode(),
    "typographic minus": lambda text: text.replace("-", "\u2212").encode(),
}


@pytest.mark.parametrize("style", SAVED_AS)
def test_gradient_files_as_people_save_them(tmp_path, swirl, style):
    path = phantoms.simulate(*swirl, b_values=(0, 999.998, *[1000] * 11)).save(tmp_path)
    for file in (tmp_path / "dwi.bval", tmp_path / "dwi.bvec"):
        file.write_bytes(SAVED_AS[style](file.read_text()))
    assert world_error(autovoi.load(path), swirl[0]) < 1e-8


@pytest.mark.parametrize(
    "names", [("DWI.NII", "DWI.BVAL", "DWI.BVEC"), ("a.nii", "a.bvals", "a.bvecs"), ("data.nii", "bvals", "bvecs")]
)
def test_gradient_files_are_found_under_their_usual_names(tmp_path, swirl, swirl_dwi, names):
    swirl_dwi.save(tmp_path)
    for old, new in zip(("dwi.nii", "dwi.bval", "dwi.bvec"), names, strict=True):
        (tmp_path / old).rename(tmp_path / new)
    assert world_error(autovoi.load(tmp_path / names[0]), swirl[0]) < 1e-8


def test_a_thousands_separator_is_called_ambiguous(tmp_path, swirl_dwi):
    path = swirl_dwi.save(tmp_path)
    (tmp_path / "dwi.bval").write_text("0" + " 1,000" * 12)
    with pytest.raises(InputError, match=r"dwi\.bval: '1,000' is ambiguous"):
        autovoi.load(path)


def test_a_mask_on_another_grid_is_resampled_and_one_that_misses_is_refused(tmp_path, swirl_dwi):
    path, affine = swirl_dwi.save(tmp_path), phantoms.affine_of((50, 50, 50), (-1, 1, 1))
    right_half = phantoms.world_points((50, 50, 50), affine)[..., 0] > 0
    nib.save(nib.Nifti1Image(right_half.astype(np.uint8), affine), tmp_path / "mask.nii")
    dti = autovoi.load(path, mask=tmp_path / "mask.nii")
    assert "resampled" in notes(dti)
    assert dti.grid.centres_ras(dti.dti.voxels)[:, 0].min() > 0
    assert dti.mask.sum() * dti.grid.voxel_mm3 == pytest.approx(25 * 50 * 50, rel=0.05)
    affine[0, 3] += 500
    nib.save(nib.Nifti1Image(right_half.astype(np.uint8), affine), tmp_path / "mask.nii")
    with pytest.raises(InputError, match=r"mask\.nii.*misses the brain"):
        autovoi.load(path, mask=tmp_path / "mask.nii")
