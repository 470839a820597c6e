"""The user's lesion, and whether the tracts were found around it as it is now."""

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.regions import Region
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.nodes import regions, segments, volumes
from AutoVOISeedingLib.nodes.registry import Registry

if TYPE_CHECKING:
    from autovoi.planning.lesions.lesion import Lesion

_SEGMENTATION = "vtkMRMLSegmentationNode"
_compared: "WeakKeyDictionary[Lesion, tuple[Any, bool]]" = WeakKeyDictionary()
"""The panel asks at each refresh, and resampling a segment each time would be felt."""


def _segment_id(node: Any, segment: str) -> str:
    if not segment:
        return ""
    if node.IsA(_SEGMENTATION):
        segmentation = node.GetSegmentation()
        if found := segment if segmentation.GetSegment(segment) else segmentation.GetSegmentIdBySegmentName(segment):
            return found
    elif segment.isdecimal():
        return segment
    raise InputError(_("{name} has no segment or label {segment!r}.").format(name=node.GetName(), segment=segment))


def choose(session: Session, source: Any, segment: str | int) -> None:
    nodes, is_none = session.nodes, isinstance(source, str) and source == "none"
    if nodes.get("Input") is None:
        raise InputError(_("Choose the scan before its lesion."))
    node = None if is_none else source
    if node is not None:
        if not volumes.is_node(node) or not (node.IsA(_SEGMENTATION) or node.IsA("vtkMRMLLabelMapVolumeNode")):
            raise InputError(_('A lesion is a segmentation or a label map, None, or "none".'))
        if session.state is not None and node is nodes.get(engine.lesion_nodes.SHOWN):
            adopt(session)  # that node is rewritten by each run
            return
    segmentId = "" if node is None else _segment_id(node, str(segment))
    with session.changing():
        nodes.set("Lesion", node)
        nodes.set_text("LesionSegment", segmentId.encode().hex())  # as digits: see `encoding`
        nodes.set_flag("NoLesion", is_none)


def _chosen_segment(nodes: Registry) -> str:
    return bytes.fromhex(nodes.text("LesionSegment")).decode()


def source_of(nodes: Registry) -> Region | str | None:
    """The `lesion` of the engine's `find_tracts`, in the scan's own space."""
    node, scan, segment = nodes.get("Lesion"), nodes.get("Input"), _chosen_segment(nodes)
    if node is None:
        return "none" if nodes.text("NoLesion") else None
    if node.IsA(_SEGMENTATION):
        return regions.region_of(node, scan, segment)
    values, grid = volumes.read_volume(node)
    mask = values[..., 0] == int(segment) if segment else values[..., 0] > 0
    if not mask.any():
        raise InputError(_("{name}: the lesion's label is empty. Choose another.").format(name=node.GetName()))
    return Region.mask(mask, volumes.between(node, scan) @ grid.affine)


def used(session: Session) -> "Lesion | None":
    state = session.state
    return state.tracts.lesion if state and state.tracts else None


def adopt(session: Session) -> tuple[Any, str]:
    """The shown region, with any painting, in a segmentation that is the user's: no run or undo touches it."""
    nodes, state = session.nodes, session.state
    shown = nodes.get(engine.lesion_nodes.SHOWN) if state else None
    found = segments.read_segments(shown, state.dti.grid) if shown and state else []
    voxels = [segment.voxels for segment in found if segment.id == engine.lesion_nodes.REGION]
    if state is None or not voxels:
        raise InputError(_("No abnormal region was noticed. Draw the lesion in Segment Editor, and choose it."))
    with session.changing():
        node = session.scene.AddNewNodeByClass(_SEGMENTATION, session.scene.GenerateUniqueName(nodes.titled("Lesion")))
        node.SetAndObserveTransformNodeID(nodes.get("Input").GetTransformNodeID())
        segment = segments.Segment("lesion", _("Lesion"), (0.95, 0.5, 0.4), voxels[0])
        segments.write_segments(node, [segment], state.dti.stored)
    choose(session, node, segment.id)
    return node, segment.id


def _is_as_chosen(nodes: Registry, lesion: "Lesion | None") -> bool:
    node, scan = nodes.get("Lesion"), nodes.get("Input")
    if node is None or scan is None:
        return lesion is None or not nodes.text("NoLesion")
    if lesion is None or not lesion.given:
        return False
    try:
        if node.IsA(_SEGMENTATION):
            content: Any = segments.stamp(node)
        else:
            content = node.GetMTime(), node.GetImageData() and node.GetImageData().GetMTime()
        stamp = node.GetID(), _chosen_segment(nodes), content, volumes.between(node, scan).tolist()
        if lesion not in _compared or _compared[lesion][0] != stamp:
            region = source_of(nodes)
            same = isinstance(region, Region) and np.array_equal(region.on(lesion.grid), lesion.mask)
            _compared[lesion] = stamp, same
    except InputError:  # it was emptied or warped
        return False
    return _compared[lesion][1]


def doubts(session: Session) -> list[Finding]:
    if not session.state or not session.state.tracts or _is_as_chosen(session.nodes, used(session)):
        return []
    cause = _(
        "The lesion was chosen or changed after these tracts were found, so they and their distances ignore that."
    )
    return [warning(Subject.LESION, cause, _("Name the tracts again."))]


def summary(session: Session) -> dict[str, Any]:
    nodes, lesion = session.nodes, used(session)
    return {
        "node": nodes.get("Lesion"),
        "segment": _chosen_segment(nodes) if nodes.get("Lesion") else "",
        "looking": not nodes.text("NoLesion"),
        "used": lesion,
        "shown": lesion and nodes.get(engine.lesion_nodes.SHOWN),
        "stale": bool(doubts(session)),
    }
