"""The slices in one DICOM file, each with its place: a classic image, a Siemens mosaic or an enhanced image."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from autovoi.core.errors import InputError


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


def _group(header: Any, frame: int, name: str) -> Any:
    """What holds a functional group's values for one frame. A classic image holds them itself."""
    own = header.get("PerFrameFunctionalGroupsSequence") or []
    for groups in (*own[frame : frame + 1], *(header.get("SharedFunctionalGroupsSequence") or [])):
        if groups.get(name):
            return groups.get(name)[0]
    return header


def _pixels(dataset: Any) -> np.ndarray:
    """(frames, rows, columns)"""
    if dataset.get("SamplesPerPixel", 1) != 1 or dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        raise InputError("it is a colour image. Give the original greyscale series.")
    try:
        pixels = dataset.pixel_array
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(
            f"its pixels cannot be decoded ({dataset.file_meta.TransferSyntaxUID.name}). Export the series "
            "uncompressed, or install a decoder with: pip install python-gdcm"
        ) from error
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
