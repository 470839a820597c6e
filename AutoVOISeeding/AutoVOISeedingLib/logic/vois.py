"""Finding, editing and tracking VOIs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.parameters import VOI_PARAMETERS
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps, operation
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import EditsWouldBeLost, Result, SessionLogic
from AutoVOISeedingLib.nodes import volumes

if TYPE_CHECKING:
    from autovoi.vois.collection import Vois
    from AutoVOISeedingLib.state import State

Key = int | str
"""A VOI's number or name."""


def vois_of(state: "State | None") -> "Vois":
    if state is None or state.vois is None:
        raise InputError(_("There are no VOIs yet. Run first."))
    return state.vois


class VoiLogic(SessionLogic):
    def _choose(self, volume: Any, mask: Any, parameters: dict[str, Any]) -> None:
        if volume is not None or mask is not None:
            known, knownMask = self.input()
            self.setInput(volume or known, mask or (knownMask if volume in (None, known) else None))
        self.setParameters(**parameters)

    def _withVois(self, state: "State", discardEdits: bool) -> Steps["State"]:
        """`state` with VOIs for the current parameters: its own, edits and all, if those have not changed."""
        settings, old = self._settings(), state.vois
        if old is not None and not discardEdits:
            if all(getattr(old.settings, name) == getattr(settings, name) for name in VOI_PARAMETERS):
                return state
            if old.edited:
                raise EditsWouldBeLost(_("The VOIs were edited, and new ones would replace them."))
        return state.with_vois(
            (yield from self._compute(lambda work: engine.method.vois_for(state.analysis, settings, work)))
        )

    def _withBundles(self, state: "State") -> Steps["State"]:
        """`state` with a bundle for each VOI whose own is missing or out of date."""
        vois = vois_of(state)
        settings = replace(self._settings(), method=vois.settings.method)
        stale = state.stale(settings)
        if not stale:
            return state
        made = yield from self._compute(
            lambda work: engine.method.bundles_for(state.analysis, replace(vois, items=tuple(stale)), settings, work)
        )
        new = {voi.id: (engine.state.recipe(voi, settings), bundle) for voi, bundle in zip(stale, made, strict=True)}
        return replace(state, bundles=state.bundles | new)

    def _edit(self, change: Callable[["State"], "State"]) -> Steps[Result]:
        """Apply `change`, and redo the bundles that it affects if there are bundles already."""
        before = yield from self._current()
        state = change(before)
        yield from self._commit((yield from self._withBundles(state)) if before.bundles else state)
        return self.result()

    def _editVois(self, change: Callable[["Vois"], "Vois"]) -> Steps[Result]:
        return (yield from self._edit(lambda state: state.with_vois(change(vois_of(state)))))

    @operation
    def run(
        self, volume: Any = None, *, mask: Any = None, discardEdits: bool = False, **parameters: Any
    ) -> Steps[Result]:
        """From a DTI or DWI node to VOIs and their bundles. The main parameters are mir, voiCount, planes and seeds.

        Parameters stay as they are set until changed; None returns one to the method.
        """
        self._choose(volume, mask, parameters)
        before = yield from self._current(anew=True, discardEdits=discardEdits)
        state = yield from self._withVois(before, discardEdits)
        yield from self._commit((yield from self._withBundles(state)), undoable=state is not before)
        return self.result()

    @operation
    def findVois(
        self, volume: Any = None, *, mask: Any = None, discardEdits: bool = False, **parameters: Any
    ) -> Steps[Result]:
        """Like `run`, without tracking. Bundles of VOIs that did not change stay."""
        self._choose(volume, mask, parameters)
        before = yield from self._current(anew=True, discardEdits=discardEdits)
        if (state := (yield from self._withVois(before, discardEdits))) is not before:
            # Of the many steps of a slider, only the one that leaves edited VOIs is worth undoing.
            yield from self._commit(state, undoable=before.vois is not None and before.vois.edited)
        return self.result()

    @operation
    def reconstruct(self, **parameters: Any) -> Steps[Result]:
        """Track the bundles that are missing or out of date, with these changes to the parameters."""
        self.setParameters(**parameters)
        state = yield from self._withBundles((yield from self._current()))
        yield from self._commit(state, undoable=False)
        return self.result()

    @operation
    def takeEdits(self) -> Steps[Result]:
        """Take over any painting and dragging, and redo the bundles that it affects."""
        state = yield from self._current()
        if state.bundles and (tracked := (yield from self._withBundles(state))) is not state:
            yield from self._commit(tracked, undoable=False)
        return self.result()

    @operation
    def union(self, voi: Key, *others: Key) -> Steps[Result]:
        """Join `others` into the first VOI."""
        return (yield from self._editVois(lambda vois: vois.union(voi, *others)))

    @operation
    def intersection(self, voi: Key, other: Key) -> Steps[Result]:
        """Keep of the first VOI only what is also in the other."""
        return (yield from self._editVois(lambda vois: vois.intersection(voi, other)))

    @operation
    def difference(self, voi: Key, other: Key) -> Steps[Result]:
        """Take the other VOI's voxels out of the first."""
        return (yield from self._editVois(lambda vois: vois.difference(voi, other)))

    @operation
    def rename(self, voi: Key, name: str) -> Steps[Result]:
        """Rename a VOI and its bundle."""
        return (yield from self._editVois(lambda vois: vois.rename(voi, name)))

    @operation
    def delete(self, *vois: Key) -> Steps[Result]:
        """Delete VOIs and their bundles."""
        return (yield from self._editVois(lambda found: found.delete(*vois)))

    def voiSummary(self) -> dict[str, Any]:
        """mir and count in effect, leaves, kept, the fewest VOIs reachable, and edited; empty without VOIs."""
        vois = self._state.vois if self._state else None
        return {} if vois is None else {**vois.chosen, **vois.counts, "edited": vois.edited}

    def voiTable(self) -> list[dict[str, Any]]:
        """For each VOI: id, name, colour, visible, voxels, fa, direction, planes, seeds, fibres, status, reason."""
        state, rows = self._state, []
        node = self._nodes.get("VoiSegmentation")
        if state is None or state.vois is None:
            return []
        for voi in state.vois:
            bundle = state.bundles.get(voi.id, (None, None))[1]
            details = bundle.details if bundle else {}
            row = {
                "id": voi.id,
                "name": voi.name,
                "colour": voi.colour,
                "voxels": len(voi.voxels),
                "fa": engine.voi.mean_fa(voi, state.dti),
            }
            row["visible"] = not node or bool(
                node.GetDisplayNode().GetSegmentVisibility(engine.outputs.segment_id(voi.id))
            )
            row["direction"] = engine.voi.DIRECTIONS[engine.voi.dominant_axis(voi, state.dti)]
            row |= {
                "planes": details.get("planes_percent", voi.planes),
                "seeds": details.get("seeds_per_voxel", voi.seeds),
            }
            row |= {"fibres": bundle and len(bundle.fibres), "status": bundle.status if bundle else "not_tracked"}
            rows.append(row | {"reason": bundle.reason if bundle else ""})
        return rows

    def voiAt(self, pointWorld: Sequence[float]) -> int | None:
        """The number of the VOI at a world point."""
        if self._state is None or self._state.vois is None or self._nodes.get("Input") is None:
            return None
        voxel = self._state.dti.grid.voxels_at(
            volumes.across_world(self._nodes.get("Input"), pointWorld, to_world=False)
        )
        return (int(self._state.vois.labels.ravel()[voxel]) or None) if voxel >= 0 else None

    def _save(self, result: Any, folder: str, format: str, overwrite: bool) -> Steps[str]:
        def save(work: Work) -> Any:
            return result.save(folder, format=format, overwrite=overwrite, threads=work.threads, progress=work.progress)

        return str((yield from self._compute(save)))

    @operation
    def exportBundles(self, folder: str, *, format: str = "vtp", overwrite: bool = False) -> Steps[str]:
        """Write the VOIs and their bundles as `autovoi run` does, in the input's own space."""
        state = yield from self._commit((yield from self._withBundles((yield from self._current()))), undoable=False)
        vois = vois_of(state)
        settings = replace(self._settings(), **{name: getattr(vois.settings, name) for name in VOI_PARAMETERS})
        items = tuple(state.bundles[voi.id][1] for voi in vois)
        result = yield from self._compute(
            lambda work: engine.method.result_of(state.analysis, vois, items, settings, work)
        )
        return (yield from self._save(result, folder, format, overwrite))
