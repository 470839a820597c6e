"""Any supported file or folder to a `Scan`."""

import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError, SeveralSeries
from autovoi.core.findings import Subject, note
from autovoi.core.grid import LPS, Grid
from autovoi.core.parameters import TENSOR_FRAMES, TENSOR_ORDERS, TENSOR_UNITS
from autovoi.core.regions import Region
from autovoi.core.unused_parameters import no_effect
from autovoi.core.work import Work
from autovoi.io import tensor_layouts
from autovoi.io.dicom.conversion import convert_diffusion_series
from autovoi.io.distorted_inputs import is_corrected_output
from autovoi.io.files import FileError, PathLike, describe, existing, naming, split_label
from autovoi.io.gradient_files import (
    find_gradient_files,
    mrtrix_gradients,
    read_gradients,
    rotation_findings,
    with_the_surer_table,
)
from autovoi.io.images.masks import read_mask, resampling_note
from autovoi.io.images.mif import Mif
from autovoi.io.images.nifti import Nifti
from autovoi.io.images.nrrd_files import Nrrd
from autovoi.io.images.volumes import ImageFile, open_image
from autovoi.io.scan_folders import acquisition_of, own_mask, patient_of, runs_in, scan_file, scanner_of
from autovoi.models.distortion import Distortion
from autovoi.models.gradients import Gradients
from autovoi.models.scan import Dwi, GivenTensors, Provenance, Scan, Signal, present_tensors
from autovoi.models.tensors import UPPER


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user states about a scan; None is detected."""

    series: str | None = None
    tensor_order: str | None = None
    tensor_frame: str | None = None
    tensor_unit: str | None = None

    def __post_init__(self) -> None:
        allowed = {"tensor_order": TENSOR_ORDERS, "tensor_frame": TENSOR_FRAMES, "tensor_unit": tuple(TENSOR_UNITS)}
        for name, choices in allowed.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} cannot be {getattr(self, name)!r}. Choose one of: {', '.join(choices)}.")


class _ScanReader:
    """One reading of one scan. `files` gathers every file that took part, by role."""

    def __init__(self, files: dict[str, Path], options: ReadOptions, work: Work) -> None:
        self.files, self.options, self.work = dict(files), options, work
        self.provenance = Provenance(options=asdict(options))
        self.findings = self.provenance.findings
        self.converted = False
        self.mask_choice: str | None = None

    def title(self, path: Path) -> str:
        """The scan with its other files, since the fault may lie in any of them."""
        named = [file for role, file in self.files.items() if not role.startswith("data_")]
        others = ", ".join(file.name for file in named if file.exists())
        return f"{path} (with {others})" if others else str(path)

    def read(self, path: Path) -> Scan:
        if path.is_dir():
            return self._dicom(path)
        image = open_image(path)
        self.findings += image.findings
        parts = image.data_files if isinstance(image, Nrrd) else [image.path, image.data_file]
        for number, part in enumerate([part for part in parts if part != path], 1):
            self.files["data" if number == 1 else f"data_{number}"] = part
        if isinstance(image, Nrrd):
            return self._nrrd(image)
        if isinstance(image, Mif) and not self._given_gradients() and image.volumes > 6:
            table = image.gradient_table()
            if table is not None:
                return self._dwi(image, mrtrix_gradients(table, self.findings))
        return self._plain(image)

    def _given_gradients(self) -> dict[str, Path]:
        return {role: path for role, path in self.files.items() if role in ("bval", "bvec", "grad")}

    def _dicom(self, folder: Path) -> Scan:
        known = dict(self.files)
        with tempfile.TemporaryDirectory() as scratch:
            with self.work.stage("Converting DICOM"):
                chosen = convert_diffusion_series(folder, Path(scratch), self.options.series, self.findings, self.work)
            assert chosen.image is not None
            self.provenance.choices |= {"series": chosen.label, "series_description": chosen.series.description}
            self.provenance.choices["identity"] = chosen.series.identity.marks()
            self.converted = True
            scan = replace(self.read(chosen.image), identity=chosen.series.identity, patients=chosen.patients)
        self.files = known  # the converted files are gone
        return scan

    def _plain(self, image: ImageFile) -> Scan:
        """An image whose header does not say what its volumes are."""
        given = self._given_gradients()
        if image.volumes <= 3 and (parts := tensor_layouts.find_eigen_set(image.path)):
            self.files |= parts
            return self._tensors(tensor_layouts.read_eigen_set(parts, image.grid), image.grid, "fsl", None)
        if image.volumes == 6 and not given:
            with self.work.stage("Reading"):
                components = image.read()
            return self._tensors(components, image.grid, self.options.tensor_order, None)
        if image.volumes == 9 and not find_gradient_files(image.path, given):
            matrices = image.read()
            if np.allclose(matrices[..., [1, 2, 5]], matrices[..., [3, 6, 7]], rtol=1e-3, atol=0, equal_nan=True):
                frames = tensor_layouts.frames_named(["voxel", "fsl", "world"], image.grid)
                return self._tensors(matrices[..., UPPER], image.grid, "fsl", frames)
        self._require_dwi(image.volumes)
        files = find_gradient_files(image.path, given)
        if not given:
            files = with_the_surer_table(image.path, files, image.grid, image.volumes, self.findings)
        self.files |= files
        gradients = read_gradients(files, image.grid, image.volumes, self.findings)
        self.findings += rotation_findings(image.path, files)
        return self._dwi(image, gradients)

    def _nrrd(self, image: Nrrd) -> Scan:
        given = self._given_gradients()
        if image.is_dwi or given:
            self._require_dwi(image.volumes)
            gradients = read_gradients(given, image.grid, image.volumes, self.findings) if given else image.gradients()
            return self._dwi(image, gradients)
        if image.volumes not in (6, 7, 9):
            self._require_dwi(image.volumes)
            raise InputError("the header has no DWMRI gradients. Convert the scan again, or give --bval and --bvec.")
        with self.work.stage("Reading"):
            components = image.read()
        if image.volumes == 7:  # the first component is the confidence that the voxel holds a tensor
            components = np.where(components[..., :1] >= 0.5, components[..., 1:], 0)
        elif image.volumes == 9:
            components = components[..., UPPER]
        # Without a measurement frame the standard means the file's own space, and Slicer means LPS.
        stated = "measurementframe" in image.header.fields
        frames = {"measurement frame": image.frame} if stated else {"the file's space": image.frame, "lps": LPS}
        is_matrix = "matrix" in image.header.fields.get("kinds", "").lower()
        return self._tensors(
            components, image.grid, self.options.tensor_order or ("fsl" if is_matrix else None), frames
        )

    @staticmethod
    def _require_dwi(volumes: int) -> None:
        if volumes < 7:
            raise InputError(
                f"not a diffusion scan: it has {volumes} volume{'s' * (volumes > 1)}, and a DWI needs a baseline and "
                "six directions. Give the DWI series or a tensor volume, not a T1, an FA map or a mask. "
                "Baselines with the opposite phase encoding go after --reverse."
            )

    def _scan(self, stored: Grid) -> Scan:
        mask = None
        if path := self.files.get("mask"):
            cells, grid = read_mask(f"{path}:{self.mask_choice}" if self.mask_choice else path, self.findings)
            self.findings += resampling_note(path.name, grid, stored)
            mask = Region.mask(cells, grid.affine)
        is_distorted = mask is None or (grid.shares_lattice(stored) and not is_corrected_output(self.files["mask"]))
        return Scan(stored=stored, provenance=self.provenance, mask=mask, is_mask_distorted=is_distorted)

    def _dwi(self, image: ImageFile, gradients: Gradients) -> Scan:
        read = partial(image.read, any_scale=True)
        for name in ("tensor_order", "tensor_frame", "tensor_unit"):
            if getattr(self.options, name):
                self.findings.append(no_effect(name, "the input is a DWI, not tensors"))
        with self.work.stage("Reading"):
            # A file that was converted from DICOM is about to be deleted, so its signal must stay in memory.
            signal = Signal(read(), None if self.converted else _while_unchanged(image.data_file, read))
        dwi = Dwi.checked(signal, gradients, self.findings)
        acquisition = acquisition_of(image, self.converted)
        dwi = replace(dwi, acquisition=acquisition, runs=runs_in(image, acquisition))
        if isinstance(image, Nifti) and image.is_unwarped:
            self.provenance.choices["distortion"] = Distortion.EARLIER
        if scanner := scanner_of(image.path):
            self.provenance.choices["scanner"] = scanner
        return replace(self._scan(image.grid), dwi=dwi)

    def _tensors(
        self, components: np.ndarray, stored: Grid, order: str | None, frames: dict[str, np.ndarray] | None
    ) -> Scan:
        """`order` and `frames` are what the file itself tells, if it does."""
        present, values = present_tensors(components, stored, self.findings)
        order = order or tensor_layouts.detect_order(values)
        self.provenance.choices["tensor_order"] = order
        if self.options.tensor_frame:
            frames = tensor_layouts.frames_named([self.options.tensor_frame], stored)
        elif frames is None:
            frames = tensor_layouts.frames_named(tensor_layouts.USUAL_FRAMES[order], stored)
        given = GivenTensors(values[:, tensor_layouts.ORDERS[order]], present, frames, self.options.tensor_unit)
        return replace(self._scan(stored), tensors=given)


def _while_unchanged(file: Path, read: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
    """`read` for later. Another scan may have taken the file's place by then."""

    def stamp() -> tuple[int, int]:
        status = file.stat()
        return status.st_size, status.st_mtime_ns

    first = stamp()

    def read_again() -> np.ndarray:
        with naming(file):
            if stamp() != first:
                raise InputError("it has changed since it was loaded. Load it again.")
            return read()

    return read_again


