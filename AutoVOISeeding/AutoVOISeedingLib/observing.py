"""VTK observers that are removed together."""

from collections.abc import Callable
from typing import Any


class Observers:
    def __init__(self) -> None:
        self._tags: list[tuple[Any, int]] = []

    def add(self, subject: Any, event: Any, handler: Callable[..., Any], priority: float = 0.0) -> int:
        self._tags.append((subject, subject.AddObserver(event, handler, priority)))
        return self._tags[-1][1]

    def clear(self) -> None:
        for subject, tag in self._tags:
            subject.RemoveObserver(tag)
        self._tags = []
