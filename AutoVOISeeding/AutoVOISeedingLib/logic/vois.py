"""Finding, editing and tracking VOIs."""

from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from slicer.i18n import tr as _

from autovoi.core.columns import Row
from autovoi.core.parameters import VOI_PARAMETERS, Settings
from autovoi.core.regions import Rule
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import scans
from AutoVOISeedingLib.logic.session import EditsWouldBeLost, Key, Result, Session, vois_of
from AutoVOISeedingLib.nodes import volumes

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles
    from autovoi.toolbox.editing import Edit
    from autovoi.vois.collection import Vois
    from autovoi.vois.voi import Voi
    from AutoVOISeedingLib.state import State


NOT_TRACKED = "not_tracked"
"""In place of a bundle's `Status`, for a VOI that has no bundle yet."""


def with_vois(session: Session, state: "State", *, afresh: bool = False) -> Steps["State"]:
    """`state` with VOIs for the current parameters: its own, edits and all, if those have not changed."""
    settings = session.parameters.settings
    if not afresh and _has_vois_for(state, settings):
        return state
    if _is_edited(state):
        session.check_discarding(_("The VOIs or their bundles were edited, and new ones would replace them."))
    vois = yield from session.compute(lambda work: engine.method.vois_for(state.analysis, settings, work))
    return state.without([key for key in state.edits if isinstance(key, int)]).with_vois(vois)


def _has_vois_for(state: "State", settings: Settings) -> bool:
    old = state.vois
    if old is None or any(getattr(old.settings, name) != getattr(settings, name) for name in VOI_PARAMETERS):
        return False
    # Another model or tracker may call for other VOIs, but is no reason to give up edited ones.
    return _is_edited(state) or old.method == state.analysis.method_in_effect(settings)


def _is_edited(state: "State") -> bool:
    return state.vois is not None and (state.vois.edited or any(isinstance(key, int) for key in state.edits))


def with_corrections(
    results: "Bundles", name: str, edits: Sequence["Edit"], rules: Sequence[Rule], discards: bool, work: Work
) -> tuple["Bundles", tuple["Edit", ...]]:
    """A bundle that was tracked anew, with its edits made again. Also returns those that still apply."""
    try:
        return engine.editing.with_edits(results, name, edits, rules, work), tuple(edits)
    except engine.editing.DoesNotApply as error:
        if not discards:
            cause = str(error).split(". ")[0].rstrip(".")
            message = _("An edit of {name} cannot be carried over, and would be lost: {cause}.")
            raise EditsWouldBeLost(message.format(name=name, cause=cause)) from error
    kept: list[Edit] = []
    for edit in edits:
        with suppress(engine.editing.DoesNotApply):
            engine.editing.with_edits(results, name, [*kept, edit], rules, work)
            kept.append(edit)
    return engine.editing.with_edits(results, name, kept, rules, work) if kept or rules else results, tuple(kept)


def _stale(session: Session, state: "State | None") -> list[int]:
    if state is None or state.vois is None:
        return []
    return [voi.id for voi in state.stale(replace(session.parameters.settings, method=state.vois.settings.method))]


def _as_tracked_before(state: "State", settings: Settings, has_fresh: bool) -> Settings:
    """The scan's signal may have gone or come back since, and bundles of two models must not be mixed unsaid."""
    model = state.tracking.get("model")
    if model == "crossing" and settings.model != "tensor":
        engine.editing.check_crossings(state.analysis, _("The VOI's bundle"))
    return settings.changed({"model": model}) if has_fresh and model else settings


def _with_names(session: Session, state: "State") -> Steps["State"]:
    """VOIs that were found after the tracts are compared with them once they have their bundles."""
    new = [voi.id for voi in vois_of(state) if voi.runs_as is None]
    if not new or not state.tracts:
        return state
    return (yield from session.compute(lambda work: state.with_voi_names(new, work)))


def with_bundles(
    session: Session, state: "State", spared: Container[int] = (), wanted: Settings | None = None
) -> Steps["State"]:
    """`state` with a bundle for each VOI whose own is missing or out of date, and with its edits made again.

    Where those no longer apply, a bundle of `spared` stays as it is: the user has been asked about it before.
    `wanted` takes the place of the current parameters.
    """
    vois, discards = vois_of(state), session.discards
    asked = replace(wanted or session.parameters.settings, method=vois.settings.method)
    if not (numbers := [voi.id for voi in state.stale(asked)]):
        return (yield from _with_names(session, state))
    settings = _as_tracked_before(state, asked, len(numbers) < len(vois))

    def track(work: Work) -> "State":
        stale = replace(vois, items=tuple(vois[number] for number in numbers))
        made, new, bundles = engine.reconstruction.bundles_for(state.analysis, stale, settings, work), state, {}
        for voi in stale:
            try:
                if voi.id in state.edits:
                    made, edits = with_corrections(made, voi.name, state.edits[voi.id], voi.rules, discards, work)
                    new = new.with_edits(voi.id, edits)
                bundles[voi.id] = engine.state.recipe(voi, asked), made[voi.id]
            except EditsWouldBeLost:
                if voi.id not in spared or voi.id not in state.bundles:
                    raise
        if not bundles:
            return state
        tracking = {name: value for name, value in made.chosen.items() if name != "edited_tracts"}
        return replace(new, bundles=state.bundles | bundles, settings=asked, tracking=tracking)

    return (yield from _with_names(session, (yield from session.compute(track))))


def _replaces_edits(before: "State", after: "State") -> bool:
    return any(len(after.edits.get(key, ())) < len(edits) for key, edits in before.edits.items())


