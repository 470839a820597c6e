"""DTI and DWI nodes to the engine's `Analysis`, and back."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import vtk
from vtk.util import numpy_support

from autovoi.core import findings
from autovoi.core.grid import Grid
from autovoi.core.parameters import Settings
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.io.files import naming
from autovoi.io.record import FIRST_METHOD
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.loading import analysis_of
from autovoi.models.gradients import Gradients
from autovoi.models.scan import Dwi, GivenTensors, Provenance, Scan, Signal, present_tensors
from autovoi.models.tensors import FULL, UPPER
from AutoVOISeedingLib.encoding import from_hex, hex_of
from AutoVOISeedingLib.nodes.origin import FILES_GONE, ImportedDwi, record_in, stored_origin
from AutoVOISeedingLib.nodes.regions import region_of
from AutoVOISeedingLib.nodes.volumes import keep_measurement_frame, matrix_of, read_volume, write_volume

_ORIGIN = "AutoVOISeeding.Provenance"
_OF_THE_SIGNAL = ("snr", "corrected", "mixed_phase_encodings", "run_gains")  # choices that tensors cannot tell again
_UNCORRECTED = Settings().changed(FIRST_METHOD)


def _checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.asfortranarray(values).T.data)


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
    settings: Settings
    origin: dict[str, Any]

    @classmethod
    def of(cls, node: Any, mask: Any, fix_gradients: bool, settings: Settings | None = None) -> "ScanCopy":
        """Without `settings`, an imported node stays as it was imported, and a DWI node gets the defaults."""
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
            settings or Settings().changed(origin.get("parameters", {})),
            origin,
        )

    @cached_property
    def _imported(self) -> ImportedDwi | None:
        """The DWI behind an imported node, unless the node has been changed since, as by hardening a transform."""
        if "dwi" not in self.origin:
            return None
        fingerprint = [_checksum(self.values), *self.grid.affine.ravel()]
        in_world_axes = np.allclose(np.abs(self.frame), np.eye(3), atol=1e-3)
        if in_world_axes and np.allclose(fingerprint, self.origin["fingerprint"], rtol=0, atol=1e-3):
            return ImportedDwi(self.origin)
        return None

    def _correction(self) -> list[float]:
        """The correction and shells as numbers. It is empty if they leave the node's values as they are."""
        if self.gradients is not None:
            as_it_is = _UNCORRECTED
        elif self._imported is not None:
            as_it_is = self._imported.settings
        else:
            return []
        if self.settings.of("scan") == as_it_is.of("scan"):
            return []
        return [self.settings.correct == "auto", *self.settings.shells]

    def signature(self) -> list[float]:
        """Numbers that are close for the same scan, mask and correction, after saving and loading too."""
        table = [] if self.gradients is None else [*self.gradients.vectors.ravel(), *1e-3 * self.gradients.b_values]
        mask = [] if self.mask is None else [self.mask.cells.sum(), *self.mask.centre_ras]
        geometry = [*self.grid.affine.ravel(), *self.frame.ravel()]
        numbers = [_checksum(self.values), self.fix_gradients, *geometry, *table, *mask, *self._correction()]
        return [float(number) for number in numbers]

    def _scan(self) -> Scan:
        # The gradient check runs again, and warns again if it still has to.
        earlier = [
            finding
            for finding in findings.restored(self.origin)
            if (finding.subject, finding.severity) != (findings.Subject.ORIENTATION, findings.Severity.WARNING)
        ]
        provenance = Provenance(self.origin.get("files", {}), dict(self.origin.get("options", {})), findings=earlier)
        choices = self.origin.get("choices", {})
        provenance.choices |= {name: choices[name] for name in (*_OF_THE_SIGNAL, "identity") if name in choices}
        scan = Scan(stored=self.grid, provenance=provenance, mask=self.mask, title=self.name)
        if self.gradients is not None:
            return replace(scan, dwi=Dwi.checked(Signal(self.values), self.gradients, provenance.findings))
        present, tensors = present_tensors(self.values[..., UPPER], self.grid, provenance.findings)
        axes = choices.get("file_axes")
        file_axes = None if axes is None else np.array(axes)
        return replace(scan, tensors=GivenTensors(tensors, present, {"measurement frame": self.frame}, None, file_axes))

    def build(self, work: Work, signal: np.ndarray | None = None) -> Analysis:
        """`signal` is that of a node that has just been imported, which then need not be read again."""
        with naming(self.name):
            if self.gradients is not None or not self.origin:
                return analysis_of(self._scan(), self.fix_gradients, work, self.settings)
            imported = self._imported
            if imported is not None and (self._correction() or (self.fix_gradients and imported.is_readable())):
                return imported.loaded(self.settings, self.fix_gradients, self.mask, work)
            return self._as_imported(work, signal)

    def _as_imported(self, work: Work, signal: np.ndarray | None) -> Analysis:
        """The node's tensors, with all that is known of the DWI that they were fitted to."""
        analysis, imported = analysis_of(self._scan(), self.fix_gradients, work), self._imported
        scan, provenance = replace(analysis.scan, record=record_in(self.origin)), analysis.scan.provenance
        provenance.parameters = _UNCORRECTED.changed(self.origin.get("parameters", {})).of("scan")
        provenance.findings = list(dict.fromkeys(provenance.findings))  # some were found on import and again now
        if imported is not None and (signal is not None or imported.is_readable()):
            scan = replace(scan, dwi=imported.dwi(signal), shells_chosen=bool(imported.settings.shells))
        elif imported is not None:
            provenance.findings.append(findings.note(findings.Subject.FILE, FILES_GONE))
        return Analysis(scan, analysis.dti)


def add_tensor_node(scene: Any, dti: Analysis, name: str) -> Any:
    """A DTI node with world tensors. It remembers the files it came from, and their notes and warnings."""
    node = scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode", scene.GenerateUniqueName(name))
    node.SetMeasurementFrameMatrix(vtk.vtkMatrix4x4())
    write_volume(node, dti.tensors[..., FULL], dti.stored, tensors=True)
    values, grid = read_volume(node)
    node.SetAttribute(_ORIGIN, hex_of(stored_origin(dti, [_checksum(values), *grid.affine.ravel().tolist()])))
    keep_measurement_frame(node)
    return node
