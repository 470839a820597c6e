"""The part of an output folder that lies in the space of the user's anatomical image."""

from collections.abc import Mapping
from pathlib import Path, PurePosixPath

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.core.grid import LPS_TO_RAS, Grid, resample_mask
from autovoi.core.work import Work
from autovoi.io.images.nifti import write_nifti
from autovoi.io.tractograms.fibres import write_fibres
from autovoi.jobs.results import Results
from autovoi.output.lesion import lesion_masks


def write_rigid(path: Path, from_scan: np.ndarray) -> None:
    """ITK's transforms are in LPS, and lead from the image that stays to the one that is moved on to it."""
    matrix = LPS_TO_RAS @ np.linalg.inv(from_scan) @ LPS_TO_RAS
    numbers = " ".join(f"{number:.12g}" for number in (*matrix[:3, :3].ravel(), *matrix[:3, 3]))
    lines = ["#Insight Transform File V1.0", "#Transform 0", "Transform: AffineTransform_double_3_3"]
    path.write_text("\n".join([*lines, f"Parameters: {numbers}", "FixedParameters: 0 0 0", ""]), "ascii")


def write_in_anatomy(results: Results, folder: Path, stems: Mapping[Bundle, str], format: str, work: Work) -> None:
    """The subfolder `anatomy`, if the results have a usable one. `stems` name the bundles' own files."""
    anatomy, dti = results.anatomy, results.dti
    if anatomy is None or not anatomy.is_usable:
        return
    folder /= "anatomy"
    (folder / "tracts").mkdir(parents=True)
    (folder / "masks").mkdir()
    write_rigid(folder / "scan_to_anatomy.tfm", anatomy.from_scan)
    moved = Grid(dti.grid.shape, anatomy.from_scan @ dti.affine)
    write_nifti(folder / "fa.nii.gz", dti.fa, moved)
    for name, mask in lesion_masks(results.lesion).items():
        on_anatomy = resample_mask(mask, moved, anatomy.grid.canonical)
        write_nifti(folder / name, anatomy.grid.from_canonical(on_anatomy), anatomy.grid)

    def write(bundle: Bundle) -> None:
        name = PurePosixPath(stems[bundle]).name
        write_fibres(folder / f"tracts/{name}.{format}", [anatomy.fibres(bundle)], anatomy.grid, bundle.point_values)
        write_nifti(folder / f"masks/{name}.nii.gz", anatomy.mask(bundle), anatomy.grid)

    work.map(write, list(stems))
