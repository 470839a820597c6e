"""Free water, growth and distances, against what is known analytically or by brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autovoi.bundles.bundle import Tracked, measured_bundle
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid, transform
from autovoi.core.work import Work
from autovoi.planning.lesions.distances import POINT_DISTANCES, nearest_first, with_nearness
from autovoi.planning.lesions.growth import STEPS, Growth, share_after
from autovoi.planning.lesions.lesion import Lesion
from support import phantoms
from support.scoring import sampled_voxels

SHAPE = (30, 28, 20)


def wet_phantom(shares):
    """Fibres along x, with the given shares of water in its first slabs, as tensors fitted at b = 1000."""
    affine = phantoms.affine_of(SHAPE)
    fibre = phantoms.cigars(np.array([1.0, 0, 0]), along=1.6e-3, across=0.3e-3)
    matrices = np.tile(fibre, (*SHAPE, 1, 1))
    for slab, share in enumerate(shares):
        signals = (1 - share) * np.exp(-1000 * np.diag(fibre)) + share * np.exp(-3)
        matrices[slab] = np.diag(-np.log(signals) / 1000)
    return phantoms.dti_of(matrices, affine)


def test_free_water_is_found_and_the_tissue_gets_its_anisotropy_back():
    shares = [0.2, 0.4, 0.6, 1.0]
    dti = wet_phantom(shares)
    fw, fa_t, md_t, fa = (dti.measure(name)[:, 10, 10] for name in ("fw", "fa_t", "md_t", "fa"))
    assert fw[:4] == pytest.approx(shares, abs=0.08)
    assert fw[10] == 0 and fa_t[10] == pytest.approx(fa[10], abs=1e-5)
    assert fa[2] < 0.6 * fa[10]
    assert fa_t[:3] == pytest.approx([fa[10]] * 3, abs=0.1)
    assert md_t[:3] == pytest.approx([md_t[10]] * 3, rel=0.15)
    assert fa_t[3] == pytest.approx(0, abs=1e-3)  # nothing is made of pure water


def ball(grid, centre, radius):
    return np.linalg.norm(phantoms.world_points(grid.shape, grid.affine) - centre, axis=-1) < radius


@pytest.mark.parametrize("steps", STEPS)
def test_undoing_a_ball_keeps_the_volume_of_the_tissue_around_it(steps):
    grid = Grid((40, 40, 40), phantoms.affine_of((40, 40, 40), degrees=(10, 20, -5)))
    growth = Growth(ball(grid, (3, -2, 1), 18), grid)
    directions = np.random.default_rng(0).normal(size=(50, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for distance in (21, 26):
        points = (3, -2, 1) + distance * directions
        before = growth.before(points, steps, Work(1))
        expected = np.cbrt(distance**3 - share_after(steps) * 18**3)
        assert np.linalg.norm(before - (3, -2, 1), axis=1) == pytest.approx(np.full(50, expected), abs=0.6)
        assert np.abs(growth.after(before, steps, Work(2)) - points).max() < 0.1
    far = np.array([[150.0, 0, 0]])
    assert (growth.before(far, steps, Work(1)) == far).all()


def brute_force(points_ras, mask, grid):
    """From each point to every voxel of the mask, as a box."""
    offsets = transform(grid.inverse, points_ras)[:, None] - np.argwhere(mask)
    return np.linalg.norm(np.maximum(np.abs(offsets) - 0.5, 0) * grid.spacing, axis=-1).min(axis=1)


def bundle_of(name, lines, dti):
    return measured_bundle(name, (1, 0, 0), Tracked.given(Streamlines.of(lines)), dti, ["fa"])


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_distances_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    spacing, degrees = random.uniform(1.5, 3.5, 3), random.uniform(-25, 25, 3)
    dti = phantoms.field_dti(lambda points: np.ones_like(points), SHAPE, spacing, degrees).dti
    grid = dti.grid
    mask = ball(grid, random.uniform(-6, 6, 3), 6) | ball(grid, random.uniform(-12, 12, 3), 4)
    oedema = random.random(grid.shape) < 0.3
    lesion = Lesion(mask, oedema, grid, given=True)
    centres = grid.centres_ras(np.arange(grid.size))
    assert lesion.distances_mm.ravel()[::7] == pytest.approx(brute_force(centres[::7], mask, grid), abs=1e-3)

    # Along the grid's first axis, so that the voxels which they pass through are beyond doubt.
    start = random.integers(1, 15, 3) * (0, 1, 1)
    lines = [transform(grid.affine, start + (0, row, 0) + np.arange(1, 28, 0.2)[:, None] * (1, 0, 0)) for row in (0, 1)]
    (bundle,) = with_nearness([bundle_of("A", lines, dti)], lesion, Work(1))
    row, exact = bundle.row(), brute_force(bundle.fibres.points_ras, mask, grid)
    assert row["lesion_distance_mm"] == pytest.approx(exact.min(), abs=1e-3)
    place = np.array([[row["nearest_r_mm"], row["nearest_a_mm"], row["nearest_s_mm"]]])
    assert brute_force(place, mask, grid)[0] == pytest.approx(exact.min(), abs=1e-3)
    assert bundle.point_values[POINT_DISTANCES] == pytest.approx(exact, abs=0.3 * spacing.max())
    voxels = sampled_voxels(bundle.fibres, grid)
    for mm in (5, 10):
        count = np.sum(brute_force(centres[voxels], mask, grid) <= mm)
        assert row[f"within_{mm}mm_mm3"] == pytest.approx(count * grid.voxel_mm3)
    assert row["oedema_share"] == pytest.approx(oedema.ravel()[voxels].mean())


def test_a_tract_that_was_not_found_has_no_distance_and_is_listed_first():
    dti = phantoms.field_dti(lambda points: np.ones_like(points), SHAPE).dti
    lesion = Lesion(ball(dti.grid, (0, 0, 0), 5), np.zeros(SHAPE, bool), dti.grid, given=True)

    def line(x, length):
        return np.array([[x, y, 1.0] for y in np.arange(0.5, length, 0.5)])

    lines = {"A_L": [line(-21, 8)], "A_R": [line(11, 16)], "B_L": [], "B_R": [line(1, 8)]}
    bundles = with_nearness([bundle_of(name, own, dti) for name, own in lines.items()], lesion, Work(1))
    rows = nearest_first([bundle.row() for bundle in bundles])
    assert [row["name"] for row in rows] == ["B_L", "B_R", "A_R", "A_L"]
    assert [row["lesion_distance_mm"] for row in rows[:2]] == [None, 0]
    assert [row["volume_to_other_side"] for row in rows] == [None, None, pytest.approx(2), pytest.approx(0.5)]
