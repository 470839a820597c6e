"""Clicks in the slice views, and strokes in those and in the 3D views."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import slicer
import vtk

from AutoVOISeedingLib.observing import Observers

_STILL_PIXELS = 3  # a hand that clicks moves this much
_BRUSH_PIXELS = 5  # the radius of a stroke, so that zooming in makes it finer
_INK = (1.0, 0.9, 0.2)


@dataclass(frozen=True)
class Stroke:
    """In the world: on a slice, or on the plane through a 3D view's focal point."""

    points: np.ndarray
    normal: np.ndarray
    radius_mm: float
    is_on_slice: bool
    is_click: bool
    eye: np.ndarray | None = None
    """The camera's position, in a view with perspective."""


def _renderer(view: Any) -> Any:
    return view.interactor().GetRenderWindow().GetRenderers().GetFirstRenderer()


def _in_world(view: Any, sliceNode: Any, pixels: np.ndarray) -> np.ndarray:
    if sliceNode is not None:
        to_world = slicer.util.arrayFromVTKMatrix(sliceNode.GetXYToRAS())
        return pixels @ to_world[:3, :2].T + to_world[:3, 3]
    renderer, points = _renderer(view), []
    renderer.SetWorldPoint(*renderer.GetActiveCamera().GetFocalPoint(), 1)
    renderer.WorldToDisplay()
    depth = renderer.GetDisplayPoint()[2]
    for x, y in pixels:
        renderer.SetDisplayPoint(x, y, depth)
        renderer.DisplayToWorld()
        points.append(np.divide(renderer.GetWorldPoint()[:3], renderer.GetWorldPoint()[3]))
    return np.array(points)


def _stroke(view: Any, sliceNode: Any, pixels: np.ndarray) -> Stroke:
    origin, right, up = _in_world(view, sliceNode, pixels[0] + np.array([(0.0, 0), (1, 0), (0, 1)]))
    normal, camera = np.cross(right - origin, up - origin), _renderer(view).GetActiveCamera()
    has_perspective = sliceNode is None and not camera.GetParallelProjection()
    return Stroke(
        points=_in_world(view, sliceNode, pixels),
        normal=normal / np.linalg.norm(normal),
        radius_mm=_BRUSH_PIXELS * float(np.linalg.norm(right - origin)),
        is_on_slice=sliceNode is not None,
        is_click=bool(np.abs(pixels - pixels[0]).max() <= _STILL_PIXELS),
        eye=np.array(camera.GetPosition()) if has_perspective else None,
    )


class Pointer:
    """Reports each press and release of the left button. While `is_drawing`, the views do not see those."""

    def __init__(self, scene: Any, is_drawing: Callable[[], bool], drawn: Callable[[Stroke], None]) -> None:
        self._scene, self._is_drawing, self._drawn = scene, is_drawing, drawn
        self._observers = Observers()
        self._pixels: list[tuple[int, int]] = []
        self._inked: Any = None  # the view that shows the stroke under way
        self._line, self._ink = vtk.vtkPolyLineSource(), vtk.vtkActor2D()
        self._line.SetPoints(vtk.vtkPoints())
        self._ink.SetMapper(vtk.vtkPolyDataMapper2D())
        self._ink.GetMapper().SetInputConnection(self._line.GetOutputPort())
        self._ink.GetProperty().SetColor(*_INK)
        self._ink.GetProperty().SetOpacity(0.6)
        self._ink.GetProperty().SetLineWidth(2 * _BRUSH_PIXELS)

    def start(self) -> None:
        self.stop()
        if (layout := slicer.app.layoutManager()) is None:
            return
        for widget in map(layout.sliceWidget, layout.sliceViewNames()):
            self._observe(widget.sliceView(), widget.mrmlSliceNode())
        for widget in map(layout.threeDWidget, range(layout.threeDViewCount)):
            self._observe(widget.threeDView(), None)

    def stop(self) -> None:
        self._observers.clear()
        self._wipe()

    def _observe(self, view: Any, sliceNode: Any) -> None:
        tags: dict[str, int] = {}

        def handle(handler: Callable[[Any, Any], bool], interactor: Any, event: str) -> None:
            if handler(view, sliceNode):
                interactor.GetCommand(tags[event]).AbortFlagOn()

        handlers = {
            "LeftButtonPressEvent": self._press,
            "LeftButtonDoubleClickEvent": self._pressAgain,
            "MouseMoveEvent": self._move,
            "LeftButtonReleaseEvent": self._release,
        }
        for event, handler in handlers.items():  # ahead of Slicer's own observers, which may swallow the event
            tags[event] = self._observers.add(view.interactor(), event, partial(handle, handler), priority=10.0)

    def _wipe(self) -> None:
        if self._inked is not None:
            _renderer(self._inked).RemoveViewProp(self._ink)
            self._inked.scheduleRender()
        self._pixels, self._inked = [], None

    def _extendInk(self) -> None:
        self._line.GetPoints().InsertNextPoint(*self._pixels[-1], 0)
        self._line.GetPoints().Modified()  # or the view draws from the points that it has already uploaded
        self._line.Modified()

    def _pressAgain(self, view: Any, sliceNode: Any) -> bool:
        """Qt reports a quick second press as a double click, at which Slicer would maximise the view."""
        return self._is_drawing() and self._press(view, sliceNode)

    def _press(self, view: Any, _sliceNode: Any) -> bool:
        self._wipe()
        mode = self._scene.GetFirstNodeByClass("vtkMRMLInteractionNode")
        if mode is not None and mode.GetCurrentInteractionMode() == mode.Place:
            return False
        self._pixels = [view.interactor().GetEventPosition()]
        if self._is_drawing():
            self._inked = view
            self._line.GetPoints().Reset()
            self._extendInk()
            _renderer(view).AddViewProp(self._ink)
        return self._inked is not None

    def _move(self, view: Any, _sliceNode: Any) -> bool:
        if self._inked is None:
            return False
        self._pixels.append(view.interactor().GetEventPosition())
        self._extendInk()
        view.scheduleRender()
        return True

    def _release(self, view: Any, sliceNode: Any) -> bool:
        pixels, was_drawing = [*self._pixels, view.interactor().GetEventPosition()], self._inked is not None
        self._wipe()
        if len(pixels) > 1:
            self._drawn(_stroke(view, sliceNode, np.array(pixels, float)))
        return was_drawing
