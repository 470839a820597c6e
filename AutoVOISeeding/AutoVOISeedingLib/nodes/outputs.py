"""Keeps the scene's nodes equal to a `State`, touching only what changed."""

import re
import zlib
from collections.abc import Container, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import vtk
from slicer.i18n import tr as _

from autovoi.bundles.bundle import Bundle
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.planning.lesions.distances import nearest_first
from autovoi.planning.lesions.lesion import Lesion
from autovoi.vois.collection import Vois
from autovoi.vois.voi import Voi
from AutoVOISeedingLib.nodes import (
    anatomy,
    deviations,
    fibres,
    lesions,
    outlines,
    overlaps,
    regions,
    segments,
    tables,
    views,
    visibility,
)
from AutoVOISeedingLib.nodes.registry import Registry, display_nodes
from AutoVOISeedingLib.nodes.segments import SEGMENTATION
from AutoVOISeedingLib.nodes.volumes import between, write_volume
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
    return {fibre_role(key): bundle for key, bundle in state.filled().items()} if state else {}


def _renamed(registry: Registry, bundles: dict[str, Bundle]) -> dict[str, str]:
    """For each tract that has a new name, and so a new role, the role that its node still has."""
    left = {
        held: role for role, (_stamp, held) in registry.fibres.items() if role not in bundles and registry.get(role)
    }
    new = {
        role: one.fibres for role, one in bundles.items() if role.startswith(TRACT_FIBRES) and not registry.get(role)
    }
    return {role: left[held] for role, held in new.items() if left.get(held, "").startswith(TRACT_FIBRES)}


def unshown(registry: Registry, state: State) -> dict[str, Bundle]:
    """The bundles whose fibres no node holds yet."""
    bundles, held = filled_bundles(state), {role: lines for role, (_stamp, lines) in registry.fibres.items()}
    renamed = _renamed(registry, bundles)
    return {role: bundle for role, bundle in bundles.items() if held.get(renamed.get(role, role)) is not bundle.fibres}


def check_untouched(registry: Registry, state: State) -> None:
    """Raises if `state` would overwrite a node that another module changed while a step ran."""
    bundles = filled_bundles(state)
    for role, (_stamp, held) in list(registry.fibres.items()):
        is_replaced = role not in bundles or bundles[role].fibres is not held
        if is_replaced and registry.get(role) and fibres.changed_fibres(registry, role, held) is not None:
            message = _("{name} was edited while this step ran. That edit is kept; repeat the step.")
            raise InputError(message.format(name=registry.get(role).GetName()))


def read_vois(node: Any, scan: Any, grid: Grid) -> list[Voi]:
    """The segmentation as VOIs. A segment that the user added gets the next free number; an empty one is no VOI."""
    seen_from_node = Grid(grid.shape, np.linalg.inv(between(node, scan)) @ grid.affine)
    found, vois, taken = segments.read_segments(node, seen_from_node), [], set[str]()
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


def _places(vois: Vois | None) -> dict[int, bytes]:
    return {voi.id: voi.voxels.astype(np.int64).tobytes() for voi in vois or ()}


def show_colour_fa(registry: Registry, state: State) -> Any:
    node = registry.node("ColourFA", "vtkMRMLVectorVolumeNode", registry.titled("Colour FA"))
    views.show_as_colours(write_volume(node, state.dti.colour_fa(), state.dti.stored))
    return node


def _show_vois(registry: Registry, vois: Vois, shown: Vois | None = None) -> Iterator[None]:
    colours = registry.node("VoiColours", "vtkMRMLColorTableNode", "VOI colours")
    tables.write_colours(colours, {voi.id: (voi.name, voi.colour) for voi in vois})
    wanted = [segments.Segment(segment_id(voi.id), voi.name, voi.colour, voi.voxels) for voi in vois]
    if shown is not None and _places(shown) == _places(vois):
        segments.relabel(registry.get("VoiSegmentation"), wanted)
        return
    labels = write_volume(
        registry.node("VoiLabelMap", "vtkMRMLLabelMapVolumeNode", registry.titled("VOI labels")),
        vois.labels,
        vois.dti.stored,
    )
    labels.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    yield
    node = registry.node("VoiSegmentation", SEGMENTATION, registry.titled("VOIs"))
    yield
    segments.write_segments(node, wanted, vois.dti.stored)
    node.SetNodeReferenceID(node.GetReferenceImageGeometryReferenceRole(), labels.GetID())


def _show_rules(registry: Registry, state: State) -> None:
    """Planes and boxes take the shape that the state has for them, which is how their drags are undone."""
    used = set()
    for voi in state.vois or ():
        for rule, (role, _segmentId) in zip(voi.rules, state.links.get(voi.id, ()), strict=True):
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
                if roi.name in registry.shapes:  # the user deleted it, which its tract is still to follow
                    continue
                className = regions.PLANE if region.flat else regions.BOX
                node = registry.node(roi.name, className, f"{operator.upper()} {protocol.name}")
                regions.set_look(node, RULE_COLOURS[operator])
            regions.place(registry, roi.name, region)
    registry.remove_all(("Rule", regions.SHAPE), used)
    for role in [role for role in registry.shapes if role.startswith(regions.SHAPE) and role not in used]:
        del registry.shapes[role]  # so that Undo can bring it back


