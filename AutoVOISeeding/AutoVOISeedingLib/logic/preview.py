"""The main tracts in the 3D view, while the others are still being tracked. It is no result, and is never saved."""

from typing import TYPE_CHECKING, Any

import numpy as np
import slicer
from vtk.util import numpy_support

from autovoi.core.colours import Colour, paler
from autovoi.core.tract_names import Side, TractName
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.nodes import views
from AutoVOISeedingLib.nodes.registry import TAG

if TYPE_CHECKING:
    from autovoi.bundles.streamlines import Streamlines
    from AutoVOISeedingLib.state import State

_FIBRES_EACH = 500


def _colour_of(name: str) -> Colour:
    colour = engine.names.colour_of_name(name)
    return paler(colour) if TractName.parse(name).side is Side.RIGHT else colour


def _coloured(tracts: dict[str, "Streamlines"]) -> Any:
    some = [fibres.thinned(_FIBRES_EACH) for fibres in tracts.values()]
    colours = np.round(255 * np.array([_colour_of(name) for name in tracts])).astype(np.uint8)
    of_points = np.repeat(colours, [len(fibres.points_ras) for fibres in some], axis=0)
    polydata = engine.fibres.to_polydata(engine.fibres.Streamlines.joined(some))
    array = numpy_support.numpy_to_vtk(of_points, deep=True)
    array.SetName("colour")
    polydata.GetPointData().SetScalars(array)
    return polydata


class Preview:
    def __init__(self, session: Session, state: "State") -> None:
        self._session, self._memo = session, state.analysis.derived.tract_fibres
        self._earlier = self._memo.latest()
        self._is_due = not state.tracts  # or it would lie over those
        self._nodes: list[Any] = []

    def update(self) -> None:
        """The main tracts are tracked first, so they are shown once any other is done."""
        if not self._is_due:
            return
        new = {str(name): one for name, one in self._memo.latest().items() if one is not self._earlier.get(name)}
        main = {name: one.fibres for name, one in new.items() if engine.names.planning_rank(name)}
        has_twins = all((TractName.parse(name).opposite or name) in new for name in main)  # one alone would mislead
        if main and has_twins and len(new) > len(main):
            self._is_due = False
            with self._session.changing():
                self._show(_coloured(main))

    def _show(self, polydata: Any) -> None:
        scene, scan = self._session.scene, self._session.nodes.get("Input")
        self._nodes = model, display = [slicer.vtkMRMLModelNode(), slicer.vtkMRMLModelDisplayNode()]
        model.SetName("First tracts")
        display.SetActiveScalarName("colour")
        display.SetScalarRangeFlag(display.UseDirectMapping)
        display.SetScalarVisibility(True)
        display.SetLighting(False)
        for node in (display, model):
            node.SetAttribute(TAG, "1")
            node.HideFromEditorsOn()
            node.SaveWithSceneOff()
            scene.AddNode(node)
        model.SetAndObservePolyData(polydata)
        model.SetAndObserveTransformNodeID(scan and scan.GetTransformNodeID())
        model.SetAndObserveDisplayNodeID(display.GetID())
        views.darken_3d(scene)

    def remove(self) -> None:
        scene = self._session.scene
        with views.rendering_paused():
            for node in self._nodes:
                if scene.IsNodePresent(node):
                    scene.RemoveNode(node)
