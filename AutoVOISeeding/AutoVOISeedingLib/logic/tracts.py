"""Named tracts from an atlas, a lab's templates or another scan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util import numpy_support

from autovoi.core.columns import COLUMNS, Row
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.parameters import JOB_GROUPS, MEASURES, one_of
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import display, lesions, scans, vois
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.nodes import tables, visibility, volumes

if TYPE_CHECKING:
    from autovoi.pipeline.bundles import Bundles
    from AutoVOISeedingLib.state import State


def tracts_of(state: "State | None") -> "Bundles":
    if state is None or not state.tracts:
        raise InputError(_("There are no named tracts yet. Find them first."))
    return state.tracts


def with_tracts(state: "State", new: "Bundles", *, adding: bool) -> "State":
    """`state` with the tracts of `new`: beside the others if `adding`, and otherwise in their place."""
    old = state.tracts
    if adding and old:
        items = {bundle.name: bundle for bundle in (*old, *new)}
        protocols = [protocol for protocol in old.protocols if protocol.name not in new]
        edited = list(dict.fromkeys([*old.chosen.get("edited_tracts", ()), *(bundle.name for bundle in new)]))
        chosen = old.chosen | {"edited_tracts": edited}  # so that the report's methods say so
        new = replace(old, items=tuple(items.values()), protocols=(*protocols, *new.protocols), chosen=chosen)
        if new.lesion is not None:
            new = replace(new, items=engine.nearness.with_other_sides(new.items))
    return replace(state, tracts=replace(new, vois=None))


def _warp(session: Session, state: "State", transform: Any) -> Any:
    """A file stays a file. A transform node is the one that puts the source on the scan in Slicer's views."""
    if not volumes.is_node(transform):
        return transform
    grid = engine.registration.working_grid(engine.references.Reference.of("", state.dti).fa, 2)
    general, before, after = vtk.vtkGeneralTransform(), vtk.vtkPoints(), vtk.vtkPoints()
    parent = session.nodes.get("Input").GetParentTransformNode()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(parent, transform, general)
    before.SetData(numpy_support.numpy_to_vtk(engine.warp.points_of(grid).reshape(-1, 3), deep=True))
    general.TransformPoints(before, after)
    points = numpy_support.vtk_to_numpy(after.GetData()).reshape(*grid.shape, 3)
    return engine.transforms.checked(engine.warp.Warp.through(points, grid))


def image_of(session: Session, source: Any) -> Any:
    """A file stays a file; a volume node becomes its values and grid in the scan's space."""
    if not volumes.is_node(source):
        return source
    values, grid = volumes.read_volume(source)
    to_scan = volumes.between(source, session.nodes.get("Input"))
    return values[..., 0].astype(np.float32), Grid(grid.shape, to_scan @ grid.affine)


def _replace_tracts(session: Session, state: "State", found: "Bundles") -> Steps[Result]:
    yield from session.commit(with_tracts(state, found, adding=False), way="tracts")
    if session.nodes.get("TractRois"):
        with session.showing():
            session.nodes.remove("TractRois")
    return session.result()


def find(
    session: Session, volume: Any, mask: Any, discardEdits: bool, options: dict[str, Any], parameters: dict[str, Any]
) -> Steps[Result]:
    """`options` are keywords of the engine's `find_tracts`, of which `t1` and `transform` may be nodes."""
    scans.choose(session, volume, mask, parameters)
    state = yield from session.current(anew=True, discardEdits=discardEdits)
    options = options | {"lesion": lesions.source_of(session.nodes)}
    state = yield from vois.with_vois(session, state, discardEdits)
    options = options | session.parameters.of(*JOB_GROUPS) | {"vois": state.vois}
    options |= {"t1": image_of(session, options["t1"]), "transform": _warp(session, state, options["transform"])}
    if not options["templates"]:
        options["registration"] = "fa"  # an atlas has nothing else
    found = yield from session.compute(
        lambda work: engine.tracts.find_tracts(state.analysis, threads=work.threads, progress=work.progress, **options)
    )
    if found.vois is not None:
        state = state.with_vois(found.vois)
    return (yield from _replace_tracts(session, state, found))


def propagate(session: Session, source: Any, bundles: Any, options: dict[str, Any]) -> Steps[Result]:
    state = yield from session.current(anew=True)
    if volumes.is_node(source):
        source = yield from session.compute(engine.scans.ScanCopy.of(source, None, False).build)
    if isinstance(bundles, list | tuple):
        bundles = {node.GetName(): engine.fibres.read_fibres(node)[0] for node in bundles}
    options = session.parameters.of("tracking", "measures", "lab") | options
    options["t1"], options["source_t1"] = image_of(session, options["t1"]), image_of(session, options["source_t1"])
    options["transform"] = _warp(session, state, options["transform"])
    found = yield from session.compute(
        lambda work: engine.propagation.propagate(
            state.analysis, source, bundles, threads=work.threads, progress=work.progress, **options
        )
    )
    return (yield from _replace_tracts(session, state, found))


def table(session: Session) -> list[Row]:
    state, rows = session.state, []
    if state is None:
        return []
    groups = {protocol.name: protocol.group for protocol in state.tracts.protocols} if state.tracts else {}
    for bundle in state.tracts or ():
        node = session.fibre_node(bundle.name)
        lines = node and engine.fibres.line_display(node)
        visible = lines is not None and visibility.is_wanted(lines)
        rows.append(bundle.row() | {"colour": bundle.colour, "visible": visible, "group": groups.get(bundle.name)})
    return engine.nearness.nearest_first(rows)


def set_visible(session: Session, visible: dict[str, bool]) -> None:
    tracts = tracts_of(session.state)
    with session.showing():
        for name, on in visible.items():
            engine.outputs.set_fibres_visible(session.nodes, tracts[name].name, bool(on))


def show_only(session: Session, names: Sequence[str] | None) -> None:
    tracts = tracts_of(session.state)
    chosen = list(tracts) if names is None else [tracts[name] for name in names]
    set_visible(session, {bundle.name: bundle in chosen for bundle in tracts})


def centre_views(session: Session, name: str) -> None:
    fibres = tracts_of(session.state)[name].fibres
    if len(fibres):
        display.centre_on(session, fibres.thinned(200).points_ras)


def plot_profile(session: Session, name: str, measure: str) -> Steps[Any]:
    state = yield from session.current()
    tracts, measure = tracts_of(state), one_of(MEASURES, "measure", measure)
    both_sides = (name, tracts[name].tract.opposite)
    pair = tuple(bundle for bundle in tracts if bundle.name in both_sides and len(bundle.fibres))
    chosen = replace(tracts, items=pair, settings=replace(tracts.settings, measures=(measure,)))
    rows = yield from session.compute(lambda work: chosen.profiles())
    if not rows:
        raise InputError(_("{name} has no fibres, so it has no profile.").format(name=name))
    series: dict[str, list[tuple[float, float | None]]] = {}
    for row in rows:
        series.setdefault(row["name"], []).append((row["node"], row[measure]))
    column = COLUMNS[measure]
    axis = f"{column.heading} ({column.unit})" if column.unit else column.heading
    with session.changing():
        return tables.write_plot(session.nodes, _("Along-tract profile"), _("Node"), axis, series)
