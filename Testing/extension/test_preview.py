"""The main tracts are on show while the others are tracked."""

import threading

import pytest

from autovoi.tracts import fibre_sources, job
from autovoi.tracts.atlas import names
from standins.views import ThreeDView


@pytest.mark.parametrize("cancels", [False, True])
def test_the_first_tracts_show_before_the_end_and_leave_nothing_behind(app, logic, fork, monkeypatch, cancels):
    for module in (names, fibre_sources):
        monkeypatch.setattr(module, "planning_rank", {"stem_R": 1}.get)
    may_end, assess = threading.Event(), job._assessed
    monkeypatch.setattr(job, "_assessed", lambda *arguments: may_end.wait(60) and assess(*arguments))
    logic.importScan(str(fork.scan), correct="none")

    def previews():
        return list(app.scene.GetNodesByName("First tracts"))

    view = ThreeDView(app.logic, (50, 50))
    with view.counting_renders() as renders:
        running = logic.findTracts(**fork.where, wait=False)
        while not previews() and not running.poll():
            pass
        (preview,) = previews()
        assert preview.GetPolyData().GetBounds()[0] > 0 and not preview.GetSaveWithScene()
        assert not logic.tractTable()
        if cancels:
            running.cancel()
        may_end.set()
        while not running.poll():
            pass
    view.close()
    assert not previews() and len(renders) <= 3
    assert len(logic.tractTable()) == (0 if cancels else 2)
