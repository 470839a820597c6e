"""The ring on the slices around the place of the deviation that was chosen last."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import vtk
from slicer.i18n import tr as _

from autovoi.bundles.deviation import RING_COLOUR, RING_MM, Deviation
from AutoVOISeedingLib.nodes.registry import Registry

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle

RING = "DeviationRing"
_PLACE = "AutoVOISeeding.Place"


def show_ring(registry: Registry, deviation: Deviation, scale: float) -> None:
    """`scale` is the brain's size, as a share of an adult's."""
    sphere = vtk.vtkSphereSource()
    sphere.SetCenter(deviation.place_ras)
    sphere.SetRadius(RING_MM * scale)
    sphere.SetThetaResolution(35)
    sphere.SetPhiResolution(35)
    sphere.Update()
    node = registry.node(RING, "vtkMRMLModelNode", _("Place of the deviation"))
    node.SetAttribute(_PLACE, str(deviation.place_ras))
    node.SetAndObservePolyData(sphere.GetOutput())
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    display.SetColor(RING_COLOUR)
    display.SetVisibility2D(True)
    display.SetVisibility3D(False)  # it would hide the fibres there
    display.SetSliceIntersectionThickness(2)
    for part in (node, display):
        part.SetSaveWithScene(False)


def remove_stale_ring(registry: Registry, tracts: "Iterable[Bundle]") -> None:
    """`tracts` are those on show. An edit, an undo or other controls may also have moved or ended its deviation."""
    if ring := registry.get(RING):
        places = {str(deviation.place_ras) for tract in tracts for deviation in tract.deviations or ()}
        if ring.GetAttribute(_PLACE) not in places:
            registry.remove(RING)
