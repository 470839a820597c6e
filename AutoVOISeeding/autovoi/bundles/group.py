"""The measures of a cohort's scans, side by side."""

from dataclasses import dataclass, field

import numpy as np

from autovoi.bundles.nodes import NODES
from autovoi.core.columns import Row


@dataclass(eq=False)
class GroupTract:
    """NaN is what a scan lacks."""

    profiles: np.ndarray
    """(scans, measures, NODES)"""
    rows: dict[int, Row] = field(default_factory=dict)
    """Its row of bundles.csv, by the number of each scan that has one."""
    ends: tuple[str, str] = ("start", "end")
    corresponds: bool = True
    """Whether every scan has its nodes on a centre line."""

    def whole(self, measure: str) -> np.ndarray:
        return np.array([self.rows.get(scan, {}).get(measure) for scan in range(len(self.profiles))], float)


@dataclass(eq=False)
class Group:
    scans: list[str]
    measures: list[str]
    tracts: dict[str, GroupTract] = field(default_factory=dict)

    def tract(self, name: str) -> GroupTract:
        """Made if it is new."""
        if name not in self.tracts:
            self.tracts[name] = GroupTract(np.full((len(self.scans), len(self.measures), NODES), np.nan, np.float32))
        return self.tracts[name]
