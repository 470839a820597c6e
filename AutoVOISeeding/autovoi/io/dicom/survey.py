"""Which series a folder of DICOM files holds, and whether each is whole."""

import io
import re
import string
import warnings
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from autovoi.core.work import Work
from autovoi.io.files import optional
from autovoi.models.scan import DicomIdentity

_END_OF_COMPRESSED_PIXELS = b"\xfe\xff\xdd\xe0"
SAME_SLICE_MM = 0.05  # above the rounding of a stated position, and far below any slice's thickness
WHOLE_SERIES = "Copy or export the whole series again."
_MOST_PIXELS_ACROSS = 4096  # a mosaic of 200 slices of 256 pixels has 3,840
_MOST_PIXELS = 2**31  # of a diffusion series' volume or file; one file may hold all of its volumes
_MOST_INFLATED_BYTES = 2**29  # of a deflated file; a 0.5 mm head in one file has a third of it
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_DIFFUSION_WORDS = re.compile(r"diff|dti|dwi|dmri|dki|dsi|hardi|tensor", re.IGNORECASE)


@dataclass(frozen=True)
class DicomImage:
    path: Path
    uid: str
    number: int | None
    height_mm: float | None
    """Its place along the slices' normal. None for a file that holds many slices."""
    is_whole: bool
    is_derived: bool
    shape: tuple[int, int, int]
    """Its columns, rows and frames."""
    is_deflated: bool


@dataclass
class DicomSeries:
    identity: DicomIdentity
    number: int
    description: str
    date: str
    image_type: str
    modality: str
    images: list[DicomImage] = field(default_factory=list)

    @property
    def is_derived(self) -> bool:
        """Philips puts a derived image into the original series."""
        return all(image.is_derived for image in self.images)

    @property
    def may_be_diffusion(self) -> bool:
        """For a series that cannot be converted, and so cannot show its gradients."""
        if self.modality not in ("MR", ""):
            return False
        places = len(self._slices())
        repeated = not places or len(self.images) > 3 * places
        return repeated or self.is_named_diffusion

    @property
    def is_named_diffusion(self) -> bool:
        return bool(_DIFFUSION_WORDS.search(self.description + self.image_type))

    def drop_copies(self) -> None:
        """Of several copies of an image, a whole one is kept."""
        ordered = sorted(self.images, key=lambda image: image.is_whole)
        self.images = list({(image.uid, image.number, image.height_mm): image for image in ordered}.values())

    def _slices(self) -> list[np.ndarray]:
        """The heights of the images, grouped by slice."""
        heights = np.sort([image.height_mm for image in self.images if image.height_mm is not None])
        return np.split(heights, np.flatnonzero(np.diff(heights) > SAME_SLICE_MM) + 1) if len(heights) else []

    def missing_numbers(self) -> list[int]:
        """Gaps in the images' numbers, where those count the images."""
        numbers = {image.number for image in self.images if image.number is not None}
        if not numbers or max(numbers) > 1.5 * len(numbers):
            return []
        return sorted(set(range(1, max(numbers))) - numbers)

    def unreadable(self, most_pixels: int) -> str | None:
        """Why its pixels are not to be decoded. A small compressed file may promise gigabytes of them."""
        if cut := [image.path.name for image in self.images if not image.is_whole]:
            return f"the DICOM file {some(cut)} is cut off"
        columns, rows, frames = np.max([image.shape for image in self.images], axis=0).tolist()
        slices = max(len(self._slices()), frames)
        if max(columns, rows) > _MOST_PIXELS_ACROSS or columns * rows * slices > most_pixels:
            return f"the images are too large for a scan of a head ({columns:,} x {rows:,} pixels, {slices:,} slices)"
        return None

    def fault(self) -> str | None:
        """Why it would give a wrong image, if it would."""
        if unreadable := self.unreadable(_MOST_PIXELS):
            return unreadable
        slices = self._slices()
        if len(slices) < 3:
            return None
        numbers = f" (image number {some(self.missing_numbers())})" if self.missing_numbers() else ""
        volumes = Counter(map(len, slices)).most_common(1)[0][0]
        for index, heights in enumerate(slices, 1):
            if len(heights) != volumes:
                return (
                    f"slices are missing: slice {index} of {len(slices)}, at {heights[0]:.1f} mm, has {len(heights)} "
                    f"images and most have {volumes}{numbers}"
                )
        places = np.array([heights[0] for heights in slices])
        gaps = np.diff(places)
        if gaps.max() > 1.2 * gaps.min():
            at = int(gaps.argmax())
            return (
                f"slices are missing after slice {at + 1}, between {places[at]:.1f} and {places[at + 1]:.1f} mm"
                f"{numbers}"
            )
        return None


def labels_of(all_series: list[DicomSeries]) -> list[str]:
    """Each one's number. Those that share a number are 5, 5a, 5b and so on."""
    seen, labels = Counter[int](), []
    for series in all_series:
        rounds, letter = divmod(seen[series.number] - 1, 26)
        labels.append(f"{series.number}{string.ascii_lowercase[letter] * (rounds + 1)}")
        seen[series.number] += 1
    return labels


def some(items: list[Any]) -> str:
    """The first few, for a message."""
    more = f" and {len(items) - 5} more" if len(items) > 5 else ""
    return ", ".join(map(str, items[:5])) + more


