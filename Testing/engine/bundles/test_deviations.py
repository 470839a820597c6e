"""Cross-sections against known areas, and deviations from the other side and from controls."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import autovoi
from autovoi import FibreEdit, InputError
from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.nodes import Course
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.work import Work
from autovoi.tractometry.acquisitions import by_acquisition
from autovoi.tractometry.controls import Band, Controls
from autovoi.tractometry.cross_section import FibreDensity, cross_sections_mm2
from release.pins import PINNED, rows
from support import browser, crossings, twins
from support.cohorts import varied, with_less_anisotropy

SIZE, PLACE = "cross_section_mm2", (-14, 0, 8)


@pytest.fixture(scope="module")
def where(tmp_path_factory):
    return twins.write_atlas(tmp_path_factory.mktemp("atlas"))


@pytest.fixture
def named(where, tmp_path):
    return lambda dwi, **options: autovoi.find_tracts(twins.loaded(dwi, tmp_path), lesion="none", **where | options)


@pytest.fixture(scope="module")
def study(where, tmp_path_factory):
    people = {f"{seed:02d}": twins.healthy(seed) for seed in range(1, 7)}
    return twins.write_study(tmp_path_factory.mktemp("controls"), where, people, {"Manufacturer": "Ours"})


def cell(tracts, name, column):
    return next(row[column] for row in tracts.table() if row["name"] == name)


def place_in(sentence):
    return np.array(re.search(r"R (-?\d+), A (-?\d+), S (-?\d+) mm", sentence).groups(), float)


@pytest.mark.parametrize("options", [{}, {"model": "tensor"}, {"seeds": 2}])
def test_the_cross_section_is_the_area_that_fibres_fill(named, options):
    tracts = named(twins.healthy(), **options)
    assert cell(tracts, "stem_L", SIZE) == pytest.approx(twins.AREA_MM2, rel=0.2)
    nodes = [row[SIZE] for row in tracts.profiles() if row["name"] == "stem_R"]
    assert nodes[20:80] == pytest.approx([twins.AREA_MM2] * 60, rel=0.22)
    assert [row["deviation"] for row in tracts.table()] == ["", ""]


@pytest.mark.long
def test_a_wider_corridor_takes_in_no_neighbour_and_half_a_tract_has_half_the_size(named, tmp_path):
    among_others = twins.healthy(fibrous=twins.stem(-1, 4) | twins.stem(1, 4))
    narrow, wide = named(among_others), named(among_others, **twins.write_atlas(tmp_path / "wide", 4))
    assert cell(wide, "stem_L", "volume_mm3") > 2 * cell(narrow, "stem_L", "volume_mm3")
    assert cell(wide, "stem_L", SIZE) == pytest.approx(cell(narrow, "stem_L", SIZE), rel=0.1)
    halved = named(twins.healthy(fibrous=twins.stem(1) | (twins.stem(-1) & (twins.Y < 0))))
    assert 0.4 < cell(halved, "stem_L", SIZE) / cell(halved, "stem_R", SIZE) < 0.62


@pytest.mark.parametrize("degrees", [60, 90])
def test_in_a_crossing_only_the_tract_s_own_share_counts_whatever_the_step_or_slant(degrees, tmp_path):
    analysis = crossings.loaded(crossings.crossing_dwi(degrees), tmp_path)
    starts = np.random.default_rng(0).uniform((-34, -8, -8), (-34, 8, 8), (900, 3))
    density, area = FibreDensity.of(analysis, True, Work(1)), 16 * 16
    for points, slant in ((69, 0), (4, 0), (69, 8)):
        fibres = Streamlines.of(np.linspace(starts, starts + np.array([68, 0, 0]), points, axis=1))
        course = Course(np.linspace((-34, -slant, 0), (34, slant, 0), 100), ("a", "b"))
        sizes = cross_sections_mm2(Bundle("x", (1, 1, 1), Tracked.given(fibres), {}, course=course), None, density)
        assert sizes[10:14].mean() == pytest.approx(area, rel=0.08)
        assert sizes[48:52].mean() == pytest.approx(area / 2, rel=0.22)


def test_a_tract_has_no_gap_in_size_where_its_fibres_leap_over_an_arched_line_s_nodes(named):
    tracts, turn = named(twins.healthy()), np.linspace(-np.pi / 2, np.pi / 2, 100)
    line = np.column_stack([np.full(100, -14), 25 * np.abs(np.sin(3 * turn)), 32 * np.sin(turn)])
    bundle = replace(tracts["stem_L"], course=Course(line, ("a", "b")))
    sizes = cross_sections_mm2(bundle, None, FibreDensity.of(tracts.analysis, True, Work(1)))
    assert sizes[30:70] == pytest.approx([twins.AREA_MM2] * 40, rel=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_a_lesion_is_told_on_its_own_side_at_its_place_however_the_scan_is_stored(named, seed):
    random, (name, side) = np.random.default_rng(seed), list(twins.SIDES.items())[seed % 2]
    place = (twins.APART_MM * side, random.uniform(-2, 2), random.uniform(-16, 16))
    dwi = twins.damaged(twins.healthy(seed), place).reordered(random.permutation(3), random.choice([-1, 1], 3))
    tracts = named(dwi)
    sentence, words = (
        cell(tracts, name, "deviation"),
        "left than on the right" if side < 0 else "right than on the left",
    )
    assert 55 < int(re.match(rf"FA is (\d+)% lower on the {words} ", sentence)[1]) < 75
    assert np.linalg.norm(place_in(sentence) - place) < 7 and "from the foot to the top" in sentence
    assert cell(tracts, tracts[name].tract.opposite, "deviation") == ""


def test_slow_diffusion_is_told_and_noise_is_not(named):
    dwi = twins.healthy()
    signal = dwi.signal.copy()
    signal[np.linalg.norm(twins.POINTS - PLACE, axis=-1) < 11, 2:] *= np.exp(1500 * 0.35e-3)
    assert re.match(r"MD is 4\d% lower on the left", cell(named(replace(dwi, signal=signal)), "stem_L", "deviation"))
    assert [bundle.deviations for bundle in named(twins.healthy(noise=70))] == [(), ()]


def test_nothing_is_compared_without_a_twin_whose_line_matches(named, tmp_path):
    dwi = twins.damaged(twins.healthy(), PLACE)
    alone = named(dwi, only="stem_L")
    backwards = named(dwi, **twins.write_atlas(tmp_path / "backwards", right_line=slice(None, None, -1)))
    assert alone["stem_L"].deviations is backwards["stem_L"].deviations is None
    assert re.search("Not compared, .*: stem_L", (alone.save(tmp_path / "out") / "report.html").read_text())


def test_an_edit_changes_the_size_and_makes_no_finding_of_its_own(named):
    tracts = named(twins.damaged(twins.healthy(), (14, 0, 20), kept=0.5))
    outline = [(-40, -20, 0), (0, -20, 0), (0, 0, 0), (-40, 0, 0)]
    edited = autovoi.edit_fibres(tracts, "stem_L", FibreEdit.keep(outline, (0, 0, 1), depth_mm=2))
    assert 0.4 < cell(edited, "stem_L", SIZE) / cell(tracts, "stem_L", SIZE) < 0.85
    assert cell(edited, "stem_L", "deviation") == "" and "FA is" in cell(edited, "stem_R", "deviation")
    assert "cross-section" in cell(tracts, "stem_R", "deviation")
    assert "cross-section" not in cell(edited, "stem_R", "deviation")
    gone = autovoi.edit_fibres(tracts, "stem_L", FibreEdit.erase([(-14, 0, 0)], (0, 0, 1), radius_mm=12))
    assert cell(gone, "stem_L", SIZE) is None and gone["stem_R"].deviations is None


@pytest.mark.long
def test_controls_find_damage_on_both_sides_which_the_sides_alone_miss(named, study):
    dwi = with_less_anisotropy(twins.healthy(20), np.abs(twins.Z - 8) < 8, 0.45)
    assert [row["deviation"] for row in named(dwi).table()] == ["", ""]
    tracts = named(dwi, controls=study)
    for name, side in (("stem_L", "left"), ("stem_R", "right")):
        assert re.match(rf"FA is \d+% lower on the {side} than in 6 controls", cell(tracts, name, "deviation"))
        assert abs(place_in(cell(tracts, name, "deviation"))[2] - 8) < 7
    assert not tracts.warnings
    assert [row["deviation"] for row in named(twins.healthy(21), controls=study).table()] == ["", ""]
    assert named(twins.healthy(1), controls=study).controls.count == 5  # it is not its own control


@pytest.mark.parametrize("count", [5, 12, 60])
def test_healthy_people_seldom_deviate_from_few_controls_or_many(count):
    random, people = np.random.default_rng(count), 600

    def profiles(number):
        return varied(np.ones((number, 100)), random) ** 2  # twice the usual differences

    found = 0
    for own in profiles(people):
        controls = Controls(count, {"T": {"fa": Band.of(profiles(count), 0.05)}})
        found += len(list(controls.differences("T", {"fa": own}, np.zeros((100, 3)))))
    assert found <= 1


@pytest.mark.long
def test_other_controls_get_a_warning_and_unfit_ones_are_refused(named, study, tmp_path):
    (warning,) = named(twins.healthy(b_value=2000), controls=study).warnings
    assert "6 of the 6 controls are of another acquisition (b 1500, 2 x 2 x 2 mm, Ours)" in warning
    assert "other settings: max_angle" in named(twins.healthy(), controls=study, max_angle=25).warnings[0]
    old = shutil.copytree(study, tmp_path / "old")
    for file in old.glob("sub-*/dwi/*_run.json"):
        record = json.loads(file.read_text()) | {"version": "0.2.0"}
        file.write_text(json.dumps({key: value for key, value in record.items() if key != "acquisition"}))
    assert "another release (0.2.0)" in named(twins.healthy(), controls=old).warnings[0]
    (old / "sub-02/dwi/sub-02_profiles.csv").write_text("name,status,nodes_on,fa\nstem_L,ok,centre_line,x\n")
    for folder, said in ((old, "profiles.csv: damaged"), (tmp_path, "no scans.csv"), (PINNED / "cohort", "only")):
        with pytest.raises(InputError, match=said):
            named(twins.healthy(), controls=folder)


@pytest.mark.long
def test_the_command_line_tells_the_deviation_repeats_it_and_leads_the_report_with_it(where, study, cli, tmp_path):
    scan, out = twins.damaged(twins.healthy(), PLACE, kept=0.4).save(tmp_path), tmp_path / "out"
    flags = [f"--{name}={value}" for name, value in (where | {"controls": study, "lesion": "none"}).items()]
    said = cli("tracts", scan, *flags, "-o", out).out
    assert "Upright L (stem_L): FA is" in said and "five healthy heads" in said and "Nothing was flagged" not in said
    cli("tracts", "--settings", out / "run.json", "-o", tmp_path / "again")
    left, right = rows(out / "bundles.csv")
    assert [left, right] == rows(tmp_path / "again/bundles.csv") and "controls" in left["deviation"]
    assert left["status"] == "ok" and right["deviation"] == ""
    with browser.opened(out / "report.html") as page:
        assert page.inner_text("#findings p").startswith("Upright L (stem_L): FA is")
        assert page.locator("#bundles th").all_inner_texts()[:4] == ["Name", "Title", "Status", "Cross-section (mm²)"]
        page.click('[data-deviation="1"]')
        assert "than in 6 controls" in page.inner_text("#deviation-sentence")
        names = page.evaluate("byId('deviation-profiles').children[0].data.map((trace) => trace.name)")
        assert names == ["Controls", "stem_L", "stem_R"] and page.inner_text("#chosen-title") == "stem_L: Upright L"
        red, green, _ = np.moveaxis(browser.pixels(page, "#deviation-picture"), -1, 0)
        coronal = (red - green > 90)[:, : red.shape[1] // 3]
        assert np.nonzero(coronal)[1].mean() > 0.55 * coronal.shape[1]  # the patient's left is on the right


@pytest.mark.long
def test_a_study_says_what_it_mixes_and_its_means_leave_out_what_is_not_ok(where, study, tmp_path):
    folder = shutil.copytree(study.parent, tmp_path / "mixed")
    people = {"30": twins.damaged(twins.healthy(30, b_value=900), PLACE)}
    people["31"] = with_less_anisotropy(twins.healthy(31, b_value=900), twins.stem(-1) & (twins.Y > -2), 0)
    out = twins.write_study(folder, where, people, {"Manufacturer": "Theirs", "MagneticFieldStrength": 1.494})
    scan = rows(out / "scans.csv")[-2]
    assert [scan[name] for name in ("b_values", "voxel_mm", "scanner")] == ["900", "2 x 2 x 2", "Theirs 1.5 T"]
    assert (scan["deviating"], scan["outlier"]) == ("stem_L", "")
    with browser.opened(out / "index.html") as page:
        assert "The study mixes b-values and scanners." in page.inner_text("#findings")
        assert "leave out 1 of the 8 scans" in page.inner_text("#left-out")
        mean = page.evaluate("plot.data.find((trace) => trace.name == 'Mean of 7').y[49]")
    fa = [float(row["fa"]) for row in rows(out / "profiles.csv") if (row["name"], row["node"]) == ("stem_L", "50")]
    assert len(fa) == 8 and mean == pytest.approx(np.mean(fa[:7]), abs=2e-4)


def test_scans_are_alike_within_a_protocol_s_play_and_what_is_unknown_parts_nothing():
    usual = {"b_values": "1000", "voxel_mm": "2 x 2 x 2", "scanner": "A"}
    changes = [{}, {"b_values": "990", "voxel_mm": "1.96 x 1.96 x 2"}, {"scanner": None}, {"scanner": "B"}]
    changes += [{"b_values": "1000 2000"}, {"voxel_mm": "2 x 2 x 2.5"}]
    assert by_acquisition([*(usual | change for change in changes), {}]) == [[0, 1, 2, 6], [3], [4], [5]]
