import csv
import itertools

import numpy as np
import pytest

import autovoi
from autovoi.bundles.streamlines import Streamlines
from autovoi.io.tractograms.fibres import read_fibres, write_fibres
from autovoi.models.tensors import to_matrices
from support.data import at_hand, scan, scan_path, uncorrected
from support.phantoms import field_dti, save_tensors
from support.reference_tracts import reference_tracts
from support.scoring import kappa, sampled_voxels
from support.variations import another_brain, carried_by_the_warp, tracts


def path(*corners):
    return np.vstack(
        [np.linspace(a, b, 2 * int(np.linalg.norm(np.subtract(a, b))) + 1) for a, b in itertools.pairwise(corners)]
    )


GOOD = path((-40, 1, 1), (40, 1, 1))
ONLY_REMOVED_BY = {
    "cropped_away": path((-40, 1, 41), (40, 1, 41)),
    "met_csf": path((-40, 9, 1), (40, 9, 1)),
    "low_overlap": path((-40, -3, 1), (40, -3, 1)),
    "unusual_length": path((-10, 1, 1), (10, 1, 1)),
    "deviated": path((-40, 1, 1), (30, 1, 1), (30, 1, 15)),
}


@pytest.fixture(scope="module")
def prune():
    dti = field_dti(lambda _: [1.0, 0, 0], shape=(60, 60, 60))
    source = Streamlines.of(path((-40, y, 1), (40, y, 1)) for y in (1, 3, 5, 7, 9))
    masks = {
        "white_matter": autovoi.Region.box((0, 0, 0), size_mm=(88, 60, 60)),
        "csf": autovoi.Region.box((1, 9, 1), size_mm=6),
    }
    return lambda *lines: next(iter(autovoi.prune(dti, Streamlines.of(lines), source, **masks)))


@pytest.mark.parametrize("rule", ONLY_REMOVED_BY)
def test_each_rule_removes_a_fibre_that_the_others_keep(prune, rule, monkeypatch):
    found = prune(GOOD, ONLY_REMOVED_BY[rule])
    assert found.rejections == {rule: 1}
    assert found.details[f"removed_{rule}"] == 1
    assert np.allclose(found.fibres[0], GOOD)
    if rule != "cropped_away":  # with this rule alone turned off, the fibre stays
        keeping = type(found.tracked).keeping
        monkeypatch.setattr(
            type(found.tracked), "keeping", lambda self, keep, name: self if name == rule else keeping(self, keep, name)
        )
        assert len(prune(GOOD, ONLY_REMOVED_BY[rule]).fibres) == 2


def test_fibres_are_cropped_to_white_matter_and_measured_against_the_source(prune):
    found = prune(path((-40, 1.8, 1), (55, 1.8, 1)))
    assert found.fibres.points_ras[:, 0].max() == pytest.approx(46, abs=0.6)
    assert found.stops == [("unknown", "cropped")]
    assert (found.details["distance_median_mm"], found.details["distance_mad_mm"]) == pytest.approx((0.8, 0), abs=0.01)
    assert found.point_values["distance_to_source_mm"].max() == pytest.approx(6, abs=0.6)


@pytest.mark.parametrize("target", ["warped", *at_hand("siemens")])
@pytest.mark.long
def test_propagate_names_tracts_after_their_files_and_goes_on_past_a_bad_one(tmp_path, cli, target):
    (tmp_path / "source").mkdir()
    for name, kind in (("CST_L", "tck"), ("IFO_R", "vtk"), ("MCP", "trk")):
        write_fibres(tmp_path / "source" / f"{name}.{kind}", [tracts("sample")[name].fibres], scan("sample").stored)
    (tmp_path / "source" / "broken.tck").write_text("no")
    if target == "warped":
        other = another_brain()
        expected = {
            n: carried_by_the_warp(mask, scan("sample"), other) for n, mask in reference_tracts("sample").items()
        }
    else:
        other, expected = uncorrected(target), reference_tracts(target)
    printed = cli(
        "propagate",
        save_tensors(tmp_path / "other.nii", to_matrices(other.tensors), other.affine, "mrtrix"),
        "--source",
        scan_path("sample"),
        "--bundles",
        tmp_path / "source",
        "-o",
        tmp_path / "out",
    )
    assert "broken.tck" in printed.err
    with (tmp_path / "out" / "bundles.csv").open() as stream:
        rows = {row["name"]: row for row in csv.DictReader(stream)}
    assert rows.pop("broken")["status"] == "bad_source"
    assert all(int(row["removed_low_overlap"]) > 0 and float(row["distance_median_mm"]) < 2 for row in rows.values())
    found = {
        name: sampled_voxels(read_fibres(tmp_path / "out" / row["file"]), other.grid) for name, row in rows.items()
    }
    assert np.mean([kappa(voxels, expected[name]) for name, voxels in found.items()]) > 0.6
