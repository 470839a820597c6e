"""AND, OR and NOT planes and boxes on a named tract, which is tracked again as they move."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.parameters import one_of
from autovoi.core.regions import OPERATORS, Region
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import rois
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.logic.tracts import tracts_of
from AutoVOISeedingLib.nodes import tract_shapes

if TYPE_CHECKING:
    from autovoi.tracts.protocols import Protocol
    from AutoVOISeedingLib.state import State


def _first_place(state: "State", protocol: "Protocol", operator: str, shape: str) -> Region:
    points = tracts_of(state)[protocol.name].fibres.thinned(200).points_ras
    if not len(points):
        raise InputError(_("{name} has no fibres for a rule to choose among.").format(name=protocol.name))
    axis = np.array([0, 0, 1.0]) if protocol.direction is None else protocol.direction
    if operator == "not":  # in the middle it would take every fibre away
        centre = points[np.argmax(points @ axis)]
    else:
        centre = points[np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    if shape == "plane":
        return Region.plane(centre, axis, size_mm=20 * state.dti.scale)
    return Region.box(centre, size_mm=20 * state.dti.scale)


def create(session: Session, name: str, operator: str, shape: str) -> Steps[Any]:
    operator, shape = one_of(OPERATORS, "operator", str(operator).lower()), one_of(("plane", "box"), "shape", shape)
    state = yield from session.current()
    protocol, role = rois.protocol_of(session, state, name), tract_shapes.new_role()
    region = _first_place(state, protocol, operator, shape)
    roi = engine.protocols.Roi(role, engine.protocols.OPERATOR_ROLES[operator], (region,))
    yield from rois.tracked(session, state, replace(protocol, rois=(*protocol.rois, roi)), again=True)
    return session.nodes.get(role)


def rules(session: Session, name: str) -> list[tuple[str, Any]]:
    tracts, found = tracts_of(session.state), []
    for protocol in tracts.protocols:
        if protocol.name == tracts[name].name:
            for roi in tract_shapes.shapes_of(protocol):
                found.append((tract_shapes.OPERATORS[roi.role], session.nodes.get(roi.name)))
    return found


def remove(session: Session, name: str, index: int) -> Steps[Result]:
    state = yield from session.current()
    shapes = tract_shapes.shapes_of(rois.stored_protocol(state, name))
    if not 0 <= index < len(shapes):
        raise InputError(_("There is no such rule. Choose one from the list."))
    protocol = rois.protocol_of(session, state, name)
    kept = tuple(roi for roi in protocol.rois if roi.name != shapes[index].name)
    yield from rois.tracked(session, state, replace(protocol, rois=kept), again=True)
    return session.result()


def take_moves(session: Session) -> Steps[Result]:
    same_drag = session.drags.continues(False)  # asked first, since reading the state forgets a drag that has ended
    state = yield from session.current()
    for protocol in state.tracts.protocols if state.tracts else ():
        if tract_shapes.as_dragged(session.nodes, protocol) != tract_shapes.shapes_of(protocol):
            moved = rois.protocol_of(session, state, protocol.name)
            session.drags.continues(True)
            state = yield from rois.tracked(session, state, moved, again=True, undoable=not same_drag)
    return session.result()
