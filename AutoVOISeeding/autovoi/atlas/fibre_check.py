"""Whether another program's fibres belong to a scan. A mirrored tractogram would give every tract the wrong side."""

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.diffusion.dti import DTI

_CLEAR_FA = 0.4
_FEWEST_POINTS, _MOST_FIBRES = 200, 5000
_LEAST_IN_BRAIN = 0.5
_CLEARLY_BETTER = 0.8
_MOST_DEGREES = 30.0  # a probabilistic tracker's fibres are some 20 degrees from the tensors
_REMEDY = "Give fibres in the scan's world space. A .vtk or .vtp file that does not say SPACE=LPS is taken as RAS."


def _headings(outlines: np.ndarray) -> np.ndarray:
    """The unit tangent at each point of (fibres, points, 3)."""
    steps = np.gradient(outlines, axis=1)
    return steps / np.maximum(np.linalg.norm(steps, axis=-1, keepdims=True), 1e-9)


def _degrees_from_tensors(outlines: np.ndarray, dti: DTI) -> float | None:
    """The median angle to the scan's own directions, where those are clear; None if few points lie there."""
    voxels = dti.grid.voxels_at(outlines)
    clear = (voxels >= 0) & (dti.fa.ravel()[voxels] > _CLEAR_FA * dti.anisotropy_scale)
    if clear.sum() < _FEWEST_POINTS:
        return None
    cosines = np.abs((dti.v1.reshape(-1, 3)[voxels[clear]] * _headings(outlines)[clear]).sum(axis=1))
    return float(np.degrees(np.arccos(min(np.median(cosines), 1))))


def _mirror_images(outlines: np.ndarray, dti: DTI) -> list[np.ndarray]:
    """As files get mirrored: LPS taken for RAS, or left for right about the origin, the image or the brain."""
    image_x = dti.grid.centres_ras(np.array([0, dti.grid.size - 1]))[:, 0].mean()
    brain_x = dti.grid.centres_ras(dti.voxels)[:, 0].mean()
    return [outlines * [-1, -1, 1], *(outlines * [-1, 1, 1] + [2 * x, 0, 0] for x in (0, image_x, brain_x))]


def judged_fibres(outlines: np.ndarray, dti: DTI) -> Outcome:
    """From a sample of the fibres, as (fibres, points, 3). Those that plainly do not belong are refused."""
    outlines = outlines[:: 1 + len(outlines) // _MOST_FIBRES]
    voxels = dti.grid.voxels_at(outlines)
    in_brain = float(np.mean(dti.rows[voxels] >= 0))
    if in_brain < _LEAST_IN_BRAIN:
        raise InputError(f"only {in_brain:.0%} of its length lies in the scan's brain. {_REMEDY}")
    degrees = _degrees_from_tensors(outlines, dti)
    if degrees is None:
        return FINE
    for mirrored in _mirror_images(outlines, dti):
        better = _degrees_from_tensors(mirrored, dti)
        if better is not None and better < min(_CLEARLY_BETTER * degrees, degrees - 2, _MOST_DEGREES):
            raise InputError(
                f"its mirror image fits the scan better ({better:.0f} degrees from the tensors, against "
                f"{degrees:.0f}), so its left and right may be exchanged. {_REMEDY}"
            )
    if degrees > _MOST_DEGREES:
        reason = f"The given fibres run {degrees:.0f} degrees from the scan's own directions."
        return Outcome(Status.DOUBTFUL_REGISTRATION, f"{reason} They may be another scan's, or lie in another space.")
    return FINE
