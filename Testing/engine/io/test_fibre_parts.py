"""Large tractograms are read and kept part by part."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.io.tractograms import fibres
from autovoi.io.tractograms.tck import tck_parts, write_tck
from autovoi.io.tractograms.trk import trk_parts
from autovoi.tracts.fibre_buffer import FibreBuffer
from support.phantoms import same_fibres


@given(st.lists(st.integers(1, 9), min_size=1, max_size=20), st.integers(11, 60))
def test_parts_of_any_size_give_the_whole_file(tmp_path_factory, counts, points_each):
    lines = Streamlines.of(np.random.default_rng(0).normal(size=(count, 3)) for count in counts)
    path = tmp_path_factory.getbasetemp() / "parts.tck"
    write_tck(path, [lines])
    parts = list(tck_parts(path, points_each))
    assert same_fibres(Streamlines.joined([part for part, _ in parts]), lines)
    assert parts[-1][1] == 1


@given(st.lists(st.integers(1, 9), min_size=1, max_size=20), st.integers(0, 3), st.integers(0, 2), st.integers(20, 60))
def test_a_trk_with_values_of_its_own_is_read_as_nibabel_reads_it(tmp_path_factory, counts, scalars, properties, each):
    random, path = np.random.default_rng(0), tmp_path_factory.getbasetemp() / "parts.trk"
    tractogram = nib.streamlines.Tractogram([random.normal(0, 30, (n, 3)) for n in counts], affine_to_rasmm=np.eye(4))
    if scalars:
        tractogram.data_per_point["fa"] = [random.random((count, scalars)) for count in counts]
    if properties:
        tractogram.data_per_streamline["weight"] = random.random((len(counts), properties))
    affine = nib.affines.from_matvec([[0, -2, 0.1], [1.5, 0, 0], [0, 0.1, 3]], [10, -20, 5])
    header = {"voxel_to_rasmm": affine, "dimensions": (9, 8, 7), "voxel_sizes": (1.5, 2, 3), "voxel_order": "LPS"}
    nib.streamlines.TrkFile(tractogram, header).save(str(path))
    found = Streamlines.joined([part for part, _ in trk_parts(path, each)])
    assert found.counts.tolist() == counts
    assert found.points_ras == pytest.approx(nib.streamlines.load(path).streamlines.get_data(), abs=1e-3)


@pytest.mark.parametrize("kind", ["vtk", "vtp", "trx"])
def test_a_file_that_counts_as_large_comes_whole_in_parts(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(fibres, "_POINTS_EACH", 20)
    monkeypatch.setattr(fibres, "_MAPPED_FROM_BYTES", 1)
    lines = Streamlines.of(np.random.default_rng(count).normal(size=(count, 3)) for count in range(2, 20))
    fibres.write_fibres(tmp_path / f"f.{kind}", [lines], Grid((2, 2, 2), np.eye(4)))
    parts = list(fibres.fibre_parts(tmp_path / f"f.{kind}"))
    assert len(parts) > 5 and parts[-1][1] == 1
    assert same_fibres(Streamlines.joined([part for part, _ in parts]), lines)


def straight(numbers):
    """Fibres 10 mm long with points 0.1 mm apart, each at the x of its number."""
    return Tracked.given(Streamlines.of(np.linspace([x, 0, 0], [x, 10, 0], 101) for x in numbers))


@pytest.mark.parametrize(("room", "points", "stride"), [(20_000, 101, 1), (2_000, 11, 1), (500, 11, 4)])
def test_a_full_buffer_drops_close_points_first_and_then_samples_the_largest_bundle_evenly(room, points, stride):
    buffer = FibreBuffer(2, room)
    for start in range(0, 100, 10):
        buffer.add([straight(range(start, start + 10)), straight([start])])
    large, small = buffer.bundles()
    assert [line[0, 0] for line in large.fibres] == list(range(0, 100, stride))
    assert (large.seeds, len(small.fibres)) == (100, 10)
    assert set(large.fibres.counts) == {points}
    assert large.fibres.lengths_mm == pytest.approx(10)
