"""The scans that have been worked on, each with its analysis and history. All but the current one are hidden."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.nodes import anatomy, regions, views, visibility, volumes
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.nodes.store import Store

if TYPE_CHECKING:
    from autovoi.jobs.analysis import Analysis
    from AutoVOISeedingLib.state import State


_UNDO_DEPTH = 30  # steps; each keeps only the fibres that it replaced


@dataclass(frozen=True)
class Entry:
    state: "State"
    parameters: str
    """Their text when the state was made."""
    own_data: dict[str, str] = field(default_factory=dict)
    """The IDs of the user's maps and tractogram by role, as they were when the state was left."""


class History:
    """One scan's current state, and the states before it."""

    def __init__(self) -> None:
        self._current: Entry | None = None
        self._earlier: list[Entry] = []
        self.text = ""
        """The stored form of `state`. Another in the scene means that a scene was loaded."""

    @property
    def state(self) -> "State | None":
        return self._current.state if self._current else None

    @property
    def previous(self) -> Entry | None:
        return self._earlier[-1] if self._earlier else None

    def restart(self, entry: Entry | None = None, text: str = "") -> None:
        self._current, self._earlier, self.text = entry, [], text

    def record(self, entry: Entry, text: str, own_data: dict[str, str], *, undoable: bool) -> None:
        """`own_data` is that of the state that is left."""
        if self._current is None or self._current.state.dti is not entry.state.dti:
            self._earlier = []
        elif undoable:
            self._earlier = [*self._earlier, replace(self._current, own_data=own_data)][-_UNDO_DEPTH:]
        elif self._earlier and entry.state is self._earlier[-1].state:
            self._earlier.pop()  # it was undone
        self._current, self.text = entry, text


Compute = Callable[[Callable[[Work], Any]], Steps[Any]]


def same_scan(a: list[float], b: list[float]) -> bool:
    """Compares signatures."""
    return len(a) == len(b) and bool(np.allclose(a, b, rtol=0, atol=volumes.SAVED_ROUNDING))


def _stamp(node: Any, mask: Any, fix_gradients: bool, settings: Settings) -> list[Any]:
    """Something that is quick to get, and changes whenever the scan would."""
    image = node.GetImageData()
    stamp = [image and image.GetMTime(), fix_gradients, settings.of("scan")]
    stamp.append(volumes.matrix_of(node.GetIJKToRASMatrix).tobytes())
    stamp.append(volumes.matrix_of(node.GetMeasurementFrameMatrix).tobytes())
    if node.IsA(volumes.DWI_NODE):
        stamp += [node.GetDiffusionGradients().GetMTime(), node.GetBValues().GetMTime()]
    if mask is not None:
        region = regions.region_of(mask, node)
        stamp += [region.cells.tobytes(), region.grid.affine.tobytes()]
    return stamp


class ScanReader:
    """A scan's node as the engine's analysis, made again only when the node, the mask or the correction changed."""

    def __init__(self, nodes: Registry) -> None:
        self._nodes = nodes
        self._stamp: list[Any] = []
        self.analysis: Analysis | None = None
        self.signature: list[float] = []
        self.imported_signal: np.ndarray | None = None
        """Of a scan that has just been imported, until its analysis takes it over."""

    def read(self, known: "State | None", settings: Settings, compute: Compute) -> Steps["Analysis"]:
        """The analysis of `known` is used again if the node still holds its scan."""
        node, mask, fix = self._nodes.get("Input"), self._nodes.get("Mask"), bool(self._nodes.text("FixGradients"))
        stamp = _stamp(node, mask, fix, settings)
        if self.analysis is not None and stamp == self._stamp:
            return self.analysis
        copy = engine.scans.ScanCopy.of(node, mask, fix, settings)
        signature = yield from compute(lambda work: copy.signature())
        if known is not None and same_scan(known.signature, signature):
            analysis = known.analysis
        else:
            signal, self.imported_signal = self.imported_signal, None
            analysis = yield from compute(lambda work: copy.build(work, signal))
        self._stamp, self.analysis, self.signature = stamp, analysis, signature
        return analysis


OWN_MAP = "OwnMap"
"""Before a map's name, as hexadecimal digits, the role of its node: see `encoding`."""
GIVEN_FIBRES = "GivenFibres"
UNCORRECTED = "AnatomyUncorrected"
"""The role of the scan that this one is a corrected copy of."""


