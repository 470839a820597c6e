"""The whole panel: it makes the sections, joins them, and keeps them in step with the Logic and the scene."""

from collections.abc import Callable
from typing import Any

from autovoi.core.errors import InputError
from AutoVOISeedingLib.logic import Logic
from AutoVOISeedingLib.logic.display import WAYS
from AutoVOISeedingLib.nodes import views, volumes
from AutoVOISeedingLib.observing import Observers
from AutoVOISeedingLib.panel.advanced import AdvancedSection
from AutoVOISeedingLib.panel.clicks import SliceClicks
from AutoVOISeedingLib.panel.controls import Selectors, WheelGuard, single_shot
from AutoVOISeedingLib.panel.display import DisplaySection
from AutoVOISeedingLib.panel.export import ExportSection
from AutoVOISeedingLib.panel.input import InputSection
from AutoVOISeedingLib.panel.lab import LabSection
from AutoVOISeedingLib.panel.lesion import LesionSection
from AutoVOISeedingLib.panel.own_data import OwnDataSection
from AutoVOISeedingLib.panel.painting import PaintGuard
from AutoVOISeedingLib.panel.planning import PlanningSection
from AutoVOISeedingLib.panel.review import ReviewSection
from AutoVOISeedingLib.panel.runner import Runner
from AutoVOISeedingLib.panel.section import Section, Services, form_loader
from AutoVOISeedingLib.panel.seeding import SeedingSection
from AutoVOISeedingLib.panel.shapes import Handles
from AutoVOISeedingLib.panel.status import Plots, StatusStrip
from AutoVOISeedingLib.panel.toolbox import ToolboxSection
from AutoVOISeedingLib.panel.tract_rules import TractRulesSection
from AutoVOISeedingLib.panel.tracts import TractsSection
from AutoVOISeedingLib.panel.vois import VoisSection


