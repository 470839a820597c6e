"""Small helpers for Qt's controls, node selectors and dialogs."""

from collections.abc import Callable, Sequence
from typing import Any

import qt
import slicer
import vtk
from slicer.i18n import tr as _

from autovoi.core.columns import columns_with
from autovoi.core.parameters import MEASURES
from AutoVOISeedingLib.observing import Observers

# Readable on Slicer's light and dark styles alike.
ERROR, WARNING = "#e03e36", "#c77700"


def say(label: Any, text: str, colour: str = "") -> None:
    label.text, label.visible = text, bool(text)
    style = f"color: {colour};" if colour else ""
    if label.styleSheet != style:
        label.styleSheet = style


def fill(combo: Any, texts: Sequence[str]) -> None:
    """Set a combo box's items, leaving it alone if it has them already."""
    if [combo.itemText(index) for index in range(combo.count)] != list(texts):
        combo.clear()
        combo.addItems(list(texts))


def fill_with_measures(combo: Any, maps: Sequence[str] = (), more: Sequence[str] = ()) -> list[str]:
    """The user's maps, `MEASURES` and `more` columns, each with its meaning. Returns their names, in that order."""
    known, names = columns_with(maps), [*maps, *MEASURES, *more]
    fill(combo, [f"{known[name].heading}: {known[name].meaning.rstrip('.')}" for name in names])
    return names


def single_shot(handler: Callable[[], None]) -> Any:
    timer = qt.QTimer()
    timer.setSingleShot(True)
    timer.connect("timeout()", handler)
    return timer


def ask_folder(title: str) -> str:
    return qt.QFileDialog.getExistingDirectory(slicer.util.mainWindow(), title)


def _scan_filters() -> str:
    patterns = "*.nii *.nii.gz *.nrrd *.nhdr *.mif *.mif.gz *.mih *.hdr *.img *.mgz *.mgh"
    return f"{_('Diffusion scans')} ({patterns});;{_('All files')} (*)"


def ask_scan(title: str) -> str:
    return qt.QFileDialog.getOpenFileName(slicer.util.mainWindow(), title, "", _scan_filters())


def ask_scans(title: str) -> list[str]:
    return sorted(qt.QFileDialog.getOpenFileNames(slicer.util.mainWindow(), title, "", _scan_filters()))


class WheelGuard(qt.QObject):
    """Makes the mouse wheel scroll the panel, and not change whichever control passes under the pointer."""

    def guard(self, parent: Any) -> None:
        for child in parent.findChildren("QWidget"):
            if any(child.inherits(kind) for kind in ("QSlider", "QAbstractSpinBox", "QComboBox", "QTabBar")):
                child.installEventFilter(self)

    def eventFilter(self, _watched: Any, event: Any) -> bool:
        if event.type() != qt.QEvent.Wheel:
            return False
        event.ignore()  # so that it goes on to the parent
        return True


class ChosenInSight(qt.QObject):
    """Keeps a list's current row in sight when a text or a section next to it takes some of its room."""

    def watch(self, tree: Any) -> None:
        self._tree, self._timer = tree, single_shot(lambda: tree.scrollTo(tree.currentIndex()))
        self._timer.setParent(tree)  # so that it does not outlive it
        tree.installEventFilter(self)

    def eventFilter(self, _watched: Any, event: Any) -> bool:
        if event.type() == qt.QEvent.Resize:  # its rows still have their old room
            tree = self._tree
            if tree.visualRect(tree.currentIndex()).intersects(tree.viewport().rect):
                self._timer.start(0)
        return False


class Selectors:
    """Node selectors that list no output of ours, and never move to another node by themselves."""

    def __init__(self, scene: Any) -> None:
        self._scene = scene
        self._selectors: list[Any] = []
        self._observers = Observers()

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def removing(_scene: Any, _event: str, node: Any) -> None:
            self._letGoOf(node)

        # Ahead of the selectors' own observers: one whose node is removed jumps to the next in its list.
        self._observers.add(scene, scene.NodeAboutToBeRemovedEvent, removing, priority=100.0)

    def add(self, *selectors: Any) -> None:
        for selector in selectors:
            selector.setMRMLScene(self._scene)
            self._selectors.append(selector)

    def _letGoOf(self, node: Any) -> None:
        for selector in self._selectors:
            if selector.currentNode() is node:
                blocked = selector.blockSignals(True)  # it is not the user's choice
                selector.setCurrentNode(None)
                selector.blockSignals(blocked)

    def hide(self, outputs: Sequence[Any]) -> None:
        for selector in self._selectors:
            kinds, model = selector.nodeTypes, selector.sortFilterProxyModel()
            hidden = [node.GetID() for node in outputs if any(map(node.IsA, kinds))]
            if list(model.hiddenNodeIDs) != hidden:
                model.hiddenNodeIDs = hidden

    def cleanup(self) -> None:
        self._observers.clear()
