"""Stand-ins for the three CTK and qMRML widgets that the forms use. CONFIRMED lists what their headers declare."""

import types

import vtk
from PySide6.QtCore import Property, Qt, Signal
from PySide6.QtUiTools import QUiLoader
from PySide6.QtWidgets import QComboBox, QDoubleSpinBox, QHBoxLayout, QPushButton, QSlider, QWidget


def _plain(kind, name):
    return Property(kind, lambda self: self.values[name], lambda self, value: self.values.__setitem__(name, value))


def _of_box(kind, name):
    return Property(kind, lambda self: self.box.property(name), lambda self, value: self.box.setProperty(name, value))


class ctkCollapsibleButton(QWidget):
    """CTK: Libs/Widgets/ctkCollapsibleButton.h"""

    CONFIRMED = {"text", "collapsed"}
    BAR = 24

    def __init__(self, parent=None):
        super().__init__(parent)
        self.values, self.bar = {"text": "", "collapsed": False}, QPushButton(self)
        self.bar.setStyleSheet("text-align: left; padding-left: 6px;")
        self.setContentsMargins(0, self.BAR, 0, 0)

    def resizeEvent(self, _event):
        self.bar.setGeometry(0, 0, self.width(), self.BAR)

    def _set(self, name, value):
        self.values[name] = value
        collapsed = self.values["collapsed"]
        self.bar.setText(("\u25b8 " if collapsed else "\u25be ") + self.values["text"])
        self.setMaximumHeight(self.BAR if collapsed else 2**24 - 1)

    text = Property(str, lambda self: self.values["text"], lambda self, text: self._set("text", text))
    collapsed = Property(bool, lambda self: self.values["collapsed"], lambda self, on: self._set("collapsed", on))


class ctkSliderWidget(QWidget):
    """CTK: Libs/Widgets/ctkSliderWidget.h"""

    CONFIRMED = {"value", "minimum", "maximum", "decimals", "singleStep", "pageStep", "suffix"}
    valueChanged = Signal(float)

    def __init__(self, parent=None):
        super().__init__(parent)
        self.values, self.box, self.slider = {}, QDoubleSpinBox(), QSlider(Qt.Horizontal)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.slider)
        layout.addWidget(self.box)
        self.box.valueChanged.connect(self.valueChanged)
        self.box.valueChanged.connect(self._move)

    def _move(self, value):
        self.slider.setValue(
            round(99 * (value - self.box.minimum()) / max(self.box.maximum() - self.box.minimum(), 1e-9))
        )

    value, minimum, maximum, singleStep = (
        _of_box(float, name) for name in ("value", "minimum", "maximum", "singleStep")
    )
    suffix = _of_box(str, "suffix")
    decimals, pageStep = _of_box(int, "decimals"), _plain(float, "pageStep")


class qMRMLNodeComboBox(QWidget):
    """Slicer: Libs/MRML/Widgets/qMRMLNodeComboBox.h"""

    CONFIRMED = {"nodeTypes", "noneEnabled", "addEnabled", "removeEnabled", "showChildNodeTypes"}
    CONFIRMED |= {"setMRMLScene", "currentNode", "setCurrentNode", "noneDisplay", "sortFilterProxyModel"}
    CONFIRMED |= {"nodeCount", "nodeFromIndex"}
    SIGNATURES = ("currentNodeChanged(vtkMRMLNode*)",)
    currentNodeChanged = Signal(object)

    def __init__(self, parent=None):
        super().__init__(parent)
        self.values, self.node, self.scene, self.box = {"showChildNodeTypes": True}, None, None, QComboBox()
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.box)
        self.box.addItem("None")
        self.model = types.SimpleNamespace(hiddenNodeIDs=())  # qMRMLSortFilterProxyModel.h

    nodeTypes, noneDisplay = _plain("QStringList", "nodeTypes"), _plain(str, "noneDisplay")
    noneEnabled, addEnabled, removeEnabled, showChildNodeTypes = (
        _plain(bool, name) for name in ("noneEnabled", "addEnabled", "removeEnabled", "showChildNodeTypes")
    )

    def setMRMLScene(self, scene):
        @vtk.calldata_type(vtk.VTK_OBJECT)
        def removing(_scene, _event, node):
            """As in the real one, when the current node goes, its neighbour in the list takes its place."""
            if node is self.node:
                listed = self._listed()
                after = listed[listed.index(node) + 1 :] if node in listed else []
                before = [other for other in listed if other is not node]
                self.setCurrentNode((after or before[-1:] or [None])[0])

        self.scene = scene
        self.box.setItemText(0, self.values.get("noneDisplay", "None"))
        tag = scene.AddObserver(scene.NodeAboutToBeRemovedEvent, removing)
        self.destroyed.connect(lambda *_: scene.RemoveObserver(tag))

    def _lists(self, node):
        if node is None or self.scene is None or not self.scene.IsNodePresent(node):
            return False
        fits = any(map(node.IsA, self.nodeTypes)) if self.showChildNodeTypes else node.GetClassName() in self.nodeTypes
        return fits and node.GetID() not in self.model.hiddenNodeIDs

    def _listed(self):
        return list(filter(self._lists, map(self.scene.GetNthNode, range(self.scene.GetNumberOfNodes()))))

    def sortFilterProxyModel(self):
        return self.model

    def nodeCount(self):
        return len(self._listed())

    def nodeFromIndex(self, index):
        return self._listed()[index]

    def currentNode(self):
        return self.node

    def setCurrentNode(self, node):
        """As in the real one, a node that is not listed cannot be chosen, and without a scene none is listed."""
        node = node if self._lists(node) else None
        if node is not self.node:
            self.node = node
            self.box.setItemText(0, node.GetName() if node else self.values.get("noneDisplay", "None"))
            self.currentNodeChanged.emit(node)


class FormLoader(QUiLoader):
    def createWidget(self, className, parent=None, name=""):
        if className not in ("ctkCollapsibleButton", "ctkSliderWidget", "qMRMLNodeComboBox"):
            return super().createWidget(className, parent, name)
        widget = globals()[className](parent)
        widget.setObjectName(name)
        return widget
