"""Deconvolution, and the trackers that follow it through crossings."""

import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi import InputError, Region
from autovoi.core.work import Work
from autovoi.models.sphere import harmonics
from support import phantoms
from support.crossings import ALONG_X, crossing_dwi, in_bundle, loaded, second_axis, spiral
from support.data import gradient_files, scan, scan_path
from support.deconvolution_peer import main_peak_angles

SEED = Region.box((-27, 0, 0), size_mm=(4, 6, 4))
AXES = spiral(1500)


def in_the_crossing(analysis, degrees):
    centres = analysis.grid.centres_ras(analysis.dti.voxels)
    return in_bundle(centres, ALONG_X) & in_bundle(centres, second_axis(degrees))


def share_straight_through(fibres):
    ends = fibres.points_ras[fibres.runs - [0, 1]]
    far = ends[np.arange(len(ends)), ends[..., 0].argmax(axis=1)]
    return np.mean((far[:, 0] > 26) & (np.abs(far[:, 1]) < 11))


@pytest.mark.parametrize(("degrees", "shells"), [(90, (1000,)), (60, (2000,)), (60, (1000, 2500))])
def test_the_distribution_has_a_lobe_along_each_bundle(tmp_path, degrees, shells):
    analysis = loaded(crossing_dwi(degrees, shells), tmp_path)
    found = analysis.distributions(Work())
    amplitudes = found.coefficients[in_the_crossing(analysis, degrees)] @ harmonics(AXES, found.order).T
    for axis in (ALONG_X, second_axis(degrees)):
        off = phantoms.angles(AXES, axis)
        assert np.median(off[np.argmax(amplitudes * (off < degrees / 2), axis=1)]) < 6


def test_several_shells_tell_the_free_water(tmp_path):
    analysis = loaded(crossing_dwi(90, (1000, 2500), water=0.4), tmp_path)
    water, crossing = analysis.distributions(Work()).water, in_the_crossing(analysis, 90)
    assert np.median(water[crossing]) == pytest.approx(0.4, abs=0.06)
    assert np.median(water[~crossing & (analysis.dti.brain_fa > 0.6)]) < 0.05


@pytest.mark.skipif(not shutil.which("dwi2fod"), reason="needs MRtrix")
def test_main_peaks_agree_with_mrtrix(tmp_path):
    analysis = autovoi.load(scan_path("sample"), correct="none")
    white = np.flatnonzero(analysis.fa > 0.3)[::15]
    nib.save(nib.Nifti1Image(analysis.grid.mask_of(white).astype(np.uint8), analysis.affine), tmp_path / "mask.nii")
    single = (analysis.fa > 0.7).astype(np.uint8)
    nib.save(nib.Nifti1Image(single, analysis.affine), tmp_path / "single.nii")
    for command in (
        ("mrconvert", scan_path("sample"), "-fslgrad", *gradient_files("sample"), "dwi.mif", "-strides", "1,2,3,4"),
        ("dwi2tensor", "dwi.mif", "-mask", "single.nii", "tensor.mif"),
        ("tensor2metric", "tensor.mif", "-vector", "v1.mif"),
        ("amp2response", "dwi.mif", "single.nii", "v1.mif", "response.txt", "-shells", "1000"),
        ("dwi2fod", "csd", "dwi.mif", "response.txt", "fod.mif", "-mask", "mask.nii"),
        ("sh2peaks", "fod.mif", "peaks.nii", "-num", "1", "-mask", "mask.nii"),
    ):
        subprocess.run([*map(str, command), "-quiet"], cwd=tmp_path, check=True)
    assert np.median(main_peak_angles(analysis, tmp_path / "peaks.nii", white)) < 5


@pytest.mark.parametrize("degrees", [60, 90])
def test_fibres_go_straight_through_where_tensors_do_not(tmp_path, degrees):
    analysis = loaded(crossing_dwi(degrees), tmp_path)

    def share(**parameters):
        (bundle,) = autovoi.track(analysis, SEED, seeds=10, **parameters)
        return share_straight_through(bundle.fibres)

    assert share(model="crossing", tracker="peaks") > 0.95
    assert share(model="crossing", tracker="probabilistic") > 0.7
    assert share(model="tensor") < 0.4


@pytest.mark.parametrize("tracker", ["peaks", "probabilistic"])
def test_threads_and_storage_order_give_the_same_fibres(tmp_path, tracker):
    dwi, options = crossing_dwi(60), {"model": "crossing", "tracker": tracker, "seeds": 5}
    (first,) = autovoi.track(loaded(dwi, tmp_path), SEED, threads=1, **options)
    (tmp_path / "other").mkdir()
    reordered = loaded(dwi.reordered((2, 0, 1), (-1, 1, -1)), tmp_path / "other")
    (threaded,) = autovoi.track(loaded(dwi, tmp_path), SEED, threads=3, **options)
    assert len(first.fibres) > 50 and phantoms.same_fibres(first.fibres, threaded.fibres)
    # Sums in another order round otherwise, which now and then tips a draw.
    (second,) = autovoi.track(reordered, SEED, **options)
    ends = [bundle.fibres.points_ras[bundle.fibres.runs - [0, 1]] for bundle in (first, second)]
    assert np.mean(np.abs(ends[0] - ends[1]).max(axis=(1, 2)) < 0.01) > 0.9


@pytest.mark.parametrize(
    ("scheme", "tracker", "why"),
    [
        ({"directions": 12}, None, "12 directions"),
        ({"shells": (400,)}, None, "b-value of 400"),
        ({}, "rk4", "rk4 tracker follows tensors"),
    ],
)
def test_auto_says_why_it_takes_tensors_and_crossing_is_refused(tmp_path, scheme, tracker, why):
    analysis = loaded(crossing_dwi(90, **scheme), tmp_path)
    found = autovoi.track(analysis, SEED, model="auto", tracker=tracker)
    assert found.chosen["model"] == "tensor"
    assert why in " ".join(found.notes)
    with pytest.raises(InputError, match=why):
        autovoi.track(analysis, SEED, model="crossing", tracker=tracker)


def test_auto_takes_crossings_where_it_can_and_the_default_without_an_atlas_is_tensors(tmp_path):
    analysis = loaded(crossing_dwi(90), tmp_path)
    assert autovoi.track(analysis, SEED, model="auto").chosen["model"] == "crossing"
    assert autovoi.track(analysis, SEED).chosen["model"] == "tensor"
    with pytest.raises(InputError, match="tensors, with no signal"):
        autovoi.track(phantoms.analysis_of(scan("sample").dti), SEED, model="crossing")
