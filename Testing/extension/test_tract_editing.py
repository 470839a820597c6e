"""A guided tract in the panel: its regions painted, and planes and boxes added."""

import numpy as np

from support import scenes
from support.panel_user import User


def test_a_guided_tract_follows_its_box_and_its_painted_end_region(app, sample_node, tmp_path):
    user = User(app)
    panel, logic = user.panel, user.logic
    app.settle()
    logic.findTracts(sample_node, only="CST")
    app.settle()

    def points(name="CST_L"):
        return scenes.points(logic.result().tracts[name])

    whole, right = points(), points("CST_R")
    assert list(user.listed(panel.tracts)) == [logic.tractTable()[0]["group"]]
    user.choose(panel.tracts, "CST_L")
    assert "of the seeds in its corridor" in panel.tracts.ui.details.text
    user.press(panel.tractRules.ui.addBox)
    ((operator, box),) = logic.tractRules("CST_L")
    assert operator == "not" and 0 < len(points()) < len(whole)

    hand = whole[whole[:, 0].argmin()]
    box.SetCenter(*hand)
    app.settle()
    avoiding = points()
    assert np.abs(avoiding - hand).max(axis=1).min() > 7
    assert np.array_equal(points("CST_R"), right)

    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    assert np.allclose(scenes.points(logic.retrackTract("CST_L").tracts["CST_L"]), avoiding, atol=1e-3)
    logic.removeTractRule("CST_L", 0)
    assert np.allclose(points(), whole, atol=1e-3) and app.scene.GetFirstNodeByName("NOT CST_L") is None
    logic.undo()
    assert np.allclose(logic.tractRules("CST_L")[0][1].GetCenter(), hand, atol=0.01)

    app.settle()
    user.choose(panel.tracts, "CST_L")
    user.press(panel.tracts.ui.editRois)
    rois = app.editor.segmentation.GetSegmentation()
    roles = [rois.GetNthSegment(n).GetName().split(":")[0] for n in range(rois.GetNumberOfSegments())]
    assert roles == ["corridor", "start", "end"]
    app.editor.setCurrentSegmentID(rois.GetNthSegmentID(2))
    front = np.zeros(scenes.labels(logic.result()).shape, bool)
    front[:, 40:] = True
    app.editor.paint(front, erase=True)
    app.selectModule("AutoVOISeeding")
    app.settle()
    assert 0 < len(points()) < len(avoiding) and len(logic.tractRules("CST_L")) == 1
