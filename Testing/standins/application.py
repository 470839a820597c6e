"""Stand-in for the application shell around a real scene and real module logics."""

import importlib
import sys
import tempfile
import time
import types
import unittest
from functools import cache
from pathlib import Path

import slicer
import vtk
from PySide6 import QtCore, QtWidgets

from standins import dicom_browser, pythonqt
from standins.pythonqt import Dialogs, Proxy
from standins.views import SliceWidget, ThreeDView
from standins.widgets import FormLoader

_LOGICS = {
    "Colors": "vtkMRMLColorLogic",
    "Volumes": "vtkSlicerVolumesLogic",
    "Terminologies": "vtkSlicerTerminologiesModuleLogic",
    "Segmentations": "vtkSlicerSegmentationsModuleLogic",
    "Markups": "vtkSlicerMarkupsLogic",
    "Models": "vtkSlicerModelsLogic",
    "SubjectHierarchy": "vtkSlicerSubjectHierarchyModuleLogic",
    "Tables": "vtkSlicerTablesLogic",
    "Plots": "vtkSlicerPlotsLogic",
}


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent = parent


class ScriptedLoadableModuleLogic:
    def __init__(self, parent=None):
        super().__init__()


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.parent, self.layout = parent, parent.layout()

    def resourcePath(self, filename):
        return str(Path(sys.modules[type(self).__module__].__file__).parent / "Resources" / filename)

    def setup(self):
        pass


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        print(message)


class SegmentEditor:
    """qMRMLSegmentEditorWidget. `paint` applies a stroke with the library call that its effects use."""

    autoShowSourceVolumeNode = True

    def __init__(self, scene):
        scene.AddObserver(scene.NodeAboutToBeRemovedEvent, self._removing)

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _removing(self, scene, _event, node):
        """Its selector moves on to another segmentation."""
        editorNode = scene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
        if editorNode and editorNode.GetSegmentationNode() is node and not scene.IsBatchProcessing():
            others = [other for other in slicer.util.getNodesByClass(node.GetClassName()) if other is not node]
            self.setSegmentationNode(others[0] if others else None)

    def mrmlSegmentEditorNode(self):
        node = slicer.mrmlScene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
        if node is None:
            node = slicer.vtkMRMLSegmentEditorNode()
            node.SetSingletonTag("SegmentEditor")
            slicer.mrmlScene.AddNode(node)
        return node

    def setSegmentationNode(self, node):
        self.segmentation = node
        self.mrmlSegmentEditorNode().SetAndObserveSegmentationNode(node)
        if reference := node and node.GetNodeReference(node.GetReferenceImageGeometryReferenceRole()):
            self.setSourceVolumeNode(reference)

    def setSourceVolumeNode(self, node):
        assert node.IsA("vtkMRMLScalarVolumeNode")
        self.source = node
        for composite in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode"):
            shown = composite.GetBackgroundVolumeID(), composite.GetForegroundVolumeID()
            if self.autoShowSourceVolumeNode and node.GetID() not in shown:
                composite.SetBackgroundVolumeID(node.GetID())
                composite.SetForegroundVolumeID(None)

    def setCurrentSegmentID(self, segmentID):
        assert self.segmentation.GetSegmentation().GetSegment(segmentID)
        self.segment = segmentID

    def setActiveEffectByName(self, effectName):
        self.effect = effectName

    def paint(self, stroke_kji, erase=False):
        image, matrix = slicer.vtkOrientedImageData(), vtk.vtkMatrix4x4()
        image.SetDimensions(stroke_kji.shape[::-1])
        image.GetPointData().SetScalars(
            vtk.util.numpy_support.numpy_to_vtk((stroke_kji != erase).astype("u1").ravel(), deep=True)
        )
        self.source.GetIJKToRASMatrix(matrix)
        image.SetImageToWorldMatrix(matrix)
        modifier = slicer.vtkSlicerSegmentationsModuleLogic
        mode = modifier.MODE_MERGE_MIN if erase else modifier.MODE_MERGE_MASK
        editorNode, others = self.mrmlSegmentEditorNode(), []
        if not erase and editorNode.GetOverwriteMode() == editorNode.OverwriteAllSegments:  # the default
            others = [key for key in self.segmentation.GetSegmentation().GetSegmentIDs() if key != self.segment]
        extent = image.GetExtent()
        assert modifier.SetBinaryLabelmapToSegment(image, self.segmentation, self.segment, mode, extent, False, others)


