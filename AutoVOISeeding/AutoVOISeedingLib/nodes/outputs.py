"""Keeps the scene's nodes equal to a `State`, touching only what changed."""

import re
import zlib
from collections.abc import Container, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import vtk

from autovoi.bundles.bundle import Bundle
from autovoi.core.grid import Grid
from autovoi.planning.lesions.distances import nearest_first
from autovoi.planning.lesions.lesion import Lesion
from autovoi.vois.collection import Vois
from autovoi.vois.voi import Voi
from AutoVOISeedingLib.nodes import fibres, lesions, regions, segments, tables, views, visibility
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.nodes.segments import SEGMENTATION
from AutoVOISeedingLib.nodes.volumes import write_volume
from AutoVOISeedingLib.state import State

VOI_FIBRES, TRACT_FIBRES = "FibresOfVoi", "FibresOfTract"
RULE_COLOURS = {"and": (0.2, 0.9, 0.3), "or": (0.3, 0.6, 1.0), "not": (1.0, 0.2, 0.2)}


def segment_id(voiId: int) -> str:
    return f"voi_{voiId:03d}"


def fibre_role(key: int | str) -> str:
    """The reference role for a VOI's number or a tract's name, which may hold any character."""
    if isinstance(key, int):
        return f"{VOI_FIBRES}{key}"
    return f"{TRACT_FIBRES}{zlib.crc32(key.encode()):08x}"


def filled_bundles(state: State | None) -> dict[str, Bundle]:
    """The bundles that have fibres, and so a node, by role."""
    if state is None:
        return {}
    by_role = {fibre_role(number): bundle for number, (_recipe, bundle) in state.bundles.items()}
    by_role |= {fibre_role(bundle.name): bundle for bundle in state.tracts or ()}
    return {role: bundle for role, bundle in by_role.items() if len(bundle.fibres)}


def unshown(registry: Registry, state: State, shown: State | None) -> dict[str, Bundle]:
    """The bundles whose fibres no node holds yet."""
    before = filled_bundles(shown)
    return {
        role: bundle
        for role, bundle in filled_bundles(state).items()
        if role not in before or before[role].tracked is not bundle.tracked or not registry.get(role)
    }


def read_vois(node: Any, grid: Grid) -> list[Voi]:
    """The segmentation as VOIs. A segment that the user added gets the next free number; an empty one is no VOI."""
    found, vois, taken = segments.read_segments(node, grid), [], set[str]()
    numbers = {segment.id: int(match[1]) for segment in found if (match := re.fullmatch(r"voi_(\d+)", segment.id))}
    for segment in found:
        if len(segment.voxels):
            number = numbers.setdefault(segment.id, max(numbers.values(), default=0) + 1)
            name = " ".join(segment.name.split())
            if not name or name in taken:
                name = f"{name}_{number:03d}"
            taken.add(name)
            vois.append(Voi(number, name, segment.colour, segment.voxels))
    return sorted(vois, key=lambda voi: voi.id)  # a segment that Undo brought back is the last


def with_painting(vois: Vois, painted: list[Voi]) -> Vois:
    """`vois` with the voxels, names and colours that the segmentation has now; `vois` itself if none differs."""
    known = {voi.id: voi for voi in vois}
    items = tuple(
        replace(known.get(new.id, new), voxels=new.voxels, name=new.name, colour=new.colour) for new in painted
    )
    same = _looks(vois) == _looks(items)
    return vois if same else replace(vois, items=items, edited=True)


def _looks(vois: Any) -> list[Any]:
    return sorted((voi.id, voi.name, voi.colour, voi.voxels.astype(np.int64).tobytes()) for voi in vois or ())


def show_colour_fa(registry: Registry, state: State) -> Any:
    node = registry.node("ColourFA", "vtkMRMLVectorVolumeNode", registry.titled("Colour FA"))
    views.show_as_colours(write_volume(node, state.dti.colour_fa(), state.dti.stored))
    return node


