"""Stand-ins for Slicer's view widgets: off-screen windows driven by Slicer's own displayable managers."""

import types
from contextlib import contextmanager

import numpy as np
import slicer
import vtk
from PIL import Image
from vtk.util.numpy_support import vtk_to_numpy


class View:
    def __init__(self, logic, node, size):
        self.logic, self.node, self.group = logic, node, None
        self.renderer, self.window, self._interactor = (
            vtk.vtkRenderer(),
            vtk.vtkRenderWindow(),
            vtk.vtkGenericRenderWindowInteractor(),
        )
        self.window.SetOffScreenRendering(True)
        self.window.SetSize(*size)
        self.window.AddRenderer(self.renderer)
        self._interactor.SetRenderWindow(self.window)
        self._interactor.SetInteractorStyle(None)

    def interactor(self):
        return self._interactor

    def scheduleRender(self):
        if self.group is not None:  # once a picture has been taken
            self.window.Render()

    def draw(self, points_world, midway=lambda: None, quick=False):
        """Press at the first point, move through the others, and let go. A `quick` press closely follows another."""
        pixels = [self.pixel_of(point) for point in points_world]
        press = "LeftButtonDoubleClickEvent" if quick else "LeftButtonPressEvent"
        for event, pixel in ((press, pixels[0]), *(("MouseMoveEvent", one) for one in pixels[1:])):
            self._interactor.SetEventPosition(*pixel)
            self._interactor.InvokeEvent(event)
        midway()
        self._interactor.InvokeEvent("LeftButtonReleaseEvent")

    def manage(self, factory, names):
        """Managers are made on the first picture, so tests that take none do not pay for them."""
        if self.group is None:
            factory.SetMRMLApplicationLogic(self.logic)
            for name in names:
                if not factory.IsDisplayableManagerRegistered(f"vtkMRML{name}"):
                    factory.RegisterDisplayableManager(f"vtkMRML{name}")
            self.group = factory.InstantiateDisplayableManagers(self.renderer)
            self.group.SetMRMLDisplayableNode(self.node)

    def grab(self):
        self.window.Render()
        shot = vtk.vtkWindowToImageFilter()
        shot.SetInput(self.window)
        shot.ReadFrontBufferOff()
        shot.Update()
        width, height = self.window.GetSize()
        return Image.fromarray(
            np.flipud(vtk_to_numpy(shot.GetOutput().GetPointData().GetScalars()).reshape(height, width, 3))
        )


class SliceWidget(View):
    """qMRMLSliceWidget, qMRMLSliceView and ctkVTKAbstractView: sliceView, mrmlSliceNode, interactor."""

    def __init__(self, logic, name, orientation, size=(420, 420)):
        self.sliceLogic = slicer.vtkMRMLSliceLogic()
        self.sliceLogic.SetMRMLApplicationLogic(logic)
        self.sliceLogic.SetMRMLScene(logic.GetMRMLScene())
        super().__init__(logic, self.sliceLogic.AddSliceNode(name), size)
        logic.GetSliceLogics().AddItem(self.sliceLogic)
        self.node.SetOrientation(orientation)
        self.node.SetDefaultOrientation(orientation)
        self.sliceLogic.ResizeSliceNode(*size)

    def sliceView(self):
        return self

    def mrmlSliceNode(self):
        return self.node

    def pixel_of(self, point_world):
        to_world = slicer.util.arrayFromVTKMatrix(self.node.GetXYToRAS())
        return np.round(np.linalg.solve(to_world, [*point_world, 1])[:2]).astype(int)

    def click(self, point_world, drag=0):
        """Put the slice through a point and click there."""
        self.node.JumpSliceByOffsetting(*point_world)
        x, y = self.pixel_of(point_world)
        for event, shift in (("LeftButtonPressEvent", drag), ("LeftButtonReleaseEvent", 0)):
            self._interactor.SetEventPosition(x + shift, y)
            self._interactor.InvokeEvent(event)

    def picture(self):
        if self.group is None:
            self.mapper, actor = vtk.vtkImageMapper(), vtk.vtkActor2D()
            self.mapper.SetColorWindow(255)
            self.mapper.SetColorLevel(127.5)
            actor.SetMapper(self.mapper)
            actor.GetProperty().SetDisplayLocationToBackground()
            self.renderer.AddViewProp(actor)
            self.renderer.GetActiveCamera().ParallelProjectionOn()
        self.manage(
            slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance(),
            ["SegmentationsDisplayableManager2D", "ModelSliceDisplayableManager"],
        )
        self.mapper.SetInputConnection(self.sliceLogic.GetImageDataConnection())
        return self.grab()


class ThreeDView(View):
    """qMRMLThreeDWidget and qMRMLThreeDView."""

    open = []

    def __init__(self, logic, size=(840, 840)):
        node = logic.GetMRMLScene().AddNewNodeByClass("vtkMRMLViewNode")
        node.SetLayoutName("1")
        node.SetMappedInLayout(True)
        super().__init__(logic, node, size)
        self.open.append(self)

    def threeDView(self):
        return self

    def pixel_of(self, point_world):
        self.renderer.SetWorldPoint(*point_world, 1)
        self.renderer.WorldToDisplay()
        return np.round(self.renderer.GetDisplayPoint()[:2]).astype(int)

    def _start(self):
        names = ["ModelDisplayableManager", "SegmentationsDisplayableManager3D", "MarkupsDisplayableManager"]
        self.manage(slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance(), names)

    @contextmanager
    def counting_renders(self):
        """Gives a list with an entry for each render of a slow view, which ctkVTKAbstractView does at each request.

        While rendering is paused, all requests make one.
        """
        self._start()
        renders, state = [], types.SimpleNamespace(pauses=0, wanted=False)

        def note(pauses=0, wanted=False):
            state.pauses, state.wanted = state.pauses + pauses, state.wanted or wanted
            if state.wanted and not state.pauses:
                state.wanted = False
                renders.append(True)

        tags = [
            (self.group, self.group.AddObserver("UpdateEvent", lambda *_: note(wanted=True))),
            (self.logic, self.logic.AddObserver(self.logic.PauseRenderEvent, lambda *_: note(pauses=1))),
            (self.logic, self.logic.AddObserver(self.logic.ResumeRenderEvent, lambda *_: note(pauses=-1))),
        ]
        yield renders
        for subject, tag in tags:
            subject.RemoveObserver(tag)
        assert state.pauses == 0

    def close(self):
        self.open.remove(self)
        if self.group is not None:
            self.group.SetMRMLDisplayableNode(None)
        self.logic.GetMRMLScene().RemoveNode(self.node)

    def picture(self, eye, focus=(0, -15, 0), up=(0, 0, 1)):
        self._start()
        self.node.Modified()
        self.renderer.SetBackground(self.node.GetBackgroundColor())
        self.look(eye, focus, up)
        return self.grab()

    def look(self, eye, focus, up=(0, 0, 1)):
        camera = self.renderer.GetActiveCamera()
        camera.SetFocalPoint(*focus)
        camera.SetPosition(*np.add(focus, eye))
        camera.SetViewUp(*up)
        self.renderer.ResetCameraClippingRange()
