"""Nodes and texts by role, kept in a scripted module node, so that a second run finds and reuses them."""

from collections.abc import Container, Iterator
from typing import TYPE_CHECKING, Any

from autovoi.core.regions import Region

if TYPE_CHECKING:
    from autovoi.bundles.streamlines import Streamlines

Node = Any
"""An MRML node, or None. Slicer's classes have no type stubs."""
TAG = "AutoVOISeeding"
"""The attribute that marks a node as one of the module's own."""
SPACE = "Space"
"""The role of the transform that the results were last put under."""


def is_output(node: Any) -> bool:
    return bool(node.GetAttribute(TAG))


def display_nodes(node: Any) -> list[Any]:
    if not node.IsA("vtkMRMLDisplayableNode"):
        return []
    return [display for n in range(node.GetNumberOfDisplayNodes()) if (display := node.GetNthDisplayNode(n))]


def _display_parts(node: Any) -> list[Any]:
    parts = []
    for display in display_nodes(node):
        parts.append(display)
        if hasattr(display, "GetDiffusionTensorDisplayPropertiesNode"):
            parts.append(display.GetDiffusionTensorDisplayPropertiesNode())
    return parts


class Registry:
    """The nodes and texts of `owner`. Without an owner it is empty."""

    def __init__(self, scene: Any, owner: Any) -> None:
        self.scene, self.owner = scene, owner
        self.shapes: dict[str, Region] = {}
        """For each markups role, the region that its node was last seen as or set to."""
        self.fibres: dict[str, tuple[object, Streamlines]] = {}
        """For each bundle's role, a stamp of its node and the fibres that it then held."""

    def text(self, name: str) -> str:
        return self.owner.GetParameter(name) if self.owner else ""

    def set_text(self, name: str, value: str) -> None:
        self.owner.SetParameter(name, value)

    def set_flag(self, name: str, on: bool) -> None:
        self.set_text(name, "1" if on else "")

    def get(self, role: str) -> Any:
        node = self.owner and self.owner.GetNodeReference(role)
        return node if node and node.GetScene() else None

    def set(self, role: str, node: Any) -> None:
        self.owner.SetNodeReferenceID(role, node.GetID() if node else None)

    def roles(self, prefix: str | tuple[str, ...] = "") -> list[str]:
        if self.owner is None:
            return []
        every = [self.owner.GetNthNodeReferenceRole(n) for n in range(self.owner.GetNumberOfNodeReferenceRoles())]
        return [role for role in every if role.startswith(prefix) and self.get(role)]

    def owned(self, prefix: str | tuple[str, ...] = "") -> list[Any]:
        """The nodes that the module made, as against those that the user gave it."""
        roles = [role for role in self.roles(prefix) if role not in ("Input", "Mask")]
        return [node for node in map(self.get, roles) if is_output(node)]

    def node(self, role: str, className: str, name: str, subfolder: str = "", *, hidden: bool = False) -> Any:
        """The role's node, made if need be, in the results folder and under the input's transform."""
        node = self.get(role)
        if node is None:
            node = self.scene.CreateNodeByClass(className)
            node.UnRegister(None)  # Python holds the one reference
            node.SetName(name)
            if hidden:
                node.HideFromEditorsOn()
            node.SetAttribute(TAG, "1")  # before it enters the scene, whose observers ask for it
            self.scene.AddNode(node)
            self.shapes.pop(role, None)
            self.set(role, node)
            if not node.IsA("vtkMRMLColorNode") and not node.GetHideFromEditors():
                self.scene.GetSubjectHierarchyNode().CreateItem(self.folder(subfolder), node)
        node.SetName(name)
        self._follow(node)
        return node

    def remove(self, role: str) -> None:
        """Forget the role. Its node goes too if the module made it."""
        node = self.get(role)
        self.owner.RemoveNodeReferenceIDs(role)
        self.shapes.pop(role, None)
        self.fibres.pop(role, None)
        if node is None or not is_output(node):
            return
        parts = [node, *_display_parts(node)]
        if node.IsA("vtkMRMLStorableNode"):
            parts.append(node.GetStorageNode())
        self._unlist(node)
        for part in parts:
            if part and self.scene.IsNodePresent(part):
                self.scene.RemoveNode(part)

    def _unlist(self, node: Any) -> None:
        hierarchy = self.scene.GetSubjectHierarchyNode()
        if item := hierarchy.GetItemByDataNode(node):
            hierarchy.RemoveItem(item, False, True)

    def remove_in_parts(self, role: str) -> Iterator[None]:
        """Like `remove`, yielding after each display node: a fibre bundle is eight nodes, and each takes a while."""
        if node := self.get(role):
            self._unlist(node)  # first, or the Data module logs an error for each display node that it misses
            for part in _display_parts(node):
                if part and self.scene.IsNodePresent(part):
                    self.scene.RemoveNode(part)
                    yield
        self.remove(role)

    def remove_all(self, prefix: str | tuple[str, ...], keep: Container[str] = ()) -> None:
        for role in self.roles(prefix):
            if role not in keep:
                self.remove(role)

    def folder_uid(self, subfolder: str = "") -> str:
        return self.text("Key") + (subfolder or "Results")

    def folder(self, subfolder: str = "") -> int:
        """The subject hierarchy item of the scan's results folder, or of a folder inside it."""
        hierarchy = self.scene.GetSubjectHierarchyNode()
        item = hierarchy.GetItemByUID(TAG, self.folder_uid(subfolder))
        if item:
            return item
        if subfolder:
            item = hierarchy.CreateFolderItem(self.folder(), subfolder)
        else:
            item = hierarchy.CreateFolderItem(hierarchy.GetSceneItemID(), self.titled(f"{TAG} results"))
        hierarchy.SetItemUID(item, TAG, self.folder_uid(subfolder))
        hierarchy.SetItemExpanded(item, not subfolder)
        return item

    def titled(self, name: str) -> str:
        """A name with the scan's, so that no list or view leaves in doubt whose it is."""
        scan = self.get("Input")
        return f"{name} of {scan.GetName()}" if scan else name

    def _follow(self, node: Any) -> None:
        source = self.get("Input")
        if source and node.IsA("vtkMRMLTransformableNode") and node.GetTransformNodeID() != source.GetTransformNodeID():
            node.SetAndObserveTransformNodeID(source.GetTransformNodeID())

    def follow_input(self) -> None:
        """Put the results under the input's new transform. One that the user put elsewhere stays there."""
        before, now = self.get(SPACE), self.get("Input").GetParentTransformNode()
        if now is not before:
            self.set(SPACE, now)
            for node in self.owned():
                if node.IsA("vtkMRMLTransformableNode") and node.GetParentTransformNode() is before:
                    self._follow(node)
