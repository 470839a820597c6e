"""Stand-in for SlicerDMRI's fibre bundle node and logic, as far as display nodes and their colours go."""

from contextlib import contextmanager
from functools import cached_property

import slicer
import vtk

FIBRE_BUNDLE = "vtkMRMLFiberBundleNode"


class FiberBundleDisplayNode(slicer.vtkMRMLModelDisplayNode):
    """SlicerDMRI: vtkMRMLFiberBundleDisplayNode.h"""

    colourMode = "mean orientation"

    def SetColorModeToSolid(self):
        self.colourMode = "solid"


class FiberBundleNode(slicer.vtkMRMLModelNode):
    """SlicerDMRI: vtkMRMLFiberBundleNode.h"""

    def IsA(self, className):
        return className == FIBRE_BUNDLE or super().IsA(className)

    def CreateDefaultDisplayNodes(self):
        for visible in (True, False, False):  # lines, tubes and glyphs
            display = FiberBundleDisplayNode()
            display.SetVisibility(visible)
            self.AddAndObserveDisplayNodeID(self.GetScene().AddNode(display).GetID())

    def GetLineDisplayNode(self):
        return self.GetNthDisplayNode(0)

    def GetTubeDisplayNode(self):
        return self.GetNthDisplayNode(1)

    selection = None
    """Set it to the polydata that an ROI would leave. A saved scene does not hold it."""
    was_saved_selecting = False
    """An opened scene has the flag, with no ROI behind it."""

    def GetSelectWithMarkups(self):
        return self.selection is not None or self.was_saved_selecting

    def SetSelectWithMarkups(self, state):
        assert not state
        self.selection, self.was_saved_selecting = None, False

    @cached_property
    def _filters(self):
        return vtk.vtkPassThrough(), vtk.vtkPassThrough()

    def GetFilteredMeshConnection(self):
        """Its output is as it was when it last ran."""
        roi, last = self._filters
        if self.selection is None:
            last.SetInputData(vtk.vtkPolyData())  # stands for a thinned copy
        else:
            roi.SetInputData(self.selection)
            last.SetInputConnection(roi.GetOutputPort())
        return last.GetOutputPort()

    def SetSubsamplingRatio(self, ratio):
        assert 0 < ratio <= 1


@contextmanager
def installed(scene):
    """As the real logic does, it gives a fibre node its display nodes as soon as that enters the scene."""
    create = scene.CreateNodeByClass

    def create_node(className):
        if className != FIBRE_BUNDLE:
            return create(className)
        node = FiberBundleNode()
        node.Register(None)  # the caller owns a reference
        return node

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def added(_scene, _event, node):
        if isinstance(node, FiberBundleNode):
            node.CreateDefaultDisplayNodes()

    scene.CreateNodeByClass, scene.IsNodeClassRegistered = create_node, lambda className: True
    tag = scene.AddObserver(scene.NodeAddedEvent, added)
    try:
        yield
    finally:
        scene.RemoveObserver(tag)
        del scene.CreateNodeByClass, scene.IsNodeClassRegistered
