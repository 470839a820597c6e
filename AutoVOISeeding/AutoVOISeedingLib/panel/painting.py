"""Painting in Segment Editor."""

from typing import Any

import slicer
import vtk

from AutoVOISeedingLib.nodes import segments
from AutoVOISeedingLib.nodes.registry import is_output
from AutoVOISeedingLib.observing import Observers

# On the editor's node, which is saved with the scene: the user's own mode, while ours is in effect.
_USUAL_MODE = "AutoVOISeeding.OverwriteMode"


def prepare_segment_editor() -> None:
    """Slicer builds it at its first use, which is slow enough to deserve a turn of the event loop to itself."""
    slicer.util.getModuleWidget("SegmentEditor")


def open_segment_editor(segmentation: Any, source: Any, segmentId: str) -> None:
    editor = slicer.util.getModuleWidget("SegmentEditor").editor
    # It would put each source volume that it passes in the slices, in place of the anatomy.
    was_showing, editor.autoShowSourceVolumeNode = editor.autoShowSourceVolumeNode, False
    slicer.util.selectModule("SegmentEditor")
    editor.setSegmentationNode(segmentation)
    editor.setSourceVolumeNode(source)
    editor.autoShowSourceVolumeNode = was_showing
    editor.setCurrentSegmentID(segmentId)
    _keep_other_segments(editor.mrmlSegmentEditorNode())
    editor.setActiveEffectByName("Paint")


def _keep_other_segments(editorNode: Any, _event: str = "") -> None:
    """By default a stroke erases every other segment under it, hidden ones too. Ours are meant to overlap."""
    segmentation, usual = editorNode.GetSegmentationNode(), editorNode.GetAttribute(_USUAL_MODE)
    is_ours = segmentation is not None and is_output(segmentation)
    if is_ours and not usual:
        editorNode.SetAttribute(_USUAL_MODE, str(editorNode.GetOverwriteMode()))
        editorNode.SetOverwriteMode(editorNode.OverwriteNone)
    elif usual and not is_ours:
        editorNode.RemoveAttribute(_USUAL_MODE)
        editorNode.SetOverwriteMode(int(usual))


def _show_painted_segment(editorNode: Any, _event: str = "") -> None:
    """Among many overlapping VOIs, a segment is drawn only while it is highlighted."""
    segmentation, segmentId = editorNode.GetSegmentationNode(), editorNode.GetSelectedSegmentID()
    is_voi = segmentation is not None and is_output(segmentation) and (segmentId or "").startswith("voi_")
    if is_voi and segmentation.GetSegmentation().GetSegment(segmentId):  # a scene that opens has none yet
        segments.draw_in_slices(segmentation, {segmentId: True})


class PaintGuard:
    """Keeps a stroke to its own segment, also for a user who opens Segment Editor without the panel's buttons."""

    def __init__(self, scene: Any) -> None:
        self._scene = scene
        self._node: Any = None
        self._observers = Observers()

    def refresh(self) -> None:
        node = self._scene.GetSingletonNode("SegmentEditor", "vtkMRMLSegmentEditorNode")
        if node is not None and node is not self._node:
            self.cleanup()
            self._node = node
            self._observers.add(node, "ModifiedEvent", _keep_other_segments)
            self._observers.add(node, "ModifiedEvent", _show_painted_segment)
            # Ahead of the editor's own selectors
            self._observers.add(self._scene, self._scene.NodeAboutToBeRemovedEvent, self._letGoOf, priority=100.0)
            _keep_other_segments(node)

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _letGoOf(self, _scene: Any, _event: str, node: Any) -> None:
        """The editor would move on to another segmentation, and put the volume of that in the slices."""
        if node is self._node.GetSegmentationNode() and is_output(node):
            self._node.SetAndObserveSegmentationNode(None)

    def cleanup(self) -> None:
        self._observers.clear()
