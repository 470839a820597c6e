"""DTI and DWI nodes to the engine's `Analysis`, and back.

A scene holds only the tensors, since the signal is several times their size. An imported node keeps the gradients, the
record of the volumes and each file's checksum, so that the signal can be read and corrected again when a step needs it.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import vtk
from vtk.util import numpy_support

from autovoi.core import findings
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.parameters import Settings
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.io.files import PathLike, describe, naming, split_label
from autovoi.io.scans import ReadOptions
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.loading import analysis_of, read_runs, unwarped, with_reverse
from autovoi.jobs.settings_file import Saved
from autovoi.models.distortion import DISTORTION_CHOICES, Distortion, ShiftField
from autovoi.models.gradients import Gradients, Scheme
from autovoi.models.scan import Acquisition, Dwi, GivenTensors, Provenance, Scan, Signal, VolumeRecord, present_tensors
from autovoi.models.tensors import FULL, UPPER
from autovoi.preprocess.repair import Repair
from AutoVOISeedingLib.encoding import from_hex, hex_of, packed, unpacked
from AutoVOISeedingLib.nodes.anatomy import patient_of
from AutoVOISeedingLib.nodes.regions import region_of
from AutoVOISeedingLib.nodes.volumes import (
    DWI_NODE,
    SAVED_ROUNDING,
    checksum,
    hardened_turn,
    keep_measurement_frame,
    matrix_of,
    read_volume,
    turn_between,
    write_volume,
)

FILES_GONE = "The files that it was imported from have moved or changed, so only its tensors are at hand."


def _plain(record: Any) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in asdict(record).items()}


def _with_arrays(content: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(value) if isinstance(value, list) else value for name, value in content.items()}


def stored_origin(analysis: Analysis, fingerprint: list[float]) -> dict[str, Any]:
    """`fingerprint` is of the node's tensors and grid. The signal belongs to the node only while that stays."""
    scan = analysis.scan
    content = asdict(scan.provenance)
    if scan.dwi is not None:
        content["dwi"] = {"scheme": _plain(scan.dwi.scheme), "means": scan.dwi.means.tolist()}
        acquisition = scan.dwi.acquisition
        content["dwi"]["phase_axes"] = [axis.tolist() for axis in acquisition.phase_directions + acquisition.phase_axes]
        content["fingerprint"] = fingerprint
    if (field := analysis.dti.unwarping) is not None:
        content["unwarping"] = {"axis": field.axis, "affine": field.grid.affine.tolist()}
        content["unwarping"] |= {"knots": field.coefficients.shape, "values": packed(field.coefficients.tobytes())}
    if scan.record is not None:
        content["record"] = _plain(scan.record)
    return content


def _field_in(content: dict[str, Any], grid: Grid) -> ShiftField | None:
    """None too if the node's grid has changed since, as by hardening a transform."""
    stored = content.get("unwarping")
    if stored is None or not np.allclose(stored["affine"], grid.canonical.affine, rtol=0, atol=SAVED_ROUNDING):
        return None
    coefficients = np.frombuffer(unpacked(stored["values"]), np.float32).reshape(stored["knots"])
    return ShiftField(grid.canonical, stored["axis"], coefficients.copy())


def record_in(content: dict[str, Any]) -> VolumeRecord | None:
    if "record" not in content:
        return None
    return VolumeRecord(**_with_arrays(content["record"]))


