"""Automatic brain masks.

Thresholds are relative to the brain's own signal and lengths to its own size, so that neither the field of
view nor the species matters.
"""

from itertools import takewhile

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid, bounding_box
from autovoi.core.morphology import closed, grown, main_parts, shrunk, with_holes_filled
from autovoi.models.tensors import COLUMNS, ROWS, is_positive_definite, mean_diffusivity

_ADULT_BRAIN_MM3 = 1.4e6
LARGEST_BRAIN_MM3 = 2.1e6  # with its fluid
_BRIDGE_MM = 5.0  # half the width of what joins eyes and scalp to the brain, and of a cistern
_LESION_MM, _DENT_MM = 4.0, 22.0  # half the thickness of the thinnest lesion, and of the widest haemorrhage
_RIM_MM = 6.0  # as far as eddy currents and motion move the brain's edge
_WIDEST_RIM_MM = 12.0  # that another program's mask takes in around the brain
_NOISY_TIMES = 2.5  # the brain's median incoherence, which 19 in 20 voxels of white matter stay under
_LEAST_INCOHERENCE = 0.4  # as a share of MD, so that data without noise have no noisy voxel
_NOISY_SHARE = 0.12  # of a layer; the brain's outermost has half as many noisy voxels, and the next one out twice
_OUTERMOST_NOISY_SHARE = 0.18  # the outermost voxels have fewer neighbours to be like
_LEAST_DIFFUSIVITY = 0.3  # of the brain's; an acute infarct has more
_LEAST_SHARE = 0.15  # of the plausible tensors in a head, that its brain holds
_LEAST_RIM_SHARE = 0.0125  # of a mask; fewer bright voxels at its edge do not disturb a registration
_SMALLEST_LESION = 0.003  # of the brain, or 4 ml; the closing of the sulci takes in what is smaller
ALL_ZEROS = "the image is all zeros. Export the scan again."
_LARGEST_WITH_MARGIN = 0.2  # of the brain
_NO_BRAIN = "no brain was found in the image. Check that it is a diffusion scan, or give a brain mask (--mask)."


def brain_scale(brain: np.ndarray, grid: Grid) -> float:
    """What lengths meant for an adult's brain are multiplied by."""
    return min(float(np.count_nonzero(brain) * grid.voxel_mm3 / _ADULT_BRAIN_MM3) ** (1 / 3), 1.0)


def _steps(adult_mm: float, brain: np.ndarray, grid: Grid) -> np.ndarray:
    return grid.steps(adult_mm * brain_scale(brain, grid))


def _brain_of(tissue: np.ndarray, grid: Grid) -> np.ndarray | None:
    """The one solid body in `tissue`: eyes, face and scalp hang on it by thin bridges, which an opening cuts.

    None if nothing is solid, so that this is no head but a phantom or a thin slab.
    """
    if not tissue.any():
        raise InputError(_NO_BRAIN)
    steps = _steps(_BRIDGE_MM, tissue, grid)
    box = bounding_box(tissue, margin=int(steps.max()) + 1)
    # Ventricles and other holes deep inside must not thin the brain, or the opening would cut it apart.
    whole = with_holes_filled(shrunk(grown(tissue[box])))
    solid = tissue[box] | shrunk(whole, steps)
    core = main_parts(shrunk(solid, steps))
    body = main_parts(grown(core, steps + 1) & solid)
    if body.sum() < 0.3 * solid.sum():
        return None
    mask = np.zeros(grid.shape, bool)
    mask[box] = with_holes_filled(body | closed(body, steps))  # the closing takes in sulci and cisterns
    return mask


def _with_lesions(brain: np.ndarray, has_signal: np.ndarray, grid: Grid) -> np.ndarray:
    """`brain` with what does not diffuse like tissue and yet belongs to it, where that reaches its surface.

    An infarct, a tumour or a cavity is a thick body with signal that lies against the brain, as the eyes do not. A
    haemorrhage may have no signal at all, and is told from the skull's base by being nearly enclosed.
    """
    thick, wide = _steps(_LESION_MM, brain, grid), _steps(_DENT_MM, brain, grid)
    box = bounding_box(brain | has_signal, margin=1)
    found = brain[box].copy()
    for is_dent, least_contact in ((False, 0.27), (True, 0.6)):
        outside = (closed(found, wide) if is_dent else has_signal[box]) & ~found
        labels, _ = scipy.ndimage.label(shrunk(outside, thick))
        for label, core_box in enumerate(scipy.ndimage.find_objects(labels), 1):
            room = int(thick.max()) + 4
            near = tuple(slice(max(side.start - room, 0), side.stop + room) for side in core_box)
            body = grown(labels[near] == label, thick + 1) & outside[near]
            # The padding counts the edge of the grid as open surface, as where the spinal cord leaves it.
            touching = grown(np.pad(body, 2))
            surface = grown(touching) & ~touching
            is_large = body.sum() > _SMALLEST_LESION * brain.sum()
            if is_large and np.pad(found[near], 2)[surface].mean() > least_contact:
                # The margin is for a blurred edge. Around a hemisphere's cavity it would reach across the skull.
                found[near] |= grown(body) if body.sum() < _LARGEST_WITH_MARGIN * brain.sum() else body
    if np.array_equal(found, brain[box]):
        return brain
    whole = np.zeros(grid.shape, bool)
    whole[box] = with_holes_filled(closed(found, thick))
    return whole | brain