def _show_bundles(registry: Registry, state: State, polydata: dict[str, vtk.vtkPolyData]) -> Iterator[None]:
    bundles = filled_bundles(state)
    for role, before in _renamed(registry, bundles).items():
        registry.set(role, registry.get(before))
        registry.set(before, None)
        registry.fibres[role] = registry.fibres.pop(before)
    # Adding and removing nodes is the slow part. While a slider moves, bundles are missing, and nodes are only emptied.
    is_tracked = len(state.bundles) == len(state.vois or ())
    for role in dict.fromkeys([*registry.roles("FibresOf"), *registry.fibres]):
        if role in bundles:
            continue
        if is_tracked or role.startswith(TRACT_FIBRES) or not registry.get(role):
            yield from registry.remove_in_parts(role)
        else:
            fibres.clear_fibres(registry.get(role))
            registry.fibres.pop(role, None)
        yield
    for role, bundle in bundles.items():
        if role in polydata:
            folder = "Tracts" if role.startswith(TRACT_FIBRES) else "Bundles"
            node = registry.node(role, fibres.node_class(registry.scene), bundle.name, folder)
            yield
            fibres.show_fibres(node, polydata[role])
            fibres.hold(registry, role, bundle.fibres)
        if node := registry.get(role):
            node.SetName(bundle.name)
            fibres.set_colour(node, bundle.colour)
        yield


def _lesion_of(state: State | None) -> Lesion | None:
    return state.tracts.lesion if state and state.tracts else None


def colour_again(registry: Registry, state: State, role: str) -> None:
    """For a node that got new fibres or another lesion."""
    if lesions.is_coloured(registry.get(role)):
        lesions.colour_by_distance(registry, registry.get(role), _lesion_of(state))


def _show_planning(
    registry: Registry, state: State, shown: State | None, redrawn: Container[str], mending: bool
) -> Iterator[None]:
    lesion, bundles = _lesion_of(state), filled_bundles(state)
    is_another = shown is None or lesion is not _lesion_of(shown)
    if is_another or (mending and not registry.get(lesions.SHOWN)):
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


def show(
    registry: Registry, state: State, shown: State | None, polydata: dict[str, vtk.vtkPolyData], mending: bool
) -> Iterator[None]:
    """Change the nodes, yielding between changes. They hold `shown` now; `polydata` is for the `unshown` bundles.

    With `mending`, a colour map or a lesion's node that the user deleted is made again.
    """
    if shown is not None and shown.dti is not state.dti:
        shown = None
    if shown is None:
        registry.remove_all(("Stage", "Seed", "Reception", "Plot", "TractRois", "Detectability"))
    if shown is None or (mending and not registry.get("ColourFA")):
        registry.set_text("Stage", "")
        show_colour_fa(registry, state)
        anatomy.show_scan(registry)
        views.darken_3d(registry.scene)
        yield
    whole = registry.get("VoiLabelMap") and registry.get("VoiSegmentation") and registry.get("VoiColours")
    if state.vois is None:
        registry.remove_all("Voi")
    elif shown is None or not whole:
        yield from _show_vois(registry, state.vois)
    elif shown.vois is not state.vois and _looks(shown.vois) != _looks(state.vois):
        yield from _show_vois(registry, state.vois, shown.vois)
    _show_rules(registry, state)
    yield
    yield from _show_bundles(registry, state, polydata)
    yield from _show_planning(registry, state, shown, polydata, mending)
    _show_tables(registry, state)


def is_voi_visible(registry: Registry, number: int) -> bool:
    node = registry.get("VoiSegmentation")
    return node is None or bool(node.GetDisplayNode().GetSegmentVisibility(segment_id(number)))


def set_fibres_visible(registry: Registry, key: int | str, visible: bool) -> None:
    node = registry.get(fibre_role(key))
    if display := node and fibres.line_display(node):
        visibility.set_wanted(display, visible)


def _is_ticked(registry: Registry, key: int | str) -> bool:
    node = registry.get(fibre_role(key))
    return node is not None and any(map(visibility.is_wanted, display_nodes(node)))


def show_legend(registry: Registry) -> None:
    lesions.show_legend(registry, any(map(lesions.is_coloured, registry.owned(TRACT_FIBRES))))


def show_outlines(registry: Registry, state: State) -> None:
    def is_shown(role: str) -> bool:
        node = registry.get(role)
        return node is not None and any(display.GetVisibility() for display in display_nodes(node))

    bundles = {} if registry.text("OutlinesHidden") else filled_bundles(state)
    outlines.show_outlines(registry, [bundle for role, bundle in bundles.items() if is_shown(role)], state.dti.grid)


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
    deviations.remove_stale_ring(registry, (one for one in state.tracts or () if _is_ticked(registry, one.name)))
    of_tracts = registry.owned((TRACT_FIBRES, regions.SHAPE, lesions.MARGIN, lesions.SHOWN, lesions.LEGEND))
    of_tracts += registry.owned(deviations.RING)
    visibility.cover(of_tracts, visibility.OTHER_WAY, registry.text("Way") == "vois")
    rois = registry.get("TractRois")
    visibility.cover(of_vois, visibility.PAINTING, rois is not None and visibility.is_wanted(rois.GetDisplayNode()))
    show_outlines(registry, state)
    if state.vois is not None:
        overlaps.show_overlapping(registry, state.vois, {segment_id(voi.id): voi for voi in state.vois})
