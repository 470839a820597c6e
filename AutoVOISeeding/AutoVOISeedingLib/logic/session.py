"""What every operation does: read the current state, compute off the main thread, and commit a new state."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import vtk
from slicer.i18n import tr as _

from autovoi.core.errors import Cancelled, InputError
from autovoi.core.findings import Finding, Severity, sentences
from autovoi.core.work import Work
from AutoVOISeedingLib import dependencies
from AutoVOISeedingLib.jobs import BREATHE, Job, Steps
from AutoVOISeedingLib.lazy import engine, load_engine
from AutoVOISeedingLib.logic import edits
from AutoVOISeedingLib.logic.cases import Case, Cases, Entry, same_scan
from AutoVOISeedingLib.logic.edits import Drags
from AutoVOISeedingLib.nodes import compact, segments, views, volumes
from AutoVOISeedingLib.nodes.regions import SHAPE
from AutoVOISeedingLib.nodes.registry import Node, Registry
from AutoVOISeedingLib.nodes.store import Parameters, Store
from AutoVOISeedingLib.observing import Observers

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle
    from autovoi.jobs.analysis import Analysis
    from autovoi.jobs.bundles import Bundles
    from autovoi.vois.collection import Vois
    from AutoVOISeedingLib.state import State

T = TypeVar("T")
Key = int | str
"""A VOI's number or name, or a tract's name."""
_TURN_SECONDS = 0.05  # of changes to the scene, after which the window would be felt to hang


class EditsWouldBeLost(InputError):
    """The call would replace the user's own work. Repeat it with `discardEdits=True` to go ahead."""


@dataclass(frozen=True)
class Result:
    """The nodes of the current results; None or empty where there are none yet."""

    colorFA: Any
    labelMap: Any
    colorTable: Any
    segmentation: Any
    table: Any
    bundles: dict[str, Node]
    tracts: dict[str, Node]
    tractTable: Any
    folder: int
    warnings: list[str]


def vois_of(state: "State | None") -> "Vois":
    if state is None or state.vois is None:
        raise InputError(_("There are no VOIs yet. Run first."))
    return state.vois


def tracts_of(state: "State | None") -> "Bundles":
    if state is None or not state.tracts:
        raise InputError(_("There are no named tracts yet. Find them first."))
    return state.tracts


def bundle_of(state: "State", key: Key) -> "Bundle":
    """A tract by name, or else a VOI's bundle."""
    if state.tracts and isinstance(key, str) and key in state.tracts:
        return state.tracts[key]
    bundle = state.bundle_of(vois_of(state)[key].id)
    if bundle is None:
        raise InputError(_("That VOI has no bundle yet. Run first."))
    return bundle


def key_of(state: "State", key: Key) -> Key:
    """A tract's name as it is, or else a VOI's number."""
    bundle = bundle_of(state, key)
    return bundle.name if state.tracts and isinstance(key, str) and key in state.tracts else vois_of(state)[key].id


