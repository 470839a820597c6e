"""A DICOM series as one 3D image, with the headers that an export refers to."""

import math
import struct
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.core.errors import InputError, SeveralSeries
from autovoi.core.findings import Finding, Subject, note
from autovoi.core.grid import LPS_TO_RAS, Grid
from autovoi.core.limits import MAX_VOXELS
from autovoi.core.work import Work
from autovoi.io.dicom.survey import SAME_SLICE_MM, WHOLE_SERIES, DicomSeries, labels_of, survey
from autovoi.io.files import PathLike, existing, naming, optional, parsing
from autovoi.models.scan import DicomIdentity

RESEARCH = "RESEARCH"
"""How the description of each exported series starts."""
_JPEG_LOSSLESS = ("1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70")
_JPEG_FRAME_HEADER = b"\xff\xc3\x00\x0b"  # of a lossless greyscale frame; its bits, rows and columns follow
# fmt: off
_OF_THE_PIXELS = (
    "SOPClassUID", "SOPInstanceUID", "Rows", "Columns", "NumberOfFrames", "SamplesPerPixel", "BitsAllocated",
    "BitsStored", "HighBit", "PixelRepresentation",
)
# fmt: on


@dataclass(frozen=True, eq=False)
class Slice:
    """Places are in DICOM's LPS millimetres."""

    pixels: np.ndarray
    """(rows, columns), rescaled."""
    corner: np.ndarray
    """The centre of the first pixel."""
    steps: np.ndarray
    """(2, 3): to the next pixel in a row, and to the next row."""
    thickness_mm: float
    header: Any
    """That of its file."""

    @property
    def place(self) -> tuple[float, ...]:
        return (*self.corner.round(2), *self.steps.round(2).ravel())


def _group(header: Any, frame: int, name: str) -> Any:
    """What holds a functional group's values for one frame. A classic image holds them itself."""
    own = header.get("PerFrameFunctionalGroupsSequence") or []
    for groups in (*own[frame : frame + 1], *(header.get("SharedFunctionalGroupsSequence") or [])):
        if groups.get(name):
            return groups.get(name)[0]
    return header


def _decoded_by_itk(dataset: Any) -> np.ndarray:
    """pydicom has no decoder of its own for JPEG Lossless. ITK gets the bare pixels, or it would rescale them."""
    import SimpleITK as sitk

    # ITK crashes the process on a frame that has more bits than the image, and believes any size that one states.
    size = struct.pack(">HHB", dataset.Rows, dataset.Columns, 1)
    frames = [frame[:6] for frame in dataset.PixelData.split(_JPEG_FRAME_HEADER)[1:]]
    fits = all(2 <= frame[0] <= min(dataset.BitsAllocated, 16) and frame[1:] == size for frame in frames)
    if not fits or len(frames) != int(dataset.get("NumberOfFrames") or 1):
        raise ValueError("a JPEG frame does not fit the header")
    bare = type(dataset)(None, dataset.group_dataset(0x7FE0), b"\0" * 128, dataset.file_meta)
    bare.update({name: dataset.get(name) for name in _OF_THE_PIXELS if name in dataset})
    bare.PhotometricInterpretation = "MONOCHROME2"
    with tempfile.TemporaryDirectory() as scratch:
        bare.save_as(Path(scratch, "pixels.dcm"))
        return sitk.GetArrayFromImage(sitk.ReadImage(str(Path(scratch, "pixels.dcm")), imageIO="GDCMImageIO"))


def _pixels(dataset: Any) -> np.ndarray:
    """(frames, rows, columns)"""
    if dataset.get("SamplesPerPixel", 1) != 1 or dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        raise InputError("it is a colour image. Give the original greyscale series.")
    try:
        pixels = dataset.pixel_array
    except (RuntimeError, NotImplementedError) as error:
        if dataset.file_meta.TransferSyntaxUID not in _JPEG_LOSSLESS:
            raise InputError(
                f"its pixels cannot be decoded ({dataset.file_meta.TransferSyntaxUID.name}). Export the series "
                "uncompressed, or install a decoder with: pip install python-gdcm"
            ) from error
        pixels = _decoded_by_itk(dataset)
    if dataset.get("PhotometricInterpretation") == "MONOCHROME1":  # the least value is white
        pixels = (2**dataset.BitsStored - 1) - pixels.astype(np.int32)
    return pixels.reshape(-1, dataset.Rows, dataset.Columns)


