"""Where a tract differs from the other side or from controls. It is a finding about the patient, and no status."""

from dataclasses import dataclass

RING_MM, RING_COLOUR = 14.0, (1.0, 0.2, 0.2)
"""What marks its place on slices. That radius leaves the place itself in sight."""


@dataclass(frozen=True)
class Deviation:
    measure: str
    """The name of its column."""
    score: float
    """How many times over its limit it is."""
    place_ras: tuple[float, float, float]
    nodes: tuple[int, int]
    """The first and last of the stretch, counted from 1 as in the tables."""
    summary: str
    """The measure, the side and the size, in a few words."""
    sentence: str
