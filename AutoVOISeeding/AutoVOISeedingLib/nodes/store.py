"""Where a scene keeps the module's work.

A singleton node has the format version, the parameters and a reference to the current record. Each scan has a
record: a scripted module node with its mask, correction, state and results. In version 1 the singleton was also the
only record. Version 3 adds the edits of fibres to the state, which version 2 would lose.
"""

import json
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings, as_meant_in
from AutoVOISeedingLib.encoding import from_hex, hex_of, unpacked
from AutoVOISeedingLib.nodes import volumes
from AutoVOISeedingLib.nodes.registry import TAG, Registry
from AutoVOISeedingLib.nodes.views import nodes_of

FORMAT_VERSION = 3
_VERSION = "format_version"
_RECORD = "AutoVOISeeding.Record"
_CLASS = "vtkMRMLScriptedModuleNode"


class Store:
    def __init__(self, scene: Any) -> None:
        self.scene = scene

    def root(self, *, create: bool = False) -> Registry:
        """The singleton, in today's format. Ask with `create` before writing to it."""
        node = self.scene.GetSingletonNode(TAG, _CLASS)
        if node is None and create:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(TAG)
            node.SetAttribute("ModuleName", TAG)
            node.SetName(TAG)
            node = self.scene.AddNode(node)
        root = Registry(self.scene, node)
        if root.text("FormatVersion") == "1" and not self.scene.IsImporting():
            self._migrate(root)
        if create:
            self.check_version()
            root.set_text("FormatVersion", str(FORMAT_VERSION))
        return root

    def check_version(self) -> None:
        if int(self.root().text("FormatVersion") or FORMAT_VERSION) > FORMAT_VERSION:
            raise InputError(_("This scene was saved by a newer AutoVOISeeding. Update the extension to work on it."))

    def records(self) -> list[Any]:
        return [node for node in nodes_of(self.scene, _CLASS) if node.GetAttribute(_RECORD)]

    def outputs(self) -> list[Any]:
        """The nodes that the module has made, for any scan."""
        found = []
        for record in self.records():
            found += Registry(self.scene, record).owned()
        return found

    def record_of(self, scan: Any) -> Any:
        """A scan's record, made if it has none."""
        for record in self.records():
            if record.GetNodeReference("Input") is scan:
                return record
        record = self._new_record()
        record.SetNodeReferenceID("Input", scan.GetID())
        return record

    def remove(self, record: Any) -> None:
        """Remove a record with its results. A folder stays if the user has put something in it."""
        registry, hierarchy = Registry(self.scene, record), self.scene.GetSubjectHierarchyNode()
        registry.set("Mask", None)
        registry.remove_all("")
        for subfolder in ("Bundles", "Tracts", ""):
            item = hierarchy.GetItemByUID(TAG, registry.folder_uid(subfolder))
            if item and not hierarchy.GetNumberOfItemChildren(item):
                hierarchy.RemoveItem(item)
        self.scene.RemoveNode(record)

    def _new_record(self) -> Any:
        record = slicer.vtkMRMLScriptedModuleNode()
        record.SetName(self.scene.GenerateUniqueName("AutoVOISeeding results"))
        record.SetAttribute(_RECORD, "1")
        record.SetParameter("Key", uuid.uuid4().hex[:8])  # unlike a node's ID, it stays when scenes are merged
        return self.scene.AddNode(record)

    def _migrate(self, root: Registry) -> None:
        """Move what version 1 kept in the singleton to a record."""
        root.set_text("FormatVersion", str(FORMAT_VERSION))
        record, hierarchy = Registry(self.scene, self._new_record()), self.scene.GetSubjectHierarchyNode()
        root.set_text("Settings", hex_of(as_meant_in(1, from_hex(root.text("Settings")))))
        for name in ("Settings", "State", "FixGradients", "BundlesHidden", "PlanesShownFor", "RoisShownFor"):
            record.set_text(name, root.text(name))
            if name != "Settings":
                root.owner.UnsetParameter(name)
        for role in root.roles():
            if role != "Current":
                record.set(role, root.get(role))
                root.owner.RemoveNodeReferenceIDs(role)
        for subfolder in ("", "Bundles", "Tracts"):
            if item := hierarchy.GetItemByUID(TAG, subfolder or "Results"):
                hierarchy.RemoveItemUID(item, TAG)
                hierarchy.SetItemUID(item, TAG, record.folder_uid(subfolder))
        self._return_to_own_scan(record)
        root.set("Current", record.owner)

    def _return_to_own_scan(self, record: Registry) -> None:
        """Version 1 kept one scan's results when another was chosen. Their signature says whose they are."""
        scans = volumes.scans_in(self.scene)
        if len(scans) < 2 or not record.text("State"):
            return
        checksum, fix_gradients, *geometry = json.loads(unpacked(record.text("State")))["signature"]
        owners = []
        for scan in scans:
            values, grid = volumes.read_volume(scan)
            same_place = np.allclose(grid.affine.ravel(), geometry[:16], atol=volumes.SAVED_ROUNDING)
            if same_place and volumes.checksum(values) == checksum:
                owners.append(scan)
        if owners and record.get("Input") not in owners:
            record.set("Input", owners[0])
            record.set_flag("FixGradients", bool(fix_gradients))


class Parameters:
    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def text(self) -> str:
        """As they are stored. Undo and a failed step put an earlier text back."""
        return self._store.root().text("Settings")

    @text.setter
    def text(self, text: str) -> None:
        if text != self.text:
            self._store.root(create=True).set_text("Settings", text)

    @property
    def settings(self) -> Settings:
        stored = from_hex(self.text)
        if stored:
            version = stored.pop(_VERSION, 2)  # it has been stored since version 3
            stored = as_meant_in(version, stored)
        return Settings().changed(stored)

    def of(self, *groups: str) -> dict[str, Any]:
        """The parameters of some of the engine's groups, as keywords."""
        return self.settings.of(*groups)

    def change(self, changes: Mapping[str, Any]) -> None:
        changes = dict(changes)
        if "voiCount" in changes:
            changes["count"] = changes.pop("voiCount")
        self.text = hex_of(self.settings.changed(changes).as_dict() | {_VERSION: FORMAT_VERSION})
