"""Seeding, reception planes, and the user's own AND, OR and NOT rules."""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import vtk
from slicer.i18n import tr as _
from vtk.util import numpy_support

from autovoi.core.errors import InputError
from autovoi.core.grid import transform
from autovoi.core.parameters import Settings
from autovoi.core.regions import Rule
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import edits
from AutoVOISeedingLib.logic.session import Key, Result, Session, vois_of
from AutoVOISeedingLib.logic.vois import edit, edit_vois
from AutoVOISeedingLib.nodes import regions, tables, views, volumes
from AutoVOISeedingLib.nodes.registry import TAG

if TYPE_CHECKING:
    from autovoi.vois.collection import Vois
    from AutoVOISeedingLib.state import State

_MOST_SEEDS_SHOWN = 200_000  # more would hide each other, and slow the 3D view


def setSeeding(
    session: Session, vois: Sequence[Key] | None = None, *, planes: float | None = None, seeds: int | None = None
) -> Steps[Result]:
    """Set (planes, seeds), and redo the bundles.

    Args:
        vois: The VOIs' numbers or names, or None for all.
        planes: The percentage of a VOI's length that is seeded; None leaves it to the method.
        seeds: Seeds in each seeded voxel; None leaves it to the method.
    """

    def change(found: "Vois") -> "Vois":
        for key in vois or ():
            found = found.with_seeding(key, planes=planes, seeds=seeds)
        if vois is None:
            session.parameters.change({"planes": planes, "seeds": seeds})
            for voi in [voi for voi in found if voi.planes or voi.seeds]:
                found = found.with_seeding(voi.id)
        return found

    return edit_vois(session, change)


def showReceptionPlanes(session: Session, voi: Key | None) -> Steps[list[Any]]:
    """Show a VOI's two reception planes, and return their markups. After moving one, call `takeEdits`.

    Args:
        voi: The VOI's number or name, or None to hide the planes.
    """
    state = yield from session.current()
    nodes = session.nodes
    nodes.set_text("PlanesShownFor", "" if voi is None else str(vois_of(state)[voi].id))
    with session.showing():
        if voi is not None:
            session.set_way("vois")
        edits.show_reception_planes(nodes, state, session.parameters.settings)
        session.watch()
    return [node for role in edits.RECEPTION if (node := nodes.get(role))]


