"""Named tracts from an atlas, a lab's templates or another scan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util import numpy_support

from autovoi.core.colours import paler
from autovoi.core.columns import CROSS_SECTION, DIFFUSIVITY, Row, spread_of
from autovoi.core.errors import InputError
from autovoi.core.parameters import JOB_GROUPS, MEASURES, one_of
from autovoi.core.statuses import Status
from autovoi.core.tract_names import Side
from autovoi.core.work import Progress, Work
from AutoVOISeedingLib.jobs import Steps, Watched
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import display, lesions, own_data, rois, scans, vois
from AutoVOISeedingLib.logic.own_data import image_of
from AutoVOISeedingLib.logic.preview import Preview
from AutoVOISeedingLib.logic.session import EditsWouldBeLost, Result, Session, tracts_of
from AutoVOISeedingLib.nodes import regions, tables, visibility, volumes

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles
    from autovoi.tracts.protocols import Protocol
    from AutoVOISeedingLib.state import State


def with_sides_apart(found: "Bundles") -> "Bundles":
    """The right side's tracts are paler, where they would have the colour of the left side's."""
    colours = {bundle.name: bundle.colour for bundle in found}
    for bundle in found:
        if bundle.tract.side == Side.RIGHT and bundle.colour == colours.get(bundle.tract.opposite or ""):
            colours[bundle.name] = paler(bundle.colour)
    items = tuple(replace(bundle, colour=colours[bundle.name]) for bundle in found)
    return replace(
        found, items=items, protocols=tuple(replace(one, colour=colours[one.name]) for one in found.protocols)
    )


def _repainted(placed: "Protocol", before: "Protocol", painted: "Protocol", state: "State") -> "Protocol | None":
    """`placed` with the strokes that made `painted` of `before`; None if it lacks an ROI that they were on."""
    protocols, dti = engine.protocols, state.dti
    new, old, mine = (
        {f"{roi.role}: {roi.name}": protocols.mask_of([roi], dti) for roi in regions.without_shapes(one).rois}
        for one in (placed, before, painted)
    )
    empty = np.zeros(dti.grid.shape, bool)
    for title in old | mine:
        was, now = old.get(title, empty), mine.get(title, empty)
        if np.array_equal(was, now):
            continue
        if title in old and title not in new:
            return None
        new[title] = np.where(was == now, new.get(title, empty), now) if title in mine else empty
    return protocols.with_masks(placed, new, dti) if old else None


def _carried_over(
    before: "State", own: dict[str, "Protocol"], found: "Bundles", given: Any, discards: bool, work: Work
) -> "State":
    """`found` in the place of the tracts of `before`, with the user's work. `own` are their ROIs as they are now."""
    # A tract that the user made because the atlas failed does not give way to another failure.
    failed = [name for name in before.originals if name in found and not len(found[name].fibres)]
    found = engine.voi_tracts.without(found, failed)
    state, old = replace(before, unpainted={}).with_tracts(found), before.tracts
    if old is None:
        return state
    for bundle in old:
        name, mine = bundle.name, own.get(bundle.name)
        shapes = regions.shapes_of(mine) if mine else []
        if not shapes and name not in before.edits and name not in before.unpainted:
            continue
        if name not in found:  # it stays as it is
            kept = replace(
                old, items=(engine.editing.beside(bundle, found.lesion, work),), protocols=(mine,) if mine else ()
            )
            state = replace(
                state, unpainted=state.unpainted | {name: before.unpainted.get(name) or _as_placed(name, mine)}
            )
            state = state.with_edits(name, before.edits.get(name, ()))
            state = replace(state, originals=before.originals, tracts=state.tracts or found)  # `found` may be empty
            state = state.joined_by(engine.state.as_added(replace(kept, chosen={}), {name: name}, old), work)
            continue
        placed = protocol = found.protocol_of(name)
        if name in before.unpainted:
            protocol = placed and mine and _repainted(placed, before.unpainted[name], mine, before)
        if protocol is None and (shapes or name in before.unpainted):
            if not discards:
                message = _(
                    "{name} was made or painted by hand in a way that cannot be carried over, and would be replaced."
                )
                raise EditsWouldBeLost(message.format(name=name))
            protocol, shapes = placed, shapes if placed else []
        source = found
        if protocol is not None and placed is not None and protocol is not placed:
            source = rois.dissected(state, protocol, given, work)
            state = replace(state, unpainted=state.unpainted | {name: placed})
        filters = [roi for roi in shapes if mine and roi not in regions.split_filters(mine)[0].rois]
        protocol = protocol and replace(protocol, rois=(*protocol.rois, *filters))
        state = rois.corrected(state, source, name, protocol, discards, work)
    return state


def _as_placed(name: str, protocol: "Protocol | None") -> "Protocol":
    return regions.without_shapes(protocol) if protocol else engine.protocols.Protocol.named(name)


