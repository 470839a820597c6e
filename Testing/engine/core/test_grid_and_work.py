import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from autovoi import Cancelled, InputError
from autovoi.core.grid import Grid, resample_mask
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from support.phantoms import affine_of, world_points


@given(st.tuples(*[st.floats(-180, 180)] * 3), st.sampled_from([1, -1]))
def test_canonical_order_keeps_each_voxel_at_its_world_place(degrees, hand):
    grid = Grid((3, 4, 5), affine_of((3, 4, 5), (hand, 2, 3), degrees))
    points = world_points(grid.shape, grid.affine)
    assert np.allclose(grid.to_canonical(points), world_points(grid.canonical.shape, grid.canonical.affine))
    assert np.array_equal(grid.from_canonical(grid.to_canonical(points)), points)
    assert (np.diag(grid.canonical.affine) >= 0).all()


def test_a_thin_mask_survives_resampling_to_a_coarse_grid():
    fine, coarse = Grid((40,) * 3, affine_of((40,) * 3, (1, 1, 1))), Grid((10,) * 3, affine_of((10,) * 3, (4, 4, 4)))
    sheet = np.zeros(fine.shape, bool)
    sheet[:, :, 20] = True
    assert np.flatnonzero(resample_mask(sheet, fine, coarse).any(axis=(0, 1))).tolist() == [5]


def test_chunks_run_with_one_blas_thread_and_the_callers_setting_returns():
    def blas_threads(_=None):
        return {library["num_threads"] for library in threadpool_info() if "numpy" in library["filepath"]}

    with threadpool_limits(2):
        assert Work(2).map(blas_threads, range(3)) == [{1}] * 3
        assert blas_threads() == {2}


def test_progress_is_reported_on_the_calling_thread_and_can_cancel():
    seen, done = set(), []

    def progress(stage, fraction):
        seen.add((stage, threading.current_thread()))
        if fraction > 0.01:
            raise Cancelled

    work = Work(2, progress)
    with pytest.raises(Cancelled), work.stage("Adding"):
        list(work.stream(done.append, range(1000)))
    assert seen == {("Adding", threading.current_thread())}
    assert len(done) < 50


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mir": 2}, "mir must be a number from"),
        ({"mir": float("nan")}, "mir must be"),
        ({"seeds": 1.5}, "whole number"),
        ({"seeds": True}, "whole number"),
        ({"tracker": "best"}, "Choose one of"),
        ({"sedes": 3}, "Did you mean 'seeds'"),
        ({"min_length_mm": 500}, "no fibre could be kept"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        Settings().changed(changes)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_task_beside_a_block_is_done_at_its_end_and_raises_its_error(threads):
    work, done = Work(threads), []

    def task(own):
        with own.stage("Other"):
            done.append(threading.current_thread() is threading.main_thread())

    with work.meanwhile(task):
        pass
    assert done == [threads == 1] and "Other" in work.seconds
    with pytest.raises(ZeroDivisionError), work.meanwhile(lambda _work: 1 / 0):
        pass


@pytest.mark.parametrize("while_waiting", [False, True])
def test_cancelling_ends_the_task_beside_a_block(while_waiting):
    def cancel(*_):
        raise Cancelled

    def endless(own):
        with own.stage("Other"):
            while True:
                own.report()

    before = threading.active_count()
    with pytest.raises(Cancelled), Work(2, cancel).meanwhile(endless):
        if not while_waiting:
            cancel()
    assert threading.active_count() == before