@dataclass
class Survey:
    series: list[DicomSeries]
    unreadable: list[Path]
    """Files that are empty, or too damaged to tell whose they are."""


def _has_all_pixels(dataset: Any, stream: BinaryIO) -> bool:
    """`stream` is at the element that holds them."""
    start = stream.tell()
    element, size = stream.read(12), stream.seek(0, io.SEEK_END)
    if element[8:] == b"\xff\xff\xff\xff":  # of undefined length, so compressed
        stream.seek(max(start, size - 2**16))
        return _END_OF_COMPRESSED_PIXELS in stream.read()
    if "Rows" not in dataset or "BitsAllocated" not in dataset:
        return False
    pixels = dataset.Rows * dataset.Columns * int(dataset.get("NumberOfFrames") or 1)
    head = 12 if element[4:6] in (b"OB", b"OW", b"OF", b"OD") else 8
    return size - start - head >= pixels * dataset.BitsAllocated // 8


def _height_mm(dataset: Any, image_type: str) -> float | None:
    axes, corner = dataset.get("ImageOrientationPatient"), dataset.get("ImagePositionPatient")
    if not axes or not corner or "MOSAIC" in image_type or int(dataset.get("NumberOfFrames") or 1) > 1:
        return None
    return float(np.cross(*np.array(axes, float).reshape(2, 3)) @ np.array(corner, float))


def as_meant(text: str) -> str:
    """Some systems write UTF-8 without saying so, and it is then read as Latin-1. Real Latin-1 is never valid UTF-8."""
    with suppress(UnicodeError):
        return text.encode("latin-1").decode("utf-8")
    return text


def _header(path: Path, stream: BinaryIO, pydicom: Any) -> tuple[Any, BinaryIO]:
    """With a stream that is at the pixels. pydicom would inflate a deflated file without limit, and tell no place."""
    is_deflated = _DEFLATED in stream.read(4096)  # the file's own header is parsed twice only then
    meta = pydicom.filereader.read_file_meta_info(path) if is_deflated else None
    if meta is None or not meta.TransferSyntaxUID.is_deflated:
        stream.seek(0)
        return pydicom.dcmread(stream, stop_before_pixels=True, force=True), stream
    stream.seek(132 + 12 + meta.FileMetaInformationGroupLength)  # after the mark, that length's element and the group
    inflated = io.BytesIO(zlib.decompressobj(-zlib.MAX_WBITS).decompress(stream.read(), _MOST_INFLATED_BYTES))
    if len(inflated.getbuffer()) == _MOST_INFLATED_BYTES:
        raise ValueError("it inflates to more than an image could")
    return pydicom.dcmread(inflated, stop_before_pixels=True, force=True), inflated


def _read(path: Path, pydicom: Any) -> tuple[DicomSeries, DicomImage] | None:
    """None for a file that is no DICOM image. Raises anything at a damaged one."""
    with path.open("rb") as stream:
        start = stream.read(132)
        if not start.strip(b"\0") and path.stat().st_size < 132:
            raise EOFError
        marked = start[128:] == b"DICM"
        if not marked and start[:2] not in (b"\x02\x00", b"\x08\x00"):  # old files start with their first element
            return None
        stream.seek(0)
        dataset, rest = _header(path, stream, pydicom)
        kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
        if "Rows" not in dataset and (not marked or (kind and "Image Storage" not in kind.name)):
            return None
        if "SeriesInstanceUID" not in dataset and "Rows" not in dataset:
            raise EOFError
        is_whole = _has_all_pixels(dataset, rest)

    def text(name: str) -> str:
        return as_meant(str(dataset.get(name) or ""))

    if not is_whole and "InstanceNumber" not in dataset:  # it may end inside the UID of its series
        raise EOFError
    tags = ("PatientID", "PatientName", "StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")
    description = text("SeriesDescription") or text("ProtocolName") or "no description"
    series = DicomSeries(
        DicomIdentity(*map(text, tags)),
        int(text("SeriesNumber") or 0),
        description,
        text("StudyDate"),
        text("ImageType"),
        text("Modality"),
    )
    number = int(text("InstanceNumber")) if text("InstanceNumber") else None
    shape = int(dataset.get("Columns") or 0), int(dataset.get("Rows") or 0), int(dataset.get("NumberOfFrames") or 1)
    height, is_derived = _height_mm(dataset, series.image_type), "DERIVED" in series.image_type
    return series, DicomImage(
        path, text("SOPInstanceUID"), number, height, is_whole, is_derived, shape, rest is not stream
    )


def survey(folder: Path, work: Work) -> Survey:
    pydicom = optional("pydicom", "pydicom", "reading DICOM")
    found: dict[object, DicomSeries] = {}
    unreadable = []
    for path in sorted(folder.rglob("*")):
        if not path.is_file() or any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        work.report()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about values that break the standard, as many scanners' do
                read = _read(path, pydicom)
        except Exception:
            unreadable.append(path)
            continue
        if read:
            series, image = read
            whose = series.identity
            key = whose.patient_id, whose.patient_name, whose.study_uid, whose.series_uid, series.number
            found.setdefault(key, series).images.append(image)
    for series in found.values():
        series.drop_copies()
    return Survey(sorted(found.values(), key=lambda one: (one.number, one.date, one.identity.series_uid)), unreadable)
