"""VTK observers that are removed together."""

from collections.abc import Callable
from typing import Any


class Observers:
    def __init__(self) -> None:
        self._tags: list[tuple[Any, int]] = []

    def add(self, subject: Any, event: Any, handler: Callable[..., Any], priority: float = 0.0) -> None:
        self._tags.append((subject, subject.AddObserver(event, handler, priority)))

    def clear(self) -> None:
        for subject, tag in self._tags:
            subject.RemoveObserver(tag)
        self._tags = []