def _frame(header: Any, frame: int, pixels: np.ndarray) -> Slice:
    corner = _group(header, frame, "PlanePositionSequence").get("ImagePositionPatient")
    axes = _group(header, frame, "PlaneOrientationSequence").get("ImageOrientationPatient")
    measures = _group(header, frame, "PixelMeasuresSequence")
    if not corner or not axes or not measures.get("PixelSpacing"):
        raise InputError("it does not say where its pixels lie in the patient. Give the scanner's original series.")
    between_rows, between_columns = map(float, measures.PixelSpacing)
    steps = np.array(axes, float).reshape(2, 3) * [[between_columns], [between_rows]]
    scaling = _group(header, frame, "PixelValueTransformationSequence")
    values = pixels * np.float32(scaling.get("RescaleSlope") or 1) + np.float32(scaling.get("RescaleIntercept") or 0)
    thickness = float(measures.get("SliceThickness") or 0)
    return Slice(values.astype(np.float32), np.array(corner, float), steps, thickness, header)


def _tiles(mosaic: Slice) -> list[Slice]:
    """Only Siemens's private header tells which way the tiles are stacked. A guess could mirror the head."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nibabel calls its DICOM readers experimental
        from nibabel.nicom import csareader

    header = mosaic.header
    private = csareader.get_csa_header(header)
    count = private and csareader.get_n_mosaic(private)
    normal = private and csareader.get_slice_normal(private)
    if not count or normal is None:
        raise InputError("it is a mosaic without Siemens's private tags. Export the series again with them.")
    across = math.ceil(math.sqrt(count))
    rows, columns = header.Rows // across, header.Columns // across
    # The stated corner is that of one large slice which has the first tile's centre.
    corner = mosaic.corner + np.array([header.Columns - columns, header.Rows - rows]) / 2 @ mosaic.steps
    upward = np.cross(*mosaic.steps)
    upward *= np.sign(upward @ normal) / np.linalg.norm(upward)
    apart = abs(float(header.get("SpacingBetweenSlices") or mosaic.thickness_mm))
    tiles = []
    for index in range(count):
        row, column = divmod(index, across)
        pixels = mosaic.pixels[row * rows : (row + 1) * rows, column * columns : (column + 1) * columns]
        tiles.append(Slice(pixels, corner + index * apart * upward, mosaic.steps, mosaic.thickness_mm, header))
    return tiles


def is_mosaic(header: Any) -> bool:
    return "MOSAIC" in str(header.get("ImageType"))


def slices_of(dataset: Any) -> list[Slice]:
    """The dataset loses its pixels, and serves as the slices' header."""
    frames = _pixels(dataset)
    del dataset.PixelData
    if len(frames) > 1 and "PerFrameFunctionalGroupsSequence" not in dataset:
        raise InputError("it has several frames, and no place for each. Give the scanner's original series.")
    slices = [_frame(dataset, index, pixels) for index, pixels in enumerate(frames)]
    return _tiles(slices[0]) if is_mosaic(dataset) else slices


@dataclass(frozen=True, eq=False)
class DicomVolume:
    """`values` and `grid` are indexed by column, row and slice."""

    values: np.ndarray
    grid: Grid
    headers: list[Any]
    """Of each slice's file."""
    thickness_mm: float
    identity: DicomIdentity
    label: str
    findings: list[Finding]

    @property
    def has_a_file_for_each_slice(self) -> bool:
        first = self.headers[0]
        return not is_mosaic(first) and "PerFrameFunctionalGroupsSequence" not in first


def _may_be_anatomy(series: DicomSeries) -> bool:
    if series.modality != "MR" or series.description.startswith(RESEARCH) or "MOSAIC" in series.image_type:
        return False
    single_slices = [image for image in series.images if image.height_mm is not None]
    if single_slices:
        return len(single_slices) > 9 and not series.may_be_diffusion
    return not series.is_named_diffusion


def _chosen(path: Path, label: str | None, work: Work) -> tuple[DicomSeries, str]:
    found = survey(path if path.is_dir() else path.parent, work)
    labelled = dict(zip(labels_of(found.series), found.series, strict=True))
    if path.is_file():
        labelled = {own: one for own, one in labelled.items() if any(image.path == path for image in one.images)}
    if not labelled:
        raise InputError("no DICOM images were read. Give the folder of an MR series, or one of its files.")
    if label is not None:
        fitting = [own for own in labelled if own == label]
    elif len({series.identity.patient_id for series in labelled.values()}) == 1 and len(labelled) > 1:
        fitting = [own for own, series in labelled.items() if _may_be_anatomy(series)]
    else:
        fitting = list(labelled)
    if len(fitting) != 1:
        titles = [f"{own} ({one.description}; {one.images[0].path.name})" for own, one in labelled.items()]
        cause = "there are several series" if label is None else f"there is no series {label}"
        raise SeveralSeries(f"{path}: {cause}. Name one file of the series that you mean: {', '.join(titles)}.", titles)
    series = labelled[fitting[0]]
    if unreadable := series.unreadable(MAX_VOXELS):
        raise InputError(f"{unreadable}. {WHOLE_SERIES}")
    return series, fitting[0]