@dataclass(frozen=True)
class ImportedDwi:
    """Made from what `stored_origin` gave for a DWI."""

    content: dict[str, Any]

    @property
    def settings(self) -> Settings:
        """The correction and shells with which it was imported."""
        return _UNCORRECTED.changed(self.content["parameters"])

    @property
    def is_joined(self) -> bool:
        return "input_2" in self.content["files"]

    @property
    def depends_on_distortion(self) -> bool:
        """Whether that parameter has a say in its values."""
        return self.is_joined or "reverse" in self.content["files"] or "unwarping" in self.content

    def is_readable(self) -> bool:
        with suppress(OSError, InputError):
            files = self.content["files"].values()
            return all(describe(split_label(file["path"])[0])["sha256"] == file["sha256"] for file in files)
        return False

    def loaded(self, settings: Settings, fix_gradients: bool, mask: Region | None, work: Work) -> Analysis:
        """From the files again, with the field that its anatomy gave."""
        distortion, reverse = Distortion.of(self.content["choices"]), self.content["files"].get("reverse")
        was_refused = distortion != Distortion.OPPOSITE and self.settings.distortion == "auto"
        analysis = self.with_reverse(
            reverse["path"] if reverse and not was_refused else None, settings, fix_gradients, mask, work
        )
        if distortion == Distortion.ANATOMY and settings.distortion == "auto":
            return unwarped(analysis, _field_in(self.content, analysis.stored), work)
        return analysis

    def with_reverse(
        self, reverse: PathLike | None, settings: Settings, fix_gradients: bool, mask: Region | None, work: Work
    ) -> Analysis:
        if not self.is_readable():
            raise InputError(f"{FILES_GONE} Import it again, or choose its earlier correction and shells.")
        saved, options = Saved(inputs=self.content["files"]), self.content["options"]
        paths = {}
        for role in ("input", "bval", "bvec", "grad", "mask"):
            paths[role] = [file["path"] for file in saved.of_runs(role)]
        runs = paths.pop("input")
        # Gradient files that only some of the runs have are found beside those again.
        companions = {role: files for role, files in paths.items() if role == "mask" or len(files) == len(runs)}
        stated = ReadOptions(**{field.name: options.get(field.name) for field in fields(ReadOptions)})
        scan = read_runs(runs, companions, stated, work)
        if mask is not None:  # it was drawn on the node
            scan = replace(scan, mask=mask, is_mask_distorted="unwarping" not in self.content)
        scan = with_reverse(scan, reverse, settings, work)
        return analysis_of(scan, fix_gradients or options["fix_gradients"], work, settings)

    def __call__(self, field: ShiftField | None, work: Work) -> Dwi:
        """It serves as the scan's `Resampling`."""
        scan = self.with_reverse(None, replace(self.settings, distortion="auto"), False, None, work).scan
        assert scan.dwi is not None
        return (scan.resampling or Repair.none(scan.dwi, scan.stored))(field, work)

    def read_ahead(self) -> None:
        pass

    def _read_signal(self) -> np.ndarray:
        dwi = self.loaded(self.settings, False, None, Work()).scan.dwi
        assert dwi is not None
        return dwi.signal.values()

    def dwi(self, values: np.ndarray | None) -> Dwi:
        """Without `values`, the signal is read when it is first asked for."""
        stored = self.content["dwi"]
        scheme, file_axes = Scheme(**_with_arrays(stored["scheme"])), np.array(self.content["choices"]["file_axes"])
        acquisition = Acquisition(phase_axes=tuple(map(np.array, stored.get("phase_axes", ()))))
        return Dwi(Signal(values, self._read_signal), scheme, file_axes, np.array(stored["means"]), acquisition)


