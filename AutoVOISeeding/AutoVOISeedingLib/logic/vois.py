"""Finding, editing and tracking VOIs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from slicer.i18n import tr as _

from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.parameters import VOI_PARAMETERS
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import scans
from AutoVOISeedingLib.logic.session import EditsWouldBeLost, Result, Session
from AutoVOISeedingLib.nodes import volumes

if TYPE_CHECKING:
    from autovoi.vois.collection import Vois
    from autovoi.vois.voi import Voi
    from AutoVOISeedingLib.state import State

Key = int | str
"""A VOI's number or name."""

NOT_TRACKED = "not_tracked"
"""In place of a bundle's `Status`, for a VOI that has no bundle yet."""


def vois_of(state: "State | None") -> "Vois":
    if state is None or state.vois is None:
        raise InputError(_("There are no VOIs yet. Run first."))
    return state.vois


def with_vois(session: Session, state: "State", discardEdits: bool) -> Steps["State"]:
    """`state` with VOIs for the current parameters: its own, edits and all, if those have not changed."""
    settings, old = session.parameters.settings, state.vois
    if old is not None and not discardEdits:
        if all(getattr(old.settings, name) == getattr(settings, name) for name in VOI_PARAMETERS):
            return state
        if old.edited:
            raise EditsWouldBeLost(_("The VOIs were edited, and new ones would replace them."))
    vois = yield from session.compute(lambda work: engine.method.vois_for(state.analysis, settings, work))
    return state.with_vois(vois)


def with_bundles(session: Session, state: "State") -> Steps["State"]:
    """`state` with a bundle for each VOI whose own is missing or out of date."""
    vois = vois_of(state)
    settings = replace(session.parameters.settings, method=vois.settings.method)
    stale = replace(vois, items=tuple(state.stale(settings)))
    if not stale:
        return state
    made = yield from session.compute(lambda work: engine.method.bundles_for(state.analysis, stale, settings, work))
    new = {voi.id: (engine.state.recipe(voi, settings), bundle) for voi, bundle in zip(stale, made, strict=True)}
    return replace(state, bundles=state.bundles | new)


def edit(session: Session, change: Callable[["State"], "State"]) -> Steps[Result]:
    """Apply `change`, and redo the bundles that it affects if there are bundles already."""
    before = yield from session.current()
    state = change(before)
    if before.bundles:
        state = yield from with_bundles(session, state)
    yield from session.commit(state)
    return session.result()


def edit_vois(session: Session, change: Callable[["Vois"], "Vois"]) -> Steps[Result]:
    return edit(session, lambda state: state.with_vois(change(vois_of(state))))


def run(session: Session, volume: Any, mask: Any, discardEdits: bool, parameters: dict[str, Any]) -> Steps[Result]:
    scans.choose(session, volume, mask, parameters)
    before = yield from session.current(anew=True, discardEdits=discardEdits)
    found = yield from with_vois(session, before, discardEdits)
    tracked = yield from with_bundles(session, found)
    yield from session.commit(tracked, undoable=found is not before, way="vois")
    return session.result()


def find(session: Session, volume: Any, mask: Any, discardEdits: bool, parameters: dict[str, Any]) -> Steps[Result]:
    scans.choose(session, volume, mask, parameters)
    before = yield from session.current(anew=True, discardEdits=discardEdits)
    state = yield from with_vois(session, before, discardEdits)
    if state is not before:
        # Of the many steps of a slider, only the one that leaves edited VOIs is worth undoing.
        yield from session.commit(state, undoable=before.vois is not None and before.vois.edited, way="vois")
    return session.result()


def reconstruct(session: Session, parameters: dict[str, Any]) -> Steps[Result]:
    session.parameters.change(parameters)
    state = yield from session.current()
    state = yield from with_bundles(session, state)
    yield from session.commit(state, undoable=False)
    return session.result()


def take_edits(session: Session) -> Steps[Result]:
    before = session.state
    state = yield from session.current()
    if state.bundles or (before is not None and before.bundles):
        tracked = yield from with_bundles(session, state)
        if tracked is not state:
            yield from session.commit(tracked, undoable=False)
    return session.result()


def summary(session: Session) -> dict[str, Any]:
    state = session.state
    if state is None or state.vois is None:
        return {}
    return {**state.vois.chosen, **state.vois.counts, "edited": state.vois.edited}


def voi_at(session: Session, pointWorld: Sequence[float]) -> int | None:
    state, scan = session.state, session.nodes.get("Input")
    if state is None or state.vois is None or scan is None:
        return None
    voxel = state.dti.grid.voxels_at(volumes.across_world(scan, pointWorld, to_world=False))
    if voxel < 0:
        return None
    return int(state.vois.labels.ravel()[voxel]) or None


class VoiTable:
    """The rows of `voiTable`. The panel asks often, so what comes from a VOI's voxels is measured once."""

    def __init__(self) -> None:
        self._measured: WeakKeyDictionary[Voi, Row] = WeakKeyDictionary()

    def _measures(self, voi: "Voi", state: "State") -> Row:
        if voi not in self._measured:
            direction = engine.voi.DIRECTIONS[engine.voi.dominant_axis(voi, state.dti)]
            fa = engine.voi.mean_fa(voi, state.dti)
            self._measured[voi] = {"voxels": len(voi.voxels), "fa": fa, "direction": direction}
        return self._measured[voi]

    def rows(self, session: Session) -> list[Row]:
        state, nodes, rows = session.state, session.nodes, []
        if state is None:
            return []
        for voi in state.vois or ():
            row = {"id": voi.id, "name": voi.name, "colour": voi.colour, **self._measures(voi, state)}
            row["visible"] = engine.outputs.is_voi_visible(nodes, voi.id)
            bundle = state.bundle_of(voi.id)
            if bundle is None:
                row |= {"planes": voi.planes, "seeds": voi.seeds, "fibres": None, "status": NOT_TRACKED, "reason": ""}
            else:
                row |= {"planes": bundle.details["planes_percent"], "seeds": bundle.details["seeds_per_voxel"]}
                row |= {"fibres": len(bundle.fibres), "status": bundle.status, "reason": bundle.reason}
            rows.append(row)
        return rows
