"""What an analysis remembers and frees, and what a scan keeps."""

import gc
import os
import weakref

import numpy as np
import pytest
import SimpleITK as sitk

import autovoi
from autovoi import InputError, Region, Rule
from autovoi.core.tract_names import Side, TractName
from autovoi.tracking.tractography import Tractography
from support import phantoms


@pytest.fixture
def scan(swirl_dwi, tmp_path):
    return autovoi.load(swirl_dwi.save(tmp_path), correct="none")


@pytest.fixture
def tracked_chunks(monkeypatch):
    """One entry for each chunk of seeds that is tracked."""
    calls, track_chunk = [], Tractography.track_chunk

    def counting(self, *arguments):
        calls.append(arguments)
        return track_chunk(self, *arguments)

    monkeypatch.setattr(Tractography, "track_chunk", counting)
    return calls


@pytest.fixture(params=["reconstruct", "track", "pick", "find_tracts", "propagate"])
def job(request, scan, tmp_path):
    seed = Region.box((0, 0, 0), size_mm=20)
    if request.param == "reconstruct":
        vois = autovoi.find_vois(scan)
        return lambda **parameters: autovoi.reconstruct(scan, vois, **parameters)
    if request.param == "track":
        return lambda **parameters: autovoi.track(scan, seed, **parameters)
    if request.param == "pick":
        return lambda **parameters: autovoi.pick(scan, (0, 0, 0), **parameters)
    source = autovoi.track(scan, Region.box((0, 0, 0), size_mm=10), name="core", seeds=1)
    same = tmp_path / "same.tfm"
    sitk.WriteTransform(sitk.AffineTransform(3), str(same))
    if request.param == "propagate":
        return lambda **parameters: autovoi.propagate(scan, scan, source, transform=same, seeds=1, **parameters)
    atlas = autovoi.save_rois(scan, source, tmp_path / "atlas")
    return lambda **parameters: autovoi.find_tracts(scan, atlas=atlas, transform=same, **parameters)


def points_of(result):
    return np.concatenate([bundle.fibres.points_ras for bundle in result])


def test_other_measures_do_not_track_again_but_another_step_does(job, tracked_chunks):
    first = job()
    assert tracked_chunks
    tracked_chunks.clear()

    second = job(measures=["cl"])
    assert not tracked_chunks
    assert np.array_equal(points_of(second), points_of(first))
    for old, new in zip(first.table(), second.table(), strict=True):
        assert new == old | {"cl": new["cl"]}

    assert len(points_of(job(step_mm=0.7))) > len(points_of(first))


def test_a_result_that_was_changed_in_place_does_not_come_back_mirrored(job):
    first = job()
    right = points_of(first)
    for bundle in first:
        bundle.fibres.points_ras[:, :2] *= -1
    assert np.array_equal(points_of(job()), right)


def test_a_rule_tracks_nothing_again_and_an_edit_only_its_own_voi(scan, tracked_chunks):
    vois = autovoi.find_vois(scan)
    autovoi.reconstruct(scan, vois, seeds=1)
    tracked_chunks.clear()
    autovoi.reconstruct(scan, vois.with_rules(1, [Rule("not", Region.box((0, 0, 0), size_mm=9))]), seeds=1)
    assert not tracked_chunks
    autovoi.reconstruct(scan, vois.with_seeding(1, seeds=2), seeds=1)
    assert [seeds.per_voxel for seeds, *_ in tracked_chunks] == [2]


def test_free_lets_go_of_what_was_derived_and_changes_no_result(scan):
    result = autovoi.reconstruct(scan, autovoi.find_vois(scan))
    before = points_of(result)
    held = [weakref.ref(result[1].fibres), weakref.ref(scan.scan.dwi.signal.values())]
    del result
    gc.collect()
    assert all(reference() is not None for reference in held)

    scan.free()
    gc.collect()
    assert all(reference() is None for reference in held)
    assert np.array_equal(points_of(autovoi.reconstruct(scan, autovoi.find_vois(scan))), before)


def test_a_scan_keeps_every_shell_and_reads_it_again_unless_the_file_changed(swirl, tmp_path):
    dwi = phantoms.simulate(*swirl, b_values=[0, *[1000] * 12, *[3000] * 12])
    path = dwi.save(tmp_path)
    analysis = autovoi.load(path)
    kept = analysis.scan.dwi
    assert np.allclose(kept.scheme.b_values, dwi.b_values)
    assert np.allclose(kept.scheme.directions_ras, dwi.directions_ras, atol=1e-6)
    analysis.free()
    assert np.array_equal(kept.signal.values(), dwi.signal)

    analysis.free()
    os.utime(path, (0, 0))
    with pytest.raises(InputError, match="changed since it was loaded"):
        kept.signal.values()


@pytest.mark.parametrize(
    ("name", "base", "side", "opposite"),
    [
        ("CST_L", "CST", Side.LEFT, "CST_R"),
        ("SLF_III_R", "SLF_III", Side.RIGHT, "SLF_III_L"),
        ("af_l", "af", Side.LEFT, "af_r"),
        ("CC_1", "CC_1", None, None),
        ("OR", "OR", None, None),
        ("L", "L", None, None),
    ],
)
def test_a_name_gives_its_base_and_side(name, base, side, opposite):
    parsed = TractName.parse(name)
    assert (parsed.base, parsed.side, parsed.opposite, str(parsed)) == (base, side, opposite, name)