def typical_level(image: np.ndarray) -> float:
    """The level of the bright bulk of an image: the median of all that is above half of it."""
    values = np.sort(image[image > 0])
    if not len(values):
        raise InputError(ALL_ZEROS)
    level = float(values[np.searchsorted(np.cumsum(values, dtype=float), 0.8 * values.sum(dtype=float))])
    for _ in range(20):
        level = float(values[(np.searchsorted(values, level / 2) + len(values)) // 2])
    return level


def mask_from_dwi(baseline: np.ndarray, weighted: np.ndarray, b_value: float, grid: Grid) -> np.ndarray:
    """From the mean baseline and the mean diffusion-weighted image, `b_value` apart.

    Brain is bright in both and attenuates like tissue. Eyes and CSF are dark when weighted, muscle is dark in
    the baseline, and the fat and noise of the rim hardly attenuate.
    """
    baseline, weighted = (scipy.ndimage.gaussian_filter(image, 0.6, radius=1) for image in (baseline, weighted))
    level = typical_level(weighted)
    bright = weighted > 0.5 * level
    attenuation = np.log(np.maximum(baseline[bright], 1e-6 * level) / weighted[bright])
    typical_attenuation = float(np.median(attenuation))
    if typical_attenuation < 2e-5 * b_value:
        raise InputError(
            "the signal does not fall with b, so this is not a diffusion-weighted series with these b-values. "
            "Check the scan and its gradient files."
        )
    tissue = (weighted > 0.4 * level) & (baseline > np.exp(0.5 * typical_attenuation) * weighted)
    tissue &= baseline > 0.35 * level * np.exp(typical_attenuation)
    brain = _brain_of(tissue, grid)
    if brain is None:
        return with_holes_filled(main_parts(tissue))
    has_signal = (weighted > 0.6 * level) | (baseline > 0.7 * level * np.exp(typical_attenuation))
    return _with_lesions(brain, has_signal, grid)


def without_rim(mask: np.ndarray, misfit: np.ndarray, grid: Grid) -> np.ndarray:
    """Peel off the outer voxels that a tensor fits badly.

    Eddy currents and motion move the brain's edge from volume to volume. That gives a rim of high FA which
    looks like tissue in the mean images. White matter at the surface, such as the pons, fits well and stays.
    """
    if not np.isfinite(misfit).any():
        return mask
    box = bounding_box(mask, margin=1)
    doubtful = np.zeros(grid.shape, bool)
    doubtful[mask] = misfit > max(2.5 * float(np.nanmedian(misfit)), 0.05)
    outside = ~mask[box]
    for _ in range(int(_steps(_RIM_MM, mask, grid).max())):
        outside |= grown(outside) & doubtful[box]
    peeled = np.zeros(grid.shape, bool)
    peeled[box] = main_parts(~outside)
    return peeled


def _mean_nearby(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each voxel, the mean over the 27 around it of `values`, which are those of the voxels `among`."""
    volume = np.zeros(among.shape, np.float32)
    volume[among] = values
    return scipy.ndimage.uniform_filter(volume, 3)


def mask_from_tensors(tensors: np.ndarray, present: np.ndarray, grid: Grid) -> np.ndarray | None:
    """A mask for the (n, 6) `tensors` of the voxels `present`, or None if they are masked already or no head.

    Fitted noise is seldom positive definite, and only brain has nearly the same diffusivity from voxel to voxel.
    """
    diffusivity = mean_diffusivity(tensors)
    positive = is_positive_definite(tensors)
    if not positive.any():
        raise InputError(_NO_BRAIN)
    plausible = positive & (diffusivity > _LEAST_DIFFUSIVITY * np.median(diffusivity[positive]))
    if plausible.mean() > 0.85 and (plausible.mean() > 0.999 or len(tensors) * grid.voxel_mm3 < LARGEST_BRAIN_MM3):
        return None

    level = float(np.median(diffusivity[plausible]))
    for _ in range(2):
        usual = positive & (diffusivity > 0.7 * level) & (diffusivity < 1.5 * level)
        share = _mean_nearby(usual, present)
        level = float(np.median(diffusivity[usual & (share[present] >= 0.9 * share.max())])) if usual.any() else level
    brain = _brain_of(share > 0.6, grid)
    if brain is None or brain.sum() < _LEAST_SHARE * plausible.sum():
        return None
    local_mean = _mean_nearby(diffusivity, present)
    is_even = _mean_nearby(diffusivity**2, present) < (1 + 0.15**2) * local_mean**2
    return _with_lesions(brain, is_even & (_mean_nearby(positive, present) > 0.95), grid) & present


def _incoherence(tensors: np.ndarray, mask: np.ndarray, level: float) -> np.ndarray:
    """For each voxel of `mask`, how far its anisotropy is from that of the second most alike of its six neighbours.

    A bundle goes on to two sides, also at the brain's surface. Noise is alike on none.
    """
    diffusivity = mean_diffusivity(tensors)[:, None]
    parts = (tensors - diffusivity * (ROWS == COLUMNS)) / np.maximum(diffusivity, _LEAST_DIFFUSIVITY * level)
    parts[:, ROWS != COLUMNS] *= np.sqrt(2)  # each stands twice in the matrix
    padded = np.pad(mask, 1)
    voxels, rows = np.flatnonzero(padded), np.full(padded.size, -1, np.int32)
    rows[voxels] = np.arange(len(voxels))
    distances = []
    for stride in (1, padded.shape[2], padded.shape[1] * padded.shape[2]):
        for others in (rows[voxels - stride], rows[voxels + stride]):
            distances.append(np.where(others >= 0, np.linalg.norm(parts[others] - parts, axis=1), np.inf))
    return np.partition(distances, 1, axis=0)[1]


@np.errstate(all="ignore")  # noise fits to any number
def without_noisy_rim(mask: np.ndarray, tensors: np.ndarray, grid: Grid) -> np.ndarray:
    """`mask` without the noise that it takes in around the brain, or `mask` itself. `tensors` are for its voxels.

    The rim is as many outer layers as are noisy over the whole head, so a noisy brainstem loses nothing deeper. Within
    those, what is quiet stays: fluid, a tumour, or cortex where the mask is tight.
    """
    if len(tensors) * grid.voxel_mm3 > 2 * LARGEST_BRAIN_MM3:  # that is no brain with a rim, but a whole head
        return mask
    box = bounding_box(mask, margin=1)
    inside, layers = mask[box], []
    deep = with_holes_filled(inside)
    for _ in range(int(_steps(_WIDEST_RIM_MM, mask, grid).max())):
        outer, deep = deep, shrunk(deep)
        layers.append(outer & ~deep & inside)
    diffusivity, is_deep = mean_diffusivity(tensors), deep[inside]
    if not layers[0].any() or not is_deep.any() or not (level := float(np.median(diffusivity[is_deep]))) > 0:
        return mask
    incoherence = _incoherence(tensors, inside, level)
    noisy = np.zeros(inside.shape, bool)
    limit = max(_NOISY_TIMES * float(np.median(incoherence[is_deep])), _LEAST_INCOHERENCE)
    noisy[inside] = (incoherence > limit) | (diffusivity < _LEAST_DIFFUSIVITY * level)

    shares = [noisy[layer].mean() - noisy[deep & inside].mean() for layer in layers if layer.any()]
    if shares[0] < _OUTERMOST_NOISY_SHARE:
        return mask
    layers = layers[: len(list(takewhile(lambda share: share > _NOISY_SHARE, shares)))]
    rim = np.zeros(inside.shape, bool)
    for layer in reversed(layers):
        found, area = (scipy.ndimage.gaussian_filter(part.astype(np.float32), 1.5) for part in (noisy & layer, layer))
        rim |= layer & (noisy | (found > _NOISY_SHARE * area) | grown(rim))  # what lies outside of noise goes too
    # The image's edge, or a narrow cleft, hides a part of the rim from the layers. There only the worst voxels go.
    noisy[inside] = (incoherence > 2 * limit) | (diffusivity < _LEAST_DIFFUSIVITY * level)
    for _ in layers:
        rim |= noisy & grown(np.pad(rim | ~inside, 1, constant_values=True))[1:-1, 1:-1, 1:-1]
    kept = np.zeros(grid.shape, bool)
    kept[box] = main_parts(inside & ~rim)
    return kept


def inside_the_rim(mask: np.ndarray, tensors: np.ndarray, fa: np.ndarray, grid: Grid) -> np.ndarray:
    """`mask` without a rim of false anisotropy, or `mask` itself if it has none. The arrays are for its voxels.

    Masks from other programs reach a voxel or two past the brain, where noise and eddy currents give a higher FA than
    any white matter has. Brain is told from that rim by its even diffusivity, so the tensors alone are enough.
    """
    diffusivity, positive = mean_diffusivity(tensors), is_positive_definite(tensors)
    deep = positive & shrunk(mask, _steps(8.0, mask, grid))[mask]
    if not deep.any():
        return mask
    level = np.median(diffusivity[deep])
    share = _mean_nearby(positive & (diffusivity > 0.6 * level) & (diffusivity < 2 * level), mask)
    brain = _brain_of(share > 0.7, grid) if share.max() > 0.7 else None
    if brain is None or not (kept := brain[mask]).any():
        return mask
    bright = fa > np.quantile(fa[kept], 0.9)
    if np.mean(bright & ~kept) < _LEAST_RIM_SHARE:
        return mask
    return brain & mask
