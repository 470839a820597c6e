"""Planes and boxes that the user added to a tract. Each is one of its ROIs, named after the role of its node."""

import uuid
from dataclasses import replace
from typing import TYPE_CHECKING

from AutoVOISeedingLib.nodes import regions
from AutoVOISeedingLib.nodes.registry import Registry

if TYPE_CHECKING:
    from autovoi.tracts.protocols import Protocol, Roi

SHAPE = "TractShape"
OPERATORS = {"include": "and", "any": "or", "exclude": "not"}
"""By the ROI's role."""


def new_role() -> str:
    return f"{SHAPE}{uuid.uuid4().hex[:8]}"


def shapes_of(protocol: "Protocol") -> list["Roi"]:
    return [roi for roi in protocol.rois if roi.name.startswith(SHAPE) and roi.regions[0].cells.size == 1]


def without_shapes(protocol: "Protocol") -> "Protocol":
    shapes = shapes_of(protocol)
    return replace(protocol, rois=tuple(roi for roi in protocol.rois if roi not in shapes))


def as_dragged(nodes: Registry, protocol: "Protocol") -> list["Roi"]:
    """The shapes as their nodes are now. One whose node was deleted is left out, and one not moved is the same."""
    shapes = []
    for roi in shapes_of(protocol):
        if nodes.get(roi.name) is None:
            continue
        seen = regions.read_shape(nodes, roi.name)
        shapes.append(roi if regions.same_region(roi.regions[0], seen) else replace(roi, regions=(seen,)))
    return shapes