def _warp(session: Session, state: "State", transform: Any) -> Any:
    """A file stays a file. A transform node is the one that puts the source on the scan in Slicer's views."""
    if not volumes.is_node(transform):
        return transform
    grid = engine.demons.working_grid(engine.references.Reference.of("", state.dti).fa, 2)
    general, before, after = vtk.vtkGeneralTransform(), vtk.vtkPoints(), vtk.vtkPoints()
    parent = session.nodes.get("Input").GetParentTransformNode()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(parent, transform, general)
    before.SetData(numpy_support.numpy_to_vtk(engine.warp.points_of(grid).reshape(-1, 3), deep=True))
    general.TransformPoints(before, after)
    points = numpy_support.vtk_to_numpy(after.GetData()).reshape(*grid.shape, 3)
    return engine.transform_files.checked(engine.warp.Warp.through(points, grid))


def _replace_tracts(session: Session, state: "State", found: "Bundles", given: Any = None) -> Steps[Result]:
    own, discards = {}, session.discards
    for stored in state.tracts.protocols if state.tracts else ():
        own[stored.name] = rois.protocol_of(session, state, stored.name)
        state = rois.noting_painting(state, own[stored.name])
    found = with_sides_apart(found)

    def replaced(work: Work) -> "State":
        """A VOI that has a bundle is judged by that as it is shown, with its edits."""
        return _carried_over(state, own, found, given, discards, work).with_voi_names(state.bundles, work)

    yield from session.commit((yield from session.compute(replaced)), way="tracts")
    if session.nodes.get("TractRois"):
        with session.showing():
            session.nodes.remove("TractRois")
    return session.result()


def tractTable(session: Session) -> list[Row]:
    """The rows of the tracts' bundles.csv, with colour, visible, group and edited."""
    session.catch_up()
    state, rows = session.state, []
    if state is None:
        return []
    groups = {protocol.name: protocol.group for protocol in state.tracts.protocols} if state.tracts else {}
    for bundle in state.tracts or ():
        node = session.fibre_node(bundle.name)
        lines = node and engine.fibres.line_display(node)
        visible = lines is not None and visibility.is_wanted(lines)
        shown = {"colour": bundle.colour, "visible": visible, "group": groups.get(bundle.name)}
        rows.append(bundle.row() | shown | {"edited": bool(bundle.details.get("edited"))})
    return engine.distances.nearest_first(rows)


def set_visible(session: Session, visible: dict[str, bool]) -> None:
    tracts = tracts_of(session.state)
    with session.showing():
        for name, on in visible.items():
            engine.outputs.set_fibres_visible(session.nodes, tracts[name].name, bool(on))


def showOnlyTracts(session: Session, names: Sequence[str] | None) -> None:
    """Show some tracts alone.

    Args:
        names: Their names, or None for all.
    """
    tracts = tracts_of(session.state)
    chosen = list(tracts) if names is None else [tracts[name] for name in names]
    set_visible(session, {bundle.name: bundle in chosen for bundle in tracts})


def centreViewsOnTract(session: Session, name: str) -> None:
    """Move the slices and the cameras to a tract.

    Args:
        name: The tract's name.
    """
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


def plotProfile(session: Session, name: str, measure: str = "fa", *, spread: bool = False) -> Steps[Any]:
    """A chart of a measure along a tract, with the other side's and the controls' band if there are any.

    Args:
        name: The tract's name.
        measure: Such as "fa", "md" or "cross_section_mm2", or the name of one of the `maps`.
        spread: Also draw one standard deviation over the fibres, above and below.
    """
    state = yield from session.current()
    tracts = tracts_of(state)
    both_sides = (name, tracts[name].tract.opposite)
    chosen = replace(tracts, items=tuple(each for each in tracts if each.name in both_sides and len(each.fibres)))
    if measure in own_data.maps(session):
        chosen = yield from own_data.with_maps(session, chosen)
    elif measure != CROSS_SECTION:
        measure = one_of(MEASURES, "measure", measure)
        chosen = replace(chosen, settings=replace(tracts.settings, measures=(measure,)), maps=())
    rows = yield from session.compute(lambda work: chosen.profiles())
    if measure == CROSS_SECTION and rows and not any(measure in row for row in rows):
        raise InputError(_("An earlier release made these tracts, and gave no cross-sections. Name them again."))
    if not rows:
        raise InputError(_("{name} has no fibres, so it has no profile.").format(name=name))

    series, spreads = {}, {}
    for bundle in chosen:
        own = [row for row in rows if row["name"] == bundle.name]
        title = bundle.name if bundle.status == Status.OK else f"{bundle.name} ({bundle.status})"
        series[title] = [(row["node"], row.get(measure)) for row in own]
        if bool(spread) and measure != CROSS_SECTION:
            spreads[f"{bundle.name} ± SD"] = _spread_lines(own, measure)
    grey, column = {}, chosen.columns[measure]
    if tracts.controls and (band := tracts.controls.bands.get(tracts[name].name, {}).get(measure)):
        grey[_("Controls ± 2 SD")] = [point for edge in band.usual_range() for point in enumerate([*edge, None], 1)]
    y = (
        f"{column.heading} ({column.unit})"
        if column.unit == DIFFUSIVITY or measure == CROSS_SECTION
        else column.heading
    )
    ends = _("Node, from the {runs_from} to the {runs_to}").format(**rows[0])
    with session.changing():
        chart = tables.write_plot(
            session.nodes, _("Along-tract profile"), _("Node"), y, series, thin=spreads, grey=grey
        )
        chart.SetXAxisTitle(ends)
    return chart


