"""A sortable list of coloured things, in groups or not, that can be shown, hidden and chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import qt

from AutoVOISeedingLib.logic.session import Key
from AutoVOISeedingLib.panel.controls import WARNING, ChosenInSight, single_shot


@dataclass(frozen=True)
class Row:
    key: Key
    colour: tuple[float, float, float]
    visible: bool
    cells: Sequence[Any]
    """The name first and the status last. Numbers sort as numbers, and None is blank."""
    details: str
    needs_care: bool = False
    group: str = ""


class RowList:
    """Drives a QTreeWidget. `edited` is called once after each click or typing, with the changed ticks and names."""

    def __init__(
        self, tree: Any, edited: Callable[[dict[Key, bool], dict[Key, str]], None], closed: Sequence[str] = ()
    ) -> None:
        """The groups of `closed` are so when they first appear."""
        self.tree, self._edited, self._closed = tree, edited, set(closed)
        self._rows: dict[Key, Row] = {}
        self._items: dict[Key, qt.QTreeWidgetItem] = {}
        self._groups: dict[str, qt.QTreeWidgetItem] = {}
        self._order: list[Key] = []
        self._filling = False
        # Ticking a group changes each of its items, and an item must not be rebuilt while it reports a change.
        self._timer = single_shot(self._readEdits)
        tree.connect("itemChanged(QTreeWidgetItem*,int)", self._changed)
        self._inSight = ChosenInSight()
        self._inSight.watch(tree)
        header = tree.header()
        header.stretchLastSection, header.minimumSectionSize = False, 30
        header.setSectionResizeMode(qt.QHeaderView.Fixed)  # fitted once in `show`, and not at each cell's change
        header.setSectionResizeMode(0, qt.QHeaderView.Stretch)
        header.setResizeContentsPrecision(-1)  # from all rows, and not only those in sight
        header.setSortIndicator(-1, qt.Qt.AscendingOrder)

    @property
    def idle(self) -> bool:
        return not self._timer.isActive()

    def item(self, key: Key) -> Any:
        return self._items[key]

    def chosen(self) -> list[Any]:
        """The keys of the selected rows, in the order they were selected, whatever the sorting."""
        selected = [key for key, item in self._items.items() if item.isSelected()]
        self._order = [key for key in dict.fromkeys([*self._order, *selected]) if key in selected]
        return list(self._order)

    def choose(self, key: Key | None) -> None:
        if key in self._items:
            self.tree.clearSelection()
            self.tree.setCurrentItem(self._items[key])
            self._items[key].setSelected(True)

    def details(self) -> str:
        """Of the row that was chosen last."""
        chosen = self.chosen()
        return self._rows[chosen[-1]].details if chosen else ""

    def rename(self, key: Key) -> None:
        item = self._items[key]
        item.setFlags(item.flags() | qt.Qt.ItemIsEditable)
        self.tree.editItem(item, 0)

    def _changed(self, *_item: Any) -> None:
        if not self._filling:
            self._timer.start(0)

    def _readEdits(self) -> None:
        ticks, names = {}, {}
        for key, row in self._rows.items():
            item = self._items[key]
            if (item.checkState(0) == qt.Qt.Checked) != row.visible:
                ticks[key] = not row.visible
            if item.text(0) != row.cells[0]:
                names[key] = item.text(0)
        self._filling = True
        for key in ticks | names:  # the Logic has the last word
            self._fill(self._items[key], self._rows[key])
        self._filling = False
        if ticks or names:
            self._edited(ticks, names)

    def show(self, rows: Sequence[Row]) -> None:
        if list(rows) == list(self._rows.values()) or not self.idle:
            return
        self._filling = True
        self.tree.sortingEnabled = False  # or rows would move while they are filled
        if [(row.key, row.group) for row in rows] != [(row.key, row.group) for row in self._rows.values()]:
            self._rebuild(rows)
        for row in rows:
            if row != self._rows.get(row.key):
                self._fill(self._items[row.key], row)
        self._rows = {row.key: row for row in rows}
        for name, group in self._groups.items():
            # A closed group must not hide that one of its rows needs care.
            care = sum(row.needs_care for row in rows if row.group == name)
            group.setText(self.tree.columnCount - 1, f"{care} !" if care else "")
            group.setForeground(self.tree.columnCount - 1, qt.QBrush(qt.QColor(WARNING)))
        for column in range(1, self.tree.columnCount):
            self.tree.resizeColumnToContents(column)  # before sorting is on, whose arrow would widen each heading
        self.tree.sortingEnabled = True
        self._filling = False

    def _rebuild(self, rows: Sequence[Row]) -> None:
        tree, chosen = self.tree, self.chosen()
        closed = {name for name, group in self._groups.items() if not group.isExpanded()}
        closed |= self._closed - set(self._groups)
        scrolled = tree.verticalScrollBar().value
        self._rows, self._items, self._groups = {}, {}, {}
        tree.clear()
        for row in rows:
            item = self._items[row.key] = qt.QTreeWidgetItem()
            if row.group:
                self._group(row.group).addChild(item)
            else:
                tree.addTopLevelItem(item)
            item.setSelected(row.key in chosen)
        for name, group in self._groups.items():
            group.setExpanded(name not in closed)
        tree.rootIsDecorated = bool(self._groups)
        tree.verticalScrollBar().value = scrolled
        self._order = chosen

    def _group(self, name: str) -> Any:
        if name not in self._groups:
            group = self._groups[name] = qt.QTreeWidgetItem()
            group.setText(0, name)
            group.setFlags(qt.Qt.ItemIsEnabled | qt.Qt.ItemIsUserCheckable | qt.Qt.ItemIsAutoTristate)
            font = group.font(0)
            font.setBold(True)
            group.setFont(0, font)
            self.tree.addTopLevelItem(group)
        return self._groups[name]

    def _fill(self, item: Any, row: Row) -> None:
        for column, value in enumerate(row.cells):
            item.setData(column, qt.Qt.DisplayRole, value)
            item.setToolTip(column, row.details)
        item.setCheckState(0, qt.Qt.Checked if row.visible else qt.Qt.Unchecked)
        item.setData(0, qt.Qt.DecorationRole, qt.QColor.fromRgbF(*row.colour))
        for column in (0, len(row.cells) - 1):
            item.setData(column, qt.Qt.ForegroundRole, qt.QColor(WARNING) if row.needs_care else None)
