"""The parameters, which the scene keeps."""

from collections.abc import Mapping
from typing import Any

from autovoi.core.parameters import Settings
from AutoVOISeedingLib.encoding import from_hex, hex_of
from AutoVOISeedingLib.nodes.store import Store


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
        return Settings().changed(from_hex(self.text))

    def of(self, *groups: str) -> dict[str, Any]:
        """The parameters of some of the engine's groups, as keywords."""
        return self.settings.of(*groups)

    def change(self, changes: Mapping[str, Any]) -> None:
        changes = dict(changes)
        if "voiCount" in changes:
            changes["count"] = changes.pop("voiCount")
        self.text = hex_of(self.settings.changed(changes).as_dict())
