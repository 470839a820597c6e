"""Motion, eddy currents, spoilt slices, drift and gains, put into the sample and taken out again."""

import itertools
import re
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import autovoi
from autovoi.models.gradients import Scheme
from autovoi.preprocess import correction
from autovoi.preprocess.gains import find_gains
from autovoi.preprocess.resampling import resampled
from autovoi.preprocess.verdict import verdict_on
from support import phantoms, raw_scans
from support.data import at_hand, scan
from support.raw_scans import errors


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("scans"), itertools.count()
    return lambda dwi, **options: autovoi.load(dwi.save(folder, f"scan{next(numbers)}"), **options)


@pytest.fixture(scope="module")
def dwi():
    return raw_scans.coarse(raw_scans.raw("sample"))


@pytest.fixture(scope="module")
def still(load, dwi):
    return load(dwi)


@pytest.fixture(scope="module")
def restless(dwi):
    moved, degrees = raw_scans.restless(dwi, size=6)
    return raw_scans.with_dropouts(moved)[0], degrees


@pytest.fixture(scope="module")
def repaired(load, restless):
    return load(restless[0], threads=2)


def said(dti):
    return " ".join(dti.notes + dti.warnings)


def artefacts(dti):
    names = ("ghost", "fat", "slice_mm", "phase_encoding")
    return {check.name: check for check in dti.verdict.checks if check.name in names}


def test_the_resampling_is_scipys_cubic_spline():
    volume = 5 + np.random.default_rng(0).random((12, 13, 11))
    move = phantoms.affine_of((1, 1, 1), (1, 1.03, 1), (3, -2, 4))
    expected = ndimage.affine_transform(volume, move, mode="mirror")
    assert np.allclose(resampled(volume, move, volume.shape)[2:-2, 2:-2, 2:-2], expected[2:-2, 2:-2, 2:-2], atol=1e-4)


def test_motion_and_eddy_currents_are_undone_and_the_gradients_turned(repaired, restless, still, dwi):
    angle, fa = errors(repaired, still)
    assert angle < 3.5
    assert fa < 0.05  # two resamplings blur voxels of 5 mm
    assert np.abs(repaired.scan.record.rotation_degrees - restless[1]).max() < 1
    assert phantoms.angles(repaired.scan.dwi.scheme.directions_ras[1:], dwi.directions_ras[1:]).max() < 1.2
    assert repaired.warnings == []


def test_without_correction_the_same_scan_is_poor_and_its_bundles_doubtful(load, restless, still):
    dti = load(restless[0], correct="none")
    assert errors(dti, still)[0] > 10
    assert "Use --correct auto" in dti.warnings[-1]
    bundles = autovoi.reconstruct(dti, autovoi.find_vois(dti), seeds=1)
    assert {bundle.status for bundle in bundles if len(bundle.fibres)} == {"doubtful_data"}


def test_neither_the_storage_order_nor_the_threads_change_the_correction(load, restless, repaired):
    other = load(restless[0].reordered((2, 0, 1), (-1, 1, -1)), threads=1)
    assert np.array_equal(other.mask, repaired.mask)
    assert np.abs(other.tensors - repaired.tensors).max() < 1e-6


def test_flipped_gradients_are_fixed_before_they_are_turned_with_the_head(load, restless, repaired):
    fixed = load(replace(restless[0], directions_ras=restless[0].directions_ras * [1, -1, 1]), fix_gradients=True)
    directions = [dti.scan.dwi.scheme.directions_ras[1:] for dti in (fixed, repaired)]
    assert phantoms.angles(*directions).max() < 0.3
    assert errors(fixed, repaired)[0] < 0.5


def test_the_saved_dwi_needs_no_second_correction(tmp_path, repaired):
    again = autovoi.load(autovoi.save_dwi(repaired, tmp_path / "corrected.nii"))
    assert not again.scan.provenance.choices["corrected"]
    assert errors(again, repaired)[0] < 0.1


@pytest.mark.parametrize(("count", "noise"), [(6, 0), (7, 20), (12, 0), (12, 40), (30, 20)])
def test_a_phantom_is_left_untouched(load, swirl, count, noise):
    phantom = phantoms.simulate(*swirl, b_values=(0, *[1000] * count), noise=noise)
    assert np.array_equal(load(phantom).scan.dwi.signal.values(), phantom.signal)


def test_a_preprocessed_scan_is_left_untouched():
    assert np.array_equal(scan("sample").scan.dwi.signal.values(), raw_scans.raw("sample").signal)
    assert scan("sample").verdict.grade == "good"


@pytest.mark.parametrize("name", ["sample", "oblique", *at_hand("siemens", "straight", "tilted")])
def test_a_sound_scan_gets_no_warning(name):
    assert scan(name).warnings == []
    assert artefacts(scan(name)) == {}


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 1, 0)])
def test_spoilt_slices_are_found_along_any_axis_and_left_out(load, dwi, still, axes):
    signal = dwi.signal.copy()
    signal.transpose(*axes, 3)[:, :, 12:26:2, [4, 17, 30]] *= 0.3
    dti = load(replace(dwi, signal=signal))
    assert {row["volume"]: row["spoilt_slices"] for row in dti.scan.record.rows() if row["spoilt_slices"]} == {
        5: 7,
        18: 7,
        31: 7,
    }
    assert errors(dti, still)[0] < 0.5
    assert "volume 5, 18, 31" in said(load(replace(dwi, signal=signal), correct="none"))


