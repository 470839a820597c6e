"""Named tracts of the sample, on their way into a paper: profiles, given fibres, the report and its methods."""

import re
from dataclasses import replace

import numpy as np
import pytest

import autovoi
from autovoi.bundles.streamlines import Streamlines
from autovoi.output.report.methods import cited_in, paragraph
from support import browser, cohorts, phantoms, raw_scans
from support.data import scan
from support.scoring import nearness
from support.variations import turn

ONLY = ("CST", "IFO_L")


@pytest.fixture(scope="module")
def tracts():
    return autovoi.find_tracts(scan("sample"), only=ONLY)


@pytest.fixture(scope="module")
def whole_brain():
    (bundle,) = autovoi.track(scan("sample"), seeds=1)
    return bundle.fibres


def along(found, name, *columns):
    return np.array([[row[column] for column in columns] for row in found.profiles() if row["name"] == name], float)


@pytest.mark.long
def test_in_a_turned_head_that_lacks_its_brainstem_nodes_keep_their_places_and_a_drop_its_nodes(tracts, tmp_path):
    dwi, places = raw_scans.raw("sample"), along(tracts, "CST_L", "r_mm", "a_mm", "s_mm")
    points = phantoms.world_points(dwi.signal.shape[:3], dwi.affine)
    dwi = cohorts.with_less_anisotropy(dwi, np.linalg.norm(points - places[59], axis=-1) < 7, 0.5)
    dwi = replace(dwi, signal=dwi.signal * (points[..., 2:] > places[19, 2])).moved(turn("x", 20))
    found = autovoi.find_tracts(autovoi.load(dwi.save(tmp_path), correct="none"), only="CST_L", lesion="none")
    fa, moved = along(found, "CST_L", "fa")[:, 0], along(found, "CST_L", "r_mm", "a_mm", "s_mm")
    assert np.isnan(fa[:12]).all() and np.isfinite(fa[28:]).all()
    assert np.nanmedian(np.linalg.norm(moved @ turn("x", 20) - places, axis=1)) < 1.5
    assert abs(30 + np.argmax((along(tracts, "CST_L", "fa")[:, 0] - fa)[30:]) - 59) <= 3
    assert np.median(np.linalg.norm(places * [-1, 1, 1] - along(tracts, "CST_R", "r_mm", "a_mm", "s_mm"), axis=1)) < 4


def test_given_fibres_are_named_and_left_as_they_are(tracts, whole_brain):
    found = autovoi.find_tracts(scan("sample"), only=ONLY, fibres=whole_brain, step_mm=2)
    assert nearness(found, tracts) > 0.75
    given = {line.tobytes() for line in whole_brain}
    assert all(line.tobytes() in given for bundle in found for line in bundle.fibres)
    assert found["CST_L"].fibres.points_ras[:, 0].mean() < 0 < found["CST_R"].fibres.points_ras[:, 0].mean()
    assert found["CST_L"].row()["yield"] == len(found["CST_L"].fibres) / len(whole_brain)
    assert "step_mm has no effect here: the fibres were given" in " ".join(found.notes)
    assert "other software" in paragraph(found) and "tracker" not in paragraph(found)


@pytest.mark.parametrize(
    ("signs", "shift", "said"),
    [((-1, 1, 1), 0, "mirror image"), ((-1, -1, 1), 0, "mirror image"), ((1, 1, 1), 90, "lies in the scan's brain")],
)
def test_a_mirrored_or_misplaced_tractogram_is_refused(whole_brain, signs, shift, said):
    lines = whole_brain.thinned(3000)
    with pytest.raises(autovoi.InputError, match=said):
        autovoi.find_tracts(
            scan("sample"), only="CST_L", fibres=Streamlines(lines.points_ras * signs + shift, lines.offsets)
        )


def test_the_methods_say_what_was_done_and_cite_only_that(tracts):
    text = paragraph(tracts)
    assert '"probabilistic" tracker in steps of 1.5 mm' in text and "32 gradient directions at b = 1000" in text
    assert "needed no realignment" in text and "split-and-merge" not in text
    assert len(cited_in(text)) == len(set(re.findall(r"[A-Z]\w+ (?:et al\.|and \w+), \d{4}", text))) == 7
    other = paragraph(autovoi.find_tracts(scan("sample"), only="CST_L", tracker="euler", step_mm=0.8, seeds=1))
    assert 'followed the tensors with the "euler" tracker in steps of 0.8 mm' in other
    assert "Tournier" not in other and "only weighted" not in other


@pytest.mark.long
def test_in_a_browser_a_tract_is_chosen_and_turned_and_lies_on_its_own_side(tracts, tmp_path):
    typed = "<img src=x onerror=alert(1)></script>"
    doubtful = replace(tracts["IFO_L"], name=typed, status=autovoi.Status.PARTLY_COVERED, reason=typed)
    folder = replace(tracts, items=(*tracts.items[:2], doubtful)).save(tmp_path)
    with browser.opened(folder / "report.html") as page:
        assert f"partly_covered: Inferior fronto-occipital fasciculus, left ({typed})" in page.inner_text("#findings")
        page.click("#findings a[data-key]")
        assert page.inner_text("#chosen-reason") == f"partly_covered: {typed}"

        page.click('#bundles tr[data-key="CST_L"]')
        assert f"{1e3 * tracts['CST_L'].statistics['md']:.3f}" in page.inner_text("#bundles tr.chosen").split()
        assert "start: brainstem" in page.text_content("#view .legend")
        sizes, drawn = (
            np.array(page.evaluate(f"byId('profiles').children[{n}].data.find((one) => one.name === 'CST_L').y"), float)
            for n in range(2)
        )
        assert np.allclose(sizes[10:90], tracts["CST_L"].cross_sections_mm2[10:90], rtol=1e-3)
        assert np.allclose(drawn, along(tracts, "CST_L", "fa")[:, 0], atol=1e-3, equal_nan=True)
        page.hover("#profiles > div")
        page.wait_for_function("() => view.data[0].x.length === 1")

        def coloured_columns():
            picture = browser.pixels(page, "#view")
            return np.nonzero(np.ptp(picture, axis=-1) > 90)[1] / picture.shape[1]

        page.uncheck("#rois")
        page.click('[data-from="front"]')
        assert coloured_columns().mean() > 0.55  # seen from the front, the patient's left is on the right
        before = browser.pixels(page, "#view")
        browser.drag(page, "#view", 150)
        assert np.mean(np.abs(browser.pixels(page, "#view") - before).max(axis=-1) > 40) > 0.01
        assert page.locator(".modebar-btn:not([data-title^='Download'])").count() == 0
