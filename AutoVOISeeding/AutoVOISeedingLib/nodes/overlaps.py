"""Many overlapping VOIs in the slices.

A slice draws each layer of a segmentation on its own, so thirty layers are slow, and a tangle. One label map then
stands for the VOIs that are on show, and only the highlighted ones are drawn as segments.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from slicer.i18n import tr as _

from autovoi.vois.collection import Vois
from autovoi.vois.voi import Voi
from AutoVOISeedingLib.nodes import segments, tables, views
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.nodes.volumes import write_volume

_OVERVIEW, _SHOWN = "VoiOverview", "AutoVOISeeding.Shown"
_MOST_LAYERS, _MOST_VOIS = 4, 12  # with no more of either, all are drawn as segments
_OPACITY, _FADED = 0.8, 0.3  # alone, with no outlines to set them off from the colour FA; and behind a highlighted VOI


def _overview(registry: Registry, vois: Vois, opacity: float) -> Any:
    """It is left alone if it is right."""
    stamp = registry.get("VoiLabelMap").GetImageData().GetMTime()
    content, node = str(hash((stamp, opacity, *((voi.id, voi.colour) for voi in vois)))), registry.get(_OVERVIEW)
    if node is None or node.GetAttribute(_SHOWN) != content:
        colours = registry.node(f"{_OVERVIEW}Colours", "vtkMRMLColorTableNode", _("Colours of the VOIs on show"))
        tables.write_colours(colours, {voi.id: (voi.name, voi.colour) for voi in vois}, opacity)
        node = registry.node(_OVERVIEW, "vtkMRMLLabelMapVolumeNode", registry.titled(_("VOIs on show")))
        write_volume(node, vois.labels, vois.dti.stored).GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
        node.SetAttribute(_SHOWN, content)
    return node


def show_overlapping(registry: Registry, vois: Vois, by_segment: Mapping[str, Voi]) -> None:
    node = registry.get("VoiSegmentation")
    if node is None or registry.get("VoiLabelMap") is None:
        return
    display = node.GetDisplayNode()
    shown = tuple(voi for segmentId, voi in by_segment.items() if display.GetSegmentVisibility(segmentId))
    is_crowded = len(shown) > _MOST_VOIS and node.GetSegmentation().GetNumberOfLayers() > _MOST_LAYERS
    highlighted = registry.text("Highlighted").split()
    if is_crowded or registry.text("Crowded"):  # otherwise the look of the segments is the user's
        segments.draw_in_slices(node, {key: not is_crowded or key in highlighted for key in by_segment})
        registry.set_flag("Crowded", is_crowded)
    if is_crowded and display.GetVisibility() and display.GetVisibility2D():
        opacity = _FADED if any(by_segment.get(key) in shown for key in highlighted) else _OPACITY
        views.label_slices(registry.scene, _overview(registry, replace(vois, items=shown), opacity))
    elif overview := registry.get(_OVERVIEW):
        views.take_from_slices(registry.scene, [overview])
