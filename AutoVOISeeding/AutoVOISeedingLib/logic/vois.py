"""Finding, editing and tracking VOIs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from slicer.i18n import tr as _

from autovoi.core.columns import Row
from autovoi.core.parameters import VOI_PARAMETERS
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import scans
from AutoVOISeedingLib.logic.session import EditsWouldBeLost, Key, Result, Session, vois_of
from AutoVOISeedingLib.nodes import volumes

if TYPE_CHECKING:
    from autovoi.vois.collection import Vois
    from autovoi.vois.voi import Voi
    from AutoVOISeedingLib.state import State


NOT_TRACKED = "not_tracked"
"""In place of a bundle's `Status`, for a VOI that has no bundle yet."""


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


def run(
    session: Session, volume: Any = None, *, mask: Any = None, discardEdits: bool = False, **parameters: Any
) -> Steps[Result]:
    """From a scan to VOIs and their bundles. The main parameters are mir, voiCount, planes and seeds.

    Args:
        volume: A DTI or DWI node; by default the current input.
        mask: A label map or segmentation of the brain; by default the one that the scan has, or else automatic.
        discardEdits: Go ahead even if that replaces VOIs that were edited.
        **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
    """
    scans.choose(session, volume, mask, parameters)
    before = yield from session.current(anew=True, discardEdits=discardEdits)
    found = yield from with_vois(session, before, discardEdits)
    tracked = yield from with_bundles(session, found)
    yield from session.commit(tracked, undoable=found is not before, way="vois")
    return session.result()


def findVois(
    session: Session, volume: Any = None, *, mask: Any = None, discardEdits: bool = False, **parameters: Any
) -> Steps[Result]:
    """Like `run`, without tracking. Bundles of VOIs that did not change stay.

    Args:
        volume: A DTI or DWI node; by default the current input.
        mask: A label map or segmentation of the brain; by default the one that the scan has, or else automatic.
        discardEdits: Go ahead even if that replaces VOIs that were edited.
        **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
    """
    scans.choose(session, volume, mask, parameters)
    before = yield from session.current(anew=True, discardEdits=discardEdits)
    state = yield from with_vois(session, before, discardEdits)
    if state is not before:
        # Of the many steps of a slider, only the one that leaves edited VOIs is worth undoing.
        yield from session.commit(state, undoable=before.vois is not None and before.vois.edited, way="vois")
    return session.result()


def reconstruct(session: Session, **parameters: Any) -> Steps[Result]:
    """Track the bundles that are missing or out of date.

    Args:
        **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
    """
    session.parameters.change(parameters)
    state = yield from session.current()
    state = yield from with_bundles(session, state)
    yield from session.commit(state, undoable=False)
    return session.result()


def takeEdits(session: Session) -> Steps[Result]:
    """Take over any painting and dragging, and redo the bundles that it affects."""
    before = session.state
    state = yield from session.current()
    if state.bundles or (before is not None and before.bundles):
        tracked = yield from with_bundles(session, state)
        if tracked is not state:
            yield from session.commit(tracked, undoable=False)
    return session.result()


def voiSummary(session: Session) -> Row:
    """mir and count in effect, leaves, kept, the fewest VOIs reachable, and edited; empty without VOIs."""
    state = session.state
    if state is None or state.vois is None:
        return {}
    return {**state.vois.chosen, **state.vois.counts, "edited": state.vois.edited}


def voiAt(session: Session, pointWorld: Sequence[float]) -> int | None:
    """The number of the VOI at a point.

    Args:
        pointWorld: Right, front and up in millimetres, as the views show them.
    """
    state, scan = session.state, session.nodes.get("Input")
    if state is None or state.vois is None or scan is None:
        return None
    voxel = state.dti.grid.voxels_at(volumes.across_world(scan, pointWorld, to_world=False))
    if voxel < 0:
        return None
    return int(state.vois.labels.ravel()[voxel]) or None


_measured: "WeakKeyDictionary[Voi, Row]" = WeakKeyDictionary()
"""The panel asks for the table often, so what comes from a VOI's voxels is measured once."""


def voiTable(session: Session) -> list[Row]:
    """For each VOI: id, name, colour, visible, voxels, fa, direction, planes, seeds, fibres, status, reason."""
    state, rows = session.state, []
    if state is None:
        return []
    for voi in state.vois or ():
        if voi not in _measured:
            direction = engine.voi.DIRECTIONS[engine.voi.dominant_axis(voi, state.dti)]
            fa = engine.voi.mean_fa(voi, state.dti)
            _measured[voi] = {"voxels": len(voi.voxels), "fa": fa, "direction": direction}
        row = {"id": voi.id, "name": voi.name, "colour": voi.colour, **_measured[voi]}
        row["visible"] = engine.outputs.is_voi_visible(session.nodes, voi.id)
        bundle = state.bundle_of(voi.id)
        if bundle is None:
            row |= {"planes": voi.planes, "seeds": voi.seeds, "fibres": None, "status": NOT_TRACKED, "reason": ""}
        else:
            row |= {"planes": bundle.details["planes_percent"], "seeds": bundle.details["seeds_per_voxel"]}
            row |= {"fibres": len(bundle.fibres), "status": bundle.status, "reason": bundle.reason}
        rows.append(row)
    return rows


def union(session: Session, voi: Key, *others: Key) -> Steps[Result]:
    """Join VOIs into the first.

    Args:
        voi: The VOI's number or name.
        *others: Those that it takes in.
    """
    return edit_vois(session, lambda found: found.union(voi, *others))


def intersection(session: Session, voi: Key, other: Key) -> Steps[Result]:
    """Keep of a VOI only what is also in another.

    Args:
        voi: The VOI's number or name.
        other: The other VOI's number or name.
    """
    return edit_vois(session, lambda found: found.intersection(voi, other))


def difference(session: Session, voi: Key, other: Key) -> Steps[Result]:
    """Take another VOI's voxels out of a VOI.

    Args:
        voi: The VOI's number or name.
        other: The other VOI's number or name.
    """
    return edit_vois(session, lambda found: found.difference(voi, other))


def rename(session: Session, voi: Key, name: str) -> Steps[Result]:
    """Rename a VOI and its bundle.

    Args:
        voi: The VOI's number or name.
        name: A name that no other VOI has.
    """
    return edit_vois(session, lambda found: found.rename(voi, name))


def delete(session: Session, *vois: Key) -> Steps[Result]:
    """Delete VOIs and their bundles.

    Args:
        *vois: Their numbers or names.
    """
    return edit_vois(session, lambda found: found.delete(*vois))
