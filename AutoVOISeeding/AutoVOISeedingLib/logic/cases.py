"""The scans that have been worked on. One is current, and the results of all others are hidden."""

from typing import Any

from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.history import History
from AutoVOISeedingLib.logic.reader import ScanReader
from AutoVOISeedingLib.nodes import views, visibility, volumes
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.nodes.store import Store

OWN_MAP = "OwnMap"
"""Before a map's name, as hexadecimal digits, the role of its node: see `encoding`."""
GIVEN_FIBRES = "GivenFibres"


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
        self.nodes.set_text("Stage", "")
        if segmentation := self.nodes.get("VoiSegmentation"):
            segmentation.GetDisplayNode().SetVisibility2D(True)
        if background := self.nodes.get("ColourFA") or self.nodes.get("Input"):
            views.show_in_slices(self.nodes.scene, background)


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
