"""Profiles on phantoms, whose right values are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.nodes import Course, passages
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.tractometry.profiles import Scalars, left_right_rows, profile_of
from support import phantoms

SHAPE = (20, 60, 10)
GRID = Grid(SHAPE, phantoms.affine_of(SHAPE))
X, Y, _ = np.moveaxis(phantoms.world_points(SHAPE, GRID.affine), -1, 0)
PLACES = Scalars(("x", "y"), GRID, np.stack([np.ones(SHAPE), X, Y], axis=-1).astype(np.float32))
COURSE = Course(np.linspace([0, -49.5, 0], [0, 49.5, 0], 100), ("back", "front"))


def profile(spans, xs=range(-3, 4), name="t", **fields):
    """Of straight fibres, every other one tracked backwards."""
    lines = [np.linspace([x, low, 0], [x, high, 0], 50)[:: (-1) ** abs(x)] for x in xs for low, high in spans]
    return list(profile_of(Bundle(name, (1, 1, 1), Tracked.given(Streamlines.of(lines)), {}, **fields), [PLACES]))


@given(st.integers(-55, -10), st.integers(10, 55))
def test_a_node_stays_in_its_place_however_far_the_fibres_reach(low, high):
    for row, (_, y, _) in zip(profile([(low, high)], course=COURSE), COURSE.line_ras, strict=True):
        expected = pytest.approx(y, abs=1e-3) if low < y < high else None
        assert (row["y"], row["a_mm"], row["reaching_share"]) == (expected, expected, low < y < high)
        assert (row["runs_from"], row["runs_to"], row["nodes_on"]) == ("back", "front", "centre_line")


def test_a_stray_fibre_fills_no_node():
    rows = profile([(-50, 0)] * 24 + [(-50, 50)], course=COURSE)
    assert [row["y"] is None for row in rows] == [False] * 50 + [True] * 50


def test_the_spread_is_that_over_the_fibres():
    (row, *_) = profile([(-55, 55)], xs=(-2, 2), course=COURSE)
    assert (row["x"], row["x_sd"], row["y_sd"]) == pytest.approx((0, 2, 0), abs=1e-3)
    assert profile([(-55, 55)], xs=[0], course=COURSE)[0]["x_sd"] is None


def test_on_an_arch_each_fibre_passes_a_node_at_its_angle():
    def arch(radius, count):
        angles = np.linspace(0, np.pi, count)
        return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])

    found = passages(Streamlines.of([arch(20, 200), arch(40, 90)[::-1]]), arch(30, 100))
    assert np.abs(found - [arch(20, 100), arch(40, 100)])[:, 1:-1].max() < 0.2  # nodes are 1 mm apart


def test_without_a_centre_line_nodes_run_one_way_however_the_fibres_were_tracked():
    for direction, ends, start in ((None, (-20, 20), "posterior"), (np.array([0, -1.0, 0]), (20, -20), "anterior")):
        rows = profile([(-20, 20)], name="T_L", direction=direction)
        assert np.allclose([row["y"] for row in rows], np.linspace(*ends, 100), atol=1e-3)
        said = [rows[0][column] for column in ("runs_from", "nodes_on", "tract", "hemisphere")]
        assert said == [f"{start} end", "fibres", "T", "left"]


def test_left_against_right_leaves_a_missing_side_blank_and_has_its_status():
    blank = {"volume_mm3": None, "length_mean_mm": None}
    table = [
        {"name": name, "md": md, "status": "ok" if md else "not_found"} | blank
        for name, md in (("A_L", 0.6), ("A_R", 0.4), ("B_L", 0.5), ("B_R", None), ("CC", 0.7))
    ]
    rows = [row for row in left_right_rows(table, [], ["md"]) if row["measure"] == "md"]
    assert [(row["tract"], row["asymmetry"], row["status"], row["level"], row["unit"]) for row in rows] == [
        ("A", pytest.approx(0.2), "ok", "whole", "mm2/s"),
        ("B", None, "not_found", "whole", "mm2/s"),
    ]