def findTracts(
    session: Session,
    volume: Any = None,
    *,
    mask: Any = None,
    only: Sequence[str] | str | None = None,
    atlas: str | None = None,
    templates: str | None = None,
    template: str | None = None,
    t1: Any = None,
    transform: Any = None,
    fibres: Any = None,
    maps: Mapping[str, Any] | None = None,
    controls: str | None = None,
    discardEdits: bool = False,
    **parameters: Any,
) -> Steps[Result]:
    """Named tracts from the current VOIs, as `autovoi.find_tracts`.

    Args:
        volume: A DTI or DWI node; by default the current input.
        mask: A label map or segmentation of the brain; by default the one that the scan has, or else automatic.
        only: The names of the tracts to find; "CST" stands for both sides, and "all" for every one.
        atlas: An atlas folder, saved ROIs or "landmarks", instead of the built-in atlas.
        templates: A folder of a lab's templates, instead of an atlas.
        template: Which of them to use, with fusion="single".
        t1: This scan's T1 image, aligned with it, as a node or a file.
        transform: A transform node or ITK file that takes the place of the registration.
        fibres: Another program's tractogram, as a fibre node or a file. Its fibres are named, and none are tracked.
        maps: As for `setMaps`. By default those that are set.
        controls: As for `setControls`. By default those that are set.
        discardEdits: Go ahead even if that loses edits that cannot be carried over.
        **parameters: Those below, with voiCount for count. They stay set; None returns one to the method. But
            `seeds` holds for this call alone, and the one that is set for the VOIs does not count.
    """
    seeds = parameters.pop(
        "seeds", None
    )  # those of the VOIs would thin the tracts, and these must not change the VOIs'
    scans.choose(session, volume, mask, parameters)
    state = yield from session.current(anew=True)
    lesion, maps = lesions.source_of(session.nodes), own_data.maps(session) if maps is None else maps
    images = yield from own_data.read_maps(session, maps)
    given = yield from own_data.fibres_of(session, fibres)
    if fibres is None:
        state = yield from vois.with_vois(session, state)
    options, t1, warp = session.parameters.of(*JOB_GROUPS), image_of(session, t1), _warp(session, state, transform)
    options.update(only=only, atlas=atlas, templates=templates, template=template, t1=t1, transform=warp)
    options.update(lesion=lesion, fibres=given, vois=state.vois, seeds=seeds)
    options["controls"] = controls = controls or own_data.controls(session)
    if not templates:
        options["registration"] = "fa"  # an atlas has nothing else

    threads, preview = session.threads(), Preview(session, state)

    def track(progress: Progress) -> "Bundles":
        found = engine.tracts.find_tracts(state.analysis, threads=threads, progress=progress, **options)
        return engine.maps.with_maps(found, images)

    try:
        found = yield Watched(track, preview.update)
        if found.used_vois is not None:
            state = state.with_vois(found.used_vois)
        result = yield from _replace_tracts(session, state, found, given)
    finally:
        preview.remove()
    own_data.keep_maps(session, maps, images)
    own_data.keep_fibres(session, fibres)
    own_data.keep_controls(session, controls)
    return result


def setTractVisible(session: Session, name: str, visible: bool) -> None:
    """Show or hide a tract.

    Args:
        name: The tract's name.
        visible: True to show, False to hide.
    """
    set_visible(session, {name: visible})


def propagate(
    session: Session,
    source: Any,
    bundles: Any,
    *,
    t1: Any = None,
    sourceT1: Any = None,
    transform: Any = None,
    **options: Any,
) -> Steps[Result]:
    """Track the counterparts of another scan's bundles (Autotract).

    Args:
        source: That scan, as a file or a DTI node.
        bundles: A folder of fibre files, or a list of fibre nodes.
        t1: This scan's T1 image, aligned with it, as a node or a file.
        sourceT1: The source's T1 image, as a node or a file.
        transform: A transform node or ITK file that takes the place of the registration.
        **options: Further keywords of `autovoi.propagate`.
    """
    state = yield from session.current(anew=True)
    if volumes.is_node(source):
        source = yield from session.compute(engine.scans.ScanCopy.of(source, None, False).build)
    if isinstance(bundles, list | tuple):
        bundles = {node.GetName(): engine.fibres.from_polydata(node.GetPolyData()) for node in bundles}
    options = session.parameters.of("tracking", "measures", "lab") | options
    options |= {"t1": image_of(session, t1), "source_t1": image_of(session, sourceT1)}
    options["transform"] = _warp(session, state, transform)
    found = yield from session.compute(
        lambda work: engine.autotract.propagate(
            state.analysis, source, bundles, threads=work.threads, progress=work.progress, **options
        )
    )
    found = yield from own_data.with_maps(session, found)
    return (yield from _replace_tracts(session, state, found))
