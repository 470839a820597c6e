"""Clicks in the slice views."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import slicer
import vtk

from AutoVOISeedingLib.observing import Observers

_STILL_PIXELS = 3


class SliceClicks:
    """Reports a press and release in one place, with the world point and the slice's normal. Drags pass unnoticed."""

    def __init__(self, scene: Any, clicked: Callable[[np.ndarray, np.ndarray], None]) -> None:
        self._scene, self._clicked = scene, clicked
        self._observers = Observers()
        self._pressed = np.zeros(2)

    def start(self) -> None:
        self.stop()
        layout = slicer.app.layoutManager()
        for name in layout.sliceViewNames() if layout else ():
            widget = layout.sliceWidget(name)
            interactor, release = widget.sliceView().interactor(), partial(self._release, widget.mrmlSliceNode())
            # Ahead of Slicer's own observers, which may swallow the event.
            self._observers.add(interactor, vtk.vtkCommand.LeftButtonPressEvent, self._press, priority=10.0)
            self._observers.add(interactor, vtk.vtkCommand.LeftButtonReleaseEvent, release, priority=10.0)

    def stop(self) -> None:
        self._observers.clear()

    def _press(self, interactor: Any, _event: str) -> None:
        self._pressed = np.array(interactor.GetEventPosition())

    def _release(self, sliceNode: Any, interactor: Any, _event: str) -> None:
        position = np.array(interactor.GetEventPosition())
        mode = self._scene.GetFirstNodeByClass("vtkMRMLInteractionNode")
        is_placing = mode is not None and mode.GetCurrentInteractionMode() == mode.Place
        if is_placing or np.abs(position - self._pressed).max() > _STILL_PIXELS:
            return
        toWorld = slicer.util.arrayFromVTKMatrix(sliceNode.GetXYToRAS())
        self._clicked((toWorld @ [*position, 0, 1])[:3], toWorld[:3, 2] / np.linalg.norm(toWorld[:3, 2]))
