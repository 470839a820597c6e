import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi.bundles.agreement import distances_to
from autovoi.bundles.streamlines import Streamlines
from autovoi.core import parameters
from autovoi.core.grid import transform
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.io.images.nifti import write_nifti
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.tracking import loop
from autovoi.tracking import tractography as tractography_module
from autovoi.tracking.seeds import Seeds
from autovoi.tracking.trackers import TRACKERS, is_stochastic
from autovoi.tracking.tractography import Selection
from support.data import mrtrix, scan
from support.phantoms import circles, field_dti, same_fibres

OBLIQUE = {"shape": (60, 44, 30), "spacing": (-1.5, 2, 3), "degrees": (15, -20, 25)}
DIRECTION = np.array([2, -1, 2]) / 3
STOCHASTIC = [name for name in TRACKERS if is_stochastic(name)]
# The largest median error in mm over 40 mm of fibre at a 0.5 mm step: (straight, circle of radius 25 mm).
ERRORS = dict.fromkeys(["rk2", "rk4"], (0.01, 0.02)) | {
    "euler": (0.01, 0.45),
    "fact": (0.01, 0.6),
    "deflection": (0.01, 0.65),
    "deflection_fact": (0.01, 1.0),
    "tensorline": (0.01, 0.8),
    "lowpass": (0.01, 0.8),
    "entropy": (0.6, 0.9),
    "rave": (0.5, 0.7),
    "bjornemo": (0.5, 0.7),
    "hagmann": (0.5, 1.4),
    "prigarin_e": (0.7, 0.8),
    "prigarin_t1": (0.7, 0.8),
    "prigarin_t2": (1.0, 1.5),
    "peaks": (0.2, 0.05),
    "probabilistic": (4.0, 4.0),  # it spreads on purpose
}


@pytest.fixture(scope="module")
def straight():
    return field_dti(lambda _: DIRECTION, **OBLIQUE)


@pytest.fixture(scope="module")
def curved():
    return field_dti(circles, **OBLIQUE)


def fibres(dti, tracker, point=(25, 0, 0), **more):
    dti.free()  # or a repeated call would only be remembered
    seed = autovoi.Region.box(point, size_mm=0.1)
    return autovoi.track(dti, seed, **{"tracker": tracker, "seeds": 40, "step_mm": 0.5, "max_length_mm": 40} | more)[
        "fibres"
    ].fibres


def test_the_names_offered_are_the_trackers_there_are():
    assert list(TRACKERS) == list(parameters.TRACKERS)
    assert set(ERRORS) == set(TRACKERS)


@pytest.mark.parametrize("name", TRACKERS)
def test_each_tracker_follows_a_line_and_a_circle(straight, curved, name):
    lines, arcs = fibres(straight, name, (0, 0, 0)), fibres(curved, name)
    assert min(np.median(lines.lengths_mm), np.median(arcs.lengths_mm)) > 37
    assert (
        np.median([np.linalg.norm(np.cross(line - line[0], DIRECTION), axis=1).max() for line in lines])
        < ERRORS[name][0]
    )
    assert np.median([np.ptp(np.hypot(arc[:, 0], arc[:, 1])) for arc in arcs]) < ERRORS[name][1]


@pytest.mark.parametrize("name", STOCHASTIC)
def test_a_stochastic_tracker_repeats_under_its_seed(curved, monkeypatch, name):
    first = fibres(curved, name, placement="fixed", threads=1)
    monkeypatch.setattr(tractography_module, "_POINTS_PER_CHUNK", 1)
    assert same_fibres(first, fibres(curved, name, placement="fixed", threads=2))
    assert not same_fibres(first, fibres(curved, name, placement="fixed", random_seed=1), 1e-3)


@pytest.mark.parametrize(
    ("name", "weights", "plain"),
    [
        ("rave", {}, "euler"),
        ("prigarin_e", {}, "euler"),
        ("bjornemo", {"inertia": 0}, "euler"),
        ("prigarin_t1", {"power": 1}, "deflection"),
        ("hagmann", {"power": 1, "inertia": 0}, "deflection"),
        ("prigarin_t2", {"power": 1, "step_mm": 1}, "deflection"),
    ],
)
def test_at_zero_noise_a_stochastic_tracker_is_its_deterministic_form(curved, name, weights, plain):
    assert same_fibres(fibres(curved, name, noise=0, **weights), fibres(curved, plain, **weights), 1e-3)


def test_at_zero_noise_the_entropy_tracker_is_deflection_with_the_step_of_its_entropy(curved):
    shares = np.array([1.7, 0.3, 0.3]) / 2.3
    step_mm = 1.5 * (1 + (shares * np.log(shares)).sum() / np.log(3))
    found = fibres(curved, "entropy", noise=0)
    assert np.allclose(np.linalg.norm(np.diff(found[0], axis=0), axis=1), step_mm, rtol=0.02)
    assert np.abs(found.resampled(10) - fibres(curved, "deflection", step_mm=step_mm).resampled(10)).max() < step_mm


def test_only_the_chosen_tracker_is_compiled(straight, monkeypatch):
    monkeypatch.setattr(loop, "_loops", {})
    fibres(straight, "rk2")
    assert list(loop._loops) == ["_follow_rk2_fa"]


