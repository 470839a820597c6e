"""Several runs as one input, the verdict wherever results are shown, and the saved DWI."""

import csv
import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import autovoi
from autovoi import InputError
from autovoi.tractometry.profiles import left_right_rows
from support import phantoms
from support.data import mrtrix

JOB = ("--method", "paper", "--mir", "0.4", "--seeds", "1")


def rows_of(file):
    with file.open() as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def halves(swirl):
    """Two runs with a baseline and 12 directions each. The second is 1.04 times as bright, too little to be noticed."""
    whole = phantoms.simulate(*swirl, b_values=(0, *[1000] * 12) * 2)
    parts = []
    for part, gain in ((slice(13), 1), (slice(13, 26), 1.04)):
        signal = gain * whole.signal[..., part]
        parts.append(phantoms.Dwi(signal, whole.affine, whole.b_values[part], whole.directions_ras[part]))
    return parts


def saved(folder, *runs):
    return [run.save(folder, name) for run, name in zip(runs, "ab", strict=False)]


@pytest.mark.parametrize("correct", ["auto", "none"])
def test_runs_are_joined_at_one_gain_whatever_their_storage_order(tmp_path, halves, swirl, correct):
    dti = autovoi.load(saved(tmp_path, halves[0], halves[1].reordered((2, 0, 1), (-1, 1, -1))), correct=correct)
    assert phantoms.world_error(dti, swirl[0]) < 1e-7
    assert dti.warnings == []
    assert "Their gains (1, 1.04) were matched" in " ".join(dti.notes)
    assert "24 directions" in str(dti.verdict)


def test_a_run_on_another_slab_is_resampled_and_one_without_a_baseline_is_matched_by_its_shell(tmp_path, halves, swirl):
    second = halves[1].padded((2, 0, 1), (0, 3, 0))
    dti = autovoi.load(saved(tmp_path, halves[0], second))
    assert phantoms.world_error(dti, swirl[0]) < 1e-6
    assert "Run 2 was resampled" in " ".join(dti.notes)

    first = halves[0]
    weighted = phantoms.Dwi(3 * first.signal[..., 1:], first.affine, first.b_values[1:], first.directions_ras[1:])
    assert phantoms.world_error(autovoi.load(saved(tmp_path, first, weighted)), swirl[0]) < 1e-7


def test_runs_that_cannot_be_one_scan_are_refused(tmp_path, halves, swirl):
    first, second = halves
    for other, cause in (
        (replace(second, affine=second.affine @ np.diag([1.5, 1, 1, 1])), "has voxels of"),
        (replace(second, signal=second.signal[:, :, :12]), "covers only"),
        (first, "repeats an earlier run"),
    ):
        with pytest.raises(InputError, match=f"b.nii.*{cause}"):
            autovoi.load(saved(tmp_path, first, other))
    with pytest.raises(InputError, match="holds tensors"):
        autovoi.load([tmp_path / "a.nii", phantoms.save_tensors(tmp_path / "tensor.nii", *swirl, "mrtrix")])
    with pytest.raises(InputError, match="2 runs need one bval file each"):
        autovoi.load(saved(tmp_path, first, second), bval=tmp_path / "a.bval")
    with pytest.raises(InputError, match="no scan was given"):
        autovoi.load([])


def test_opposite_phase_encodings_are_told_in_world_axes(tmp_path, halves):
    files = saved(tmp_path, halves[0], halves[1].reordered((0, 1, 2), (1, -1, 1)))
    (tmp_path / "a.json").write_text('{"PhaseEncodingDirection": "j"}')
    (tmp_path / "b.json").write_text('{"PhaseEncodingDirection": "j-"}')
    assert autovoi.load(files).warnings == []
    (tmp_path / "b.json").write_text('{"PhaseEncodingDirection": "j"}')
    assert autovoi.load(files).warnings == [], "these are not distorted, and overlie each other as they are"
    dti = autovoi.load(files, distortion="none")
    assert "differ in their phase-encoding direction" in dti.warnings[0]
    assert dti.verdict.grade == "poor"


def state_in_json(key, *values):
    def state(folder, runs):
        for name, value in zip("ab", values, strict=True):
            (folder / f"{name}.json").write_text(json.dumps({key: value}))
        return saved(folder, *runs)

    return state