def read_scan(source: PathLike, companions: dict[str, PathLike | None], options: ReadOptions, work: Work) -> Scan:
    """`companions` are the files that the user gave with the scan: bval, bvec, grad and mask."""
    path = scan_file(source)
    files = {role: existing(split_label(file)[0]) for role, file in companions.items() if file}
    reader = _ScanReader(files, options, work)
    reader.mask_choice = split_label(companions.get("mask") or "")[1]
    if path != existing(source):
        reader.findings.append(note(Subject.FILE, f"The folder's scan {path.name} was read."))
        if "mask" not in files and (mask := own_mask(path)):
            reader.files["mask"] = mask
            reader.findings.append(note(Subject.MASK, f"The folder's brain mask {mask.name} was used."))
    with naming(path), ThreadPoolExecutor(1) as background:
        checksum = background.submit(describe, path)
        try:
            scan = reader.read(path)
        except (FileError, SeveralSeries):
            raise
        except InputError as error:
            raise FileError(f"{reader.title(path)}: {error}") from error
        if scan.tensors is not None and is_corrected_output(path):
            scan.provenance.choices["distortion"] = Distortion.EARLIER
        scan.provenance.files["input"] = checksum.result()
        scan.provenance.files |= {role: describe(file) for role, file in reader.files.items()}
    if reader.mask_choice:
        scan.provenance.files["mask"]["path"] += f":{reader.mask_choice}"
    if options.series is not None and not reader.converted:
        scan.provenance.findings.append(no_effect("series", "the input is not a DICOM folder"))
    return replace(scan, title=reader.title(path), patients=scan.patients or (patient_of(path),))
