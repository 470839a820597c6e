"""One-click bundles, whole-brain tracking, clustering, pruning and VOI comparison. Results join the tracts."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.parameters import names
from autovoi.core.regions import Region, Rule
from AutoVOISeedingLib.jobs import Steps, operation
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.display import DisplayLogic
from AutoVOISeedingLib.logic.tracts import tracts_of, with_tracts
from AutoVOISeedingLib.logic.vois import Key, vois_of
from AutoVOISeedingLib.nodes import tables, volumes

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle
    from autovoi.pipeline.bundles import Bundles
    from AutoVOISeedingLib.state import State


def _bundle(state: "State", key: Key) -> "Bundle":
    """A tract by name, or else a VOI's bundle."""
    if any(bundle.name == key for bundle in state.tracts or ()):
        return tracts_of(state)[key]
    if (number := vois_of(state)[key].id) not in state.bundles:
        raise InputError(_("That VOI has no bundle yet. Run first."))
    return state.bundles[number][1]


class ToolboxLogic(DisplayLogic):
    def _trackingOptions(self) -> dict[str, Any]:
        return {name: self.parameters()[name] for name in names("tracking", "measures")} | {"threads": self.threads}

    def _add(self, state: "State", found: "Bundles") -> Steps[list[Any]]:
        yield from self._commit(with_tracts(state, found, adding=True))
        self.showBundles(False)
        return [self._fibreNode(bundle.name) for bundle in found]

    @operation
    def pickBundle(self, pointWorld: Sequence[float], *, normalWorld: Sequence[float] | None = None) -> Steps[Any]:
        """The bundle of the stable fibre mass's segment at a point, in the slice with that normal. Returns its node."""
        state = yield from self._current(anew=True)
        scan, options = self._nodes.get("Input"), self._trackingOptions()
        point = volumes.across_world(scan, pointWorld, to_world=False)
        if normalWorld is not None:
            options["normal_ras"] = volumes.across_world(scan, np.add(pointWorld, normalWorld), to_world=False) - point
        taken = {bundle.name for bundle in state.tracts or ()}
        options["name"] = next(name for n in itertools.count(1) if (name := f"picked_{n}") not in taken)
        found = yield lambda progress: engine.toolbox.pick(state.analysis, point, progress=progress, **options)
        return (yield from self._add(state, found))[0]

    @operation
    def trackWholeBrain(self) -> Steps[Any]:
        """Seed all of the white matter. Returns the node."""
        state, options = (yield from self._current(anew=True)), self._trackingOptions()
        options["seeds"] = options["seeds"] or 1
        found = yield lambda progress: engine.toolbox.track(
            state.analysis, name="whole_brain", progress=progress, **options
        )
        return (yield from self._add(state, found))[0]

    @operation
    def cluster(self, bundle: Key, *, count: int = 2, distance: str = "mean") -> Steps[list[Any]]:
        """Split a tract or a VOI's bundle into `count` clusters. Returns their nodes."""
        state = yield from self._current()
        source, settings = _bundle(state, bundle), self._settings()
        if not len(source.fibres):
            raise InputError(_("That bundle has no fibres to cluster."))
        options: dict[str, Any] = {"count": count, "distance": distance, "threads": self.threads}
        labels = yield lambda progress: engine.toolbox.cluster(source, progress=progress, **options)
        found = yield lambda progress: engine.toolbox.split_bundle(source, labels, state.analysis, settings)
        if state.tracts:  # the clusters of an earlier call go
            kept = tuple(b for b in state.tracts if not b.name.startswith(f"{source.name}_cluster_"))
            state = replace(state, tracts=replace(state.tracts, items=kept))
        nodes = yield from self._add(state, found)
        self._showFibres(source.name, False)
        return nodes

    @operation
    def prune(self, bundle: Key, like: Key) -> Steps[Any]:
        """Apply Autotract's pruning to a tract or a VOI's bundle, against another. Returns the new node."""
        state = yield from self._current()
        source, model = _bundle(state, bundle), _bundle(state, like)
        found = yield lambda progress: engine.propagation.prune(
            state.analysis, replace(source, name=f"{source.name}_pruned"), model
        )
        return (yield from self._add(state, found))[0]

    @operation
    def contrastVois(self, a: Key, b: Key) -> Steps[tuple[Any, Any]]:
        """Compare two VOIs. Returns a table of each measure's detectability, and their three-phase plot."""
        state = yield from self._current()
        vois = vois_of(state)
        rows = yield lambda progress: engine.comparison.contrast(state.analysis, vois[a], vois[b])
        series = {}
        for voi in (vois[a], vois[b]):
            points = engine.measures.three_phase(engine.comparison.eigenvalues_in(vois.dti, voi))
            series[voi.name] = points[:: 1 + len(points) // 3000].tolist()
        series[_("linear, planar, spherical")] = [(0, 0.0), (1, 0.0), (0.5, 0.75**0.5), (0, 0.0)]
        table = tables.write_table(self._nodes.node("Detectability", "vtkMRMLTableNode", _("Detectability")), rows)
        return table, tables.write_plot(
            self._nodes, _("Three-phase plot"), _("Linear to planar"), _("Spherical"), series, dots=True
        )

    @operation
    def saveVoiRules(self, voi: Key, folder: str, *, overwrite: bool = False) -> Steps[str]:
        """Save a VOI with its reception planes and rules, for `findTracts(atlas=folder)` on another scan."""
        vois = vois_of((yield from self._current()))
        dti, found = vois.dti, vois[voi]
        rules = [*(Rule("and", plane) for plane in vois.planes(voi).reception or ()), *found.rules]
        protocol = engine.protocols.Protocol.of_rules(found.name, Region.mask(vois.mask(voi), dti.affine), rules)
        reference = engine.references.Reference.of(found.name, dti, (protocol,))
        yield lambda progress: engine.reference_files.write_reference(Path(folder), reference, overwrite)
        return str(folder)
