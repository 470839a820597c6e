"""The chosen VOI's seeding, reception planes and rules."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from slicer.i18n import tr as _

from AutoVOISeedingLib.nodes.registry import is_output
from AutoVOISeedingLib.nodes.segments import names_in
from AutoVOISeedingLib.panel.controls import ask_folder, fill, single_shot
from AutoVOISeedingLib.panel.runner import Keywords
from AutoVOISeedingLib.panel.section import Section, Services
from AutoVOISeedingLib.panel.shapes import AFTER_DRAG_MS, OPERATORS, Handles, rule_title


@dataclass(frozen=True)
class _Shape:
    """A line of the list: a reception plane, or a rule with its place in the VOI's rules."""

    title: str
    node: Any
    rule: int | None = None

    @property
    def markup(self) -> Any:
        return self.node if self.node and self.node.IsA("vtkMRMLMarkupsNode") else None


class SeedingSection(Section):
    def __init__(
        self,
        services: Services,
        handles: Handles,
        chosen: Callable[[], list[int]],
        seeding: Callable[[], Keywords],
    ) -> None:
        super().__init__(services, "Seeding")
        ui, logic = self.ui, self.logic
        self._handles, self._chosen = handles, chosen
        self._shapes: list[_Shape] = []
        self._held: Any = None  # the node of the list's chosen line
        self._chosenBefore: list[int] = []
        self._trackTimer = single_shot(lambda: self.start(logic.takeEdits))
        services.selectors.add(ui.ruleNode)
        self.on(ui.ruleNode, "currentNodeChanged(vtkMRMLNode*)", services.refreshSoon)
        self.onClick(ui.applyToChosen, lambda: self.start(logic.setSeeding, chosen(), **seeding()))
        self.onClick(ui.showSeeds, lambda: self.start(logic.showSeeds, chosen() if ui.showSeeds.checked else []))
        self.onClick(ui.reception, self._showPlanes)
        self.onClick(ui.resetPlanes, lambda: self.start(logic.resetReceptionPlanes, chosen()[0]))
        self.onClick(ui.addPlane, lambda: self._create("plane"))
        self.onClick(ui.addBox, lambda: self._create("box"))
        self.onClick(ui.addNode, self._addNode)
        self.on(ui.shapes, "activated(int)", lambda: self._hold(self._shapes[ui.shapes.currentIndex].node))
        self.onClick(ui.tilt, services.refreshSoon)
        self.onClick(ui.removeRule, self._remove)
        self.onClick(ui.saveRules, self._save)

    @property
    def idle(self) -> bool:
        return not self._trackTimer.isActive()

    def trackSoon(self) -> None:
        """Redo the bundle that a moved plane or box affects."""
        self._trackTimer.start(AFTER_DRAG_MS)

    def reset(self) -> None:
        self._trackTimer.stop()
        self._held, self._chosenBefore = None, []
        self._handles.give(None, [])

    def _hold(self, node: Any) -> None:
        self._held = node
        if node is not None and node.IsA("vtkMRMLMarkupsNode"):
            self._handles.bringIntoView(node)

    def _showPlanes(self) -> None:
        chosen = self._chosen()
        voi = chosen[0] if self.ui.reception.checked and len(chosen) == 1 else None
        self.start(self.logic.showReceptionPlanes, voi, then=lambda planes: self._hold(planes[0] if planes else None))

    def _operator(self) -> str:
        return OPERATORS[self.ui.operator.currentIndex]

    def _create(self, shape: str) -> None:
        self.start(self.logic.createRule, self._chosen()[0], self._operator(), shape, then=self._hold)

    def _addNode(self) -> None:
        segments, node = list(names_in(self.ui.ruleNode.currentNode())), self.ui.ruleNode.currentNode()
        segmentId = segments[self.ui.segment.currentIndex] if segments else ""
        self.start(self.logic.addRule, self._chosen()[0], self._operator(), node, segmentId=segmentId, then=self._hold)

    def _remove(self) -> None:
        self.start(self.logic.removeRule, self._chosen()[0], self._shapes[self.ui.shapes.currentIndex].rule)

    def _save(self) -> None:
        if folder := ask_folder(_("Save the VOI and its rules in an empty folder")):
            self.start(self.logic.saveVoiRules, self._chosen()[0], folder, then=self.saved)

    def _shapesOf(self, voi: int, withPlanes: bool) -> list[_Shape]:
        shapes = []
        if withPlanes:
            rule_nodes = self._ruleNodes()
            planes = [node for node in self.logic.draggableNodes() if node not in rule_nodes]
            for number, plane in enumerate(planes, 1):
                shapes.append(_Shape(_("Reception plane {number}").format(number=number), plane))
        for index, (operator, node, _segmentId) in enumerate(self.logic.rules(voi)):
            shapes.append(_Shape(rule_title(index + 1, operator, node), node, index))
        return shapes

    def _ruleNodes(self) -> list[Any]:
        nodes = []
        for row in self.logic.voiTable():
            nodes += [node for _operator, node, _segmentId in self.logic.rules(row["id"])]
        return nodes

    def _refreshShapes(self, chosen: list[int], planesOf: int | None) -> None:
        ui = self.ui
        self._shapes = self._shapesOf(chosen[0], planesOf == chosen[0]) if len(chosen) == 1 else []
        fill(ui.shapes, [shape.title for shape in self._shapes])
        nodes = [shape.node for shape in self._shapes]
        ui.shapes.currentIndex = nodes.index(self._held) if self._held in nodes else 0
        shape = self._shapes[ui.shapes.currentIndex] if self._shapes else _Shape("", None)
        ui.shapes.enabled, ui.removeRule.enabled = bool(nodes), shape.rule is not None
        ui.tilt.enabled = shape.markup is not None
        ours = [node for node in self.logic.draggableNodes() if is_output(node) and node.IsA("vtkMRMLMarkupsNode")]
        self._handles.give(shape.markup if shape.markup in ours else None, ours, tilt=ui.tilt.checked)

    def refresh(self) -> None:
        ui, chosen, shown = self.ui, self._chosen(), self.logic.displayOptions()
        if not self.services.runner.busy:  # or a box would lose its tick before its step has run
            ui.reception.checked, ui.showSeeds.checked = shown["planes"] is not None, shown["seeds"]
        if chosen != self._chosenBefore:
            self._chosenBefore = chosen
            if ui.reception.checked and len(chosen) == 1 and chosen[0] != shown["planes"]:
                self.start(self.logic.showReceptionPlanes, chosen[0])
        self._refreshShapes(chosen, shown["planes"])
        fill(ui.segment, list(names_in(self.ui.ruleNode.currentNode()).values()))
        ui.segment.visible = ui.segment.count > 0
        ui.applyToChosen.enabled = bool(chosen)
        ui.showSeeds.enabled = bool(chosen) or ui.showSeeds.checked
        ui.reception.enabled = len(chosen) == 1 or ui.reception.checked
        for button in (ui.resetPlanes, ui.addPlane, ui.addBox, ui.addNode, ui.saveRules):
            button.enabled = len(chosen) == 1