_ORIGIN = "AutoVOISeeding.Provenance"
# Choices that tensors cannot tell again.
_OF_THE_SIGNAL = (
    "snr",
    "scanner",
    "corrected",
    "mixed_phase_encodings",
    "run_gains",
    "ghost",
    "baseline_warp_mm",
    "slice_mm",
    "slice_gap_mm",
    *DISTORTION_CHOICES,
)
_UNCORRECTED = Settings(correct="none", distortion="none")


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
    patient: tuple[str, str]
    turn: np.ndarray
    """What a hardened transform did to the grid, and not to the directions."""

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
            settings or (ImportedDwi(origin).settings if "parameters" in origin else Settings()),
            origin,
            patient_of(node),
            hardened_turn(node),
        )

    @cached_property
    def _imported(self) -> ImportedDwi | None:
        """The DWI behind an imported node, unless the node has been changed since, as by hardening a transform."""
        if "dwi" not in self.origin or self.gradients is not None:
            return None
        fingerprint = [checksum(self.values), *self.grid.affine.ravel()]
        if self._is_in_world_axes and np.allclose(fingerprint, self.origin["fingerprint"], rtol=0, atol=SAVED_ROUNDING):
            return ImportedDwi(self.origin)
        return None

    def _correction(self) -> list[float]:
        """The corrections and shells as numbers. It is empty if they leave the node's values as they are."""
        if self.gradients is not None:
            as_it_is = _UNCORRECTED
        elif self._imported is not None:
            as_it_is = self._imported.settings
        else:
            return []
        settings = self.settings
        numbers = [settings.correct == "auto", *settings.shells]
        if self._imported and self._imported.depends_on_distortion and settings.distortion != as_it_is.distortion:
            return [*numbers, -1]
        return [] if (settings.correct, settings.shells) == (as_it_is.correct, as_it_is.shells) else numbers

    def signature(self) -> list[float]:
        """Numbers that are close for the same scan, mask and correction, after saving and loading too."""
        table = [] if self.gradients is None else [*self.gradients.vectors.ravel(), *1e-3 * self.gradients.b_values]
        mask = [] if self.mask is None else [self.mask.cells.sum(), *self.mask.centre_ras]
        geometry = [*self.grid.affine.ravel(), *self.frame.ravel()]
        numbers = [checksum(self.values), self.fix_gradients, *geometry, *table, *mask, *self._correction()]
        return [float(number) for number in numbers]

    def _missing_turn(self) -> np.ndarray:
        """An imported node knows its first grid, even if it was turned before the module could note that."""
        first = self.origin.get("fingerprint")
        if first and first[0] == checksum(self.values) and self._is_in_world_axes:
            return turn_between(Grid(self.grid.shape, np.reshape(first[1:], (4, 4))).directions, self.grid.directions)
        return self.turn

    @property
    def _is_in_world_axes(self) -> bool:
        return np.allclose(np.abs(self.frame), np.eye(3), atol=SAVED_ROUNDING)

    def _scan(self) -> Scan:
        # The gradient check runs again, and warns again if it still has to.
        earlier = [
            finding
            for finding in findings.restored(self.origin)
            if (finding.subject, finding.severity) != (findings.Subject.ORIENTATION, findings.Severity.WARNING)
        ]
        provenance = Provenance(self.origin.get("files", {}), dict(self.origin.get("options", {})), findings=earlier)
        provenance.private_names = self.origin.get("private_names", [])
        choices = self.origin.get("choices", {})
        provenance.choices |= {name: choices[name] for name in (*_OF_THE_SIGNAL, "identity") if name in choices}
        scan = Scan(stored=self.grid, provenance=provenance, mask=self.mask, title=self.name, patients=(self.patient,))
        frame = self._missing_turn() @ self.frame
        if not np.array_equal(frame, self.frame):
            cause = "The scan's grid was turned, as by hardening a transform, so its directions were turned with it."
            provenance.findings.append(findings.note(findings.Subject.FILE, cause))
        if self.gradients is not None:
            gradients = Gradients(self.gradients.b_values, self.gradients.vectors, frame)
            return replace(scan, dwi=Dwi.checked(Signal(self.values), gradients, provenance.findings))
        present, tensors = present_tensors(self.values[..., UPPER], self.grid, provenance.findings)
        axes = choices.get("file_axes")
        file_axes = None if axes is None else np.array(axes)
        return replace(scan, tensors=GivenTensors(tensors, present, {"measurement frame": frame}, None, file_axes))

    def build(self, work: Work, signal: np.ndarray | None = None) -> Analysis:
        """`signal` is that of a node that has just been imported, which then need not be read again."""
        with naming(self.name):
            if self.gradients is not None or not self.origin:
                return self._with_field(analysis_of(self._scan(), self.fix_gradients, work, self.settings))
            imported = self._imported
            if imported is not None and (self._correction() or (self.fix_gradients and imported.is_readable())):
                return imported.loaded(self.settings, self.fix_gradients, self.mask, work)
            return self._as_imported(work, signal)

    def with_reverse(self, reverse: PathLike, work: Work) -> Analysis:
        """Corrected from a scan with the opposite phase encoding."""
        settings = replace(self.settings, distortion="auto")
        with naming(self.name):
            if self._imported is not None:
                return self._imported.with_reverse(reverse, settings, self.fix_gradients, self.mask, work)
            return analysis_of(with_reverse(self._scan(), reverse, settings, work), self.fix_gradients, work, settings)

    def _with_field(self, analysis: Analysis) -> Analysis:
        """That which the node's values have been corrected by."""
        if (field := _field_in(self.origin, self.grid)) is None:
            return analysis
        scan = replace(analysis.scan, unwarping=field, is_mask_distorted=False)
        return Analysis(scan, replace(analysis.dti, unwarping=field))

    def _as_imported(self, work: Work, signal: np.ndarray | None) -> Analysis:
        """The node's tensors, with all that is known of the DWI that they were fitted to."""
        analysis, imported = analysis_of(self._scan(), self.fix_gradients, work), self._imported
        scan, provenance = replace(analysis.scan, record=record_in(self.origin)), analysis.scan.provenance
        provenance.parameters = _UNCORRECTED.changed(self.origin.get("parameters", {})).of("scan")
        provenance.options["fix_gradients"] |= self.origin.get("options", {}).get("fix_gradients", False)
        provenance.findings = list(dict.fromkeys(provenance.findings))  # some were found on import and again now
        if imported is not None and (signal is not None or imported.is_readable()):
            scan = replace(scan, dwi=imported.dwi(signal), shells_chosen=bool(imported.settings.shells))
            if not (imported.is_joined and scan.distortion.is_corrected):
                scan = replace(scan, resampling=imported)
            if scan.mask is None and "mask" in provenance.files:  # for when the signal is fitted again
                scan = replace(scan, mask=Region.mask(analysis.mask, analysis.affine))
        elif imported is not None:
            provenance.findings.append(findings.note(findings.Subject.FILE, FILES_GONE))
        return self._with_field(Analysis(scan, analysis.dti))