def _show_vois(registry: Registry, vois: Vois) -> Iterator[None]:
    colours = registry.node("VoiColours", "vtkMRMLColorTableNode", "VOI colours")
    tables.write_colours(colours, {voi.id: (voi.name, voi.colour) for voi in vois})
    labels = write_volume(
        registry.node("VoiLabelMap", "vtkMRMLLabelMapVolumeNode", registry.titled("VOI labels")),
        vois.labels,
        vois.dti.stored,
    )
    labels.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    yield
    node = registry.node("VoiSegmentation", SEGMENTATION, registry.titled("VOIs"))
    yield
    segments.write_segments(
        node, [segments.Segment(segment_id(v.id), v.name, v.colour, v.voxels) for v in vois], vois.dti.stored
    )
    node.SetNodeReferenceID(node.GetReferenceImageGeometryReferenceRole(), labels.GetID())


def _show_rules(registry: Registry, state: State) -> None:
    """Planes and boxes take the shape that the state has for them, which is how their drags are undone."""
    used = set()
    for voi in state.vois or ():
        for rule, (role, _) in zip(voi.rules, state.links.get(voi.id, ()), strict=True):
            used.add(role)
            node = registry.get(role)
            if node is None and rule.region.cells.size == 1:
                className = regions.PLANE if rule.region.flat else regions.BOX
                node = registry.node(role, className, f"{rule.operator.upper()} {voi.name}")
                regions.set_look(node, RULE_COLOURS[rule.operator])
            if node and node.IsA("vtkMRMLMarkupsNode"):
                regions.place(registry, role, rule.region)
    for protocol in state.tracts.protocols if state.tracts else ():
        for roi in regions.shapes_of(protocol):
            used.add(roi.name)
            region, operator = roi.regions[0], regions.OPERATORS[roi.role]
            if registry.get(roi.name) is None:
                className = regions.PLANE if region.flat else regions.BOX
                node = registry.node(roi.name, className, f"{operator.upper()} {protocol.name}")
                regions.set_look(node, RULE_COLOURS[operator])
            regions.place(registry, roi.name, region)
    registry.remove_all(("Rule", regions.SHAPE), used)


def _show_bundles(
    registry: Registry, state: State, shown: State | None, polydata: dict[str, vtk.vtkPolyData]
) -> Iterator[None]:
    bundles, before = filled_bundles(state), filled_bundles(shown)
    # Adding and removing nodes is the slow part. While a slider moves, bundles are missing, and nodes are only emptied.
    is_tracked = len(state.bundles) == len(state.vois or ())
    for role in registry.roles("FibresOf"):
        if role in bundles:
            continue
        if is_tracked or role.startswith(TRACT_FIBRES):
            yield from registry.remove_in_parts(role)
        else:
            fibres.clear_fibres(registry.get(role))
        yield
    for role, bundle in bundles.items():
        if role in polydata or before.get(role) is not bundle:
            folder = "Tracts" if role.startswith(TRACT_FIBRES) else "Bundles"
            node = registry.node(role, fibres.node_class(registry.scene), bundle.name, folder)
            if role in polydata:
                yield
                fibres.show_fibres(node, polydata[role])
            fibres.set_colour(node, bundle.colour)
            yield


def _lesion_of(state: State | None) -> Lesion | None:
    return state.tracts.lesion if state and state.tracts else None


def colour_again(registry: Registry, state: State, role: str) -> None:
    """For a node that got new fibres or another lesion."""
    if lesions.is_coloured(registry.get(role)):
        lesions.colour_by_distance(registry, registry.get(role), _lesion_of(state))


def _show_planning(registry: Registry, state: State, shown: State | None, redrawn: Container[str]) -> Iterator[None]:
    lesion, bundles = _lesion_of(state), filled_bundles(state)
    is_another = shown is None or lesion is not _lesion_of(shown)
    if is_another or not registry.get(lesions.SHOWN):
        lesions.show_lesion(registry, lesion, state.dti.stored)
        yield
    registry.remove_all(lesions.MARGIN, {lesions.MARGIN + role for role in bundles})
    for role, bundle in bundles.items():
        if role.startswith(TRACT_FIBRES) and (is_another or role in redrawn):
            colour_again(registry, state, role)
        if role in redrawn and (margin := registry.get(lesions.MARGIN + role)):
            mm = lesions.margin_mm(margin)
            lesions.show_margin(registry, role, bundle, mm, lesions.surface_of(bundle, mm))
            yield


