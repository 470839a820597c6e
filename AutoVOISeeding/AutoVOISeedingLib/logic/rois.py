"""A tract's ROIs: segments to paint, and planes and boxes to drag. It is tracked again as they change."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.parameters import one_of
from autovoi.core.regions import OPERATORS
from autovoi.core.statuses import Outcome, Status
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import own_data, vois
from AutoVOISeedingLib.logic.session import Result, Session, tracts_of
from AutoVOISeedingLib.nodes import regions, segments, visibility, volumes
from AutoVOISeedingLib.nodes.segments import SEGMENTATION

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles
    from autovoi.tracts.protocols import Protocol
    from AutoVOISeedingLib.state import State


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


def _no_rois(name: str) -> InputError:
    return InputError(_("{name} was not made from ROIs, so it has none to edit or save.").format(name=name))


def stored_protocol(state: "State", name: str) -> "Protocol":
    if protocol := tracts_of(state).protocol_of(tracts_of(state)[name].name):
        return protocol
    if name in state.originals:  # it takes planes and boxes
        tract = tracts_of(state)[name]
        return engine.protocols.Protocol(name, tract.colour, (), direction=tract.direction)
    raise _no_rois(name)


def check_has_rois(state: "State", name: str) -> None:
    if name in state.originals:
        raise _no_rois(name)


def protocol_of(session: Session, state: "State", name: str) -> "Protocol":
    """A tract's ROIs, as they are now in its planes and boxes, and in the segmentation if it holds them."""
    stored = stored_protocol(state, name)
    protocol = regions.without_shapes(stored)
    if session.cases.current.rois_shown_for == name:
        masks = _masks(session.nodes.get("TractRois"), state, session.nodes.get("Input"))
        painted = engine.protocols.with_masks(protocol, masks, state.dti)
        protocol = protocol if _voxels(painted, state) == _voxels(protocol, state) else painted
    return replace(protocol, rois=(*protocol.rois, *regions.as_dragged(session.nodes, stored)))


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


def _is_painted(state: "State", protocol: "Protocol") -> bool:
    """Whether `protocol_of` has found painting that the tract does not follow yet."""
    return regions.without_shapes(protocol).rois != regions.without_shapes(stored_protocol(state, protocol.name)).rois


def noting_painting(state: "State", protocol: "Protocol") -> "State":
    if protocol.name in state.unpainted or not _is_painted(state, protocol):
        return state
    placed = regions.without_shapes(stored_protocol(state, protocol.name))
    return replace(state, unpainted=state.unpainted | {protocol.name: placed})


def dissected(state: "State", protocol: "Protocol", given: Any, work: Work) -> "Bundles":
    """One of the state's tracts from other ROIs, tracked as it was before or chosen from `given` fibres."""
    tracts = tracts_of(state)
    if protocol.name in state.originals:
        return engine.voi_tracts.remade(tracts, protocol.name, state.originals[protocol.name], work)
    placement, old = engine.templates.Placement((protocol,), lesion=tracts.lesion), tracts[protocol.name]
    if old.status == Status.DOUBTFUL_REGISTRATION:
        placement = replace(placement, outcome=Outcome(old.status, old.reason))
    if protocol.needs_vois and state.vois is None and given is None:
        raise InputError(_("{name} is seeded from the VOIs, which are gone. Find them first.").format(name=old.name))
    settings = tracts.settings if given is not None else engine.editing.settings_of(tracts, old.name)
    return engine.tracts.dissect_all(placement, state.analysis, state.vois, settings, work, given)


def corrected(
    state: "State", found: "Bundles", name: str, protocol: "Protocol | None", discards: bool, work: Work
) -> "State":
    """`state` with one tract of `found`, after the planes and boxes of `protocol` and the edits of its fibres."""
    rules, edits = regions.split_filters(protocol)[1] if protocol else [], state.edits.get(name, ())
    found = replace(found, items=(found[name],), protocols=(protocol,) if protocol else ())
    if rules or edits or (name in state.unpainted and state.unpainted[name].rois):
        found, edits = vois.with_corrections(found, name, edits, rules, discards, work)
    return state.with_edits(name, edits).joined_by(found, work)


