"""A result as one scan's BIDS derivatives."""

from pathlib import Path
from typing import Any

from autovoi.core.errors import InputError
from autovoi.core.work import Work
from autovoi.export.folder import Layout, fibre_stems, write_files
from autovoi.export.lesion import LESION_FILES
from autovoi.io.bids import BidsScan
from autovoi.io.ownership import RECORD
from autovoi.io.record import write_json, write_record
from autovoi.io.scratch import files_in
from autovoi.io.staging import staged_folder
from autovoi.results import Results


def _labels_sidecar(scan: BidsScan, description: str) -> dict[str, str]:
    """What BIDS requires of an image whose name has a `space` or `res` of the source's own."""
    sidecar = {"Description": description, "SpatialReference": scan.parts[0].image.as_uri()}
    if "res" in scan.entities:
        sidecar["Resolution"] = "That of the diffusion scan."
    return sidecar


def save_derivatives(
    results: Results, scan: BidsScan, output: Path, format: str, density: bool, batch: dict[str, Any], work: Work
) -> None:
    """`batch` goes into the record with each file's size, from which a rerun tells that the scan is complete."""
    stems = fibre_stems(results).values()
    if len({scan.derivative(f"{stem}.{format}") for stem in stems}) < len(stems):
        raise InputError("Two tract names differ only in punctuation, which BIDS labels cannot hold. Rename one.")
    record_name = scan.derivative(RECORD)
    with staged_folder(output / scan.folder, overwrite=True, record=record_name) as staged, work.stage("Saving"):
        layout = Layout(format, density, scan.derivative, f"sub-{scan.entities['sub']}", scan.entities.get("ses"))
        record = write_files(results, staged, layout, work)
        labels = staged / scan.derivative("vois.nii.gz")
        if labels.exists():
            write_json(staged / scan.derivative("vois.json"), _labels_sidecar(scan, "The number of each voxel's VOI."))
        for name, description in LESION_FILES.items():
            if (staged / scan.derivative(name)).exists():
                sidecar = scan.derivative(name).removesuffix(".nii.gz") + ".json"
                write_json(staged / sidecar, _labels_sidecar(scan, description))
        sizes = {name: (staged / name).stat().st_size for name in files_in(staged)}
        write_record(staged, record | {"batch": batch | {"sizes": sizes}}, record_name)