def edit(session: Session, change: Callable[["State"], "State"]) -> Steps[Result]:
    """Apply `change`, and redo the bundles that it affects if there are bundles already."""
    before = yield from session.current()
    spared = _stale(session, before)
    state = change(before)
    if before.bundles:
        state = yield from with_bundles(session, state, spared)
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
        discardEdits: Go ahead even if that replaces VOIs or bundles that were edited.
        **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
    """
    scans.choose(session, volume, mask, parameters)
    before = yield from session.current(anew=True)
    found = yield from with_vois(session, before, afresh=discardEdits)
    state = found
    settled, _notes = engine.reconstruction.settled_for(found.analysis, vois_of(found), session.parameters.settings)
    if found.tracking.get("model") not in (None, settled.model):
        state = replace(found, tracking={}, bundles={key: ("", old) for key, (_recipe, old) in found.bundles.items()})
    try:
        state = yield from with_bundles(session, state)
    except EditsWouldBeLost as error:
        raise EditsWouldBeLost(
            f"{error} {_('The VOIs are found anew as well, without any of their edits.')}"
        ) from error
    yield from session.commit(state, undoable=found is not before or _replaces_edits(before, state), way="vois")
    return session.result()


def findVois(
    session: Session, volume: Any = None, *, mask: Any = None, discardEdits: bool = False, **parameters: Any
) -> Steps[Result]:
    """Like `run`, without tracking. Bundles of VOIs that did not change stay.

    Args:
        volume: A DTI or DWI node; by default the current input.
        mask: A label map or segmentation of the brain; by default the one that the scan has, or else automatic.
        discardEdits: Go ahead even if that replaces VOIs or bundles that were edited.
        **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
    """
    scans.choose(session, volume, mask, parameters)
    before = yield from session.current(anew=True)
    state = yield from with_vois(session, before, afresh=discardEdits)
    if state is not before:
        # Of the many steps of a slider, only the one that leaves edited VOIs is worth undoing.
        yield from session.commit(state, undoable=_is_edited(before), way="vois")
    return session.result()


def reconstruct(session: Session, **parameters: Any) -> Steps[Result]:
    """Track the bundles that are missing or out of date.

    Args:
        **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
    """
    spared = _stale(session, session.state)
    session.parameters.change(parameters)
    before = yield from session.current()
    state = yield from with_bundles(session, before, spared)
    yield from session.commit(state, undoable=_replaces_edits(before, state))
    return session.result()


def takeEdits(session: Session) -> Steps[Result]:
    """Take over any painting and dragging, and redo the bundles that it affects."""
    before, spared = session.state, _stale(session, session.state)
    state = yield from session.current()
    if state.bundles or (before is not None and before.bundles):
        tracked = yield from with_bundles(session, state, spared)
        if tracked is not state:
            yield from session.commit(tracked, undoable=_replaces_edits(state, tracked))
    return session.result()


def voiSummary(session: Session) -> Row:
    """mir and count in effect, leaves, kept, the fewest VOIs reachable, and edited; empty without VOIs."""
    session.catch_up()
    state = session.state
    if state is None or state.vois is None:
        return {}
    return {**state.vois.chosen, **state.vois.counts, "edited": state.vois.edited}


def voisAt(session: Session, pointWorld: Sequence[float]) -> list[int]:
    """The numbers of all VOIs at a point, from the smallest VOI to the largest.

    Args:
        pointWorld: Right, front and up in millimetres, as the views show them.
    """
    state, scan = session.state, session.nodes.get("Input")
    if state is None or state.vois is None or scan is None:
        return []
    voxel = state.dti.grid.voxels_at(volumes.across_world(scan, pointWorld, to_world=False))
    there = [voi for voi in reversed(state.vois.items) if voxel in voi.voxels]  # a tie goes as in the label map
    return [voi.id for voi in sorted(there, key=lambda voi: len(voi.voxels))]


def voiAt(session: Session, pointWorld: Sequence[float]) -> int | None:
    """The number of the VOI at a point; of several, the smallest VOI's.

    Args:
        pointWorld: Right, front and up in millimetres, as the views show them.
    """
    return next(iter(voisAt(session, pointWorld)), None)


_measured: "WeakKeyDictionary[Voi, Row]" = WeakKeyDictionary()
"""The panel asks for the table often, so what comes from a VOI's voxels is measured once."""


def voiTable(session: Session) -> list[Row]:
    """For each VOI: id, name, colour, visible, voxels, fa, direction, planes, seeds, fibres, status, reason, edited.

    Its tract is the named one that its fibres run as: "" if the atlas has none, and None before tracts are named.
    """
    session.catch_up()
    state, rows = session.state, []
    if state is None:
        return []
    for voi in state.vois or ():
        if voi not in _measured:
            direction = engine.voi.DIRECTIONS[engine.voi.dominant_axis(voi, state.dti)]
            fa = engine.voi.mean_fa(voi, state.dti)
            _measured[voi] = {"voxels": len(voi.voxels), "fa": fa, "direction": direction}
        row = {"id": voi.id, "name": voi.name, "colour": voi.colour, "tract": voi.runs_as, **_measured[voi]}
        row["visible"] = engine.outputs.is_voi_visible(session.nodes, voi.id)
        bundle, row["edited"] = state.bundle_of(voi.id), voi.id in state.edits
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

    def change(state: "State") -> "State":
        vois = vois_of(state)
        for other in (vois[key] for key in others):
            if other.id in state.edits and other is not vois[voi]:
                message = _("The edits of {name}'s bundle go with it. Choose it first to keep them.")
                session.check_discarding(message.format(name=other.name))
        return state.with_vois(vois.union(voi, *others))

    return edit(session, change)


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