def _seeds_of(state: "State", keys: Sequence[Key], settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The seeding planes, labelled 1 and 2 in turn, and the seeds in RAS."""
    vois, dti = vois_of(state), state.dti
    labels, points = np.zeros(dti.grid.size, np.uint8), []
    for key in keys:
        voi, planes = vois[key], edits.planes_of(vois, key, settings)
        for index, voxels in enumerate(planes.seeding):
            labels[voxels] = 1 + index % 2
        bundle = state.bundle_of(voi.id)
        per_voxel = voi.seeds or (bundle and bundle.details["seeds_per_voxel"]) or settings.value("seeds") or 1
        seeds = engine.seeds.Seeds(planes.seeded_voxels, per_voxel, settings.random_seed, 0, settings.placement)
        points.append(seeds.chunk(slice(0, min(len(seeds), _MOST_SEEDS_SHOWN // len(keys))), dti)[0])
    return labels.reshape(dti.grid.shape), transform(dti.grid.cropped(dti.box).affine, np.concatenate(points))


def _vertices(points: np.ndarray) -> Any:
    cloud, glyphs = vtk.vtkPolyData(), vtk.vtkVertexGlyphFilter()
    cloud.SetPoints(vtk.vtkPoints())
    cloud.GetPoints().SetData(numpy_support.numpy_to_vtk(points.astype(np.float32), deep=True))
    glyphs.SetInputData(cloud)
    glyphs.Update()
    return glyphs.GetOutput()


def showSeeds(session: Session, vois: Sequence[Key]) -> Steps[tuple[Any, Any]]:
    """Show seeding planes and seeds until the next change. Returns a label map and a model.

    Args:
        vois: The VOIs' numbers or names. An empty list hides them.
    """
    state = yield from session.current()
    nodes, settings = session.nodes, session.parameters.settings
    if not vois:
        with session.showing():
            nodes.remove_all("Seed")
        return None, None
    labels, points = yield from session.compute(lambda work: _seeds_of(state, vois, settings))
    with session.showing():
        session.set_way("vois")
        labelMap = nodes.node("SeedPlanes", "vtkMRMLLabelMapVolumeNode", _("Seeding planes"))
        volumes.write_volume(labelMap, labels, state.dti.stored)
        colours = nodes.node("SeedColours", "vtkMRMLColorTableNode", _("Seeding plane colours"))
        entries = {1: (_("seeding plane"), (1.0, 1.0, 1.0)), 2: (_("next seeding plane"), (1.0, 0.85, 0.2))}
        labelMap.GetDisplayNode().SetAndObserveColorNodeID(tables.write_colours(colours, entries).GetID())
        views.show_in_slices(session.scene, nodes.get("ColourFA") or labelMap, labelMap)
        model = nodes.node("SeedPoints", "vtkMRMLModelNode", _("Seeds"))
        model.SetAndObservePolyData(_vertices(points))
        model.CreateDefaultDisplayNodes()
        model.GetDisplayNode().SetColor(1, 1, 1)
        model.GetDisplayNode().SetPointSize(3)
    return labelMap, model


def _add(session: Session, voi: Key, rule: Rule, node: Any, segmentId: str) -> Steps[Any]:
    """Without a `node`, the commit makes one."""
    role = f"Rule{uuid.uuid4().hex[:8]}"

    def change(state: "State") -> "State":
        target = vois_of(state)[voi]
        session.nodes.set(role, node)
        session.nodes.shapes[role] = rule.region  # the user's own node is there already
        links = state.links | {target.id: (*state.links.get(target.id, ()), (role, segmentId))}
        return replace(state, links=links).with_vois(vois_of(state).with_rules(voi, (*target.rules, rule)))

    yield from edit(session, change)
    with session.showing():
        session.set_way("vois")
    return session.nodes.get(role)


def addRule(session: Session, voi: Key, operator: str, node: Any, *, segmentId: str = "") -> Steps[Any]:
    """Make a node a rule for a VOI's fibres. The rule follows the node, and goes when that is deleted.

    Args:
        voi: The VOI's number or name.
        operator: "and" or "or" for a region that fibres must meet, "not" for one that they must avoid.
        node: A markups plane, an ROI box, a segmentation or a label map.
        segmentId: One segment of a segmentation; by default all.
    """
    yield from session.current()
    if node is None:
        raise InputError(_("No node was chosen. Choose a plane, an ROI box or a segmentation."))
    if node in session.store.outputs():
        raise InputError(_("That node is one of the results, which change. Clone it, and use the copy."))
    node.RemoveAttribute(TAG)  # a clone has it too, and must not be removed with its rule
    region = regions.region_of(node, session.nodes.get("Input"), segmentId)
    return (yield from _add(session, voi, Rule(operator, region), node, segmentId))


def createRule(session: Session, voi: Key, operator: str, shape: str = "plane") -> Steps[Any]:
    """Add a new markup as a rule, and return it. A NOT starts at the VOI's end, and others inside it.

    Args:
        voi: The VOI's number or name.
        operator: "and" or "or" for a region that fibres must meet, "not" for one that they must avoid.
        shape: "plane" or "box".
    """
    state = yield from session.current()
    target = vois_of(state)[voi]
    centres, axis = state.dti.grid.centres_ras(target.voxels), engine.voi.own_axis(target, state.dti)
    region = regions.first_place(centres, axis, str(operator).lower(), shape, state.dti.scale)
    return (yield from _add(session, voi, Rule(operator, region), None, ""))


def rules(session: Session, voi: Key) -> list[tuple[str, Any, str]]:
    """(operator, node, segment ID) for each of a VOI's rules.

    Args:
        voi: The VOI's number or name.
    """
    state = session.state
    target = vois_of(state)[voi]
    links = state.links.get(target.id, ()) if state else ()
    pairs = zip(target.rules, links, strict=True)
    return [(rule.operator, session.nodes.get(role), segmentId) for rule, (role, segmentId) in pairs]


def removeRule(session: Session, voi: Key, index: int) -> Steps[Result]:
    """Remove a rule. A node of the user's own stays in the scene.

    Args:
        voi: The VOI's number or name.
        index: Its place in `rules`, from 0.
    """

    def change(state: "State") -> "State":
        target = vois_of(state)[voi]
        if not 0 <= index < len(target.rules):
            raise InputError(_("There is no such rule. Choose one from the list."))
        kept, links = list(target.rules), list(state.links[target.id])
        del kept[index], links[index]
        state = replace(state, links=state.links | {target.id: tuple(links)})
        return state.with_vois(vois_of(state).with_rules(voi, kept))

    return edit(session, change)


def resetReceptionPlanes(session: Session, voi: Key) -> Steps[Result]:
    """Return a VOI's reception planes to the method.

    Args:
        voi: The VOI's number or name.
    """
    return edit_vois(session, lambda found: found.with_reception(voi, None))