def test_drift_is_taken_out(load, dwi, still):
    shuffled = raw_scans.part(dwi, [0, *1 + np.random.default_rng(0).permutation(32)])
    dti = load(replace(shuffled, signal=shuffled.signal * np.linspace(1, 0.9, 33, dtype=np.float32)))
    assert "drifts by 10%" in said(dti)
    assert np.median(dti.measure("md")[still.mask] / still.measure("md")[still.mask]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("gain", [0.6, 1.4])
def test_the_gain_of_a_run_that_was_joined_elsewhere_is_matched_or_else_warned_of(load, dwi, still, gain):
    high = replace(raw_scans.with_diffusion(dwi, lambda decay: 2 * decay), b_values=2.5 * dwi.b_values)
    both = raw_scans.one_after_another(dwi, replace(high, signal=gain * high.signal))
    assert errors(load(both), still)[1] < 0.003
    assert "The baselines differ" in load(both, correct="none").warnings[0]


def md_ratio(dti, still):
    white = ndimage.binary_erosion(still.mask, iterations=2) & (still.fa > 0.3)
    return dti.measure("md")[white].mean() / still.measure("md")[white].mean()


@pytest.mark.parametrize(("baselines", "spoilt"), [([0], 0), ([0, 17], 0), ([0, 17], 17), ([0, 1, 34], 34)])
def test_a_spoilt_baseline_is_neither_a_step_nor_drift(load, dwi, still, baselines, spoilt):
    order = list(range(1, 33))
    for place in baselines:
        order.insert(place, 0)
    several = raw_scans.part(dwi, order)
    several.signal[:, :, 12:26:2, spoilt] *= 0.3
    dti = load(several)
    assert list(np.flatnonzero(dti.scan.record.spoilt_slices)) == [spoilt]
    assert np.all(dti.scan.record.gains == 1)
    # A lone baseline's slices are made from those beside them, which are 5 mm away here.
    assert md_ratio(dti, still) == pytest.approx(1, abs=0.02 if len(baselines) > 1 else 0.06)


@pytest.mark.parametrize("factor", [1.1, 1.25])
def test_a_bright_first_baseline_is_matched_to_the_other(load, dwi, still, factor):
    two = raw_scans.part(dwi, [*range(17), 0, *range(17, 33)])
    two.signal[..., 0] *= factor
    dti = load(two)
    assert f"volume 1 is {factor:.2f} times as bright" in said(dti)
    assert not dti.scan.record.spoilt_slices.any()
    assert md_ratio(dti, still) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("seed", range(20))
def test_a_step_counts_only_if_the_weighted_volumes_show_it(seed):
    random = np.random.default_rng(seed)
    b_values = np.tile([0.0, *[1000] * random.integers(6, 30)], 4)
    directions = random.normal(size=(len(b_values), 3))
    scheme = Scheme(np.arange(len(b_values)), b_values, directions / np.linalg.norm(directions, axis=1)[:, None])
    true = np.ones(len(b_values))
    true[random.integers(1, 4) * len(true) // 4 :] *= random.choice([0.7, 1, 1.3])
    true[random.integers(4) * len(true) // 4] *= random.choice([0.85, 1.12, 1.2])
    means = true * np.exp(-8e-4 * b_values + random.normal(0, 0.005, len(true)))
    assert np.allclose(find_gains(scheme, means, np.full(len(true), True)).total, true / true[0], rtol=0.03)


@pytest.mark.parametrize(("source", "words"), [(0, "as bright as a baseline"), (None, "Volume 13 is blank")])
def test_a_volume_that_is_not_what_the_table_says_is_left_out(load, dwi, still, source, words):
    signal = dwi.signal.copy()
    signal[..., 12] = 0 if source is None else signal[..., source]
    dti = load(replace(dwi, signal=signal))
    assert words in said(dti)
    assert errors(dti, still)[0] < 0.5


def test_a_few_low_directions_do_not_displace_a_full_high_shell(load, dwi, still):
    def shell(b):
        return replace(raw_scans.with_diffusion(dwi, lambda decay: b / 1000 * decay), b_values=b / 1000 * dwi.b_values)

    low = raw_scans.part(shell(250), [0, 2, 5, 9, 14, 20, 26, 31])
    both = raw_scans.with_noise(raw_scans.one_after_another(low, raw_scans.part(shell(1900), slice(1, None))), 40)
    assert errors(load(both), still)[0] < 4
    assert errors(load(both, shells=[250]), still)[0] > 8
    with pytest.raises(autovoi.InputError, match=r"no shell at b = 700.*250, 1900"):
        load(both, shells=[700])


def test_a_baseline_with_a_b_value_is_told_by_its_signal(load, dwi, still):
    assert np.allclose(load(replace(dwi, b_values=dwi.b_values + 90)).tensors, still.tensors, atol=1e-8)


@pytest.mark.parametrize(("axis", "degrees"), [((1, 0, 0), 15), ((0, 1, 0), 15), ((0, 0, 1), 15), ((1, 2, -2), 70)])
def test_any_turn_of_the_gradients_is_named_and_undone_when_asked(load, axis, degrees):
    dwi = raw_scans.raw("sample")
    turn = Rotation.from_rotvec(degrees * np.array(axis) / np.linalg.norm(axis), degrees=True).as_matrix()
    dti = load(replace(dwi, directions_ras=dwi.directions_ras @ turn), fix_gradients=True, correct="none")
    named = dti.scan.provenance.choices["gradient_check"]["correction"]
    assert float(named.split()[3]) == pytest.approx(degrees, abs=3.5)
    assert errors(dti, scan("sample"))[0] < 3.5


@pytest.mark.parametrize(("share", "axis", "part", "grade"), [(0.15, 1, 1 / 2, "fair"), (0.3, 0, -1 / 3, "poor")])
def test_a_ghost_is_named_with_its_brightness(load, dwi, share, axis, part, grade):
    found = artefacts(load(raw_scans.with_ghost(dwi.padded((4, 4, 0), (4, 4, 0)), share, axis, part), correct="none"))
    assert (found["ghost"].value, found["ghost"].grade) == (pytest.approx(share, abs=0.03), grade)


def test_shifted_fat_is_named(load):
    brain = scan("sample").stored.from_canonical(scan("sample").mask)
    assert set(artefacts(load(raw_scans.with_fat(raw_scans.raw("sample"), brain, 1, -24), correct="none"))) == {"fat"}


def test_thick_slices_are_named(load):
    whole = raw_scans.part(raw_scans.raw("sample"), range(13))
    thick = replace(whole, signal=whole.signal[:, :, ::2], affine=whole.affine @ np.diag([1, 1, 2, 1]))
    found = artefacts(load(thick, correct="none"))["slice_mm"]
    assert (found.value, found.grade) == (5, "fair")


@pytest.mark.parametrize("axis", [0, 1])
def test_opposite_phase_encodings_are_told_from_the_images_and_motion_is_not(load, dwi, axis):
    half = raw_scans.part(dwi, range(13))
    one, other = (raw_scans.distorted(half, axis, most_mm) for most_mm in (10, -10))
    dti = load(raw_scans.one_after_another(one, other), correct="none")
    assert "as with opposite phase encodings" in dti.warnings[-1]
    moved = raw_scans.restless(raw_scans.one_after_another(one, one), seed=axis, size=6)[0]
    assert "phase_encoding" not in artefacts(load(moved, correct="none"))


def test_the_slices_axis_is_the_headers(tmp_path, dwi):
    file = dwi.reordered((1, 2, 0), (1, 1, 1)).save(tmp_path)
    image, judged = nib.load(file, mmap=False), []
    for axis in range(3):
        image.header.set_dim_info(slice=axis)
        nib.save(nib.Nifti1Image(np.asarray(image.dataobj), None, image.header), file)
        dti = autovoi.load(file, correct="none")
        judged.append(dti.scan.record.slices_judged)
    extents = np.ptp(np.argwhere(dti.stored.from_canonical(dti.mask)), axis=0)
    assert judged / np.mean(judged) == pytest.approx(extents / extents.mean(), abs=0.06)


def test_the_note_and_the_verdict_give_one_figure_for_the_motion(repaired):
    record = replace(repaired.scan.record, displacement_mm=np.array([6.351]))
    verdict = verdict_on(replace(repaired.scan, record=record), repaired.dti)
    assert set(re.findall(r"up to ([\d.]+) mm", f"{verdict} {correction._account(record)[0]}")) == {"6.3"}


def test_noise_and_a_short_slab_lower_the_verdict(load, dwi):
    assert load(raw_scans.with_noise(dwi, 3.5)).verdict.grade == "poor"
    verdict = load(replace(dwi, signal=dwi.signal[:, :, :24])).verdict
    assert (verdict.grade, verdict.checks[-1].text) == ("fair", "the brain is cut off at the top")


@pytest.mark.parametrize("seed", [1, 3, 5, 9, 10])
def test_a_few_straight_bundles_get_neither_a_correction_nor_a_warning(load, seed):
    random, shape = np.random.default_rng(seed), (29, 34, 26)
    affine = phantoms.affine_of(shape, (3, 3, 3), random.normal(0, 6, 3))
    points, directions = phantoms.world_points(shape, affine), np.zeros((*shape, 3))
    for axis in np.eye(3):
        directions[np.linalg.norm(np.cross(points - random.uniform(-18, 18, 3), axis), axis=-1) < 9] = axis
    head = ((points / [39, 47, 35]) ** 2).sum(axis=-1) < 1
    dti = load(phantoms.simulate(phantoms.cigars(directions) * head[..., None, None], affine, noise=25))
    assert not dti.scan.provenance.choices["corrected"]
    assert dti.warnings == []