def add_tensor_node(scene: Any, dti: Analysis, name: str) -> Any:
    """A DTI node with world tensors. It remembers the files it came from, and their notes and warnings."""
    node = scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode", scene.GenerateUniqueName(name))
    node.SetMeasurementFrameMatrix(vtk.vtkMatrix4x4())
    write_volume(node, dti.tensors[..., FULL], dti.stored, tensors=True)
    values, grid = read_volume(node)
    node.SetAttribute(_ORIGIN, hex_of(stored_origin(dti, [checksum(values), *grid.affine.ravel().tolist()])))
    keep_measurement_frame(node)
    return node


def add_dwi_node(scene: Any, analysis: Analysis, name: str) -> Any:
    """For a corrected scan that has no files to be read from again."""
    dwi = analysis.scan.dwi
    assert dwi is not None
    node = scene.AddNewNodeByClass(DWI_NODE, scene.GenerateUniqueName(name))
    node.SetMeasurementFrameMatrix(vtk.vtkMatrix4x4())
    node.SetDiffusionGradients(numpy_support.numpy_to_vtk(dwi.scheme.directions_ras.astype(float), deep=True))
    node.SetBValues(numpy_support.numpy_to_vtk(dwi.scheme.b_values.astype(float), deep=True))
    write_volume(node, analysis.stored.to_canonical(dwi.signal.values()), analysis.stored)
    node.SetAttribute(_ORIGIN, hex_of(stored_origin(analysis, [])))
    return node
