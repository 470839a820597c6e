"""How each producer lays tensors out in NIfTI, and how to tell which one did."""

import re
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.grid import LPS, Grid
from autovoi.io.files import beside, naming, split_name
from autovoi.io.gradient_files import fsl_frame
from autovoi.io.images.nifti import open_nifti
from autovoi.models.tensors import from_eigensystem, is_positive_definite

# Where each layout keeps xx, xy, xz, yy, yz and zz.
ORDERS = {"fsl": [0, 1, 2, 3, 4, 5], "mrtrix": [0, 3, 4, 1, 5, 2], "lower": [0, 1, 3, 2, 4, 5]}
# The frames that writers of each layout use. ANTs and DTI-TK use the voxel axes; DIPY those of its bvecs.
USUAL_FRAMES = {"fsl": ["fsl"], "mrtrix": ["world"], "lower": ["voxel", "fsl"]}


def frames_named(names: list[str], stored: Grid) -> dict[str, np.ndarray]:
    """The matrix that takes each frame to world RAS."""
    matrices = {"world": np.eye(3), "lps": LPS, "voxel": stored.directions, "fsl": fsl_frame(stored)}
    return {name: matrices[name] for name in names}


def detect_order(components: np.ndarray) -> str:
    """The layout under which most of the (n, 6) tensors are positive definite."""
    sample = components[:: 1 + len(components) // 50_000]
    shares = {name: is_positive_definite(sample[:, order]).mean() for name, order in ORDERS.items()}
    first, second = sorted(shares, key=lambda name: -shares[name])[:2]
    signals = (sample > 0).all(axis=1).mean() > 0.99  # off-diagonal components take both signs
    if signals or shares[first] < 0.1 or shares[second] > 0.7 * shares[first]:
        raise InputError(
            "its six volumes are not tensors in any known order. If it is a DWI, it needs a baseline and six "
            "directions; if it holds tensors, state their order with --tensor-order."
        )
    return first


def find_eigen_set(path: Path) -> dict[str, Path] | None:
    """FSL's L1-L3 and V1-V3 files, if `path` is named like one of them."""
    match = re.fullmatch(r"(.*_)[LV][123]", split_name(path)[0], re.IGNORECASE)
    if not match:
        return None
    found = {}
    for part in ("L1", "L2", "L3", "V1", "V2", "V3"):
        file = beside(path, f"{match[1]}{part}.nii.gz", f"{match[1]}{part}.nii")
        if file is None:
            raise InputError(
                f"{match[1]}{part} is missing from this eigenvector set. Keep L1-L3 and V1-V3 together, "
                "or give dtifit's tensor file."
            )
        found[part] = file
    return found


def read_eigen_set(files: dict[str, Path], stored: Grid) -> np.ndarray:
    """(X, Y, Z, 6) tensors in FSL's order and frame."""
    parts = []
    for part, path in files.items():
        image = open_nifti(path)
        with naming(path):
            if not image.grid.matches(stored) or image.volumes != (1 if part[0] == "L" else 3):
                raise InputError("its grid or volume count does not fit the rest of the set. Run dtifit again.")
        parts.append(image.read())
    return from_eigensystem(np.concatenate(parts[:3], axis=-1), np.stack(parts[3:], axis=-1))
