"""What the slice and 3D views show, set through their MRML nodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import slicer


def nodes_of(scene: Any, className: str) -> list[Any]:
    return [scene.GetNthNodeByClass(index, className) for index in range(scene.GetNumberOfNodesByClass(className))]


def pause_rendering() -> None:
    slicer.app.applicationLogic().PauseRender()


def resume_rendering() -> None:
    slicer.app.applicationLogic().ResumeRender()


@contextmanager
def rendering_paused() -> Iterator[None]:
    """A view whose render is overdue renders at each change to a node, unless it is paused."""
    pause_rendering()
    try:
        yield
    finally:
        resume_rendering()


def backgrounds(scene: Any) -> list[Any]:
    """The volumes that the slices show as their background."""
    ids = [composite.GetBackgroundVolumeID() for composite in nodes_of(scene, "vtkMRMLSliceCompositeNode")]
    return [node for node in map(scene.GetNodeByID, filter(None, ids)) if node]


def show_in_slices(scene: Any, background: Any, label: Any = None) -> None:
    for composite in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        composite.SetBackgroundVolumeID(background.GetID())
        composite.SetLabelVolumeID(label.GetID() if label else None)


def label_slices(scene: Any, label: Any) -> None:
    """In each slice that has no other label map."""
    for composite in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        if scene.GetNodeByID(composite.GetLabelVolumeID() or "") is None:
            composite.SetLabelVolumeID(label.GetID())


def take_from_slices(scene: Any, volumes: list[Any]) -> None:
    ids = {volume.GetID() for volume in volumes}
    for composite in nodes_of(scene, "vtkMRMLSliceCompositeNode"):
        if composite.GetBackgroundVolumeID() in ids:
            composite.SetBackgroundVolumeID(None)
        if composite.GetForegroundVolumeID() in ids:
            composite.SetForegroundVolumeID(None)
        if composite.GetLabelVolumeID() in ids:
            composite.SetLabelVolumeID(None)


def move_slices(scene: Any, point_world: np.ndarray) -> None:
    """Put each slice through a point. It does not pan, which would push the brain out of view."""
    for node in nodes_of(scene, "vtkMRMLSliceNode"):
        node.JumpSliceByOffsetting(*point_world)


def centre_views(scene: Any, point_world: np.ndarray) -> None:
    move_slices(scene, point_world)
    for camera in nodes_of(scene, "vtkMRMLCameraNode"):
        camera.SetPosition(np.array(camera.GetPosition()) + point_world - camera.GetFocalPoint())
        camera.SetFocalPoint(point_world)
        camera.ResetClippingRange()


def darken_3d(scene: Any) -> None:
    """Blue and pale tracts are lost against Slicer's light blue. A background of the user's own choice stays."""
    for view in nodes_of(scene, "vtkMRMLViewNode"):
        if np.allclose(view.GetBackgroundColor(), slicer.vtkMRMLViewNode().GetBackgroundColor(), atol=0.01):
            view.SetBackgroundColor(0, 0, 0)
            view.SetBackgroundColor2(0, 0, 0)


def show_as_colours(volume: Any) -> None:
    volume.SetVoxelVectorType(slicer.vtkMRMLVolumeNode.VoxelVectorTypeColorRGB)
    volume.GetDisplayNode().SetAutoWindowLevel(False)
    volume.GetDisplayNode().SetWindowLevelMinMax(0, 255)


def fit_slices() -> None:
    slicer.app.applicationLogic().FitSliceToAll()
