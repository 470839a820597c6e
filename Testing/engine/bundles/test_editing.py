"""Erasing, keeping and adding fibres, against brute force and a phantom with a known branch."""

import itertools
import json

import numpy as np
import pytest
from scipy.spatial import Delaunay

import autovoi
from autovoi import FibreEdit, InputError, Streamlines
from autovoi.bundles.bundle import Tracked
from autovoi.core.work import Work
from autovoi.planning.export.saved_results import read_results
from autovoi.toolbox import editing
from support import fork_phantom


@pytest.fixture(scope="module")
def tracts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fork")
    scan = autovoi.load(fork_phantom.write_scan(folder), correct="none")
    return autovoi.find_tracts(scan, lesion="none", **fork_phantom.write_atlas(folder, scan))


def seen(line, centre, axes, eye):
    """Many points of a line, as a camera sees them on the plane, and their depths."""
    points = np.concatenate([np.linspace(a, b, 150) for a, b in itertools.pairwise(line)]) - centre
    depths = points @ axes[2]
    if eye is not None:
        rays = points - (eye - centre)
        points = (eye - centre) - rays * ((eye - centre) @ axes[2] / (rays @ axes[2]))[:, None]
    return points @ axes[:2].T, depths


@pytest.mark.parametrize("seed", range(4))
def test_a_drawing_meets_the_fibres_that_a_camera_sees_under_it(tracts, seed):
    random = np.random.default_rng(seed)
    lines = Streamlines.of(np.cumsum(random.normal(0, 5, (200, 5, 3)), axis=1))
    bundles = editing.with_fibres(tracts, "stem_L", Tracked.given(lines), Work(1))
    axes, centre = np.linalg.qr(random.normal(size=(3, 3)))[0], random.normal(0, 2, 3)
    eye = centre + 70 * axes[2] + 20 * axes[0] if seed % 2 else None
    depth, corners = 5.0 if seed % 4 < 2 else None, np.array([[-7, -5], [8, -3], [0, 9]]) + random.normal(0, 1, (3, 2))
    view, drawn = {"depth_mm": depth, "eye_ras": eye}, centre + corners @ axes[:2]
    stroke = np.concatenate([np.linspace(*corners[:2], 120), np.linspace(*corners[1:], 120)])

    def count(margin):
        """Under the stroke and through the outline, with both a little larger or smaller."""
        under = through = 0
        triangle = Delaunay(corners.mean(axis=0) + (corners - corners.mean(axis=0)) * (1 + margin / 3))
        for line in lines:
            places, depths = seen(line, centre, axes, eye)
            places = places[np.abs(depths) <= (depth or np.inf) / 2 + margin]
            under += (np.linalg.norm(places[:, None] - stroke[None, ::2], axis=-1) < 1.5 + margin).any()
            through += (triangle.find_simplex(places) >= 0).any()
        return np.array([under, through])

    erased = autovoi.edit_fibres(bundles, "stem_L", FibreEdit.erase(drawn, axes[2], radius_mm=1.5, **view))["stem_L"]
    kept = autovoi.edit_fibres(bundles, "stem_L", FibreEdit.keep(drawn, axes[2], **view))["stem_L"]
    found = np.array([erased.rejections["erased"], len(kept.fibres)])
    assert (count(-0.25) <= found).all() and (found <= count(0.25)).all() and (found > 20).all()


def test_a_click_adds_the_branch_outside_the_corridor_and_no_other_bundle(tracts):
    before = tracts["stem_L"]
    added = autovoi.edit_fibres(tracts, "stem_L", FibreEdit.add(fork_phantom.IN_THE_BRANCH))["stem_L"]
    new = list(added.fibres)[len(before.fibres) :]
    assert before.fibres.points_ras[:, 0].min() > -19 and len(new) >= 20
    assert np.mean([line[:, 0].min() < -19 and line[:, 2].min() < 0 for line in new]) > 0.9
    assert added.statistics["volume_mm3"] > before.statistics["volume_mm3"] and added.row()["yield"] is None
    with pytest.raises(InputError, match="any fibre from there joins stem_L"):
        autovoi.edit_fibres(tracts, "stem_L", FibreEdit.add(fork_phantom.IN_THE_THIRD))
    with pytest.raises(InputError, match="No fibre"):
        autovoi.edit_fibres(tracts, "stem_L", FibreEdit.add((300, 0, 0)))


def test_an_edited_tract_is_measured_again_and_marked_wherever_it_goes(tracts, tmp_path):
    back = [(-20, -20, 0), (0, -20, 0), (0, -6, 0), (-20, -6, 0)]
    edited = autovoi.edit_fibres(tracts, "stem_L", FibreEdit.keep(back, (0, 0, 1), depth_mm=2))
    old, new = tracts["stem_L"].row(), edited["stem_L"].row()
    assert new["fibres"] / old["fibres"] == pytest.approx(0.5, abs=0.15) == new["yield"] / old["yield"]
    assert new["volume_mm3"] < old["volume_mm3"] and new["edited"] and "edited" not in old
    assert edited["stem_R"].tracked is tracts["stem_R"].tracked and edited["stem_R"].row() == tracts["stem_R"].row()
    edited.save(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert [(one.get("edited"), one["model"]) for one in record["bundles"]] == [(True, "crossing"), (None, "crossing")]
    assert ["edited" in tract.status for tract in read_results(tmp_path, None).tracts] == [True, False]
    assert "edited or added by hand afterwards: stem_L" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "make",
    [
        lambda: FibreEdit.erase([], (0, 0, 1)),
        lambda: FibreEdit.erase([(0, 0, np.nan)], (0, 0, 1)),
        lambda: FibreEdit.erase([(0, 0, 0)], (0, 0, 0)),
        lambda: FibreEdit.erase([(0, 0, 0)], (0, 0, 1), radius_mm=0),
        lambda: FibreEdit.keep([(0, 0, 0), (1, 0, 0)], (0, 0, 1)),
        lambda: FibreEdit.add("here"),
    ],
)
def test_a_bad_edit_is_refused(make):
    with pytest.raises(InputError):
        make()
