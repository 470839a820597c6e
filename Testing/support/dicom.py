"""Writes a `phantoms.Dwi` as the DICOM series of a Siemens scanner, without the product's own conversions."""

import struct
from dataclasses import dataclass

import nibabel as nib
import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import format_number_as_ds

RAS_TO_LPS = np.diag([-1.0, -1, 1, 1])
PLANES = {"axial": "LPS", "sagittal": "PIL", "coronal": "LIP"}
"""Where a row runs, where a column runs, and where the slices go."""


@dataclass(frozen=True)
class Series:
    """Whose series it is. Series of one patient and date share a study and a frame of reference."""

    number: int = 5
    description: str = "ep2d_diff"
    patient_name: str = "Phantom^Test"
    patient_id: str = "phantom"
    date: str = "20240102"

    def uid(self, *parts):
        return generate_uid(entropy_srcs=[repr((self.patient_id, self.patient_name, self.date, *parts))])


def write_series(folder, dwi, series=None, *, plane="axial", mosaic=False, reverse=False):
    """Write one file for each slice of each volume or, with `mosaic`, for each volume. Returns the files.

    The slices are those of `dwi` that lie nearest to `plane`, so an oblique affine gives an oblique series. With
    `reverse` they are numbered from the other end. The signal is rounded to 16 bits.
    """
    series = series or Series()
    change = nib.orientations.ornt_transform(
        nib.io_orientation(dwi.affine), nib.orientations.axcodes2ornt(PLANES[plane])
    )
    dwi = dwi.reordered(*change.T)
    if reverse:
        dwi = dwi.reordered((0, 1, 2), (1, 1, -1))
    affine_lps, files = RAS_TO_LPS @ dwi.affine, []
    folder.mkdir(parents=True, exist_ok=True)
    for volume, b_value in enumerate(dwi.b_values):
        slices = np.rint(dwi.signal[..., volume].T).clip(0, 65535).astype("<u2")
        direction_lps = RAS_TO_LPS[:3, :3] @ dwi.directions_ras[volume]
        for pixels, corner_voxel in _mosaic(slices) if mosaic else _one_by_one(slices):
            image = _image(series, len(files) + 1, volume)
            _add_pixels(image, pixels, affine_lps, corner_voxel)
            _add_diffusion(image, b_value, direction_lps)
            if mosaic:
                _mark_as_mosaic(image, len(slices), affine_lps, b_value, direction_lps)
            files.append(folder / f"{image.SOPInstanceUID[-12:]}-{series.number}-{len(files) + 1:05d}.dcm")
            image.save_as(files[-1], enforce_file_format=True)
    return files


def _one_by_one(slices):
    return [(pixels, (0, 0, index)) for index, pixels in enumerate(slices)]


def _mosaic(slices):
    """The slices as tiles of a square. Siemens places it as one large slice with the first tile's centre."""
    count, rows, columns = slices.shape
    across = int(np.ceil(np.sqrt(count)))
    tiles = np.pad(slices, [(0, across**2 - count), (0, 0), (0, 0)]).reshape(across, across, rows, columns)
    pixels = tiles.swapaxes(1, 2).reshape(across * rows, across * columns)
    return [(pixels, (-(across - 1) * columns / 2, -(across - 1) * rows / 2, 0))]


def _decimals(values):
    return [format_number_as_ds(round(float(value), 8)) for value in np.ravel(values)]


def _image(series, number, volume):
    image = Dataset()
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    image.SpecificCharacterSet = "ISO_IR 192"
    image.SOPClassUID, image.SOPInstanceUID = MRImageStorage, series.uid("image", series, number)
    image.PatientName, image.PatientID = series.patient_name, series.patient_id
    image.PatientBirthDate = image.PatientSex = image.AccessionNumber = image.ReferringPhysicianName = ""
    image.StudyInstanceUID, image.StudyID = series.uid("study"), "1"
    image.StudyDate, image.StudyTime = series.date, "120000"
    image.FrameOfReferenceUID, image.PositionReferenceIndicator = series.uid("frame"), ""
    image.SeriesInstanceUID, image.SeriesNumber = series.uid("series", series), series.number
    image.SeriesDescription = image.ProtocolName = series.description
    image.Modality, image.Manufacturer, image.SoftwareVersions = "MR", "SIEMENS", "syngo MR E11"
    image.ImageType = ["ORIGINAL", "PRIMARY", "DIFFUSION", "NONE", "ND"]
    image.InstanceNumber, image.AcquisitionNumber = number, volume + 1
    image.AcquisitionDate, image.AcquisitionTime = series.date, f"12{volume // 60:02d}{volume % 60:02d}"
    image.PatientPosition, image.BodyPartExamined, image.MagneticFieldStrength = "HFS", "BRAIN", 3
    image.ScanningSequence, image.SequenceVariant, image.ScanOptions, image.MRAcquisitionType = "EP", "SK", "FS", "2D"
    image.RepetitionTime, image.EchoTime, image.EchoTrainLength = 1000, 80, 1
    image.InPlanePhaseEncodingDirection = "COL"
    return image


def _add_pixels(image, pixels, affine_lps, corner_voxel):
    spacing = np.linalg.norm(affine_lps[:3, :3], axis=0)
    image.ImageOrientationPatient = _decimals((affine_lps[:3, :2] / spacing[:2]).T)
    image.ImagePositionPatient = _decimals(nib.affines.apply_affine(affine_lps, corner_voxel))
    image.PixelSpacing = _decimals([spacing[1], spacing[0]])  # between rows, then between columns
    image.SliceThickness = image.SpacingBetweenSlices = _decimals(spacing[2])[0]
    image.Rows, image.Columns = pixels.shape
    image.SamplesPerPixel, image.PhotometricInterpretation = 1, "MONOCHROME2"
    image.BitsAllocated, image.BitsStored, image.HighBit, image.PixelRepresentation = 16, 16, 15, 0
    image.PixelData = pixels.tobytes()


def _add_diffusion(image, b_value, direction_lps):
    block = image.private_block(0x0019, "SIEMENS MR HEADER", create=True)
    block.add_new(0x0C, "IS", round(b_value))
    block.add_new(0x0D, "CS", "DIRECTIONAL" if b_value else "NONE")
    if b_value:
        block.add_new(0x0E, "FD", direction_lps.tolist())


def _mark_as_mosaic(image, count, affine_lps, b_value, direction_lps):
    image.ImageType.append("MOSAIC")
    image.private_block(0x0019, "SIEMENS MR HEADER").add_new(0x0A, "US", count)
    fields = {
        "NumberOfImagesInMosaic": ("US", [str(count)]),
        "SliceNormalVector": ("FD", _decimals(affine_lps[:3, 2] / np.linalg.norm(affine_lps[:3, 2]))),
        "B_value": ("IS", [str(round(b_value))]),
        "DiffusionGradientDirection": ("FD", _decimals(direction_lps) if b_value else []),
    }
    image.private_block(0x0029, "SIEMENS CSA HEADER", create=True).add_new(0x10, "OB", _csa_header(fields))


def _csa_header(fields):
    """Siemens's SV10 table. Each value is text, padded to a multiple of four bytes; 77 is a check number."""
    content = struct.pack("<4s4BII", b"SV10", 4, 3, 2, 1, len(fields), 77)
    for name, (kind, values) in fields.items():
        content += struct.pack("<64si4siii", name.encode(), len(values), kind.encode(), 0, len(values), 77)
        for value in values:
            text = value.encode() + b"\0"
            content += struct.pack("<4i", len(text), len(text), 77, len(text)) + text + bytes(-len(text) % 4)
    return content