def commit_tracts(session: Session, state: "State", undoable: bool = True) -> Steps["State"]:
    if tracts_of(state).map_names != list(own_data.maps(session)):  # as in a scene that has just been opened
        state = replace(state, tracts=(yield from own_data.with_maps(session, tracts_of(state))))
    return (yield from session.commit(state, way="tracts", undoable=undoable))


def tracked(session: Session, state: "State", protocol: "Protocol", *, undoable: bool = True) -> Steps["State"]:
    """Commit `state` with one of its tracts made again from `protocol`."""
    state, given, discards = noting_painting(state, protocol), None, session.discards
    if tracts_of(state)[protocol.name].details.get("given"):
        given = yield from own_data.fibres_again(session, tracts_of(state))

    def make(work: Work) -> "State":
        found = dissected(state, regions.split_filters(protocol)[0], given, work)
        return corrected(state, found, protocol.name, protocol, discards, work)

    return (yield from commit_tracts(session, (yield from session.compute(make)), undoable))


def add_by_hand(
    session: Session, state: "State", found: "Bundles", like: "tuple[Bundles, str] | None" = None
) -> Steps[None]:
    """Commit `state` with tracts of the user's making. `like` is the bundle that their fibres were taken from."""
    names = [bundle.name for bundle in found]
    check_replacing(session, state, names)
    origin, sources = (like[0], dict.fromkeys(names, like[1])) if like else (found, {name: name for name in names})
    by_hand = {name: engine.protocols.Protocol.named(name) for name in names}
    edits = {key: made for key, made in state.edits.items() if key not in names}
    state = replace(state, edits=edits, unpainted=state.unpainted | by_hand)
    if state.tracts is not None and state.tracts.lesion is not None and found.lesion is None:
        items, lesion = found.items, state.tracts.lesion
        items = yield from session.compute(lambda work: engine.distances.with_nearness(items, lesion, work))
        found = replace(found, items=items)
    added = engine.state.as_added(found, sources, origin)
    yield from commit_tracts(session, (yield from session.compute(lambda work: state.joined_by(added, work))))


def check_replacing(session: Session, state: "State", names: list[str]) -> None:
    for bundle in state.tracts or ():
        if bundle.name in names and bundle.details.get("edited"):
            session.check_discarding(_("{name} was edited, and this would replace it.").format(name=bundle.name))
        if bundle.name in names and bundle.name in state.originals:
            session.check_discarding(_("{name} was made by hand, and this would replace it.").format(name=bundle.name))


def _with_painting(session: Session, state: "State") -> Steps["State"]:
    """Track the shown tract again if its ROIs were painted, so that the painting is not lost."""
    name = session.cases.current.rois_shown_for
    if name is None or not state.tracts or all(protocol.name != name for protocol in state.tracts.protocols):
        return state
    protocol = protocol_of(session, state, name)
    if not _is_painted(state, protocol):
        return state
    return (yield from tracked(session, state, protocol))


def showTractRois(session: Session, name: str) -> Steps[Any]:
    """A segmentation of a tract's ROIs, to paint. A segment's name starts with its role.

    Args:
        name: The tract's name.
    """
    state = yield from session.current()
    check_has_rois(state, name)
    if session.cases.current.rois_shown_for != name:
        state = yield from _with_painting(session, state)
    protocol, nodes = regions.without_shapes(protocol_of(session, state, name)), session.nodes
    found = yield from session.compute(lambda work: _segments_of(protocol, state))
    with session.showing():
        node = nodes.node("TractRois", SEGMENTATION, _("ROIs of {name}").format(name=name))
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


def closeTractRois(session: Session) -> Steps[Result]:
    """Remove that segmentation, after tracking its tract again if it was painted."""
    state = yield from session.current()
    yield from _with_painting(session, state)
    with session.showing():
        session.nodes.remove("TractRois")
    return session.result()


