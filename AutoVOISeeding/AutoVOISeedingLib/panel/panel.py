"""The whole panel: it makes the sections, joins them, and keeps them in step with the Logic and the scene."""

from collections.abc import Callable
from typing import Any

from autovoi.core.errors import InputError
from AutoVOISeedingLib.logic import Logic
from AutoVOISeedingLib.nodes import views, volumes
from AutoVOISeedingLib.observing import Observers
from AutoVOISeedingLib.panel.advanced import AdvancedSection
from AutoVOISeedingLib.panel.controls import Selectors, WheelGuard, single_shot
from AutoVOISeedingLib.panel.deviations import DeviationsSection
from AutoVOISeedingLib.panel.display import DisplaySection
from AutoVOISeedingLib.panel.export import ExportSection
from AutoVOISeedingLib.panel.input import InputSection
from AutoVOISeedingLib.panel.lab import LabSection
from AutoVOISeedingLib.panel.lesion import LesionSection
from AutoVOISeedingLib.panel.own_data import OwnDataSection
from AutoVOISeedingLib.panel.painting import PaintGuard
from AutoVOISeedingLib.panel.planning import PlanningSection
from AutoVOISeedingLib.panel.pointer import Pointer, Stroke
from AutoVOISeedingLib.panel.review import ReviewSection
from AutoVOISeedingLib.panel.runner import Runner
from AutoVOISeedingLib.panel.section import Section, Services, form_loader
from AutoVOISeedingLib.panel.seeding import SeedingSection
from AutoVOISeedingLib.panel.shapes import Handles
from AutoVOISeedingLib.panel.status import Plots, StatusStrip
from AutoVOISeedingLib.panel.toolbox import ToolboxSection
from AutoVOISeedingLib.panel.tools import ToolsSection
from AutoVOISeedingLib.panel.tract_rules import TractRulesSection
from AutoVOISeedingLib.panel.tracts import TractsSection
from AutoVOISeedingLib.panel.vois import VoisSection

_FIND, _REVIEW = 0, 1  # the tabs


