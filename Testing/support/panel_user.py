"""Works the panel's controls, and waits as a person would."""

from PySide6 import QtCore, QtWidgets

from standins.pythonqt import Dialogs

CAPSULE = (-22, -17, 8)
"""A point in the sample's left internal capsule."""


class User:
    def __init__(self, app):
        self.app, self.panel, self.logic = app, app.open().panel, app.widget.logic
        app.settle()

    @property
    def message(self):
        return self.panel.status.ui.message.text

    def press(self, button, *answers):
        assert button.enabled
        Dialogs.answers += answers
        button.click()
        self.app.settle()
        self.expect_no_error()

    def expect_no_error(self):
        assert not self.panel.status.ui.message.styleSheet, self.message

    def choose(self, section, *keys):
        section.ui.table.clearSelection()
        for key in keys:
            section.rows.item(key).setSelected(True)
        self.app.settle()

    def cell(self, key, heading):
        """The value under a heading, in the table of VOIs for a number and of tracts for a name."""
        section = self.panel.review if isinstance(key, int) else self.panel.tracts
        header = section.ui.table.headerItem()
        column = [header.text(n) for n in range(header.columnCount())].index(heading)
        return section.rows.item(key).data(column, QtCore.Qt.DisplayRole)

    def listed(self, section):
        """The first cell of each row from top to bottom, by group."""
        tree, groups = section.ui.table, {}
        for top in map(tree.topLevelItem, range(tree.topLevelItemCount)):
            if top.childCount():
                groups[top.text(0)] = [top.child(n).text(0) for n in range(top.childCount())]
            else:
                groups.setdefault("", []).append(top.text(0))
        return groups

    def fibres(self, voi):
        return self.cell(voi, "Fibres")

    def bundles(self):
        return {name: node.GetPolyData() for name, node in self.logic.result().bundles.items()}

    def changed_since(self, before):
        return {name for name, polydata in self.bundles().items() if before.get(name) is not polydata}


def controls_in_sight(parent):
    """Buttons, fields, lists and tables that are neither hidden nor in a closed section."""
    kinds = (QtWidgets.QAbstractButton, QtWidgets.QComboBox, QtWidgets.QAbstractSpinBox, QtWidgets.QLineEdit)
    if isinstance(parent, (*kinds, QtWidgets.QAbstractItemView)) or "SliderWidget" in type(parent).__name__:
        return [parent]
    if isinstance(parent, QtWidgets.QTabBar) or parent.property("collapsed"):
        return []
    children = [child for child in parent.children() if isinstance(child, QtWidgets.QWidget) and child.isVisible()]
    return [
        control
        for child in children
        if child is not getattr(parent, "bar", None)
        for control in controls_in_sight(child)
    ]
