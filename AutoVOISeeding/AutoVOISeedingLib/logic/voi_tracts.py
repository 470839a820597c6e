"""Named tracts that the user makes from the bundles of VOIs."""

from dataclasses import replace
from typing import TYPE_CHECKING

from slicer.i18n import tr as _

from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import rois
from AutoVOISeedingLib.logic.session import Key, Result, Session, vois_of
from AutoVOISeedingLib.logic.tracts import with_sides_apart
from AutoVOISeedingLib.logic.vois import with_bundles

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles
    from AutoVOISeedingLib.state import State


def _with_tract(state: "State", made: "Bundles", work: Work) -> "State":
    (tract,) = made
    tracts = made if state.tracts is None else engine.voi_tracts.among(made, state.tracts, work)
    state = replace(
        state.with_edits(tract.name, ()),
        unpainted=state.unpainted | {tract.name: engine.protocols.Protocol.named(tract.name)},
        originals=state.originals | {tract.name: tract.tracked},
    )
    return state.with_tracts(with_sides_apart(tracts))


def tractFromVois(session: Session, name: str, *vois: Key) -> Steps[Result]:
    """Make a named tract of VOIs' bundles as they are now, as `autovoi.tracts_from_vois`.

    Args:
        name: One of the atlas's, such as "CST_L", whose tract it replaces; or any other.
        *vois: Their numbers or names.
    """
    state = yield from session.current()
    numbers = [vois_of(state)[key].id for key in vois]
    if not all(number in state.bundles for number in numbers):
        state = yield from with_bundles(session, state, state.bundles, state.settings if state.bundles else None)
    settings = state.settings or replace(session.parameters.settings, method=vois_of(state).settings.method)
    if state.tracts is not None:
        settings = replace(settings, measures=state.tracts.settings.measures)
    items = tuple(state.bundles[number][1] for number in numbers)
    bundles = engine.bundles.Bundles(
        state.analysis, items, settings, command="run", used_vois=state.vois, chosen=dict(state.tracking)
    )
    made = yield from session.compute(lambda work: engine.voi_tracts.tracts_from_vois(bundles, {name: numbers}))

    name = made.items[0].name
    rois.check_replacing(session, state, [name])
    if state.tracts and state.tracts.protocol_of(name):
        state = rois.noting_painting(state, rois.protocol_of(session, state, name))
    if name in state.unpainted:
        session.check_discarding(_("{name} was made or painted by hand, and this would replace it.").format(name=name))
    yield from rois.commit_tracts(session, (yield from session.compute(lambda work: _with_tract(state, made, work))))
    with session.showing():
        if session.cases.current.rois_shown_for == name:
            session.nodes.remove("TractRois")
        engine.outputs.set_fibres_visible(session.nodes, name, True)
    return session.result()