def test_the_low_pass_tracker_crosses_a_thin_gap_that_stops_the_others():
    gap = field_dti(lambda p: [1.0, 0, 0] * (np.abs(p[..., :1] - 1) > 0.5))
    reach = {
        name: fibres(gap, name, (-9, 1, 1), max_length_mm=80, inertia=0.8).points_ras[:, 0].max()
        for name in ("euler", "lowpass")
    }
    assert reach["euler"] < 1
    assert reach["lowpass"] > 30


def test_kla_can_replace_fa():
    dti = scan("sample")
    found = autovoi.track(dti, dti.fa > 0.7, anisotropy="kla", stop_below=0.6, tracker="fact", seeds=1)["fibres"].fibres
    values = dti.measure("kla").ravel()[dti.grid.voxels_at(found.points_ras)]
    assert 0.599 < np.quantile(values, 0.002) < 0.61
    by_fa, by_kla = (autovoi.find_vois(dti, method="paper", anisotropy=name).labels > 0 for name in ("fa", "kla"))
    assert 0.6 < (by_fa & by_kla).sum() / (by_fa | by_kla).sum() < 1


def started(dti, tracker, step_mm):
    """Fibres from the centres of some white voxels, and those centres."""
    tractography = dti.tractography(Settings(tracker=tracker, step_mm=step_mm, placement="fixed", max_angle=60))
    voxels = np.flatnonzero(dti.fa > 0.6)[::40]
    return tractography.track(tractography.seeds(voxels, 1), Selection(), Work()).fibres, voxels


def typical_gap(ours, theirs):
    """For our median fibre, the median distance of its points to the peer's fibres."""
    return np.median([np.median(gaps) for gaps in np.split(distances_to(ours.points_ras, theirs), ours.offsets[1:-1])])


def test_fact_agrees_with_mrtrix(tmp_path):
    dti = scan("sample")
    ours, voxels = started(dti, "fact", 0.5)
    write_nifti(tmp_path / "v.nii", dti.v1 * dti.fa[..., None], dti.grid)
    write_nifti(tmp_path / "seed.nii", dti.grid.mask_of(voxels), dti.grid)
    options = (
        "-seed_grid_per_voxel",
        tmp_path / "seed.nii",
        1,
        "-step",
        0.05,
        "-cutoff",
        0.2,
        "-angle",
        60,
        "-minlength",
        0,
    )
    mrtrix("tckgen", "-algorithm", "FACT", tmp_path / "v.nii", tmp_path / "t.tck", *options)
    theirs = read_fibres(tmp_path / "t.tck")
    # MRtrix gives up on about half of the seeds, so each of its fibres is matched to ours.
    dense = ours.resampled(400)
    matched = ours.take(
        np.array([np.abs(dense.mean(axis=1) - line.mean(axis=0)).sum(axis=1).argmin() for line in theirs])
    )
    assert len(theirs) > 20
    assert typical_gap(theirs, Streamlines.of(dense)) < 0.25
    assert np.median(matched.lengths_mm / theirs.lengths_mm) == pytest.approx(1, abs=0.1)


def test_rk4_agrees_with_mrtrix(tmp_path):
    """MRtrix interpolates signals where we interpolate tensors, so both get a noise-free scan of the sample's."""
    from autovoi.models.tensors import to_matrices
    from support.phantoms import simulate

    dti = scan("sample")
    ours, voxels = started(dti, "rk4", 0.5)
    dwi = simulate(to_matrices(dti.tensors), dti.affine, b_values=(0, *[200] * 12))
    write_nifti(tmp_path / "seed.nii", dti.grid.mask_of(voxels), dti.grid)
    options = (
        "-seed_grid_per_voxel",
        tmp_path / "seed.nii",
        1,
        "-step",
        0.5,
        "-cutoff",
        0.2,
        "-angle",
        60,
        "-rk4",
        "-downsample",
        1,
    )
    path = dwi.save(tmp_path)
    mrtrix(
        "tckgen",
        "-algorithm",
        "Tensor_Det",
        path,
        "-fslgrad",
        path.with_suffix(".bvec"),
        path.with_suffix(".bval"),
        tmp_path / "t.tck",
        *options,
    )
    theirs = Streamlines.of(nib.streamlines.load(tmp_path / "t.tck").streamlines)
    assert typical_gap(ours, theirs) < 0.3
    assert np.median(ours.lengths_mm) == pytest.approx(np.median(theirs.lengths_mm), rel=0.12)


@pytest.mark.parametrize("placement", ["fixed", "stratified", "systematic"])
def test_seed_placements(placement):
    dti = field_dti(lambda _: [1.0, 0, 0], shape=(4, 4, 4))
    points = Seeds(np.array([21, 22]), 8, 0, placement=placement).chunk(slice(0, 16), dti.dti)[0]
    octants, offsets = np.divmod(2 * (points.reshape(2, 8, 3) - np.array([[1, 1, 1], [1, 1, 2]])[:, None] + 0.5), 1)
    assert all(len({*map(tuple, voxel)}) == 8 and set(voxel.ravel()) == {0, 1} for voxel in octants)
    assert np.allclose(offsets, 0.5) == (placement == "fixed")
    assert np.allclose(offsets, offsets[:, :1]) == (placement != "stratified")


def test_whole_brain_seeding_starts_in_every_anisotropic_voxel():
    half = field_dti(lambda p: [0, 1.0, 0] * (p[..., :1] > 0), shape=(8, 8, 8))
    found = autovoi.track(half, seeds=2, placement="fixed")["fibres"]
    assert found.statistics["fibres"] == found.statistics["seeds"] == 512
    assert transform(half.grid.inverse, found.fibres.points_ras)[:, 0].min() > 3.5
