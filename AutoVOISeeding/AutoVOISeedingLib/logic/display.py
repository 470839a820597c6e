"""What the views show of the results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.columns import COLUMNS
from autovoi.core.parameters import MEASURES, one_of
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Job, Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import Key, Session, vois_of
from AutoVOISeedingLib.nodes import regions, segments, tables, views, volumes

if TYPE_CHECKING:
    from AutoVOISeedingLib.state import State

STAGES = ("colour", "split", "pruned", "merged", "stable_mass")
WAYS = ("vois", "tracts")
_PALETTE = 255  # colours that the leaves take in turn
MOST_PLOTTED = 3000  # points of a series; Slicer's plots are slow with more


def centre_on(session: Session, points_ras: np.ndarray) -> None:
    if scan := session.nodes.get("Input"):
        with session.showing():
            views.centre_views(session.scene, volumes.across_world(scan, regions.middle_of(points_ras), to_world=True))


def centreViews(session: Session, voi: Key) -> None:
    """Move the slices and the cameras to a VOI.

    Args:
        voi: The VOI's number or name.
    """
    vois = vois_of(session.state)
    centre_on(session, vois.dti.grid.centres_ras(vois[voi].voxels))


def paintingNodes(session: Session, voi: Key) -> tuple[Any, Any, str]:
    """What Segment Editor needs to paint a VOI: the segmentation, a source volume and the segment ID.

    Args:
        voi: The VOI's number or name.
    """
    segmentId = engine.outputs.segment_id(vois_of(session.state)[voi].id)
    return session.nodes.get("VoiSegmentation"), session.nodes.get("ColourFA"), segmentId


def set_vois_visible(session: Session, visible: dict[Key, bool]) -> None:
    vois, node = vois_of(session.state), session.nodes.get("VoiSegmentation")
    by_segment = {engine.outputs.segment_id(vois[key].id): bool(on) for key, on in visible.items()}
    if node is None:
        return
    with session.showing():
        display = node.GetDisplayNode()
        modifying = display.StartModify()
        for segmentId, on in by_segment.items():
            display.SetSegmentVisibility(segmentId, on)
        display.EndModify(modifying)


def showOnly(session: Session, vois: Sequence[Key] | None) -> None:
    """Show some VOIs and their bundles alone.

    Args:
        vois: Their numbers or names, or None for all.
    """
    every = vois_of(session.state)
    chosen = list(every) if vois is None else [every[key] for key in vois]
    set_vois_visible(session, {voi.id: voi in chosen for voi in every})


def highlightVois(session: Session, vois: Sequence[Key]) -> None:
    """Where many VOIs overlap, the slices show the smallest in each voxel. Draw these whole, over the others.

    Args:
        vois: Their numbers or names. An empty list highlights none.
    """
    text = " ".join(engine.outputs.segment_id(vois_of(session.state)[key].id) for key in vois)
    if text != session.nodes.text("Highlighted"):
        with session.changing():
            session.nodes.set_text("Highlighted", text)
            if session.state is not None and not session.is_drawing:
                engine.outputs.show_as_chosen(session.nodes, session.state)


def showBundles(session: Session, visible: bool) -> None:
    """Show or hide the bundles of all VOIs.

    Args:
        visible: True to show, False to hide.
    """
    if session.nodes.owner:
        with session.showing():
            session.nodes.set_flag("BundlesHidden", not visible)


def showOutlines(session: Session, visible: bool) -> None:
    """Outline the tracts or bundles that are on show in the slices, if they are 12 or fewer. It is on at first.

    Args:
        visible: True to show, False to hide.
    """
    if session.nodes.owner:
        with session.showing():
            session.nodes.set_flag("OutlinesHidden", not visible)


def showWay(session: Session, way: str) -> None:
    """Show the VOIs with their bundles, or the named tracts. Finding either does so by itself.

    Args:
        way: "vois" or "tracts".
    """
    way = one_of(WAYS, "way", way)
    if session.nodes.owner:
        with session.showing():
            session.set_way(way)


def show_surfaces(session: Session, visible: bool) -> Steps[None]:
    session.store.root(create=True).set_flag("Surfaces", visible)
    node = session.nodes.get("VoiSegmentation")
    if node and visible:
        yield from session.draw(segments.add_surfaces(node))
    elif node:
        with session.changing():
            segments.remove_surfaces(node)


def _stage_labels(state: "State", stage: str, work: Work) -> tuple[np.ndarray, dict[int, Any]]:
    if stage == "stable_mass":
        return engine.stable_mass.stable_classes(state.dti), engine.stable_mass.CLASSES
    vois = vois_of(state)
    engine.method.split_of(state.analysis, vois.method, work).cuts_for(vois.chosen["mir"], work)
    key = engine.method.merge_key(state.analysis, vois.settings, vois.method, vois.counts["leaves"] - 1)
    leaves = (engine.method.leaves_of if stage == "split" else engine.method.pruned)(state.analysis, key, work)
    colours = {label: (_("leaf"), engine.colours.colour_of(label)) for label in range(1, _PALETTE + 1)}
    return np.where(leaves >= 0, leaves % _PALETTE + 1, 0).astype(np.uint8), colours


def showStage(session: Session, stage: str) -> Steps[Any]:
    """Show a stage of the method, or a measure, in the slices. Returns the volume node that shows it.

    Args:
        stage: "colour", "split", "pruned", "merged", "stable_mass", or a measure such as "fa".
    """
    stage = one_of(STAGES + MEASURES, "stage", stage)
    state = yield from session.current(anew=True)
    nodes, stored = session.nodes, state.dti.stored
    if state is not session.state or not nodes.get("ColourFA"):
        yield from session.commit(state, undoable=False)
    values = colours = None
    if stage in MEASURES:
        values = yield from session.compute(lambda work: state.dti.measure(stage))
    elif stage not in ("colour", "merged"):
        values, colours = yield from session.compute(lambda work: _stage_labels(state, stage, work))
    with session.showing():
        background, label = nodes.get("ColourFA"), None
        if values is not None and colours is None:
            background = nodes.node("StageMap", "vtkMRMLScalarVolumeNode", nodes.titled(COLUMNS[stage].heading))
            volumes.write_volume(background, values, stored)
        elif values is not None and colours is not None:
            label = volumes.write_volume(nodes.node("StageLabels", "vtkMRMLLabelMapVolumeNode", stage), values, stored)
            table = tables.write_colours(nodes.node("StageColours", "vtkMRMLColorTableNode", "Stage colours"), colours)
            label.GetDisplayNode().SetAndObserveColorNodeID(table.GetID())
        views.show_in_slices(session.scene, background, label)
        nodes.set_text("Stage", stage)
        if segmentation := nodes.get("VoiSegmentation"):
            segmentation.GetDisplayNode().SetVisibility2D(stage == "merged")
    return label or background


def plotGain(session: Session) -> Steps[Any]:
    """A chart of each cut's gain against MIR, as in the paper's figure 3a, with the MIR in effect marked."""
    state = yield from session.current()
    vois = vois_of(state)

    def mir_curve(work: Work) -> np.ndarray:
        split = engine.method.split_of(state.analysis, vois.method, work)
        split.cuts_for(vois.chosen["mir"] + 0.05, work)
        return split.mir

    curve = yield from session.compute(mir_curve)
    gains = np.diff(curve)
    points = list(zip(curve[1:].tolist(), gains.tolist(), strict=True))[:: 1 + len(gains) // MOST_PLOTTED]
    marker = [(vois.chosen["mir"], 0.0), (vois.chosen["mir"], float(gains.max(initial=0)))]
    series = {_("Gain"): points, _("In effect"): marker}
    with session.changing():
        return tables.write_plot(session.nodes, _("Gain of each cut"), "MIR", _("Gain in MIR"), series)


def setVoiVisible(session: Session, voi: Key, visible: bool) -> None:
    """Show or hide a VOI with its bundle.

    Args:
        voi: The VOI's number or name.
        visible: True to show, False to hide.
    """
    set_vois_visible(session, {voi: visible})


def showSurfaces(session: Session, visible: bool, *, wait: bool = True) -> Job | None:
    """Show or hide the VOIs as surfaces in 3D.

    Args:
        visible: True to show, False to hide.
        wait: False returns a job at once.
    """
    steps = show_surfaces(session, visible)
    if wait:  # unlike an operation, it may be called while a job runs
        session.finish_drawing()
        return Job(steps).result()
    return session.start(steps)


class DisplayOptions(TypedDict):
    bundles: bool
    surfaces: bool
    outlines: bool
    hidden: bool
    way: str | None
    stage: str
    planes: int | None
    seeds: bool
    rois: str | None


def displayOptions(session: Session) -> DisplayOptions:
    """What is on show: bundles, surfaces, outlines, way, stage, seeds, whose planes or rois, or all hidden."""
    nodes = session.nodes
    return {
        "bundles": not nodes.text("BundlesHidden"),
        "surfaces": bool(session.store.root().text("Surfaces")),
        "outlines": not nodes.text("OutlinesHidden"),
        "hidden": session.cases.current.is_hidden,
        "way": nodes.text("Way") or None,
        "stage": nodes.text("Stage") or "merged",
        "planes": int(nodes.text("PlanesShownFor") or 0) or None,
        "seeds": nodes.get("SeedPoints") is not None,
        "rois": session.cases.current.rois_shown_for,
    }