class Panel:
    """The scan and the status strip stay in sight. Below them are tabs in the order of the work."""

    def __init__(self, logic: Logic, scene: Any, layout: Any, resourcePath: Callable[[str], str]) -> None:
        self._logic, self._scene = logic, scene
        self._refreshing, self._entered = True, False
        self._scan: Any = None
        self._way: str | None = None
        self._refreshTimer = single_shot(self._refresh)
        load = form_loader(resourcePath)
        self.status = StatusStrip(*load("Status"))
        self.runner = Runner(logic, self.status, self._refresh)
        self._selectors, self._plots = Selectors(scene), Plots(self.status.ui.closePlot, self.runner.renderOnce)
        self._makeSections(
            Services(
                logic,
                self.runner,
                self.status,
                self._selectors,
                load,
                self._refreshSoon,
                lambda: self._refreshing,
                self._review,
            )
        )
        self._arrange(layout, *load("Tabs"))

        self._pointer, self._paintGuard = (
            Pointer(scene, lambda: self.tools.tool is not None, self._drawn),
            PaintGuard(scene),
        )
        self._observers, self._sliceObservers, self._saveObservers = Observers(), Observers(), Observers()
        for event in (scene.EndCloseEvent, scene.EndImportEvent, scene.NodeAddedEvent, scene.NodeRemovedEvent):
            self._observers.add(scene, event, self._refreshSoon)
        self._observers.add(scene, scene.StartCloseEvent, self._onClose)
        logic.changed, logic.moved = self._refreshSoon, self._moved
        self._refreshing = False
        self._refresh()

    def _makeSections(self, services: Services) -> None:
        self.vois = VoisSection(services)
        self.review = ReviewSection(services, self._chooseTract)
        self.seeding = SeedingSection(services, Handles(self._scene), self.review.rows.chosen, self.vois.seeding)
        self.display, self.tracts = DisplaySection(services, self._plots), TractsSection(services, self._plots)
        self.deviations = DeviationsSection(services, self._plots, self.tracts.rows)
        self.input = InputSection(services, self._scene, self.tracts.name)
        self.tractRules = TractRulesSection(services, Handles(self._scene), self.tracts.rows.chosen)
        self.lesion = LesionSection(services, self.tracts.rows.chosen)
        self.ownData = OwnDataSection(services, self.tracts.name)
        self.export = ExportSection(services, self._chosen)
        self.planning = PlanningSection(services, self.tracts.name)
        self.toolbox = ToolboxSection(services, self._plots, self._chosen)
        self.lab, self.advanced = LabSection(services), AdvancedSection(services)
        self.tools = ToolsSection(
            services, self._chosen, lambda: self._pointer.start()
        )  # the layout may have new views
        self.sections: list[Section] = [self.input, self.vois, self.review, self.seeding, self.display, self.tracts]
        self.sections += [self.tractRules, self.tools, self.lesion, self.ownData, self.planning, self.export]
        self.sections += [self.deviations, self.toolbox, self.lab, self.advanced]

    def _arrange(self, layout: Any, widget: Any, ui: Any) -> None:
        """A section is one feature, and the parts of its form go where the work needs them."""
        self._tabsWidget, self._tabsUi, self.tabs, self._wheelGuard = widget, ui, ui.tabs, WheelGuard()
        tracts, planning = self.tracts.ui, self.planning.ui
        places = {
            "scanBox": [self.input.ui.sources, planning.anatomyPart, self.lesion.widget],
            "tractsBox": [tracts.naming],
            "voisBox": [self.vois.widget],
            "furtherPart": [self.input.ui.further, planning.further, tracts.further, self.deviations.ui.controls],
            "toolsPart": [self.tools.widget],
            "tractListPart": [self.deviations.widget, self.tracts.widget],
            "roisPart": [tracts.rois, self.tractRules.widget],
            "looksPart": [tracts.profile, self.lesion.ui.looks],
            "voisPart": [self.review.widget, self.seeding.widget, self.display.widget],
            "exportPage": [self.planning.widget, self.export.widget],
            "morePage": [self.ownData.widget, self.toolbox.widget, self.lab.widget, self.advanced.widget],
        }
        for name, parts in places.items():
            for part in parts:
                getattr(ui, name).layout().addWidget(part)
        for page in (ui.findPage, ui.exportPage, ui.morePage):
            page.layout().addStretch(1)
        for holder, index in ((ui.reviewPage, 1), (ui.reviewPage, 2), (ui.tractsPart, 0), (ui.voisPart, 0)):
            holder.layout().setStretch(index, 1)  # the tables take the room
        for part in (self.input.widget, self.status.widget, widget):
            layout.addWidget(part, int(part is widget))
            self._wheelGuard.guard(part)
        self.input.on(self.tabs, "currentChanged(int)", self.tools.reset)

    @property
    def idle(self) -> bool:
        """Whether nothing is running or about to."""
        parts = (self.vois, self.seeding, self.tractRules, self.review.rows, self.tracts.rows)
        is_waiting = self.runner.busy or self.runner.holding or self._refreshTimer.isActive()
        return not is_waiting and all(part.idle for part in parts)

    def enter(self) -> None:
        self._entered = True
        self._pointer.start()
        self.runner.renderOnce()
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
        self.runner.renderOnce()
        self._pointer.stop()
        self.tools.reset()

    def cleanup(self) -> None:
        self.exit()
        self._onClose()
        self._refreshTimer.stop()
        self._observers.clear()
        self._sliceObservers.clear()
        self._saveObservers.clear()
        self._selectors.cleanup()
        self._paintGuard.cleanup()
        self._logic.changed = self._logic.moved = lambda: None

    def _onClose(self, *_event: Any) -> None:
        self.runner.drop()
        self._reset()
        blocked = self.tabs.blockSignals(True)
        self.tabs.currentIndex = _FIND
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
                self._scan, self.tabs.currentIndex = self._logic.input()[0], _FIND
                self._reset()
            self._selectors.hide(self._logic.outputNodes())
            with views.rendering_paused():
                for section in self.sections:
                    section.refresh()
            self._followWay()
            self._paintGuard.refresh()
            self._watchSlices()
            self._watchSaving()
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

    def _watchSaving(self) -> None:
        """Slicer renders every view after each node that it saves. The only sign of a save is a new file name."""
        self._saveObservers.clear()
        for storage in views.nodes_of(self._scene, "vtkMRMLStorageNode") if self._way else ():
            self._saveObservers.add(storage, "ModifiedEvent", lambda *_event: self.runner.renderOnce(), priority=100.0)

    def _review(self) -> None:
        blocked = self.tabs.blockSignals(True)  # it is not the user's act, which would clear the last message
        self.tabs.currentIndex = _REVIEW
        self.tabs.blockSignals(blocked)

    def _followWay(self) -> None:
        """New results open the review, unless a slider or a click is making them."""
        way = self._logic.displayOptions()["way"]
        self._tabsUi.tractsPart.visible, self._tabsUi.voisPart.visible = way != "vois", way == "vois"
        is_sliding = self._way is not None and self.tabs.currentIndex == _FIND
        if way not in (None, self._way) and not is_sliding and not self.toolbox.picking:
            self._review()
        self._way = way

    def _chooseTract(self, name: str) -> None:
        self._refresh()  # it may not be listed yet
        self.tracts.rows.choose(name)

    def _chosen(self) -> list[Any]:
        """The chosen rows of the way that the views show."""
        is_tracts = self._logic.displayOptions()["way"] == "tracts"
        return (self.tracts if is_tracts else self.review).rows.chosen()

    def _drawn(self, stroke: Stroke) -> None:
        shown = self._logic.displayOptions()
        if self.tools.tool is not None:
            self.tools.attempt(lambda: self.tools.apply(stroke))
        elif shown["hidden"] or not (stroke.is_click and stroke.is_on_slice):
            return
        elif self.toolbox.picking:
            self.toolbox.pickAt(stroke.points[-1], stroke.normal)
        elif shown["way"] != "tracts":
            self.review.chooseAt(stroke.points[-1])
