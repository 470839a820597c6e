"""One scan's current state, and the states before it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from AutoVOISeedingLib.state import State

_UNDO_DEPTH = 30


@dataclass(frozen=True)
class Entry:
    state: "State"
    parameters: str
    """Their text when the state was made."""
    own_data: dict[str, str] = field(default_factory=dict)
    """The IDs of the user's maps and tractogram by role, as they were when the state was left."""


class History:
    def __init__(self) -> None:
        self._current: Entry | None = None
        self._earlier: list[Entry] = []
        self.text = ""
        """The stored form of `state`. Another in the scene means that a scene was loaded."""

    @property
    def state(self) -> "State | None":
        return self._current.state if self._current else None

    @property
    def previous(self) -> Entry | None:
        return self._earlier[-1] if self._earlier else None

    def restart(self, entry: Entry | None = None, text: str = "") -> None:
        self._current, self._earlier, self.text = entry, [], text

    def record(self, entry: Entry, text: str, own_data: dict[str, str], *, undoable: bool) -> None:
        """`own_data` is that of the state that is left."""
        if self._current is None or self._current.state.dti is not entry.state.dti:
            self._earlier = []
        elif undoable:
            self._earlier = [*self._earlier, replace(self._current, own_data=own_data)][-_UNDO_DEPTH:]
        elif self._earlier and entry.state is self._earlier[-1].state:
            self._earlier.pop()  # it was undone
        self._current, self.text = entry, text
