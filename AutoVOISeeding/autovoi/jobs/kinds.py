"""The kinds of result, each with its own outputs."""

from dataclasses import dataclass
from enum import Flag, auto


class Output(Flag):
    """What is saved besides the fibres, bundles.csv, the report and the record."""

    PROFILES = auto()
    MASKS = auto()
    SCAN = auto()
    """FA and the brain mask."""
    PICTURES = auto()
    """Of each bundle, in the report."""


@dataclass(frozen=True)
class Kind:
    noun: str
    """What its bundles are called, and the folder of their fibres."""
    outputs: Output
    parameters: tuple[str, ...] = ()
    """Those that only this kind reads."""
    seeding: str = ""
    """For the methods paragraph, where every bundle is seeded from a VOI of its own."""
    origin: str = ""
    """For the same, where the bundles come from no atlas. {how} is the registration."""


TRACTS = Kind("tracts", Output.PROFILES | Output.MASKS | Output.SCAN | Output.PICTURES)
"""Of every job that is not listed below."""
KINDS = {
    # A VOI's bundle is no one tract, so it has no profile or mask unasked.
    "run": Kind(
        "bundles",
        Output(0),
        ("planes",),
        seeding="Fibres were seeded in planes across each VOI, and kept if they met its two reception planes.",
    ),
    "propagate": Kind(
        "tracts",
        TRACTS.outputs,
        ("registration",),
        origin="Bundles of another scan were carried to this one {how}, seeded and pruned (Prieto et al., 2016).",
    ),
}
