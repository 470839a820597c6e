"""What the views show of the results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.columns import COLUMNS
from autovoi.core.parameters import MEASURES, one_of
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.logic.vois import Key, vois_of
from AutoVOISeedingLib.nodes import segments, tables, views, volumes

if TYPE_CHECKING:
    from AutoVOISeedingLib.state import State

STAGES = ("colour", "split", "pruned", "merged", "stable_mass")
WAYS = ("vois", "tracts")
_PALETTE = 255  # colours that the leaves take in turn
MOST_PLOTTED = 3000


def centre_on(session: Session, points_ras: np.ndarray) -> None:
    """On the point nearest the middle, since the middle of an arch is outside it."""
    nearest = points_ras[np.argmin(np.linalg.norm(points_ras - points_ras.mean(axis=0), axis=1))]
    if scan := session.nodes.get("Input"):
        with session.showing():
            views.centre_views(session.scene, volumes.across_world(scan, nearest, to_world=True))


def centre_on_voi(session: Session, voi: Key) -> None:
    vois = vois_of(session.state)
    centre_on(session, vois.dti.grid.centres_ras(vois[voi].voxels))


def painting_nodes(session: Session, voi: Key) -> tuple[Any, Any, str]:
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


def show_only(session: Session, keys: Sequence[Key] | None) -> None:
    vois = vois_of(session.state)
    chosen = list(vois) if keys is None else [vois[key] for key in keys]
    set_vois_visible(session, {voi.id: voi in chosen for voi in vois})


def show_bundles(session: Session, visible: bool) -> None:
    if session.nodes.owner:
        with session.showing():
            session.nodes.set_flag("BundlesHidden", not visible)


def show_way(session: Session, way: str) -> None:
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


def options(session: Session) -> dict[str, Any]:
    nodes = session.nodes
    return {
        "bundles": not nodes.text("BundlesHidden"),
        "surfaces": bool(session.store.root().text("Surfaces")),
        "hidden": session.cases.current.is_hidden,
        "way": nodes.text("Way") or None,
        "stage": nodes.text("Stage") or "merged",
        "planes": int(nodes.text("PlanesShownFor") or 0) or None,
        "seeds": nodes.get("SeedPoints") is not None,
    }


def _stage_labels(state: "State", stage: str, work: Work) -> tuple[np.ndarray, dict[int, Any]]:
    if stage == "stable_mass":
        return engine.stable_mass.stable_classes(state.dti), engine.stable_mass.CLASSES
    vois = vois_of(state)
    engine.method.split_of(state.analysis, vois.settings).cuts_for(vois.chosen["mir"], work)
    cuts = vois.counts["leaves"] - 1
    if stage == "split":
        leaves = engine.method.leaves_of(state.analysis, vois.settings, cuts)
    else:
        leaves = engine.method.pruned(state.analysis, vois.settings, cuts, work)
    colours = {label: (_("leaf"), engine.voi_colours.colour_of(label)) for label in range(1, _PALETTE + 1)}
    return np.where(leaves >= 0, leaves % _PALETTE + 1, 0).astype(np.uint8), colours


def show_stage(session: Session, stage: str) -> Steps[Any]:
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


def plot_gain(session: Session) -> Steps[Any]:
    state = yield from session.current()
    vois = vois_of(state)

    def mir_curve(work: Work) -> np.ndarray:
        split = engine.method.split_of(state.analysis, vois.settings)
        split.cuts_for(vois.chosen["mir"] + 0.05, work)
        return split.mir

    curve = yield from session.compute(mir_curve)
    gains = np.diff(curve)
    points = list(zip(curve[1:].tolist(), gains.tolist(), strict=True))[:: 1 + len(gains) // MOST_PLOTTED]
    marker = [(vois.chosen["mir"], 0.0), (vois.chosen["mir"], float(gains.max(initial=0)))]
    series = {_("Gain"): points, _("In effect"): marker}
    with session.changing():
        return tables.write_plot(session.nodes, _("Gain of each cut"), "MIR", _("Gain in MIR"), series)