def state_by_inheritance(folder, runs):
    (folder / "sub-1/ses-1/dwi").mkdir(parents=True)
    (folder / "dwi.json").write_text('{"PhaseEncodingDirection": "j"}')
    (folder / "sub-1/sub-1_acq-b_dwi.json").write_text('{"PhaseEncodingDirection": "j-"}')
    (folder / "sub-1/ses-1/dwi/sub-1_ses-1_acq-b_dwi.json").write_text('{"EchoTime": 0.08}')
    return [
        run.save(folder / "sub-1/ses-1/dwi", f"sub-1_ses-1_acq-{name}_dwi")
        for run, name in zip(runs, "ab", strict=True)
    ]


def state_in_mif(*stated, joined=False):
    def state(folder, runs):
        files = []
        for file, value, strides in zip(saved(folder, *runs), stated, ("1,2,3,4", "3,-1,2,4"), strict=True):
            files.append(file.with_suffix(".mif"))
            gradients = ("-fslgrad", file.with_suffix(".bvec"), file.with_suffix(".bval"))
            keys = ("-set_property", "PhaseEncodingDirection", value, "-set_property", "TotalReadoutTime", "0.05")
            mrtrix("mrconvert", file, files[-1], *gradients, *keys, "-strides", strides)
        if joined:
            mrtrix("mrcat", *files, folder / "both.mif")
            return folder / "both.mif"
        return files

    return state


@pytest.mark.parametrize(
    ("state", "differ"),
    [
        (state_in_json("PhaseEncodingAxis", "i", "j"), True),
        (state_in_json("PhaseEncodingAxis", "j", "j"), False),
        (state_in_json("PhaseEncodingDirectionDisplayed", "A->P", "P->A"), True),
        (state_in_json("PhaseEncodingDirectionDisplayed", "A->P", "A->P"), False),
        (state_in_json("PhaseEncodingDirection", ["j"], {"j": 1}), False),
        (state_by_inheritance, True),
        (state_in_mif("j", "j-"), True),
        (state_in_mif("j", "j"), False),
        (state_in_mif("j", "j-", joined=True), True),
    ],
)
def test_every_kind_of_header_tells_the_phase_encoding(tmp_path, halves, state, differ):
    dti = autovoi.load(state(tmp_path, halves), correct="none", distortion="none")
    assert ("differ in their phase-encoding direction" in " ".join(dti.warnings)) == differ


def test_a_gap_between_slices_is_named_and_the_verdict_is_printed_once(tmp_path, swirl_dwi, cli):
    file = swirl_dwi.save(tmp_path)
    spacing = np.linalg.norm(swirl_dwi.affine[:3, 2])
    (tmp_path / "dwi.json").write_text(json.dumps({"SliceThickness": spacing / 2, "SliceEncodingDirection": "k"}))
    printed = cli("run", file, *JOB, "-o", tmp_path / "out").err
    assert f"slices of {spacing / 2:g} mm with gaps of {spacing / 2:g} mm" in printed
    assert printed.count("The data are fair") == 1


def test_the_command_line_joins_runs_and_repeats_that(tmp_path, halves, cli):
    printed = cli("run", *saved(tmp_path, *halves), *JOB, "--shells", "1000", "-o", tmp_path / "first")
    assert "24 directions at b = 1000" in printed.err
    assert [row["volume"] for row in rows_of(tmp_path / "first/volumes.csv")] == [str(n) for n in range(1, 27)]
    cli("run", "--settings", tmp_path / "first/run.json", "-o", tmp_path / "again")
    assert rows_of(tmp_path / "again/bundles.csv") == rows_of(tmp_path / "first/bundles.csv")
    assert json.loads((tmp_path / "again/run.json").read_text())["inputs"]["input_2"]["path"].endswith("b.nii")
    alone = cli("run", tmp_path / "a.nii", "--settings", tmp_path / "first/run.json", "-o", tmp_path / "alone")
    assert "This is not the scan of" in alone.err


