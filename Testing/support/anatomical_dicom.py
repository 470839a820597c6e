"""Anatomical DICOM series, and readers of what an export wrote that share no code with the product."""

import shutil
import subprocess

import dcm2niix
import nibabel as nib
import numpy as np
import pydicom
import pytest
from pydicom.dataset import Dataset

from support import dicom, phantoms

LPS = np.array([-1, -1, 1])
T1 = dicom.Series(number=2, description="t1_mprage")
_ENHANCED_MR = "1.2.840.10008.5.1.4.1.1.4.1"


def write(folder, values, affine, series=T1, *, kind="classic", plane="axial", reverse=False, **changes):
    """`kind` is classic, mosaic or enhanced. `changes` are set in every file. Returns the folder."""
    one_volume = phantoms.Dwi(values[..., None], affine, np.zeros(1), np.zeros((1, 3)))
    files = dicom.write_series(folder, one_volume, series, plane=plane, mosaic=kind == "mosaic", reverse=reverse)
    images = [pydicom.dcmread(file) for file in files]
    for file in files:
        file.unlink()
    if kind == "enhanced":
        images = [_enhanced(images)]
    for file, image in zip(files, images, strict=False):
        image.ImageType = [word.replace("DIFFUSION", "M") for word in image.ImageType]
        image.update(changes)
        image.save_as(file)
    return folder


def _group(**sequences):
    group = Dataset()
    for name, values in sequences.items():
        setattr(group, name, [Dataset()])
        getattr(group, name)[0].update(values)
    return group


def _enhanced(images):
    """The frames are stored odd ones first, and each with a scale of its own."""
    images = images[1::2] + images[::2]
    first, frames, pixels = images[0], [], []
    for number, image in enumerate(images):
        gain = 1 + number % 2
        pixels.append(image.pixel_array * gain)
        frames.append(
            _group(
                PlanePositionSequence={"ImagePositionPatient": image.ImagePositionPatient},
                PixelValueTransformationSequence={"RescaleSlope": 1 / gain, "RescaleIntercept": 0},
            )
        )
    first.PerFrameFunctionalGroupsSequence = frames
    first.SharedFunctionalGroupsSequence = [
        _group(
            PlaneOrientationSequence={"ImageOrientationPatient": first.ImageOrientationPatient},
            PixelMeasuresSequence={"PixelSpacing": first.PixelSpacing, "SliceThickness": first.SliceThickness},
        )
    ]
    for name in ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing", "SliceThickness"):
        delattr(first, name)
    first.SOPClassUID = first.file_meta.MediaStorageSOPClassUID = _ENHANCED_MR
    first.NumberOfFrames, first.PixelData = len(images), np.array(pixels, "<u2").tobytes()
    return first


def validator_errors(folder):
    """What dciodvfy says of each object but the burned copy's inner slices, which differ only in place."""
    if not shutil.which("dciodvfy"):
        pytest.skip("dicom3tools is not installed")
    burned, errors = sorted(folder.glob("burned/*.dcm")), []
    for file in set(folder.rglob("*.dcm")) - set(burned[1:-1]):
        said = subprocess.run(["dciodvfy", file], capture_output=True, text=True, errors="replace")
        errors += [f"{file.name}: {line}" for line in said.stderr.splitlines() if "Error" in line or "Abort" in line]
    return errors


def converted(folder, scratch):
    """A series as dcm2niix reads it."""
    scratch.mkdir()
    subprocess.run([dcm2niix.bin, "-g", "i", "-f", "x", "-o", scratch, folder], check=True, capture_output=True)
    return nib.load(scratch / "x.nii")


def track_points(file):
    """In RAS."""
    (track_set,) = pydicom.dcmread(file).TrackSetSequence
    points = [np.frombuffer(track.PointCoordinatesData, "<f4").reshape(-1, 3) for track in track_set.TrackSequence]
    return np.concatenate(points) * LPS


def segment_centres(folder):
    """The RAS centres of each segment's voxels, by its label."""
    centres = {}
    for segmentation in map(pydicom.dcmread, folder.glob("segmentation/*.dcm")):
        shared = segmentation.SharedFunctionalGroupsSequence[0]
        along_row, along_column = np.reshape(shared.PlaneOrientationSequence[0].ImageOrientationPatient, (2, 3))
        between_rows, between_columns = shared.PixelMeasuresSequence[0].PixelSpacing
        frames = segmentation.pixel_array.reshape(-1, segmentation.Rows, segmentation.Columns)
        for frame, groups in zip(frames, segmentation.PerFrameFunctionalGroupsSequence, strict=True):
            named = groups if "SegmentIdentificationSequence" in groups else shared
            number = named.SegmentIdentificationSequence[0].ReferencedSegmentNumber
            rows, columns = np.nonzero(frame)
            points = np.outer(columns * between_columns, along_row) + np.outer(rows * between_rows, along_column)
            points += np.array(groups.PlanePositionSequence[0].ImagePositionPatient)
            centres.setdefault(segmentation.SegmentSequence[number - 1].SegmentLabel, []).append(points * LPS)
    return {label: np.concatenate(parts) for label, parts in centres.items()}
