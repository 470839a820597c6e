"""A scan's node as the engine's analysis, made again only when the node, the mask or the correction changed."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.nodes import regions, volumes
from AutoVOISeedingLib.nodes.registry import Registry

if TYPE_CHECKING:
    from autovoi.jobs.analysis import Analysis
    from AutoVOISeedingLib.state import State

Compute = Callable[[Callable[[Work], Any]], Steps[Any]]


def same_scan(a: list[float], b: list[float]) -> bool:
    """Compares signatures. Saving a scene rounds its matrices a little."""
    return len(a) == len(b) and bool(np.allclose(a, b, rtol=0, atol=1e-3))


def _stamp(node: Any, mask: Any, fix_gradients: bool, settings: Settings) -> list[Any]:
    """Something that is quick to get, and changes whenever the scan would."""
    image = node.GetImageData()
    stamp = [image and image.GetMTime(), fix_gradients, settings.of("scan")]
    stamp.append(volumes.matrix_of(node.GetIJKToRASMatrix).tobytes())
    stamp.append(volumes.matrix_of(node.GetMeasurementFrameMatrix).tobytes())
    if node.IsA(volumes.DWI_NODE):
        stamp += [node.GetDiffusionGradients().GetMTime(), node.GetBValues().GetMTime()]
    if mask is not None:
        region = regions.region_of(mask, node)
        stamp += [region.cells.tobytes(), region.grid.affine.tobytes()]
    return stamp


class ScanReader:
    def __init__(self, nodes: Registry) -> None:
        self._nodes = nodes
        self._stamp: list[Any] = []
        self.analysis: Analysis | None = None
        self.signature: list[float] = []
        self.imported_signal: np.ndarray | None = None
        """Of a scan that has just been imported, until its analysis takes it over."""

    def read(self, known: "State | None", settings: Settings, compute: Compute) -> Steps["Analysis"]:
        """The analysis of `known` is used again if the node still holds its scan."""
        node, mask, fix = self._nodes.get("Input"), self._nodes.get("Mask"), bool(self._nodes.text("FixGradients"))
        stamp = _stamp(node, mask, fix, settings)
        if self.analysis is not None and stamp == self._stamp:
            return self.analysis
        copy = engine.scans.ScanCopy.of(node, mask, fix, settings)
        signature = yield from compute(lambda work: copy.signature())
        if known is not None and same_scan(known.signature, signature):
            analysis = known.analysis
        else:
            signal, self.imported_signal = self.imported_signal, None
            analysis = yield from compute(lambda work: copy.build(work, signal))
        self._stamp, self.analysis, self.signature = stamp, analysis, signature
        return analysis