class Application:
    """qSlicerApplication with its layout manager, whose members are those of qMRMLLayoutManager.h."""

    def __init__(self):
        self.qt = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])
        self.scene, self.logic, self.folder = (
            slicer.vtkMRMLScene(),
            slicer.vtkSlicerApplicationLogic(),
            tempfile.TemporaryDirectory(),
        )
        cache_manager, data_manager = slicer.vtkCacheManager(), slicer.vtkDataIOManager()
        cache_manager.SetRemoteCacheDirectory(self.folder.name)
        data_manager.SetCacheManager(cache_manager)
        self.scene.SetDataIOManager(data_manager)
        self.scene.SetCacheManager(cache_manager)
        self.logic.SetSliceLogics(vtk.vtkCollection())
        self.logic.SetViewLogics(vtk.vtkCollection())
        self.logic.SetMRMLScene(self.scene)
        self.logics = {name: getattr(slicer, kind)() for name, kind in _LOGICS.items()}
        for name, logic in self.logics.items():
            logic.SetMRMLApplicationLogic(self.logic)
            self.logic.SetModuleLogic(name, logic)
            logic.SetMRMLScene(self.scene)
        self.logics["Colors"].AddDefaultColorNodes()
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(self.scene)
        self.slices = {
            name: SliceWidget(self.logic, name, way)
            for name, way in (("Red", "Axial"), ("Green", "Coronal"), ("Yellow", "Sagittal"))
        }
        self.editor = SegmentEditor(self.scene)
        self.widget, self.module, self.charts, self.errors = None, None, [], []
        self.layout = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView

    def setLayout(self, layout):
        self.layout = layout

    def showChart(self, chart):
        """vtkSlicerPlotsLogic::ShowChartInLayout"""
        self.charts.append(chart)
        self.layout = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpPlotView

    def applicationLogic(self):
        return self.logic

    def layoutManager(self):
        return self

    def sliceViewNames(self):
        return tuple(self.slices)

    @property
    def threeDViewCount(self):
        return len(ThreeDView.open)

    def threeDWidget(self, index):
        return ThreeDView.open[index]

    def sliceWidget(self, name):
        return self.slices[name]

    def selectModule(self, name):
        if self.module == "AutoVOISeeding":
            self.widget.exit()
        self.module = name
        if name == "AutoVOISeeding":
            self.widget.enter()

    def open(self, reloading=False):
        """A new widget of the module, entered as Slicer would. Reload does not enter it: its parent already is."""
        self.close()
        self.parent = QtWidgets.QWidget()
        self.parent.isEntered = reloading
        self.parent.resize(0, 700)  # Slicer makes the panel no wider than it asks to be
        QtWidgets.QVBoxLayout(self.parent).setContentsMargins(0, 0, 0, 0)
        self.widget = importlib.import_module("AutoVOISeeding").AutoVOISeedingWidget(Proxy(self.parent))
        self.widget.setup()
        self.parent.show()
        if reloading:
            self.module = "AutoVOISeeding"
        else:
            self.selectModule("AutoVOISeeding")
        return self.widget

    def close(self):
        if self.widget is not None:
            self.widget.cleanup()
            self.parent.deleteLater()
            self.qt.sendPostedEvents(None, QtCore.QEvent.DeferredDelete)
        self.widget = self.module = None

    def settle(self, until=None):
        """Run the event loop until the panel has nothing left to do. An exception in a slot fails the test."""
        deadline, hook = time.monotonic() + 180, sys.excepthook
        sys.excepthook = lambda _kind, error, _trace: self.errors.append(error)
        try:
            self.qt.processEvents()
            while not (until() if until else self.widget.panel.idle) and not self.errors:
                assert time.monotonic() < deadline
                self.qt.processEvents()
                time.sleep(0.001)
        finally:
            sys.excepthook = hook
        if self.errors:
            raise self.errors.pop()


def _module(name, **members):
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(members)
    setattr(slicer, name.removeprefix("slicer."), module)


def _load_form(path):
    return Proxy(FormLoader().load(path))


def _named_children(widget):
    children = widget._real.findChildren(QtWidgets.QWidget)
    return types.SimpleNamespace(**{child.objectName(): Proxy(child) for child in children if child.objectName()})


@cache
def start():
    """Add to the real `slicer` package what the desktop application adds."""
    sys.modules["qt"] = pythonqt.module()
    app = slicer.app = Application()
    slicer.mrmlScene = app.scene
    _module("slicer.i18n", tr=lambda text: text, translate=lambda context, text: text)
    _module(
        "slicer.ScriptedLoadableModule",
        **{name: value for name, value in globals().items() if name.startswith("ScriptedLoadable")},
    )
    plots = types.SimpleNamespace(ShowChartInLayout=app.showChart)
    slicer.modules = types.SimpleNamespace(plots=types.SimpleNamespace(logic=lambda: plots))
    slicer.modules.segmentations = types.SimpleNamespace(logic=lambda: app.logics["Segmentations"])
    sys.modules["DICOMLib"] = dicom_browser
    util = slicer.util
    util.loadUI, util.childWidgetVariables, util.mainWindow = _load_form, _named_children, lambda: None
    util.confirmOkCancelDisplay, util.selectModule = Dialogs.answer, app.selectModule
    util.getModuleWidget = lambda name: {
        "SegmentEditor": types.SimpleNamespace(editor=app.editor),
        "AutoVOISeeding": app.widget,
    }[name]
    util.getModuleLogic = lambda name: util.getModuleWidget(name).logic
    return app