def retrackTract(session: Session, name: str) -> Steps[Result]:
    """Track one tract again from its ROIs as they are now, and hide those.

    Args:
        name: The tract's name.
    """
    state = yield from session.current()
    yield from tracked(session, state, protocol_of(session, state, name))
    if session.cases.current.rois_shown_for == name:
        with session.showing():
            visibility.set_wanted(session.nodes.get("TractRois").GetDisplayNode(), False)
    return session.result()


def tractFromRois(session: Session, name: str, segmentation: Any) -> Steps[Result]:
    """Add a tract of your own.

    Args:
        name: The tract's name.
        segmentation: Segments whose names start with seed, include, any, exclude, stop, within, corridor, start
            or end.
    """
    if segmentation is None or not name.strip():
        raise InputError(_("A tract needs a name and a segmentation of its ROIs."))
    state = yield from session.current(anew=True)
    state = yield from vois.with_vois(session, state)
    masks = _masks(segmentation, state, session.nodes.get("Input"))
    protocol = engine.protocols.with_masks(engine.protocols.Protocol.named(name.strip()), masks, state.dti)
    settings, lesion = session.parameters.settings, state.tracts.lesion if state.tracts else None
    placement = engine.templates.Placement((protocol,), lesion=lesion)
    found = yield from session.compute(
        lambda work: engine.tracts.dissect_all(placement, state.analysis, state.vois, settings, work)
    )
    yield from add_by_hand(session, state, found)
    return session.result()


def createTractRule(session: Session, name: str, operator: str, shape: str = "plane") -> Steps[Any]:
    """Add a new markup as a rule of a tract, track that again, and return the markup.

    Args:
        name: The tract's name.
        operator: "and" or "or" for a region that fibres must meet, "not" for one that they must avoid.
        shape: "plane" or "box".
    """
    operator = one_of(OPERATORS, "operator", str(operator).lower())
    state = yield from session.current()
    protocol, role = protocol_of(session, state, name), regions.new_shape_role()
    points = tracts_of(state)[name].fibres.thinned(200).points_ras
    if not len(points):
        raise InputError(_("{name} has no fibres for a rule to choose among.").format(name=name))
    axis = np.array([0, 0, 1.0]) if protocol.direction is None else protocol.direction
    region = regions.first_place(points, axis, operator, shape, state.dti.scale)
    roi = engine.protocols.Roi(role, engine.protocols.OPERATOR_ROLES[operator], (region,))
    yield from tracked(session, state, replace(protocol, rois=(*protocol.rois, roi)))
    return session.nodes.get(role)


def tractRules(session: Session, name: str) -> list[tuple[str, Any]]:
    """(operator, markup) for each of a tract's rules.

    Args:
        name: The tract's name.
    """
    tracts = tracts_of(session.state)
    protocol = tracts.protocol_of(tracts[name].name)
    shapes = regions.shapes_of(protocol) if protocol else []
    return [(regions.OPERATORS[roi.role], session.nodes.get(roi.name)) for roi in shapes]


def removeTractRule(session: Session, name: str, index: int) -> Steps[Result]:
    """Remove one rule of a tract, and track that again.

    Args:
        name: The tract's name.
        index: The rule's place in `tractRules`.
    """
    state = yield from session.current()
    shapes = regions.shapes_of(stored_protocol(state, name))
    if not 0 <= index < len(shapes):
        raise InputError(_("There is no such rule. Choose one from the list."))
    protocol = protocol_of(session, state, name)
    kept = tuple(roi for roi in protocol.rois if roi.name != shapes[index].name)
    yield from tracked(session, state, replace(protocol, rois=kept))
    return session.result()


def takeTractMoves(session: Session) -> Steps[Result]:
    """Track again each tract that has a plane or box which was moved or deleted."""
    same_drag = session.drags.continues(False)  # asked first, since reading the state forgets a drag that has ended
    state = yield from session.current()
    for protocol in state.tracts.protocols if state.tracts else ():
        if regions.as_dragged(session.nodes, protocol) != regions.shapes_of(protocol):
            moved = protocol_of(session, state, protocol.name)
            session.drags.continues(True)
            state = yield from tracked(session, state, moved, undoable=not same_drag)
    return session.result()
