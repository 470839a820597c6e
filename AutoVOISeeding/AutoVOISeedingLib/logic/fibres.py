"""Editing a tract or a VOI's bundle where one sees it. Each edit is made again whenever the bundle is tracked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import rois, vois
from AutoVOISeedingLib.logic.session import Key, Result, Session, bundle_of, key_of, tracts_of, vois_of
from AutoVOISeedingLib.nodes import regions, volumes

if TYPE_CHECKING:
    from autovoi.toolbox.editing import FibreEdit
    from AutoVOISeedingLib.state import State

Point = Sequence[float]


def _on_scan(session: Session, edit: "FibreEdit") -> "FibreEdit":
    """An edit that was drawn in the views, in the scan's own space."""

    def moved(point: Any) -> np.ndarray:
        return volumes.across_world(session.nodes.get("Input"), point, to_world=False)

    first, normal, eye = edit.points_ras[0], edit.normal_ras, edit.eye_ras
    return replace(
        edit,
        points_ras=np.array([moved(point) for point in edit.points_ras]),
        normal_ras=None if normal is None else moved(first + normal / np.linalg.norm(normal)) - moved(first),
        eye_ras=None if eye is None else moved(eye),
    )


def _edit(session: Session, state: "State", bundle: Key, drawn: "FibreEdit") -> Steps[Result]:
    key, old, edit = key_of(state, bundle), bundle_of(state, bundle), _on_scan(session, drawn)
    results = state.results_with(key, session.parameters.settings)
    if isinstance(key, int):
        rules = list(vois_of(state)[key].rules)
    else:
        protocol = results.protocol_of(key)
        rules = regions.split_filters(protocol)[1] if protocol else []

    def edited(work: Work) -> "State":
        # The rules bear only on new fibres: those that another module moved or added stay as the user left them.
        found = engine.editing.with_edits(results, old.name, [edit], rules, work, are_met=True)
        if len(found[old.name].fibres) == len(old.fibres):
            raise InputError(_("That changes no fibre of {name}.").format(name=old.name))
        if not len(found[old.name].fibres):
            raise InputError(_("That would leave {name} with no fibre, so nothing was changed.").format(name=old.name))
        return state.with_results(key, found).with_edits(key, (*state.edits.get(key, ()), edit))

    new = yield from session.compute(edited)
    yield from rois.commit_tracts(session, new) if isinstance(key, str) else session.commit(new, way="vois")
    return session.result()


def eraseFibres(
    session: Session,
    bundle: Key,
    pointsWorld: Sequence[Point],
    normalWorld: Point,
    *,
    radiusMm: float = 2.0,
    depthMm: float | None = None,
    eyeWorld: Point | None = None,
) -> Steps[Result]:
    """Remove the fibres under a stroke.

    Args:
        bundle: A tract's name, or a VOI's number or name.
        pointsWorld: The stroke: points in one plane, as the views show them.
        normalWorld: The direction that this plane faces.
        radiusMm: Half of the stroke's width.
        depthMm: The thickness of the slab about the plane that it reaches. By default it goes right through.
        eyeWorld: The camera's position, for a view in perspective.
    """
    state = yield from session.current()
    edit = engine.editing.FibreEdit.erase(
        pointsWorld, normalWorld, radius_mm=radiusMm, depth_mm=depthMm, eye_ras=eyeWorld
    )
    return (yield from _edit(session, state, bundle, edit))


def keepFibres(
    session: Session,
    bundle: Key,
    pointsWorld: Sequence[Point],
    normalWorld: Point,
    *,
    depthMm: float | None = None,
    eyeWorld: Point | None = None,
) -> Steps[Result]:
    """Keep only the fibres that pass through an outline.

    Args:
        bundle: A tract's name, or a VOI's number or name.
        pointsWorld: Its corners: points in one plane, as the views show them.
        normalWorld: The direction that this plane faces.
        depthMm: The thickness of the slab about the plane that it reaches. By default it goes right through.
        eyeWorld: The camera's position, for a view in perspective.
    """
    state = yield from session.current()
    edit = engine.editing.FibreEdit.keep(pointsWorld, normalWorld, depth_mm=depthMm, eye_ras=eyeWorld)
    return (yield from _edit(session, state, bundle, edit))


def addFibres(session: Session, bundle: Key, pointWorld: Point, *, radiusMm: float = 3.0) -> Steps[Result]:
    """Track from a point, with no corridor, and add the fibres that join the bundle.

    Args:
        bundle: A tract's name, or a VOI's number or name.
        pointWorld: In the part that is missing, as the views show it.
        radiusMm: Of the ball around it that is seeded.
    """
    state = yield from session.current()
    return (yield from _edit(session, state, bundle, engine.editing.FibreEdit.add(pointWorld, radius_mm=radiusMm)))


def resetFibres(session: Session, bundle: Key) -> Steps[Result]:
    """Track a bundle again without the edits of its fibres and the painting of a tract's ROIs. Its rules stay.

    Args:
        bundle: A tract's name, or a VOI's number or name.
    """
    state = yield from session.current()
    key = key_of(state, bundle)
    state = state.with_edits(key, ())
    if isinstance(key, int):
        state = replace(state, bundles={number: made for number, made in state.bundles.items() if number != key})
        yield from session.commit((yield from vois.with_bundles(session, state, state.bundles)))
        return session.result()
    protocol, placed = rois.stored_protocol(state, key), state.unpainted.get(key)
    if placed is not None and placed.rois:
        protocol = replace(protocol, rois=(*placed.rois, *regions.shapes_of(protocol)))
        others = tuple(one for one in tracts_of(state).protocols if one.name != key)
        unpainted = {name: one for name, one in state.unpainted.items() if name != key}
        state = replace(state, tracts=replace(tracts_of(state), protocols=(*others, protocol)), unpainted=unpainted)
    yield from rois.tracked(session, state, protocol)
    if session.cases.current.rois_shown_for == key:
        with session.showing():
            session.nodes.remove("TractRois")
    return session.result()
