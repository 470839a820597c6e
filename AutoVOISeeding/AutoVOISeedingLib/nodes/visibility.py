"""Hiding nodes for a while, and bringing back just those that were visible.

A covered display node lists its reasons in an attribute, so that a saved scene knows them too.
"""

from collections.abc import Iterable
from typing import Any

from AutoVOISeedingLib.nodes.registry import display_nodes

OTHER_SCAN, OTHER_WAY, PAINTING, HIDDEN_VOI, HIDDEN_TRACT = "scan", "way", "painting", "voi", "tract"
_COVERED = "AutoVOISeeding.Covered"


def _reasons(display: Any) -> set[str]:
    return set((display.GetAttribute(_COVERED) or "").split())


def _set_reasons(display: Any, reasons: set[str]) -> None:
    modifying = display.StartModify()
    display.SetAttribute(_COVERED, " ".join(sorted(reasons)) or None)
    display.SetVisibility(not reasons)
    display.EndModify(modifying)


def cover(nodes: Iterable[Any], reason: str, covered: bool) -> None:
    """Add or take away one reason to hide `nodes`. Volumes are left out: slices show those by choice."""
    for node in nodes:
        if node.IsA("vtkMRMLVolumeNode"):
            continue
        for display in display_nodes(node):
            reasons = _reasons(display)
            if covered and reason not in reasons and is_wanted(display):
                _set_reasons(display, reasons | {reason})
            elif not covered and reason in reasons:
                _set_reasons(display, reasons - {reason})


def is_wanted(display: Any) -> bool:
    """Whether it is visible, or would be if it were not covered."""
    return bool(display.GetVisibility() or _reasons(display))


def set_wanted(display: Any, wanted: bool) -> None:
    if wanted != is_wanted(display):
        display.SetAttribute(_COVERED, None)
        display.SetVisibility(wanted)