def _show_tables(registry: Registry, state: State) -> None:
    rows = {
        "Bundle": [bundle.row() for _number, (_recipe, bundle) in sorted(state.bundles.items())],
        "Tract": nearest_first(state.tracts.table()) if state.tracts else [],
    }
    for kind, table in rows.items():
        role = f"TableOf{kind}s"
        if table or registry.get(role):
            tables.write_table(registry.node(role, "vtkMRMLTableNode", registry.titled(f"{kind} table")), table)


def show(registry: Registry, state: State, shown: State | None, polydata: dict[str, vtk.vtkPolyData]) -> Iterator[None]:
    """Change the nodes, yielding between changes. They hold `shown` now; `polydata` is for the `unshown` bundles."""
    if shown is not None and shown.dti is not state.dti:
        shown = None
    if shown is None or not registry.get("ColourFA"):
        registry.remove_all(("Stage", "Seed", "Reception", "Plot", "TractRois", "Detectability"))
        registry.set_text("Stage", "")
        views.show_in_slices(registry.scene, show_colour_fa(registry, state))
        yield
    whole = registry.get("VoiLabelMap") and registry.get("VoiSegmentation") and registry.get("VoiColours")
    if state.vois is None:
        registry.remove_all("Voi")
    elif shown is None or not whole or (shown.vois is not state.vois and _looks(shown.vois) != _looks(state.vois)):
        yield from _show_vois(registry, state.vois)
    _show_rules(registry, state)
    yield
    yield from _show_bundles(registry, state, shown, polydata)
    yield from _show_planning(registry, state, shown, polydata)
    _show_tables(registry, state)


def is_voi_visible(registry: Registry, number: int) -> bool:
    node = registry.get("VoiSegmentation")
    return node is None or bool(node.GetDisplayNode().GetSegmentVisibility(segment_id(number)))


def set_fibres_visible(registry: Registry, key: int | str, visible: bool) -> None:
    node = registry.get(fibre_role(key))
    if display := node and fibres.line_display(node):
        visibility.set_wanted(display, visible)


def show_legend(registry: Registry) -> None:
    lesions.show_legend(registry, any(map(lesions.is_coloured, registry.owned(TRACT_FIBRES))))


def show_as_chosen(registry: Registry, state: State) -> None:
    """Hide and show what follows from the user's choices: of VOIs, of the way, and of a tract to paint."""
    for voi in state.vois or ():
        visible = is_voi_visible(registry, voi.id)
        set_fibres_visible(registry, voi.id, visible and not registry.text("BundlesHidden"))
        for role, _segmentId in state.links.get(voi.id, ()):
            visibility.cover(registry.owned(role), visibility.HIDDEN_VOI, not visible)
    of_vois = registry.owned(("VoiSegmentation", "Reception", "Rule", "SeedPoints"))
    visibility.cover(of_vois, visibility.OTHER_WAY, registry.text("Way") == "tracts")
    for role in registry.roles(lesions.MARGIN):
        node = registry.get(role.removeprefix(lesions.MARGIN))
        is_hidden = node is None or not visibility.is_wanted(fibres.line_display(node))
        visibility.cover([registry.get(role)], visibility.HIDDEN_TRACT, is_hidden)
    show_legend(registry)
    of_tracts = registry.owned((TRACT_FIBRES, regions.SHAPE, lesions.MARGIN, lesions.SHOWN, lesions.LEGEND))
    visibility.cover(of_tracts, visibility.OTHER_WAY, registry.text("Way") == "vois")
    rois = registry.get("TractRois")
    visibility.cover(of_vois, visibility.PAINTING, rois is not None and visibility.is_wanted(rois.GetDisplayNode()))
