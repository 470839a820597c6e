"""DTI and DWI nodes to the engine's `Analysis`, and back."""

import zlib
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import vtk
from vtk.util import numpy_support

from autovoi.analysis import Analysis
from autovoi.core import findings
from autovoi.core.grid import Grid
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.diffusion.gradients import Gradients
from autovoi.diffusion.scan import Dwi, GivenTensors, Provenance, Scan, Signal, present_tensors
from autovoi.diffusion.tensors import FULL, UPPER
from autovoi.io.files import naming
from autovoi.pipeline.scans import analysis_of
from AutoVOISeedingLib.encoding import from_hex, hex_of
from AutoVOISeedingLib.nodes.regions import region_of
from AutoVOISeedingLib.nodes.volumes import keep_measurement_frame, matrix_of, read_volume, write_volume

_ORIGIN = "AutoVOISeeding.Provenance"


@dataclass(frozen=True, eq=False)
class ScanCopy:
    """A node's content, copied so that a worker thread can use it whatever happens to the node."""

    name: str
    values: np.ndarray
    grid: Grid
    frame: np.ndarray
    gradients: Gradients | None
    mask: Region | None
    fix_gradients: bool
    origin: dict[str, Any]

    @classmethod
    def of(cls, node: Any, mask: Any, fix_gradients: bool) -> "ScanCopy":
        values, grid = read_volume(node)
        frame, gradients = matrix_of(node.GetMeasurementFrameMatrix)[:3, :3], None
        if node.IsA("vtkMRMLDiffusionWeightedVolumeNode"):
            vectors = numpy_support.vtk_to_numpy(node.GetDiffusionGradients()).reshape(-1, 3)
            vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)  # b is scaled already
            gradients = Gradients(numpy_support.vtk_to_numpy(node.GetBValues()).round(6), vectors, frame)
        origin = from_hex(node.GetAttribute(_ORIGIN))
        return cls(
            node.GetName(),
            values.copy(order="K"),
            grid,
            frame,
            gradients,
            mask and region_of(mask, node),
            fix_gradients,
            origin,
        )

    def signature(self) -> list[float]:
        """Numbers that are close for the same scan, mask and correction, after saving and loading too."""
        checksum = zlib.crc32(np.asfortranarray(self.values).T.data)
        table = [] if self.gradients is None else [*self.gradients.vectors.ravel(), *1e-3 * self.gradients.b_values]
        mask = [] if self.mask is None else [self.mask.cells.sum(), *self.mask.centre_ras]
        return [
            float(v)
            for v in (checksum, self.fix_gradients, *self.grid.affine.ravel(), *self.frame.ravel(), *table, *mask)
        ]

    def _scan(self) -> Scan:
        # The gradient check runs again, and warns again if it still has to.
        earlier = [
            finding
            for finding in findings.restored(self.origin)
            if (finding.subject, finding.severity) != (findings.Subject.ORIENTATION, findings.Severity.WARNING)
        ]
        provenance = Provenance(self.origin.get("files", {}), dict(self.origin.get("options", {})), findings=earlier)
        scan = Scan(stored=self.grid, provenance=provenance, mask=self.mask, title=self.name)
        if self.gradients is not None:
            return replace(scan, dwi=Dwi.checked(Signal(self.values), self.gradients, provenance.findings))
        present, tensors = present_tensors(self.values[..., UPPER], self.grid, provenance.findings)
        axes = self.origin.get("choices", {}).get("file_axes")
        file_axes = None if axes is None else np.array(axes)
        return replace(scan, tensors=GivenTensors(tensors, present, {"measurement frame": self.frame}, None, file_axes))

    def build(self, work: Work) -> Analysis:
        with naming(self.name):
            return analysis_of(self._scan(), self.fix_gradients, work)


def add_tensor_node(scene: Any, dti: Analysis, name: str) -> Any:
    """A DTI node with world tensors. It remembers the files it came from, and their notes and warnings."""
    node = scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode", scene.GenerateUniqueName(name))
    node.SetMeasurementFrameMatrix(vtk.vtkMatrix4x4())
    write_volume(node, dti.tensors[..., FULL], dti.stored, tensors=True)
    node.SetAttribute(_ORIGIN, hex_of(asdict(dti.scan.provenance)))
    keep_measurement_frame(node)
    return node
