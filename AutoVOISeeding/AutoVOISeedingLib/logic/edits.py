"""What the user has done to the nodes themselves: painting, dragging, editing in other modules, and deleting."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.parameters import Settings
from autovoi.core.regions import Rule
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.cases import Case, Compute
from AutoVOISeedingLib.nodes import regions, segments
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.observing import Observers

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle
    from autovoi.tracking.planes import Planes
    from autovoi.vois.collection import Vois
    from AutoVOISeedingLib.state import State


RECEPTION = ("Reception1", "Reception2")


def planes_of(vois: "Vois", voi: int | str, settings: Settings) -> "Planes":
    return vois.planes(voi, replace(settings, method=vois.settings.method))


def planes_shown_for(nodes: Registry, state: "State") -> int | None:
    number = int(nodes.text("PlanesShownFor") or 0)
    return number if state.vois is not None and number in state.vois else None


def remove_unwanted_planes(nodes: Registry, state: "State") -> Iterator[None]:
    """Yields between nodes: in a scene with many bundles, each takes a while to remove."""
    if planes_shown_for(nodes, state) is None:
        for role in nodes.roles("Reception"):
            yield from nodes.remove_in_parts(role)
            yield


def show_reception_planes(nodes: Registry, state: "State", settings: Settings) -> None:
    number, vois = planes_shown_for(nodes, state), state.vois
    if number is None or vois is None or not (reception := planes_of(vois, number, settings).reception):
        nodes.remove_all("Reception")
        return
    for index, (role, plane) in enumerate(zip(RECEPTION, reception, strict=True), 1):
        is_new = nodes.get(role) is None
        name = _("Reception plane {index} of {name}").format(index=index, name=vois[number].name)
        node = nodes.node(role, regions.PLANE, name)
        if is_new:
            regions.set_look(node, vois[number].colour)
        node.GetDisplayNode().SetSelectedColor(*vois[number].colour)
        regions.place(nodes, role, regions.outline_of(plane))


def _with_painting(case: Case, state: "State") -> "State":
    node = case.nodes.get("VoiSegmentation")
    if state.vois is None or node is None or segments.stamp(node) == case.painting:
        return state
    vois = engine.outputs.with_painting(
        state.vois, engine.outputs.read_vois(node, case.nodes.get("Input"), state.dti.grid)
    )
    if vois is state.vois:
        case.painting = segments.stamp(node)
        return state
    case.painting = None
    return state.with_vois(vois)


def _with_dragged_planes(nodes: Registry, state: "State", shown: "State", settings: Settings) -> "State":
    """A dragged plane becomes the rectangle that the user sees; the other stays the VOI's cross-section."""
    number = planes_shown_for(nodes, state)
    if number is None or state.vois is None or shown.vois is None or not all(map(nodes.get, RECEPTION)):
        return state
    before = planes_of(shown.vois, number, settings).reception or ()
    planes = []
    for role, old in zip(RECEPTION, before, strict=False):
        seen = regions.read_shape(nodes, role)
        planes.append(old if regions.same_region(regions.outline_of(old), seen) else seen)
    if tuple(planes) == before:
        return state
    return state.with_vois(state.vois.with_reception(number, tuple(planes)))


def _with_rules_as_they_are(nodes: Registry, state: "State") -> "State":
    vois, all_links = state.vois, dict(state.links)
    if vois is None:
        return state
    for voi in list(vois):
        rules, links = [], []
        for rule, (role, segmentId) in zip(voi.rules, state.links.get(voi.id, ()), strict=True):
            source = nodes.get(role)
            if source is None or (segmentId and not source.GetSegmentation().GetSegment(segmentId)):
                continue  # deleted
            region = regions.read_shape(nodes, role, segmentId)
            rules.append(rule if regions.same_region(rule.region, region) else Rule(rule.operator, region))
            links.append((role, segmentId))
        if tuple(rules) != voi.rules:
            vois, all_links[voi.id] = vois.with_rules(voi, rules), tuple(links)
    if vois is state.vois:
        return state
    return replace(state, links=all_links).with_vois(vois)


def _with_label(state: "State", key: int | str, bundle: "Bundle", node: Any) -> "State":
    """With the name and colour that a bundle's node has."""
    display = engine.fibres.line_display(node)
    red, green, blue = (round(255 * channel) / 255 for channel in (display.GetColor() if display else bundle.colour))
    name, colour = " ".join(node.GetName().split()), (red, green, blue)
    if np.allclose(colour, bundle.colour, rtol=0, atol=1 / 255):
        return state if node.GetName() == bundle.name else state.relabelled(key, name, bundle.colour)
    return state.relabelled(key, name, colour)


def with_nodes_as_they_are(case: Case, state: "State", settings: Settings, compute: Compute) -> Steps["State"]:
    """`state` with each bundle as its node shows it, and without those whose nodes were deleted."""
    nodes, outputs = case.nodes, engine.outputs
    if state.vois is not None and nodes.get("VoiSegmentation") is None:
        state = replace(state.with_vois(replace(state.vois, items=())), vois=None)
    state = state.without([key for key in state.filled() if nodes.get(outputs.fibre_role(key)) is None])
    for key, bundle in state.filled().items():
        role = outputs.fibre_role(key)
        if (node := nodes.get(role)) is None:  # meanwhile
            continue
        if (fibres := engine.fibres.changed_fibres(nodes, role, bundle.fibres)) is not None:
            engine.fibres.hold(nodes, role, fibres)
            state = yield from compute(partial(state.adopting, key, fibres, settings))
        state = _with_label(state, key, bundle, node)
    return state


def with_edits(case: Case, state: "State", settings: Settings) -> "State":
    """`state` as the nodes have it now; `state` itself if nothing was done to them."""
    edited = _with_dragged_planes(case.nodes, _with_painting(case, state), state, settings)
    return _with_rules_as_they_are(case.nodes, edited)


class Drags:
    """Drags of planes and boxes, so that all the steps of one are undone together."""

    def __init__(self, moved: Callable[[], None]) -> None:
        self._moved = moved
        self._observers = Observers()
        self._nodes: list[Any] = []
        self.active = False
        self._has_undo_step = False

    def watch(self, nodes: list[Any]) -> None:
        markups = [node for node in nodes if node.IsA("vtkMRMLMarkupsNode")]
        if markups == self._nodes:
            return
        self._observers.clear()
        self._nodes, self.active, self._has_undo_step = markups, False, False
        for node in markups:
            self._observers.add(node, node.PointStartInteractionEvent, self._start)
            self._observers.add(node, node.PointEndInteractionEvent, self._end)
            for event in ("ModifiedEvent", node.PointModifiedEvent):
                self._observers.add(node, event, lambda *_event: self._moved())

    def removed(self, node: Any) -> None:
        if node in self._nodes:
            self._moved()

    def _start(self, *_event: Any) -> None:
        self.active, self._has_undo_step = True, False

    def _end(self, *_event: Any) -> None:
        self.active = False
        self._moved()

    def continues(self, changed: bool) -> bool:
        """Call it each time that the nodes are read. Returns whether a change belongs to the last undo step."""
        continued = self._has_undo_step
        self._has_undo_step = self.active and (continued or changed)
        return continued
