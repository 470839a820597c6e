"""A small scan with known bundles, and an atlas for it, so that sequences of edits take seconds.

On each side a stem runs upward at R = -12 or 12. The left one has a branch, which leaves the atlas's corridor
outward. A third bundle runs from back to front, and touches neither.
"""

import nibabel as nib
import numpy as np

from autovoi.output.anatomy import write_rigid

SHAPE, SPACING = (30, 22, 30), 2.0
AFFINE = nib.affines.from_matvec(SPACING * np.eye(3), -(np.array(SHAPE) - 1) * SPACING / 2)
IN_THE_BRANCH, IN_THE_THIRD = (-21, -6, 19), (0, 8, -14)


def _places():
    return np.moveaxis(nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1)), -1, 0)


def stem(side):
    x, y, z = _places()
    return (np.abs(x - 12 * side) < 5.5) & (np.abs(y + 6) < 5.5) & (np.abs(z) < 26)


def write_scan(folder):
    """With 48 directions at b = 2000, which is enough for crossing fibres."""
    x, y, z = _places()
    directions = np.zeros((*SHAPE, 3))
    directions[stem(-1) | stem(1)] = 0, 0, 1
    radius = np.maximum(np.hypot(x + 51, z), 1)  # an arc that leaves the stem's outer half
    branch = (np.abs(radius - 36) < 3) & (np.abs(y + 6) < 5.5) & (z > 0) & (z < 26)
    directions[branch] = np.stack([-z, 0 * y, x + 51], axis=-1)[branch] / radius[branch, None]
    directions[(np.hypot(x, z + 14) < 4.5) & (np.abs(y) < 19)] = 0, 1, 0
    heights, turns = (np.arange(48) + 0.5) / 48, np.arange(48) * np.pi * (3 - np.sqrt(5))
    rings = np.sqrt(1 - heights**2)
    vectors = np.vstack([np.zeros(3), np.column_stack([rings * np.cos(turns), rings * np.sin(turns), heights])])
    b_values = np.array([0] + [2000] * 48)
    fibrous = directions.any(axis=-1, keepdims=True)
    diffusivity = np.where(fibrous, 0.3e-3 + 1.3e-3 * (directions @ vectors.T) ** 2, 0.8e-3)
    signal = 1000 * np.exp(-b_values * diffusivity) + np.random.default_rng(0).normal(0, 6, (*SHAPE, 49))
    head = (np.abs(x) < 28) & (np.abs(y) < 20) & (np.abs(z) < 30)  # a flat top at the stems' ends would cut them off
    folder.mkdir(exist_ok=True)
    nib.save(nib.Nifti1Image((np.abs(signal) * head[..., None]).astype(np.int16), AFFINE), folder / "fork.nii")
    np.savetxt(folder / "fork.b", np.column_stack([vectors, b_values]))
    return folder / "fork.nii"


def write_atlas(folder, scan):
    """Guided tracts stem_L and stem_R. Returns the keywords that place it without a registration."""
    from autovoi.tracts.protocols import Prior, Protocol, with_masks
    from autovoi.tracts.references import Reference
    from autovoi.tracts.templates.folders import write_reference

    z, protocols = _places()[2], []
    for name, side in (("stem_L", -1), ("stem_R", 1)):
        masks = {"corridor": stem(side), "start": stem(side) & (z < -18), "end": stem(side) & (z > 18)}
        sparse = Protocol(name, (0.2, 0.4, 0.8), (), prior=Prior(seeds_per_ml=20))
        protocols.append(with_masks(sparse, masks, scan.dti))
    write_reference(folder / "atlas", Reference.of("fork", scan.dti, tuple(protocols)), False)
    write_rigid(folder / "same.tfm", np.eye(4))
    return {"atlas": str(folder / "atlas"), "transform": str(folder / "same.tfm")}
