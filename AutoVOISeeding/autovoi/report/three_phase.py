"""The three-phase plot of two regions, as a file of its own."""

from collections.abc import Mapping

import numpy as np

from autovoi.report.page import rendered

_MOST_DOTS = 3000


def three_phase_svg(regions: Mapping[str, np.ndarray]) -> str:
    """Each region is given as `measures.three_phase` points."""
    dots = {name: points[:: 1 + len(points) // _MOST_DOTS].tolist() for name, points in regions.items()}
    return rendered("three_phase.svg", regions=dots)