class Session:
    """`changed` is called when results or parameters change, and `moved` when the user moves a plane or box."""

    _drawing = 0
    """How many sessions are drawing. A script may have a Logic of its own, whose half-done nodes are no edits."""

    def __init__(
        self, scene: Any, threads: Callable[[], int | None], changed: Callable[[], None], moved: Callable[[], None]
    ) -> None:
        self.scene, self.store = scene, Store(scene)
        self.parameters, self.cases, self.drags = Parameters(self.store), Cases(self.store), Drags(self._onMoved)
        self.threads, self.changed, self._moved = threads, changed, moved
        self.is_changing_nodes = False
        self.is_drawing = False
        """Whether a commit has changed some of the nodes and not yet all."""
        self.discards = False
        """Whether the running job may replace the user's own work where that cannot be carried over."""
        self._touched = False  # whether another module may have changed or deleted a result
        self._job: Job | None = None
        self._reading: Case | None = None  # once the running job depends on it
        self._watched: Case | None = None
        self._closes = 0
        self._observers, self._nodeObservers = Observers(), Observers()

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def removed(_scene: Any, _event: str, node: Any) -> None:
            if not scene.IsClosing():
                self._onTouched()
                self.drags.removed(node)

        self._observers.add(scene, scene.NodeRemovedEvent, removed)
        self._observers.add(scene, scene.StartCloseEvent, self._onClose)
        self._observers.add(scene, scene.StartImportEvent, lambda *_event: self.finish_drawing())
        compact.watch(scene)

    def release(self) -> None:
        """Stop observing the scene. Call it when a Logic of your own is no longer needed."""
        self._observers.clear()
        self._nodeObservers.clear()
        self.drags.watch([])

    def _onClose(self, *_event: Any) -> None:
        self.finish_drawing()
        self._closes += 1
        self.cases.forget()
        self._nodeObservers.clear()
        self.drags.watch([])

    def _onTouched(self, *_event: Any) -> None:
        if not self.is_changing_nodes:
            self._touched = True
            self.changed()

    def _onScanMoved(self, *_event: Any) -> None:
        if self._is_on_its_scan():
            with views.rendering_paused():
                self.nodes.follow_input()

    def _is_on_its_scan(self) -> bool:
        """Whether the state is the scene's, and its scan has its grid. Hardening a transform changes that."""
        case, scan = self.cases.current, self.nodes.get("Input")
        if case.history.state is None or scan is None or case.nodes.text("State") != case.history.text:
            return False
        affine = volumes.matrix_of(scan.GetIJKToRASMatrix)
        return np.allclose(affine, case.history.state.dti.stored.affine, rtol=0, atol=volumes.SAVED_ROUNDING)

    def _onMoved(self) -> None:
        if not self.is_changing_nodes:
            self._moved()

    @property
    def nodes(self) -> Registry:
        return self.cases.current.nodes

    @property
    def state(self) -> "State | None":
        """As last committed. Operations use `current`, which also has the user's latest edits."""
        return self.cases.current.history.state

    # Jobs

    def start(self, steps: Steps[Any], discards: bool = False) -> Job:
        if self._job is not None and not self._job.done:
            raise InputError(_("Another step is still running. Wait for it, or cancel it."))
        closes, self._reading, self.discards = self._closes, None, discards

        def check() -> None:
            case = self._reading
            lost_its_scan = case is not None and (case is not self.cases.current or not case.nodes.get("Input"))
            if closes != self._closes or lost_its_scan:
                raise Cancelled

        def all_or_nothing() -> Steps[Any]:
            parameters = self.parameters.text
            try:
                return (yield from steps)
            except BaseException:  # the parameters of a step that did not finish must not linger
                if closes == self._closes and self._reading in (None, self.cases.current):
                    self.parameters.text = parameters
                raise

        self._job = Job(all_or_nothing(), check)
        return self._job

    def finish_drawing(self) -> None:
        if self._job is not None:
            self._job.finishDrawing()

    def compute(self, function: Callable[[Work], T]) -> Steps[T]:
        """Run `function` on the worker thread. It must not touch a node."""
        return (yield lambda progress: function(Work(self.threads(), progress)))

    def load_engine(self) -> Steps[None]:
        self.store.check_version()
        dependencies.check_ready()
        yield lambda progress: load_engine()

    # Changing nodes

    @contextmanager
    def changing(self) -> Iterator[None]:
        """For the Logic's own changes to nodes: they are rendered once, and not mistaken for the user's."""
        was_changing, self.is_changing_nodes = self.is_changing_nodes, True
        try:
            with views.rendering_paused():
                yield
        finally:
            self.is_changing_nodes = was_changing
            self.changed()

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Like `changing`, for what the user is meant to see: results are never shown over another scan."""
        with self.changing():
            case = self.cases.current
            if case.nodes.owner and (case.is_hidden or self.cases.stranger_in_views()):
                case.show()
            yield
            if self.state is not None and not self.is_drawing:
                engine.outputs.show_as_chosen(case.nodes, self.state)

    def draw(self, changes: Iterator[None]) -> Steps[None]:
        """Make `changes` over several turns of the event loop, and render once at their end."""

        def some_changes() -> bool:
            deadline = time.monotonic() + _TURN_SECONDS
            with self.changing():
                return any(time.monotonic() > deadline for _change in changes)

        with views.rendering_paused():
            self.is_drawing = True
            Session._drawing += 1
            try:
                while some_changes():
                    yield BREATHE
            finally:
                self.is_drawing = False
                Session._drawing -= 1

    # The state

    def analysis(self) -> Steps["Analysis"]:
        case = self.cases.current
        if case.nodes.get("Input") is None:
            self.store.check_version()
            raise InputError(_("There is no input. Choose a DTI or DWI volume, or import a scan."))
        self._reading = case
        yield from self.load_engine()
        return (yield from case.reader.read(case.history.state, self.parameters.settings, self.compute))

    def _read_saved(self, case: Case, analysis: "Analysis", text: str) -> Steps[None]:
        """Take up the state of a scene that was loaded, or that another Logic has changed."""
        case.history.restart()
        content = engine.state.parsed(text) if text else None
        if content is None or not same_scan(content["signature"], case.reader.signature):
            return
        case.nodes.follow_input()
        node, scan, fibres = case.nodes.get("VoiSegmentation"), case.nodes.get("Input"), {}
        vois = engine.outputs.read_vois(node, scan, analysis.grid) if node else []
        for role in case.nodes.roles("FibresOf"):
            yield lambda progress: None  # a turn for the event loop
            fibres[role] = engine.fibres.read_fibres(case.nodes.get(role), scan)
        none, settings = engine.fibres.read_fibres(None, scan), self.parameters.settings

        def fibres_of(key: Key) -> Any:
            return fibres.get(engine.outputs.fibre_role(key), none)

        def restored(work: Work) -> tuple["State", bool]:
            state = engine.state.restored(content, analysis, vois, fibres_of)
            changed = engine.state.changed_since(content, state, fibres_of)
            for key, lines in changed.items():
                state = state.adopting(key, lines, settings, work)
            return state, bool(changed)

        state, is_changed = yield from self.compute(restored)
        case.history.restart(Entry(state, case.nodes.text("Settings")), text)
        case.painting = None
        case.nodes.fibres.clear()
        for role, bundle in engine.outputs.filled_bundles(state).items():
            if case.nodes.get(role):
                engine.fibres.changed_fibres(case.nodes, role, bundle.fibres)  # which notes what the node holds
        if is_changed:
            yield from self.commit(state, undoable=False, quietly=True)
        engine.outputs.show_legend(case.nodes)
        self.watch()

    def _adopt(self, case: Case, state: "State") -> Steps["State"]:
        """Take over what other modules did to the bundles' nodes, as one step of Undo."""
        self._reading, self._touched, settings = case, False, self.parameters.settings
        case.nodes.follow_input()
        adopted = yield from edits.with_nodes_as_they_are(case, state, settings, self.compute)
        if adopted is state:
            return state
        # Painting too, or a change to the VOIs would overwrite it.
        return (yield from self.commit(edits.with_edits(case, adopted, settings), quietly=True))

    def catch_up(self) -> None:
        """For the calls that list results, which must list what the scene has. It waits for no other job."""
        is_busy = (self._job is not None and not self._job.done) or Session._drawing or self.is_changing_nodes
        if self._touched and not is_busy and not self.scene.IsBatchProcessing() and self._is_on_its_scan():
            assert self.state is not None
            with suppress(InputError):  # the next operation meets it again, and says so
                self.start(self._adopt(self.cases.current, self.state)).result()

    def check_discarding(self, what: str) -> None:
        """Call it before the user's own work is replaced."""
        if not self.discards:
            raise EditsWouldBeLost(what)

    def current(self, *, anew: bool = False) -> Steps["State"]:
        """The state, with all that the user has painted and dragged. With `anew`, a changed scan starts afresh."""
        analysis = yield from self.analysis()
        case = self.cases.current
        text = case.nodes.text("State")
        if text != case.history.text:
            yield from self._read_saved(case, analysis, text)
        state = case.history.state
        if state is not None and state.analysis is analysis:
            state = yield from self._adopt(case, state)
            edited = edits.with_edits(case, state, self.parameters.settings)
            same_drag = self.drags.continues(edited is not state)
            if edited is not state:
                yield from self.commit(edited, undoable=not same_drag)
            return edited
        if text and not anew:
            message = _("The input, its mask or its correction changed since these results were made. Run again.")
            raise InputError(message)
        if text and engine.state.has_edits(text):
            self.check_discarding(_("The input has changed, so a new run replaces the results that were edited."))
        return engine.state.State(analysis, case.reader.signature)

    def commit(self, state: "State", *, undoable: bool = True, way: str = "", quietly: bool = False) -> Steps["State"]:
        """Make `state` the current one, and show `way`. The scene changes only after the last chance to cancel.

        `quietly` is for what the user did elsewhere: it brings nothing into view.
        """
        case = self.cases.current
        before, unshown = case.history.state, engine.outputs.unshown(case.nodes, state)

        def prepare(work: Work) -> tuple[dict[str, vtk.vtkPolyData], str]:
            with work.stage("Drawing"):
                made = work.map(engine.fibres.polydata_of, list(unshown.values()))
                return dict(zip(unshown, made, strict=True)), engine.state.to_text(state)

        polydata, text = yield from self.compute(prepare)
        if self._is_on_its_scan():
            engine.outputs.check_untouched(case.nodes, state)

        def changes() -> Iterator[None]:
            case.nodes.follow_input()
            if not quietly and (case.is_hidden or self.cases.stranger_in_views()):
                case.show()
            if case.history.state is None:
                self.cases.remove_abandoned()
            painting = segments.stamp(case.nodes.get("VoiSegmentation"))
            yield from engine.outputs.show(case.nodes, state, case.history.state, polydata, not quietly)
            # What was painted while the step ran is still to be taken over, unless the segments were just rewritten.
            written = segments.stamp(case.nodes.get("VoiSegmentation"))
            if segments.of_voxels(painting) != segments.of_voxels(written):
                case.painting = written
            yield from edits.remove_unwanted_planes(case.nodes, state)
            case.history.record(Entry(state, self.parameters.text), text, case.own_data(), undoable=undoable)
            case.nodes.set_text("State", text)
            case.nodes.set_text("Settings", self.parameters.text)
            case.nodes.remove_all("Seed")
            edits.show_reception_planes(case.nodes, state, self.parameters.settings)
            self.watch()
            if way or (case.nodes.text("Way") == "tracts" and not state.tracts):  # as after undoing them
                self.set_way(way or "vois")
            elif state.tracts and (state.vois is None or before is None or not before.tracts):
                self.set_way("tracts")
            engine.outputs.show_as_chosen(case.nodes, state)
            # Surfaces are slow to make, so they wait for the bundles and do not follow each step of a slider.
            if self.store.root().text("Surfaces") and state.vois and len(state.bundles) == len(state.vois):
                yield from segments.add_surfaces(case.nodes.get("VoiSegmentation"))

        yield from self.draw(changes())
        return state

    def set_way(self, way: str) -> None:
        """The views show "vois" with their bundles, or "tracts". Both at once would hide each other."""
        if way != self.nodes.text("Way"):
            # A deviation's FA would hide the VOIs, and their stages the tracts. Picking goes on across a change.
            if self.nodes.text("Way") and self.nodes.text("Stage") not in ("", "merged", "stable_mass"):
                self.cases.current.leave_stage()
            self.nodes.set_text("Way", way)
            self.nodes.set_flag("BundlesHidden", way == "tracts")

    def draggableNodes(self) -> list[Any]:
        """The reception planes on show, and the nodes of all rules."""
        nodes = self.nodes
        return [nodes.get(role) for role in nodes.roles("Reception") + nodes.roles("Rule")]

    def watch(self) -> None:
        """Observe the current scan and its results."""
        of_tracts = [self.nodes.get(role) for role in self.nodes.roles(SHAPE)]
        self.drags.watch(self.draggableNodes() + of_tracts)
        self._nodeObservers.clear()
        self._touched = self._touched or self.cases.current is not self._watched  # while another scan was chosen
        self._watched = self.cases.current
        if scan := self.nodes.get("Input"):
            self._nodeObservers.add(scan, scan.TransformModifiedEvent, self._onScanMoved)
        for node in self.nodes.owned("FibresOf"):
            for event in (
                "ModifiedEvent",
                node.MeshModifiedEvent,
                node.DisplayModifiedEvent,
                node.TransformModifiedEvent,
            ):
                self._nodeObservers.add(node, event, self._onTouched)
            if storage := node.GetStorageNode():  # which gets a file's name just before it writes
                self._nodeObservers.add(storage, "ModifiedEvent", partial(engine.fibres.harden_selection, node))

    def fibre_node(self, key: int | str) -> Any:
        return self.nodes.get(engine.outputs.fibre_role(key))

    def findings(self) -> list[Finding]:
        analysis, state = self.cases.current.reader.analysis, self.state
        if analysis is None or self.nodes.get("Input") is None:
            return []
        found = analysis.findings
        if state is not None and state.analysis is analysis:
            if state.vois is not None:
                found += state.vois.findings
            if state.tracts is not None:
                found += state.tracts.own_findings
        return found

    def result(self) -> Result:
        """The nodes of the current results."""
        self.catch_up()
        nodes, state = self.nodes, self.state
        bundles: dict[str, Node] = {}
        tracts: dict[str, Node] = {}
        filled = engine.outputs.filled_bundles(state) if state else {}
        for role, bundle in filled.items():
            if node := nodes.get(role):
                kind = tracts if role.startswith(engine.outputs.TRACT_FIBRES) else bundles
                kind[bundle.name] = node
        return Result(
            colorFA=nodes.get("ColourFA"),
            labelMap=nodes.get("VoiLabelMap"),
            colorTable=nodes.get("VoiColours"),
            segmentation=nodes.get("VoiSegmentation"),
            table=nodes.get("TableOfBundles") if state is None or state.bundles else None,
            bundles=bundles,
            tracts=tracts,
            tractTable=nodes.get("TableOfTracts") if state is None or state.tracts else None,
            folder=nodes.folder() if state else 0,
            warnings=sentences(self.findings(), Severity.WARNING),
        )
