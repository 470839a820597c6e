"""Which scan a report is about. The patient's name and ID never come here."""

from pathlib import Path
from typing import Any

from autovoi.diffusion.scan import Scan
from autovoi.io.files import split_name


def _inputs(scan: Scan) -> list[dict[str, str]]:
    return [file for role, file in scan.provenance.files.items() if role.startswith("input")]


def scan_name(scan: Scan) -> str:
    """Its file's stem, after its folder's name unless it is a BIDS file: many a scan is called just dwi.nii.gz."""
    if not (inputs := _inputs(scan)):
        return scan.title
    path = Path(inputs[0]["path"])
    stem = split_name(path)[0]
    if stem.startswith("sub-"):
        return stem.removesuffix("_dwi")
    return f"{path.parent.name}_{stem}".lstrip("_")


def identity(scan: Scan, record: dict[str, Any]) -> dict[str, str]:
    """By heading."""
    said = {}
    if inputs := _inputs(scan):
        said["Read from"] = " + ".join("/".join(Path(file["path"]).parts[1:][-3:]) for file in inputs)
        said["SHA-256"] = " + ".join(file["sha256"][:16] for file in inputs)
    if "series" in (choices := scan.provenance.choices):
        said["DICOM series"] = f"{choices['series']} {choices.get('series_description', '')}"
    shape, spacing = " x ".join(map(str, scan.stored.shape)), " x ".join(f"{size:.3g}" for size in scan.stored.spacing)
    said["Voxels"] = f"{shape}, of {spacing} mm"
    said["Analysed"] = f"{record['date'][:10]}, by version {record['version']}"
    return said
