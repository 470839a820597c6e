"""A tract's ROIs as segments to paint, and tracking from them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.statuses import Outcome, Status
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import own_data, vois
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.logic.tracts import tracts_of, with_tracts
from AutoVOISeedingLib.nodes import segments, tract_shapes, visibility, volumes

if TYPE_CHECKING:
    from autovoi.tracts.protocols import Protocol
    from AutoVOISeedingLib.state import State


def shown_for(session: Session) -> str | None:
    """The tract whose ROIs the segmentation holds. Its name is stored as hexadecimal digits: see `encoding`."""
    if session.nodes.get("TractRois") is None:
        return None
    return bytes.fromhex(session.nodes.text("RoisShownFor")).decode()


def _masks(node: Any, state: "State", scan: Any) -> dict[str, np.ndarray]:
    """Each segment's voxels by name. Segments that share a name are numbered."""
    grid = state.dti.grid
    seen_from_node = Grid(grid.shape, np.linalg.inv(volumes.between(node, scan)) @ grid.affine)
    found, masks = segments.read_segments(node, seen_from_node), {}
    names = [segment.name for segment in found]
    for number, segment in enumerate(found, 1):
        name = segment.name if names.count(segment.name) == 1 else f"{segment.name} {number}"
        masks[name] = grid.mask_of(segment.voxels)
    return masks


def stored_protocol(state: "State", name: str) -> "Protocol":
    tracts = tracts_of(state)
    for protocol in tracts.protocols:
        if protocol.name == tracts[name].name:
            return protocol
    raise InputError(_("{name} was not made from ROIs, so it has none to edit or save.").format(name=name))


def protocol_of(session: Session, state: "State", name: str) -> "Protocol":
    """A tract's ROIs, as they are now in its planes and boxes, and in the segmentation if it holds them."""
    stored = stored_protocol(state, name)
    protocol = tract_shapes.without_shapes(stored)
    if shown_for(session) == name:
        masks = _masks(session.nodes.get("TractRois"), state, session.nodes.get("Input"))
        protocol = engine.protocols.with_masks(protocol, masks, state.dti)
    return replace(protocol, rois=(*protocol.rois, *tract_shapes.as_dragged(session.nodes, stored)))


def _segments_of(protocol: "Protocol", state: "State") -> list[segments.Segment]:
    found = []
    for index, roi in enumerate(protocol.rois):
        voxels = np.flatnonzero(engine.protocols.mask_of([roi], state.dti))
        colour = roi.role.colour
        found.append(segments.Segment(f"roi_{index}", f"{roi.role}: {roi.name}", colour, voxels))
    return found


def _voxels(protocol: "Protocol", state: "State") -> set[tuple[str, bytes]]:
    pairs = zip(protocol.rois, _segments_of(protocol, state), strict=True)
    return {(roi.role, segment.voxels.tobytes()) for roi, segment in pairs if len(segment.voxels)}


def tracked(
    session: Session, state: "State", protocol: "Protocol", *, again: bool, undoable: bool = True
) -> Steps["State"]:
    """Commit `state` with one tract made from `protocol`: `again` as it was made before, or else as a new one."""
    lesion = state.tracts.lesion if state.tracts else None
    placement, settings = engine.templates.Placement((protocol,), lesion=lesion), session.parameters.settings
    given = None
    if again:
        settings, old = tracts_of(state).settings, tracts_of(state)[protocol.name]
        if old.status == Status.DOUBTFUL_REGISTRATION:
            placement = replace(placement, outcome=Outcome(old.status, old.reason))
        if old.details.get("given"):
            given = yield from own_data.fibres_again(session, tracts_of(state))
    found = yield from session.compute(
        lambda work: engine.tracts.dissect_all(placement, state.analysis, state.vois, settings, work, given)
    )
    state = with_tracts(state, found, adding=True)
    if tracts_of(state).map_names != list(own_data.maps(session)):  # as in a scene that has just been opened
        state = replace(state, tracts=(yield from own_data.with_maps(session, tracts_of(state))))
    return (yield from session.commit(state, way="tracts", undoable=undoable))


def _with_painting(session: Session, state: "State") -> Steps["State"]:
    """Track the shown tract again if its ROIs were painted, so that the painting is not lost."""
    name = shown_for(session)
    if name is None or not state.tracts or all(protocol.name != name for protocol in state.tracts.protocols):
        return state
    painted, stored = protocol_of(session, state, name), stored_protocol(state, name)
    if (yield from session.compute(lambda work: _voxels(painted, state) == _voxels(stored, state))):
        return state
    return (yield from tracked(session, state, painted, again=True))


def show(session: Session, name: str) -> Steps[Any]:
    state = yield from session.current()
    if shown_for(session) != name:
        state = yield from _with_painting(session, state)
    protocol, nodes = tract_shapes.without_shapes(protocol_of(session, state, name)), session.nodes
    found = yield from session.compute(lambda work: _segments_of(protocol, state))
    with session.showing():
        node = nodes.node("TractRois", "vtkMRMLSegmentationNode", _("ROIs of {name}").format(name=name))
        segments.write_segments(node, found, state.dti.stored)
        nodes.set_text("RoisShownFor", name.encode().hex())
        display = node.GetDisplayNode()
        visibility.set_wanted(display, True)
        display.SetOpacity2DFill(0.4)
        for roi, segment in zip(protocol.rois, found, strict=True):
            # An exclusion may be half of the brain, and a corridor covers all of its tract, so they are only tinted.
            is_solid = roi.role.is_needed and roi.role != "corridor"
            display.SetSegmentOpacity2DFill(segment.id, 1.0 if is_solid else 0.25)
    return node


def close(session: Session) -> Steps[Result]:
    state = yield from session.current()
    yield from _with_painting(session, state)
    with session.showing():
        session.nodes.remove("TractRois")
    return session.result()


def retrack(session: Session, name: str) -> Steps[Result]:
    state = yield from session.current()
    yield from tracked(session, state, protocol_of(session, state, name), again=True)
    if shown_for(session) == name:
        with session.showing():
            visibility.set_wanted(session.nodes.get("TractRois").GetDisplayNode(), False)
    return session.result()


def tract_from(session: Session, name: str, segmentation: Any) -> Steps[Result]:
    if segmentation is None or not name.strip():
        raise InputError(_("A tract needs a name and a segmentation of its ROIs."))
    state = yield from session.current(anew=True)
    state = yield from vois.with_vois(session, state, False)
    masks = _masks(segmentation, state, session.nodes.get("Input"))
    protocol = engine.protocols.with_masks(engine.protocols.Protocol.named(name.strip()), masks, state.dti)
    yield from tracked(session, state, protocol, again=False)
    return session.result()