def _read_slices(series: DicomSeries, work: Work) -> list[Slice]:
    """The first image at each place."""
    pydicom = optional("pydicom", "pydicom", "reading DICOM")
    first: dict[tuple[float, ...], Slice] = {}
    pixels = 0
    for image in sorted(series.images, key=lambda image: (image.is_derived, image.number or 0)):
        work.report()
        with parsing(image.path, "a DICOM image"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about values that break the standard, as many scanners' do
            dataset = pydicom.dcmread(image.path, force=True)
            if "TransferSyntaxUID" not in dataset.file_meta:  # old files start with their first element
                dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
            if image.height_mm is not None and _frame(dataset, 0, np.empty(0)).place in first:
                continue
            if (pixels := pixels + math.prod(image.shape)) > MAX_VOXELS:
                raise InputError("with it, the series is too large for an image of a head. Give a 3D T1, T2 or FLAIR.")
            for one in slices_of(dataset):
                first.setdefault(one.place, one)
        if is_mosaic(dataset):  # each is a whole volume
            break
    return list(first.values())


def _stacked(slices: list[Slice]) -> list[Slice]:
    """Those that lie as most do, which leaves out a localiser, in order along their normal."""
    kinds = [(*one.pixels.shape, *(one.steps.round(2) + 0.0).ravel()) for one in slices]
    usual = slices[kinds.index(Counter(kinds).most_common(1)[0][0])]
    normal = np.cross(*usual.steps) / np.linalg.norm(np.cross(*usual.steps))
    stack: list[Slice] = []
    for one in sorted(slices, key=lambda one: round(one.corner @ normal, 3)):
        is_alike = one.pixels.shape == usual.pixels.shape and np.allclose(one.steps, usual.steps, rtol=0, atol=1e-3)
        if is_alike and not (stack and (one.corner - stack[-1].corner) @ normal < SAME_SLICE_MM):
            stack.append(one)
    return stack


def _grid_of(stack: list[Slice]) -> Grid:
    if len(stack) < 3:
        raise InputError(f"the series has {len(stack)} parallel slices. Give one that covers the brain.")
    corners = np.array([one.corner for one in stack])
    step = (corners[-1] - corners[0]) / (len(stack) - 1)
    off = np.linalg.norm(corners - corners[0] - np.arange(len(stack))[:, None] * step, axis=1)
    if off.max() > 0.1 * np.linalg.norm(step):
        gaps = np.linalg.norm(np.diff(corners, axis=0), axis=1)
        raise InputError(
            f"slices are missing or unevenly spaced: {gaps.max():.1f} mm follow slice {gaps.argmax() + 1}, and most "
            f"lie {np.median(gaps):.1f} mm apart. {WHOLE_SERIES}"
        )
    affine_lps = np.eye(4)
    affine_lps[:3] = np.column_stack([*stack[0].steps, step, corners[0]])
    return Grid((*stack[0].pixels.shape[::-1], len(stack)), LPS_TO_RAS @ affine_lps)


def read_dicom_volume(source: PathLike, label: str | None, work: Work) -> DicomVolume:
    """A folder's only series, its only anatomical one, the one with this `label`, or the one that a file is of."""
    path = existing(source)
    with naming(path), work.stage("Reading DICOM"):
        series, label = _chosen(path, label, work)
        if series.modality != "MR":
            raise InputError(f"series {label} is {series.modality!r}, not MR. Give a T1, T2 or FLAIR.")
        stack = _stacked(_read_slices(series, work))
        grid = _grid_of(stack)
    headers = [one.header for one in stack]
    cause = f"DICOM series {label} was read as the anatomical image, with {len(stack)} slices."
    if len({id(header) for header in headers}) < len(series.images):
        cause += " It has further volumes or planes, which were left out."
    values = np.stack([one.pixels for one in stack]).T
    thickness = stack[0].thickness_mm or float(grid.spacing[2])
    return DicomVolume(values, grid, headers, thickness, series.identity, label, [note(Subject.FILE, cause)])
