"""Named tracts from an atlas, a lab's templates or another scan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util import numpy_support

from autovoi.core.columns import DIFFUSIVITY, Row, spread_of
from autovoi.core.errors import InputError
from autovoi.core.parameters import JOB_GROUPS, MEASURES, one_of
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import display, lesions, own_data, scans, vois
from AutoVOISeedingLib.logic.own_data import image_of
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.nodes import tables, visibility, volumes

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles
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
        edited = list(dict.fromkeys([*old.edited_tracts, *(bundle.name for bundle in new)]))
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


def _replace_tracts(session: Session, state: "State", found: "Bundles") -> Steps[Result]:
    yield from session.commit(with_tracts(state, found, adding=False), way="tracts")
    if session.nodes.get("TractRois"):
        with session.showing():
            session.nodes.remove("TractRois")
    return session.result()


def find(
    session: Session, volume: Any, mask: Any, discardEdits: bool, options: dict[str, Any], parameters: dict[str, Any]
) -> Steps[Result]:
    """`options` are keywords of the engine's `find_tracts`, with nodes in the place of any files."""
    scans.choose(session, volume, mask, parameters)
    state = yield from session.current(anew=True, discardEdits=discardEdits)
    options = options | {"lesion": lesions.source_of(session.nodes)}
    fibres, maps = options["fibres"], own_data.maps(session) if options["maps"] is None else options["maps"]
    images = yield from own_data.read_maps(session, maps)
    given = yield from own_data.fibres_of(session, fibres)
    options |= {"fibres": given, "maps": None}
    if fibres is None:
        state = yield from vois.with_vois(session, state, discardEdits)
    options = options | session.parameters.of(*JOB_GROUPS) | {"vois": state.vois}
    options |= {"t1": image_of(session, options["t1"]), "transform": _warp(session, state, options["transform"])}
    if not options["templates"]:
        options["registration"] = "fa"  # an atlas has nothing else

    def track(work: Work) -> "Bundles":
        found = engine.tracts.find_tracts(state.analysis, threads=work.threads, progress=work.progress, **options)
        return engine.maps.with_maps(found, images)

    found = yield from session.compute(track)
    if found.vois is not None:
        state = state.with_vois(found.vois)
    result = yield from _replace_tracts(session, state, found)
    own_data.keep_maps(session, maps, images)
    own_data.keep_fibres(session, fibres)
    return result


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
    found = yield from own_data.with_maps(session, found)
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


def _spread_lines(rows: Sequence[Row], measure: str) -> list[tuple[float, float | None]]:
    """One standard deviation above and below, as one line with a break."""
    points: list[tuple[float, float | None]] = []
    for sign in (1, -1):
        for row in rows:
            mean, spread = row[measure], row[spread_of(measure)]
            points.append((row["node"], None if spread is None else mean + sign * spread))
        points.append((rows[-1]["node"], None))
    return points


def plot_profile(session: Session, name: str, measure: str, with_spread: bool) -> Steps[Any]:
    state = yield from session.current()
    tracts = tracts_of(state)
    both_sides = (name, tracts[name].tract.opposite)
    chosen = replace(tracts, items=tuple(each for each in tracts if each.name in both_sides and len(each.fibres)))
    if measure in own_data.maps(session):
        chosen = yield from own_data.with_maps(session, chosen)
    else:
        measure = one_of(MEASURES, "measure", measure)
        chosen = replace(chosen, settings=replace(tracts.settings, measures=(measure,)), maps=())
    rows = yield from session.compute(lambda work: chosen.profiles())
    if not rows:
        raise InputError(_("{name} has no fibres, so it has no profile.").format(name=name))

    series, spreads = {}, {}
    for bundle in chosen:
        own = [row for row in rows if row["name"] == bundle.name]
        title = bundle.name if bundle.status == Status.OK else f"{bundle.name} ({bundle.status})"
        series[title] = [(row["node"], row[measure]) for row in own]
        if with_spread:
            spreads[f"{bundle.name} ± SD"] = _spread_lines(own, measure)
    column = chosen.columns[measure]
    y = f"{column.heading} ({column.unit})" if column.unit == DIFFUSIVITY else column.heading
    ends = _("Node, from the {runs_from} to the {runs_to}").format(**rows[0])
    with session.changing():
        chart = tables.write_plot(session.nodes, _("Along-tract profile"), _("Node"), y, series, thin=spreads)
        chart.SetXAxisTitle(ends)
    return chart
