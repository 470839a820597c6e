"""The user's lesion, and the tracts beside it: coloured by their distance, and with a margin."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict
from weakref import WeakKeyDictionary

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.regions import Region
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import Session, tracts_of
from AutoVOISeedingLib.nodes import regions, segments, volumes
from AutoVOISeedingLib.nodes.registry import Node, Registry
from AutoVOISeedingLib.nodes.segments import SEGMENTATION

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle
    from autovoi.planning.lesions.lesion import Lesion


COLOUR = (0.95, 0.5, 0.4)
_compared: "WeakKeyDictionary[Lesion, tuple[Any, bool]]" = WeakKeyDictionary()
"""The panel asks at each refresh, and resampling a segment each time would be felt."""


def _segment_id(node: Any, segment: str) -> str:
    if not segment:
        return ""
    if node.IsA(SEGMENTATION):
        segmentation = node.GetSegmentation()
        if found := segment if segmentation.GetSegment(segment) else segmentation.GetSegmentIdBySegmentName(segment):
            return found
    elif segment.isdecimal():
        return segment
    raise InputError(_("{name} has no segment or label {segment!r}.").format(name=node.GetName(), segment=segment))


def setLesion(session: Session, source: Any, *, segment: str | int | Sequence[str | int] = "") -> None:
    """Choose the current scan's lesion, for the next `findTracts`.

    Args:
        source: A segmentation or label map that is aligned with the scan in the views. With None a large abnormal
            region is looked for, and with "none" it is not.
        segment: A segment's ID or name, or a label's number, or a list of those. By default all of them count.
    """
    nodes, is_none = session.nodes, isinstance(source, str) and source == "none"
    if nodes.get("Input") is None:
        raise InputError(_("Choose the scan before its lesion."))
    node = None if is_none else source
    if node is not None:
        if not volumes.is_node(node) or not (node.IsA(SEGMENTATION) or node.IsA("vtkMRMLLabelMapVolumeNode")):
            raise InputError(_('A lesion is a segmentation or a label map, None, or "none".'))
        if session.state is not None and node is nodes.get(engine.lesions.SHOWN):
            adoptAbnormalRegion(session)  # that node is rewritten by each run
            return
    wanted = segment if isinstance(segment, list | tuple) else [segment]
    ids = "" if node is None else "\n".join(_segment_id(node, str(one)) for one in wanted)
    with session.changing():
        nodes.set("Lesion", node)
        nodes.set_text("LesionSegment", ids.encode().hex())  # as digits: see `encoding`
        nodes.set_flag("NoLesion", is_none)


def _chosen_segments(nodes: Registry) -> list[str]:
    """An empty list stands for all."""
    return bytes.fromhex(nodes.text("LesionSegment")).decode().splitlines() if nodes.get("Lesion") else []


def source_of(nodes: Registry) -> Region | str | None:
    """The `lesion` of the engine's `find_tracts`, in the scan's own space."""
    node, scan, chosen = nodes.get("Lesion"), nodes.get("Input"), _chosen_segments(nodes)
    if node is None:
        return "none" if nodes.text("NoLesion") else None
    if node.IsA(SEGMENTATION):
        return regions.region_of(node, scan, *chosen)
    values, grid = volumes.read_volume(node)
    mask = np.isin(values[..., 0], list(map(int, chosen))) if chosen else values[..., 0] > 0
    if not mask.any():
        raise InputError(_("{name}: the lesion's label is empty. Choose another.").format(name=node.GetName()))
    return Region.mask(mask, volumes.between(node, scan) @ grid.affine)


def used(session: Session) -> "Lesion | None":
    state = session.state
    return state.tracts.lesion if state and state.tracts else None


def adoptAbnormalRegion(session: Session) -> tuple[Any, str]:
    """Copy the noticed region to a segmentation of your own, and choose it. Returns the node and the segment ID."""
    nodes, state = session.nodes, session.state
    shown = nodes.get(engine.lesions.SHOWN) if state else None
    found = segments.read_segments(shown, state.dti.grid) if shown and state else []
    voxels = [segment.voxels for segment in found if segment.id == engine.lesions.REGION]
    if state is None or not voxels:
        raise InputError(_("No abnormal region was noticed. Draw the lesion in Segment Editor, and choose it."))
    with session.changing():
        node = session.scene.AddNewNodeByClass(SEGMENTATION, session.scene.GenerateUniqueName(nodes.titled("Lesion")))
        node.SetAndObserveTransformNodeID(nodes.get("Input").GetTransformNodeID())
        segment = segments.Segment("lesion", _("Lesion"), COLOUR, voxels[0])
        segments.write_segments(node, [segment], state.dti.stored)
    setLesion(session, node, segment=segment.id)
    return node, segment.id


def _is_as_chosen(nodes: Registry, lesion: "Lesion | None") -> bool:
    node, scan = nodes.get("Lesion"), nodes.get("Input")
    if node is None or scan is None:
        return lesion is None or not nodes.text("NoLesion")
    if lesion is None or not lesion.given:
        return False
    try:
        if node.IsA(SEGMENTATION):
            content: Any = segments.stamp(node)
        else:
            content = node.GetMTime(), node.GetImageData() and node.GetImageData().GetMTime()
        stamp = node.GetID(), _chosen_segments(nodes), content, volumes.between(node, scan).tolist()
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


class LesionChoice(TypedDict):
    node: Node
    segment: str | list[str]
    looking: bool
    used: "Lesion | None"
    shown: Node
    stale: bool


def lesion(session: Session) -> LesionChoice:
    """The chosen "node", "segment" and "looking"; the `Lesion` "used", the node "shown", and whether "stale"."""
    nodes, lesion, chosen = session.nodes, used(session), _chosen_segments(session.nodes)
    return {
        "node": nodes.get("Lesion"),
        "segment": chosen if len(chosen) > 1 else "".join(chosen),
        "looking": not nodes.text("NoLesion"),
        "used": lesion,
        "shown": lesion and nodes.get(engine.lesions.SHOWN),
        "stale": bool(doubts(session)),
    }


Names = Sequence[str] | str | None
MARGINS_MM = (1.0, 20.0)
"""A thinner one would fall between the voxels that its surface is drawn from."""


def _with_nodes(session: Session, names: Names) -> dict[str, "Bundle"]:
    """By the role of their fibres."""
    tracts = tracts_of(session.state)
    if isinstance(names, str):
        names = [names]
    chosen = list(tracts) if names is None else [tracts[name] for name in names]
    return {engine.outputs.fibre_role(bundle.name): bundle for bundle in chosen if session.fibre_node(bundle.name)}


def showMargins(
    session: Session, names: Names, *, marginMm: float = 5.0, surface: bool = True, outline: bool = True
) -> Steps[list[Any]]:
    """Show tracts with a margin, which follows their fibres. Returns the model nodes.

    Args:
        names: The tracts, or None for all.
        marginMm: From the fibres to the surface, from 1 to 20.
        surface: Show it in 3D.
        outline: Show it on the slices. With neither, the models are removed.
    """
    if not MARGINS_MM[0] <= marginMm <= MARGINS_MM[1]:
        raise InputError(_("A margin must be from {:g} to {:g} mm, not {}.").format(*MARGINS_MM, marginMm))
    yield from session.current()
    nodes, bundles = session.nodes, _with_nodes(session, names)
    if not surface and not outline:
        with session.showing():
            for role in bundles:
                nodes.remove(engine.lesions.MARGIN + role)
        return []

    def make(work: Work) -> list[Any]:
        with work.stage("Drawing"):
            return work.map(lambda bundle: engine.lesions.surface_of(bundle, marginMm), list(bundles.values()))

    surfaces, made = (yield from session.compute(make)), []
    with session.showing():
        for (role, bundle), polydata in zip(bundles.items(), surfaces, strict=True):
            made.append(engine.lesions.show_margin(nodes, role, bundle, marginMm, polydata))
            made[-1].GetDisplayNode().SetVisibility3D(surface)
            made[-1].GetDisplayNode().SetVisibility2D(outline)
    return made


class TractLook(TypedDict, total=False):
    byDistance: bool
    marginMm: float | None
    surface: bool
    outline: bool


def tractLook(session: Session, name: str) -> TractLook:
    """How a tract is shown: "byDistance", "marginMm" (or None), "surface" and "outline".

    Args:
        name: The tract.
    """
    role = engine.outputs.fibre_role(tracts_of(session.state)[name].name)
    node = session.nodes.get(engine.lesions.MARGIN + role)
    display = node and node.GetDisplayNode()
    return {
        "byDistance": engine.lesions.is_coloured(session.nodes.get(role)),
        "marginMm": node and engine.lesions.margin_mm(node),
        "surface": bool(display and display.GetVisibility3D()),
        "outline": bool(display and display.GetVisibility2D()),
    }


def colourByDistance(session: Session, names: Names = None, on: bool = True) -> None:
    """Colour tracts by each point's distance to the lesion, with a legend.

    Args:
        names: The tracts; by default all.
        on: False gives them their own colours back.
    """
    lesion, nodes = tracts_of(session.state).lesion, session.nodes
    if on and lesion is None:
        raise InputError(_("These tracts were found without a lesion. Choose one, and name them again."))
    with session.showing():
        for role in _with_nodes(session, names):
            if engine.lesions.is_coloured(nodes.get(role)) != bool(on):
                engine.lesions.colour_by_distance(nodes, nodes.get(role), lesion if on else None)
