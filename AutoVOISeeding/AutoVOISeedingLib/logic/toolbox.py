"""One-click bundles, whole-brain tracking, clustering, pruning and VOI comparison. Results join the tracts."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import rois
from AutoVOISeedingLib.logic.display import MOST_PLOTTED
from AutoVOISeedingLib.logic.session import Key, Session, bundle_of, key_of, vois_of
from AutoVOISeedingLib.logic.tracts import set_visible
from AutoVOISeedingLib.nodes import tables, volumes

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles
    from AutoVOISeedingLib.state import State


def _add(session: Session, state: "State", found: "Bundles", source: Key | None = None) -> Steps[list[Any]]:
    like = None
    if source is not None:
        like = state.results_with(key_of(state, source), session.parameters.settings), bundle_of(state, source).name
    yield from rois.add_by_hand(session, state, found, like)
    return [session.fibre_node(bundle.name) for bundle in found]


def pickBundle(
    session: Session, pointWorld: Sequence[float], *, normalWorld: Sequence[float] | None = None
) -> Steps[Any]:
    """Track the stable fibre mass's segment at a point. Returns its node.

    Args:
        pointWorld: Right, front and up in millimetres, as the views show them.
        normalWorld: The normal of the slice that the point was picked in.
    """
    state = yield from session.current(anew=True)
    scan, options = session.nodes.get("Input"), session.parameters.of("tracking", "measures")
    point = volumes.across_world(scan, pointWorld, to_world=False)
    if normalWorld is not None:
        options["normal_ras"] = volumes.across_world(scan, np.add(pointWorld, normalWorld), to_world=False) - point
    names = (f"picked_{number}" for number in itertools.count(1))
    options["name"] = next(name for name in names if name not in (state.tracts or ()))
    found = yield from session.compute(
        lambda work: engine.toolbox.pick(state.analysis, point, threads=work.threads, progress=work.progress, **options)
    )
    return (yield from _add(session, state, found))[0]


def trackWholeBrain(session: Session) -> Steps[Any]:
    """Seed all of the white matter. Returns the node."""
    state = yield from session.current(anew=True)
    options = session.parameters.of("tracking", "measures")
    options.update(name="whole_brain", seeds=options["seeds"] or 1)
    found = yield from session.compute(
        lambda work: engine.toolbox.track(state.analysis, threads=work.threads, progress=work.progress, **options)
    )
    return (yield from _add(session, state, found))[0]


def cluster(session: Session, bundle: Key, *, count: int = 2, distance: str = "mean") -> Steps[list[Any]]:
    """Split a bundle into clusters of like fibres. Returns their nodes.

    Args:
        bundle: A tract's name, or a VOI's number or name.
        count: How many clusters.
        distance: Between two fibres: "mean", "closest" or "hausdorff".
    """
    state = yield from session.current()
    source, settings = bundle_of(state, bundle), session.parameters.settings
    if not len(source.fibres):
        raise InputError(_("That bundle has no fibres to cluster."))

    def split(work: Work) -> "Bundles":
        labels = engine.toolbox.cluster(
            source, count=count, distance=distance, threads=work.threads, progress=work.progress
        )
        return engine.toolbox.split_bundle(source, labels, state.analysis, settings)

    found = yield from session.compute(split)
    earlier = [one.name for one in state.tracts or () if one.name.startswith(f"{source.name}_cluster_")]
    rois.check_replacing(session, state, earlier)
    nodes = yield from _add(session, state.without(earlier), found, bundle)
    if isinstance(key_of(state, bundle), str):
        set_visible(session, {source.name: False})
    return nodes


def prune(session: Session, bundle: Key, like: Key) -> Steps[Any]:
    """Apply Autotract's pruning to a bundle. Returns the new node.

    Args:
        bundle: A tract's name, or a VOI's number or name.
        like: The tract or VOI's bundle that it should resemble.
    """
    state = yield from session.current()
    source, model = bundle_of(state, bundle), bundle_of(state, like)
    renamed = replace(source, name=f"{source.name}_pruned")
    found = yield from session.compute(lambda work: engine.autotract.prune(state.analysis, renamed, model))
    return (yield from _add(session, state, found, bundle))[0]


def contrastVois(session: Session, a: Key, b: Key) -> Steps[tuple[Any, Any]]:
    """Compare two VOIs. Returns a table of each measure's detectability, and their three-phase plot.

    Args:
        a: One VOI's number or name.
        b: The other's.
    """
    state = yield from session.current()
    vois, nodes = vois_of(state), session.nodes
    rows = yield from session.compute(lambda work: engine.comparison.contrast(state.analysis, vois[a], vois[b]))
    series = {}
    for voi in (vois[a], vois[b]):
        points = engine.measures.three_phase(engine.comparison.eigenvalues_in(vois.dti, voi))
        series[voi.name] = points[:: 1 + len(points) // MOST_PLOTTED].tolist()
    series[_("linear, planar, spherical")] = [(0, 0.0), (1, 0.0), (0.5, 0.75**0.5), (0, 0.0)]
    with session.changing():
        table = tables.write_table(nodes.node("Detectability", "vtkMRMLTableNode", _("Detectability")), rows)
        chart = tables.write_plot(
            nodes, _("Three-phase plot"), _("Linear to planar"), _("Spherical"), series, dots=True
        )
    return table, chart