class Case:
    """One scan with its results."""

    def __init__(self, scene: Any, record: Any) -> None:
        self.nodes = Registry(scene, record)
        self.reader = ScanReader(self.nodes)
        self.history = History()
        self.painting: Any = None
        """The stamp of the VOIs' segmentation when the state last agreed with it."""
        self.tried = ""
        """The stored state that `restore` last read or failed to read."""

    @property
    def is_hidden(self) -> bool:
        return bool(self.nodes.text("Hidden"))

    @property
    def rois_shown_for(self) -> str | None:
        """The tract whose ROIs are there to be painted. Its name is stored as hexadecimal digits: see `encoding`."""
        return bytes.fromhex(self.nodes.text("RoisShownFor")).decode() if self.nodes.get("TractRois") else None

    def own_data(self) -> dict[str, str]:
        """The IDs of the user's maps and tractogram, by role."""
        return {role: self.nodes.get(role).GetID() for role in self.nodes.roles((OWN_MAP, GIVEN_FIBRES))}

    def set_own_data(self, ids: dict[str, str]) -> None:
        """A node that has been deleted since is left out."""
        for role in self.own_data():
            self.nodes.set(role, None)
        for role, node_id in ids.items():
            self.nodes.set(role, self.nodes.scene.GetNodeByID(node_id))

    def hide(self) -> None:
        self.nodes.set_flag("Hidden", True)
        visibility.cover(self.nodes.owned(), visibility.OTHER_SCAN, True)
        views.take_from_slices(self.nodes.scene, self.nodes.owned())

    def show(self) -> None:
        """Bring back the results, over the scan that they belong to."""
        self.nodes.set_flag("Hidden", False)
        visibility.cover(self.nodes.owned(), visibility.OTHER_SCAN, False)
        self.leave_stage()

    def leave_stage(self) -> None:
        """The slices show the results over the scan again, and no map or stage of the method."""
        self.nodes.set_text("Stage", "")
        if segmentation := self.nodes.get("VoiSegmentation"):
            segmentation.GetDisplayNode().SetVisibility2D(True)
        anatomy.show_scan(self.nodes)


class Cases:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._known: dict[Any, Case] = {}

    def _case(self, record: Any) -> Case:
        if record not in self._known:
            self._known[record] = Case(self._store.scene, record)
        return self._known[record]

    @property
    def current(self) -> Case:
        """Before a scan is chosen, it is a case with no nodes."""
        return self._case(self._store.root().get("Current"))

    def others(self) -> list[Case]:
        """The other scans that have results."""
        current = self.current
        cases = map(self._case, self._store.records())
        return [case for case in cases if case is not current and case.nodes.text("State")]

    def forget(self) -> None:
        self._known.clear()

    def choose(self, scan: Any) -> None:
        root, before = self._store.root(create=True), self.current
        root.set("Current", None if scan is None else self._store.record_of(scan))
        if self.current is before:
            return
        if before.reader.analysis is not None:
            before.reader.analysis.free()
        self.hide_others()
        if before.nodes.get("Input"):
            views.take_from_slices(self._store.scene, [before.nodes.get("Input")])
        if scan is not None:
            self.current.show()

    def hide_others(self) -> None:
        for case in self.others():
            if not case.is_hidden:
                case.hide()

    def remove_abandoned(self) -> None:
        """Results whose scan was deleted make way for new ones, unless they hold the user's edits."""
        for case in self.others():
            if case.nodes.get("Input") is None and not engine.state.has_edits(case.nodes.text("State")):
                self._store.remove(case.nodes.owner)
                del self._known[case.nodes.owner]

    def stranger_in_views(self) -> Any:
        """A diffusion scan other than the current one that a slice view shows, itself or by its results."""
        owners = {}
        for case in self.others():
            for role in ("ColourFA", "StageMap"):
                owners[case.nodes.get(role)] = case.nodes.get("Input") or case.nodes.get(role)
        for volume in views.backgrounds(self._store.scene):
            if volume in owners:
                return owners[volume]
            if volumes.is_scan(volume) and volume is not self.current.nodes.get("Input"):
                return volume
        return None