class Panel:
    """The input and the status strip stay in sight. Below them are tabs that scroll, of which the first are `WAYS`."""

    def __init__(self, logic: Logic, scene: Any, layout: Any, resourcePath: Callable[[str], str]) -> None:
        self._logic, self._scene = logic, scene
        self._refreshing, self._entered = True, False
        self._scan: Any = None
        self._way: str | None = None
        self._refreshTimer = single_shot(self._refresh)
        load = form_loader(resourcePath)
        self.status = StatusStrip(*load("Status"))
        self.runner = Runner(logic, self.status, self._refresh)
        self._selectors, self._plots = Selectors(scene), Plots(self.status.ui.closePlot)
        self._makeSections(
            Services(
                logic, self.runner, self.status, self._selectors, load, self._refreshSoon, lambda: self._refreshing
            )
        )
        self._arrange(layout, *load("Tabs"))

        self._clicks, self._paintGuard = SliceClicks(scene, self._clicked), PaintGuard(scene)
        self._observers, self._sliceObservers = Observers(), Observers()
        for event in (scene.EndCloseEvent, scene.EndImportEvent, scene.NodeAddedEvent, scene.NodeRemovedEvent):
            self._observers.add(scene, event, self._refreshSoon)
        self._observers.add(scene, scene.StartCloseEvent, self._onClose)
        logic.changed, logic.moved = self._refreshSoon, self._moved
        self._refreshing = False
        self._refresh()

    def _makeSections(self, services: Services) -> None:
        self.vois = VoisSection(services)
        self.review = ReviewSection(services)
        self.seeding = SeedingSection(services, Handles(self._scene), self.review.rows.chosen, self.vois.seeding)
        self.display, self.tracts = DisplaySection(services, self._plots), TractsSection(services, self._plots)
        self.input = InputSection(services, self._scene, self.tracts.atlas)
        self.tractRules = TractRulesSection(services, Handles(self._scene), self.tracts.rows.chosen)
        self.lesion = LesionSection(services, self.tracts.rows.chosen)
        self.ownData = OwnDataSection(services, self.tracts.atlas)
        self.export = ExportSection(services, self._chosen)
        self.planning = PlanningSection(services)
        self.toolbox = ToolboxSection(services, self._plots, self._chosen)
        self.lab, self.advanced = LabSection(services), AdvancedSection(services)
        self._pages: dict[str, list[Section]] = {
            "voisPage": [self.vois, self.review, self.seeding, self.display],
            "tractsPage": [self.tracts, self.tractRules, self.lesion, self.ownData],
            "exportPage": [self.planning, self.export],
            "morePage": [self.toolbox, self.lab, self.advanced],
        }
        self.sections: list[Section] = [self.input]
        for sections in self._pages.values():
            self.sections += sections

    def _arrange(self, layout: Any, widget: Any, ui: Any) -> None:
        self._tabsWidget, self.tabs, self._wheelGuard = widget, ui.tabs, WheelGuard()
        for name, sections in self._pages.items():
            page = getattr(ui, name).layout()
            for section in sections:
                page.addWidget(section.widget, int(section in (self.review, self.tracts)))  # the tables take the room
            if name in ("exportPage", "morePage"):
                page.addStretch(1)
        for part in (self.input.widget, self.status.widget, widget):
            layout.addWidget(part, int(part is widget))
            self._wheelGuard.guard(part)
        self.input.on(self.tabs, "currentChanged(int)", self._tabChosen)

    @property
    def idle(self) -> bool:
        """Whether nothing is running or about to."""
        parts = (self.vois, self.seeding, self.tractRules, self.review.rows, self.tracts.rows)
        return not self.runner.busy and not self._refreshTimer.isActive() and all(part.idle for part in parts)

    def enter(self) -> None:
        self._entered = True
        self._clicks.start()
        self._refresh()
        self._takePainting()

    def _moved(self) -> None:
        """A plane or box was moved: a VOI's, or a tract's."""
        if self._logic.displayOptions()["way"] == "tracts":
            self.tractRules.trackSoon()
        else:
            self.seeding.trackSoon()

    def _takePainting(self, _restored: Any = None) -> None:
        if self._logic.voiSummary():
            self.runner.start(self._logic.takeEdits)
        if self._logic.tractTable() and self._logic.displayOptions()["rois"]:
            self.runner.start(self._logic.closeTractRois)
        self.runner.renderOnce()

    def exit(self) -> None:
        self._entered = False
        self._clicks.stop()

    def cleanup(self) -> None:
        self.exit()
        self._onClose()
        self._refreshTimer.stop()
        self._observers.clear()
        self._sliceObservers.clear()
        self._selectors.cleanup()
        self._paintGuard.cleanup()
        self._logic.changed = self._logic.moved = lambda: None

    def _onClose(self, *_event: Any) -> None:
        self.runner.drop()
        self._reset()
        blocked = self.tabs.blockSignals(True)
        self.tabs.currentIndex = 0
        self.tabs.blockSignals(blocked)

    def _reset(self) -> None:
        """Nothing that was said or begun about one scan may stay with the next."""
        was_refreshing, self._refreshing = self._refreshing, True
        for section in self.sections:
            section.reset()
        self._refreshing, self._way = was_refreshing, None
        self.status.tell("")
        self._plots.close()

    def _refreshSoon(self, *_event: Any) -> None:
        self._refreshTimer.start(0)

    def _refresh(self) -> None:
        if self._refreshing or not self._logic.isSettled():  # whatever unsettles it ends with another call
            return
        self._refreshing = True
        try:
            if self._entered and not self.runner.busy and not self._scene.IsBatchProcessing():
                self._adopt()
            if self._logic.input()[0] is not self._scan:
                self._scan = self._logic.input()[0]
                self._reset()
            self._selectors.hide(self._logic.outputNodes())
            with views.rendering_paused():
                for section in self.sections:
                    section.refresh()
            self._followWay()
            self._paintGuard.refresh()
            self._watchSlices()
        except InputError as error:  # a scene from a newer release
            self.status.complain(str(error))
        finally:
            self._refreshing = False

    def _adopt(self) -> None:
        """Read a loaded scene's results, or choose the scan if the scene has had none chosen."""
        logic, scans = self._logic, volumes.scans_in(self._scene)
        if logic.input()[0] is None and scans and not logic.otherScans():
            shown = [scan for scan in scans if scan in views.backgrounds(self._scene)]
            logic.switchScan((shown or scans)[0])
        if logic.needsRestoring() and not logic.missingPackages():
            self.runner.start(logic.restore, then=self._takePainting)

    def _watchSlices(self) -> None:
        """Another scan may be put in the slices from anywhere, and the results must then leave them."""
        self._sliceObservers.clear()
        for composite in views.nodes_of(self._scene, "vtkMRMLSliceCompositeNode"):
            self._sliceObservers.add(composite, "ModifiedEvent", self._refreshSoon)

    def _tabChosen(self) -> None:
        """The views show the way whose tab is open, if it has results."""
        index = self.tabs.currentIndex
        has_results = (self._logic.voiSummary(), self._logic.tractTable())
        if index < len(WAYS) and has_results[index]:
            self._logic.showWay(WAYS[index])

    def _followWay(self) -> None:
        way = self._logic.displayOptions()["way"]
        if way is not None and way != self._way and not self.toolbox.picking:
            self.tabs.currentIndex = WAYS.index(way)
        self._way = way

    def _chosen(self) -> list[Any]:
        """The chosen rows of the way that the views show."""
        is_tracts = self._logic.displayOptions()["way"] == "tracts"
        return (self.tracts if is_tracts else self.review).rows.chosen()

    def _clicked(self, pointWorld: Any, normalWorld: Any) -> None:
        shown = self._logic.displayOptions()
        if shown["hidden"]:
            return
        if self.toolbox.picking:
            self.toolbox.pickAt(pointWorld, normalWorld)
        elif shown["way"] != "tracts":
            self.review.chooseAt(pointWorld)
