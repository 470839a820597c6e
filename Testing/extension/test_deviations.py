"""Deviations and controls in the Logic and the panel, through edits and saved scenes."""

import shutil

import numpy as np
import pytest

import autovoi
from autovoi import InputError
from standins.views import ThreeDView
from support import scenes, twins
from support.panel_user import User

SIZE, PLACE = "cross_section_mm2", (-14, 0, 8)


@pytest.mark.long
def test_a_finding_leads_to_its_place_and_follows_edits_controls_and_a_saved_scene(app, tmp_path):
    where, user = twins.write_atlas(tmp_path / "atlas"), User(app)
    study = twins.write_study(tmp_path, where, {f"{seed}": twins.healthy(seed) for seed in range(1, 6)})
    scan = twins.damaged(twins.healthy(), PLACE, kept=0.4).save(tmp_path)
    logic, section = user.logic, user.panel.deviations

    def table():
        return [(row[SIZE], row["deviation"]) for row in logic.tractTable()]

    def ring():
        return app.scene.GetFirstNodeByName("Place of the deviation")

    logic.importScan(str(scan))
    logic.findTracts(**where)
    app.settle()
    expected = autovoi.find_tracts(autovoi.load(scan), **where).table()
    assert table() == [(pytest.approx(row[SIZE], rel=1e-3), row["deviation"]) for row in expected]
    assert user.cell("stem_L", "mm²") == round(table()[0][0])
    assert section.ui.found.visible and section.item(0).text(0).startswith("Upright L:\nFA is")

    with pytest.raises(InputError, match=r"no scans\.csv"):
        logic.setControls(str(tmp_path))
    user.press(section.ui.chooseControls, str(study))
    assert section.ui.study.text == "study" and "than in 5 controls" in table()[0][1]
    view = ThreeDView(app.logic, (50, 50))
    with view.counting_renders() as renders:
        section.item(0).setSelected(True)
        app.settle()
    view.close()
    assert len(renders) == 1
    user.expect_no_error()
    assert user.panel.tracts.rows.chosen() == ["stem_L"] and logic.displayOptions()["stage"] == "fa"
    place = logic.deviations()[0]["placeRas"]
    for view in app.scene.GetNodesByClass("vtkMRMLSliceNode"):
        normal, origin = ([view.GetSliceToRAS().GetElement(axis, column) for axis in range(3)] for column in (2, 3))
        assert np.dot(np.subtract(place, origin), normal) == pytest.approx(0, abs=0.01)
    assert np.mean(np.reshape(ring().GetPolyData().GetBounds(), (3, 2)), axis=1) == pytest.approx(place, abs=0.2)
    assert [user.cell(name, "Status") for name in twins.SIDES] == ["OK, deviates", "OK"]
    assert section.item(0).childCount() == len(logic.deviations()) - 1 > 0  # all lie at one place
    chart = app.charts[-1]
    names = [chart.GetNthPlotSeriesNode(index).GetName() for index in range(chart.GetNumberOfPlotSeriesNodes())]
    assert names == ["stem_L", "stem_R", "Controls ± 2 SD"]
    assert logic.plotProfile("stem_L", SIZE).GetYAxisTitle() == "Cross-section (mm2)"

    user.choose(user.panel.tracts, "stem_R")
    logic.showOnlyTracts(["stem_R"])
    assert ring() is None and not section.item(0).isSelected()

    before, found = table(), logic.deviations()
    shutil.rmtree(study)
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    assert (table(), logic.deviations()) == (before, found)
    logic.retrackTract("stem_L")
    assert table() == [(pytest.approx(size, rel=1e-3), sentence) for size, sentence in before]

    logic.eraseFibres("stem_R", [(14, 6, 0)], (0, 0, 1), radiusMm=4, depthMm=2)
    assert 0.4 < table()[1][0] / before[1][0] < 0.95
    logic.undo()

    polydata = logic.result().tracts["stem_R"].GetPolyData()  # another module moves it half out of its place
    for index in range(polydata.GetNumberOfPoints()):
        polydata.GetPoints().SetPoint(index, np.add(polydata.GetPoint(index), (0, 6, 0)))
    polydata.GetPoints().Modified()
    polydata.Modified()
    app.settle()
    assert 0.35 < table()[1][0] / before[1][0] < 0.65 and table()[0][1] != before[0][1]
    logic.undo()
    logic.showDeviation(next(index for index, row in enumerate(found) if "controls" in row["summary"]))
    assert ring() is not None
    user.press(section.ui.removeControls)
    assert ring() is None
    assert logic.controls() is None and [row["deviation"] for row in expected] == [row[1] for row in table()]
