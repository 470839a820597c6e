import tracemalloc

import numpy as np
import pytest

import autovoi
from autovoi import Region, Rule
from autovoi.bundles.bundle import Stop
from autovoi.core.grid import transform
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.tracking import tractography as tractography_module
from autovoi.tracking.tractography import Selection
from support import oracles
from support.data import scan
from support.phantoms import circles, field_dti, same_bundles, same_fibres
from support.reference_tracts import reference_tracts
from support.scoring import paper_mean, unnamed_scores

OBLIQUE = {"shape": (60, 44, 30), "spacing": (-1.5, 2, 3), "degrees": (15, -20, 25)}


def track(dti, points_ras, per_voxel=5, selection=None, **parameters):
    tractography = dti.tractography(Settings(method="paper", **parameters))
    seeds = tractography.seeds(dti.grid.voxels_at(np.array(points_ras, float)), per_voxel)
    return tractography.track(seeds, selection or Selection(), Work())


def test_a_straight_field_gives_straight_fibres_on_an_oblique_anisotropic_grid():
    direction = np.array([2, -1, 2]) / 3
    tracked = track(field_dti(lambda _: direction, **OBLIQUE), [[0, 0, 0]])
    assert (tracked.stops == Stop.LEFT_MASK).all()
    for line in tracked.fibres:
        assert np.abs(np.cross(line - line[0], direction)).max() < 0.01
        assert np.allclose(np.linalg.norm(np.diff(line, axis=0), axis=1), 0.5, atol=1e-4)


@pytest.mark.parametrize(("step_mm", "drift_mm"), [(0.5, 0.75), (0.1, 0.16)])
def test_circles_are_followed_with_a_drift_in_proportion_to_the_step(step_mm, drift_mm):
    tracked = track(field_dti(circles, **OBLIQUE), [[25, 0, 0]], step_mm=step_mm, max_length_mm=50)
    assert np.allclose(tracked.fibres.lengths_mm, 50, atol=step_mm)
    assert (tracked.stops == Stop.LENGTH_LIMIT).all()
    for line in tracked.fibres:
        assert np.ptp(np.hypot(line[:, 0], line[:, 1])) < drift_mm
        assert np.ptp(line[:, 2]) < 0.01


def test_fibres_equal_the_oracles_on_a_real_scan():
    dti = scan("sample")
    tractography = dti.tractography(Settings(method="paper"))
    seeds = tractography.seeds(np.flatnonzero(dti.fa > 0.6)[::200][:8], 1)
    starts = transform(dti.grid.cropped(dti.dti.box).affine, seeds.chunk(slice(0, len(seeds)), dti.dti)[0])
    for line, start in zip(tractography.track(seeds, Selection(), Work()).fibres, starts, strict=True):
        expected = oracles.deflection_fibre(dti, start)
        assert min(np.abs(line - expected).max(), np.abs(line - expected[::-1]).max()) < 0.01


def test_each_end_names_its_stop():
    fading = field_dti(lambda p: [1.0, 0, 0] * (p[..., :1] < 10))
    assert track(fading, [[0, 0, 0]], 1).stops.tolist() == [[Stop.LEFT_MASK, Stop.LOW_ANISOTROPY]]
    bending = field_dti(lambda p: np.where(p[..., :1] < 10, [1.0, 0, 0], [1.0, 1, 0]))
    assert track(bending, [[0, 0, 0]], 1, max_angle=3).stops.tolist() == [[Stop.LEFT_MASK, Stop.SHARP_TURN]]
    assert track(fading, [[30, 0, 0]]).rejections == {"seed_unusable": 5}
    assert track(fading, [[0, 0, 0]], min_length_mm=80).rejections == {"too_short": 5}


def test_the_step_scales_down_for_a_small_animal():
    tracked = track(field_dti(lambda _: [1.0, 0, 0], spacing=(0.1, 0.1, 0.1)), [[0, 0, 0]])
    assert np.allclose(tracked.fibres.lengths_mm, 3.9, atol=0.01)


def test_threads_and_chunks_do_not_change_fibres(monkeypatch):
    dti = scan("sample")
    vois = autovoi.find_vois(dti, method="paper", mir=0.4)
    one = autovoi.reconstruct(dti, vois, threads=1, random_seed=7)
    monkeypatch.setattr(tractography_module, "_POINTS_PER_CHUNK", 2**15)
    dti.free()
    assert same_bundles(one, autovoi.reconstruct(dti, vois, threads=2, random_seed=7))
    assert not same_fibres(one[1].fibres, autovoi.reconstruct(dti, vois, random_seed=8)[1].fibres)
    assert all(b.statistics["seeds"] == len(vois.planes(b.voi_id).seeded_voxels) * 3 for b in one if b.status == "ok")


def test_memory_does_not_grow_with_rejected_seeds():
    dti, peaks = field_dti(lambda _: [1.0, 0, 0]), []
    nothing = Selection(rules=[Rule("not", Region.box((0, 0, 0), size_mm=500))])
    for per_voxel in (1000, 1000, 10_000):
        tracemalloc.start()
        assert track(dti, [[0, y, 0] for y in range(-20, 20, 2)], per_voxel, nothing).rejections == {
            "met_not": 20 * per_voxel
        }
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] + 30e6 * (Work().threads - 2)


def test_the_papers_method_reaches_its_expected_agreement():
    dti = scan("sample")
    bundles = autovoi.reconstruct(dti, autovoi.find_vois(dti, method="paper", mir=0.5), planes=100, seeds=3)
    assert paper_mean(unnamed_scores(bundles, reference_tracts("sample"))) >= 0.45