def test_a_cohort_joins_runs_and_lists_each_verdict(tmp_path, halves, cli):
    turn = Rotation.from_euler("x", 50, degrees=True).as_matrix()
    turned = replace(halves[0], directions_ras=halves[0].directions_ras @ turn)
    for name, dwi in (("sub-1_run-1", halves[0]), ("sub-1_run-2", halves[1]), ("sub-2", turned)):
        folder = tmp_path / "bids" / name[:5] / "dwi"
        folder.mkdir(parents=True, exist_ok=True)
        dwi.save(folder, f"{name}_dwi")
    printed = cli("batch", tmp_path / "bids", tmp_path / "out", "--job", "run", *JOB, "--jobs", "1", "--join-runs")
    assert "2 of 2 scans succeeded. 1 of them is doubtful." in printed.out
    one, two = rows_of(tmp_path / "out/scans.csv")
    assert (one["scan"], one["status"], one["directions"]) == ("sub-1", "ok", "24")
    assert (two["status"], two["data"]) == ("doubtful", "poor")
    assert "doubtful_data" in two["not_ok"]
    assert "doubtful_data" in (tmp_path / "out/index.html").read_text()
    of_poor_scan = [row for row in rows_of(tmp_path / "out/measures.csv") if row["scan"] == "sub-2"]
    assert "ok" not in {row["status"] for row in of_poor_scan}


def test_poor_data_show_wherever_their_bundles_do(tmp_path, swirl_dwi, cli):
    file = replace(swirl_dwi, directions_ras=swirl_dwi.directions_ras * [1, -1, 1]).save(tmp_path)
    printed = cli("run", file, *JOB, "-o", tmp_path / "out")
    assert "The data are poor" in printed.err
    assert "doubtful_data" in printed.out.splitlines()[-1]
    assert json.loads((tmp_path / "out/run.json").read_text())["verdict"]["grade"] == "poor"
    assert "The data are poor." in (tmp_path / "out/report.html").read_text()
    dti = autovoi.load(file)
    bundles = autovoi.reconstruct(dti, autovoi.find_vois(dti, method="paper", mir=0.4), seeds=1)
    assert {row["status"] for row in bundles.profiles()} == {"doubtful_data"}


def test_left_against_right_has_the_status_of_each_side():
    size = {"volume_mm3": 1.0, "length_mean_mm": 1.0}
    table = [size | {"name": "AF_L", "status": "ok"}, size | {"name": "AF_R", "status": "few_fibres"}]
    assert {(row["left_status"], row["right_status"]) for row in left_right_rows(table, [], [])} == {
        ("ok", "few_fibres")
    }


@pytest.mark.parametrize("flips", [(1, 1, 1), (-1, 1, 1)])
def test_mrtrix_reads_the_saved_dwi_with_its_corrected_gradients(tmp_path, swirl, swirl_dwi, cli, flips):
    dwi = swirl_dwi.reordered((0, 1, 2), flips)
    file = dwi.save(tmp_path, "raw")
    np.savetxt(tmp_path / "raw.bvec", (dwi.bvecs * [1, -1, 1]).T)
    cli("maps", file, "--fix-gradients", "--save-dwi", "-o", tmp_path / "out")
    stem = tmp_path / "out/dwi"
    assert np.array_equal(nib.load(f"{stem}.nii.gz").get_fdata(), dwi.signal)
    table = mrtrix("mrinfo", f"{stem}.nii.gz", "-fslgrad", f"{stem}.bvec", f"{stem}.bval", "-dwgrad")
    table = np.loadtxt(table.splitlines())
    assert phantoms.angles(table[1:, :3], dwi.directions_ras[1:]).max() < 0.1
    assert np.allclose(table[:, 3], dwi.b_values, atol=0.1)


def test_saving_the_dwi_replaces_nothing_unasked_and_never_its_input(tmp_path, swirl, swirl_dwi):
    dti = autovoi.load(swirl_dwi.save(tmp_path))
    assert phantoms.world_error(autovoi.load(autovoi.save_dwi(dti, tmp_path / "new.nii.gz")), swirl[0]) < 1e-7
    with pytest.raises(InputError, match="already exists"):
        autovoi.save_dwi(dti, tmp_path / "new.nii")
    with pytest.raises(InputError, match="is an input"):
        autovoi.save_dwi(dti, tmp_path / "dwi.nii.gz", overwrite=True)
    with pytest.raises(InputError, match="no DWI to save"):
        autovoi.save_dwi(phantoms.dti_of(*swirl), tmp_path / "none.nii")
