"""The chosen tract's planes and boxes."""

from collections.abc import Callable
from typing import Any

from AutoVOISeedingLib.panel.controls import fill, single_shot
from AutoVOISeedingLib.panel.section import Section, Services
from AutoVOISeedingLib.panel.shapes import AFTER_DRAG_MS, OPERATORS, Handles, rule_title


class TractRulesSection(Section):
    def __init__(self, services: Services, handles: Handles, chosen: Callable[[], list[str]]) -> None:
        super().__init__(services, "TractRules")
        ui, logic = self.ui, self.logic
        self._handles, self._chosen = handles, chosen
        self._nodes: list[Any] = []
        self._held: Any = None  # the node of the list's chosen line
        self._trackTimer = single_shot(lambda: self.start(logic.takeTractMoves))
        self.onClick(ui.addPlane, lambda: self._create("plane"))
        self.onClick(ui.addBox, lambda: self._create("box"))
        self.on(ui.shapes, "activated(int)", lambda: self._hold(self._nodes[ui.shapes.currentIndex]))
        self.onClick(ui.tilt, services.refreshSoon)
        self.onClick(ui.removeRule, lambda: self.start(logic.removeTractRule, chosen()[0], ui.shapes.currentIndex))

    @property
    def idle(self) -> bool:
        return not self._trackTimer.isActive()

    def trackSoon(self) -> None:
        self._trackTimer.start(AFTER_DRAG_MS)

    def reset(self) -> None:
        self._trackTimer.stop()
        self._held = None
        self._handles.give(None, [])

    def _hold(self, node: Any) -> None:
        self._held = node
        if node is not None:
            self._handles.bringIntoView(node)
        self.services.refreshSoon()

    def _create(self, shape: str) -> None:
        operator = OPERATORS[self.ui.operator.currentIndex]
        self.start(self.logic.createTractRule, self._chosen()[0], operator, shape, then=self._hold)

    def refresh(self) -> None:
        ui, chosen = self.ui, self._chosen()
        rules = self.logic.tractRules(chosen[0]) if len(chosen) == 1 else []
        self._nodes = [node for _operator, node in rules]
        fill(ui.shapes, [rule_title(number, *rule) for number, rule in enumerate(rules, 1)])
        ui.shapes.currentIndex = self._nodes.index(self._held) if self._held in self._nodes else 0
        is_shown = rules and self.logic.displayOptions()["way"] == "tracts"
        self._handles.give(self._nodes[ui.shapes.currentIndex] if is_shown else None, [], tilt=ui.tilt.checked)
        ui.operator.enabled = ui.addPlane.enabled = ui.addBox.enabled = len(chosen) == 1
        ui.shapes.visible = ui.tilt.visible = ui.removeRule.visible = bool(rules)
