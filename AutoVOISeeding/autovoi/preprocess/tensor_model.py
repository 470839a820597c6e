"""From a `Scan` to its tensor model: the mask, then the fit or the given tensors' unit and frame."""

from dataclasses import replace

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Subject, note, warning
from autovoi.core.grid import Grid
from autovoi.core.parameters import TENSOR_UNITS, Settings
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.models.fit import fit_tensors
from autovoi.models.gradients import Scheme, tensor_shells
from autovoi.models.mask import LARGEST_BRAIN_MM3, mask_from_dwi, mask_from_tensors, without_noisy_rim, without_rim
from autovoi.models.scan import Dwi, GivenTensors, Scan
from autovoi.models.tensors import is_positive_definite, mean_diffusivity, transformed
from autovoi.preprocess.artefacts import ghost_share
from autovoi.preprocess.gradient_check import checked_orientation, most_coherent

_TYPICAL_MD = 0.6e-3  # mm2/s, between fixed and living tissue
_FEWEST_FOR_NOISE = 10  # volumes, of which the fit uses up seven
_ORDER_NAMES = {"fsl": "xx xy xz yy yz zz", "mrtrix": "xx yy zz xy xz yz", "lower": "xx xy yy xz yz zz"}


def tensor_model(scan: Scan, fix_gradients: bool, work: Work) -> tuple[Scan, DTI]:
    """The model, and the scan as it stands afterwards: with `fix_gradients`, its gradients may have been turned."""
    if scan.dwi is not None:
        dti, picture = fitted(scan, scan.dwi, work)
        what, file_axes = "gradient directions", scan.dwi.file_axes
        scan = replace(scan, picture=picture)
    else:
        assert scan.tensors is not None
        dti, frame = _converted(scan, scan.tensors, work)
        what, file_axes = "tensor axes", frame
        if scan.tensors.file_axes is not None:
            what, file_axes = "directions", scan.tensors.file_axes
        scan = replace(scan, tensors=None)
    _check_mask_size(scan, dti)
    _note_low_anisotropy(scan, dti)
    return checked_orientation(scan, dti, file_axes, what, fix_gradients, work)


def _check_mask_size(scan: Scan, dti: DTI) -> None:
    if dti.volume_mm3 > LARGEST_BRAIN_MM3:
        cause = (
            f"The mask holds {dti.volume_mm3 / 1e3:,.0f} ml, which is more than a brain, so VOIs may form in scalp "
            "or noise."
        )
        scan.provenance.findings.append(warning(Subject.MASK, cause, "Give a brain mask (--mask)."))


def _given_mask(scan: Scan, signal: np.ndarray) -> np.ndarray:
    """The user's mask on the scan's grid. `signal` marks where the scan has something to mask."""
    assert scan.mask is not None
    inside = scan.mask.on(scan.grid)
    if scan.unwarping is not None and scan.is_mask_distorted:
        inside = scan.unwarping.corrected_mask(inside)
    if not (inside & signal).any():
        raise InputError("the brain mask misses the brain. Give a mask in the same world space as the scan.")
    return inside


def mean_image(values: np.ndarray, volumes: np.ndarray, stored: Grid) -> np.ndarray:
    """The mean of some volumes, on the canonical grid."""
    total = np.zeros(stored.shape, np.float32, order="F")
    with np.errstate(all="ignore"):
        for volume in volumes:
            total += values[..., volume]
    return np.ascontiguousarray(stored.to_canonical(np.where(np.isfinite(total), total / len(volumes), 0)))


def fitted(scan: Scan, dwi: Dwi, work: Work) -> tuple[DTI, np.ndarray]:
    """The tensors of a DWI, and a picture of its baseline."""
    provenance, values = scan.provenance, dwi.signal.values()
    with work.stage("Masking"):
        scheme = tensor_shells(dwi.scheme, dwi.means, scan.shells_chosen, provenance.findings)
        low = scheme.lowest
        baseline = mean_image(values, scheme.volumes[low], scan.stored)
        if scan.mask is None:
            weighted = mean_image(values, scheme.volumes[~low], scan.stored)
            b_apart = float(scheme.b_values[~low].mean() - scheme.b_values[low].mean())
            inside = mask_from_dwi(baseline, weighted, b_apart, scan.grid)
        else:
            inside = _given_mask(scan, baseline > baseline.mean() / 2)
        provenance.choices |= {"kind": "dwi", "volumes_fitted": len(scheme.volumes)}
        provenance.choices["mask"] = "automatic" if scan.mask is None else "given"
    with work.stage("Fitting tensors"):
        tensors, misfit = fit_tensors(values, scan.stored, inside, scheme, work)
        kept = without_rim(inside, misfit, scan.grid) if scan.mask is None else inside
        dti = DTI.build(scan.stored, kept, tensors[kept[inside]], provenance.findings, work)
        if len(scheme.volumes) >= _FEWEST_FOR_NOISE:
            provenance.choices["snr"] = _signal_to_noise(dti, scheme, misfit[dti.mask[inside]])
        provenance.choices["ghost"] = round(ghost_share(baseline, dti.mask, scan.grid), 2)
    # The root lifts the scalp, which is much darker than the brain, into sight.
    white = max(3 * float(np.median(baseline[kept])), 1e-30)
    return dti, (255 * np.sqrt(np.clip(baseline / white, 0, 1))).astype(np.uint8)


def _signal_to_noise(dti: DTI, scheme: Scheme, misfit: np.ndarray) -> float:
    """Of the baseline in the brain, with the noise from what the tensors leave unexplained."""
    some = slice(None, None, 1 + len(misfit) // 5000)
    mean_attenuation = np.exp(1e3 * dti.brain_tensors[some] @ scheme.design()[:, :6].T).mean(axis=1)
    count = len(scheme.volumes)
    noise = np.nanmedian(misfit[some] * mean_attenuation) * np.sqrt(count / (count - 7))  # the fit has 7 unknowns
    return round(float(1 / max(noise, 1e-3)), 1)


def _note_low_anisotropy(scan: Scan, dti: DTI) -> None:
    if dti.anisotropy_scale < 1:
        lowered = Settings().with_thresholds_scaled(dti.anisotropy_scale)
        cause = (
            f"Anisotropy is about {dti.anisotropy_scale:.0%} of an adult's, as in a newborn or in fixed tissue, so "
            f"the default thresholds were lowered: fibres stop at FA {lowered.stop_below:g}, and VOIs at "
            f"{lowered.prune_below:g}. The paper's method keeps its own."
        )
        scan.provenance.findings.append(note(Subject.TENSORS, cause, "--stop-below and --prune-below set others."))


def _detect_unit(tensors: np.ndarray) -> str:
    """Units lie a factor of 1000 apart, far more than tissues do."""
    sample = tensors[:: 1 + len(tensors) // 50_000]
    positive = is_positive_definite(sample)
    if positive.mean() < 0.1:
        raise InputError(
            "the values are not diffusion tensors: almost none is positive definite. Give a DWI or a tensor volume, "
            "and check --tensor-order if you set it."
        )
    typical = float(np.median(mean_diffusivity(sample[positive].astype(float))))
    return min(TENSOR_UNITS, key=lambda unit: abs(np.log(typical * TENSOR_UNITS[unit] / _TYPICAL_MD)))


def _mask_of_tensors(scan: Scan, given: GivenTensors) -> np.ndarray:
    provenance = scan.provenance
    if scan.mask is not None:
        provenance.choices["mask"] = "given"
        return _given_mask(scan, given.present) & given.present
    # Tensors that were converted earlier, as a scene's were, keep the mask that their results were made in.
    own = given.present if given.file_axes is not None else without_noisy_rim(given.present, given.values, scan.grid)
    if own is not given.present and mask_from_tensors(given.values[own[given.present]], own, scan.grid) is None:
        provenance.choices["mask"] = "the tensors' own, without its rim"
        rim_ml = (len(given.values) - np.count_nonzero(own)) * scan.grid.voxel_mm3 / 1e3
        cause = f"The tensors' mask reaches past the brain: a rim of noise, {rim_ml:,.0f} ml, was left out."
        provenance.findings.append(note(Subject.MASK, cause, "A mask that you give (--mask) is used as it is."))
        return own
    estimated = mask_from_tensors(given.values, given.present, scan.grid)
    if estimated is None:
        provenance.choices["mask"] = "the tensors' own"
        return given.present
    provenance.choices["mask"] = "automatic"
    cause = "The tensors were not masked. A mask was estimated from them; one from the DWI is better."
    provenance.findings.append(note(Subject.MASK, cause))
    return estimated


def _converted(scan: Scan, given: GivenTensors, work: Work) -> tuple[DTI, np.ndarray]:
    """Given tensors in world RAS and mm2/s, and the frame that they were in."""
    findings = scan.provenance.findings
    with work.stage("Masking"):
        unit = given.unit or _detect_unit(given.values)
        mask = _mask_of_tensors(scan, given)
        tensors = given.values if mask is given.present else given.values[mask[given.present]]
    with work.stage("Preparing tensors"):
        likeliest = next(iter(given.frames.values()))
        with np.errstate(over="ignore"):
            # The matrix acts on both sides of a tensor, so it carries the root of the unit's factor.
            world = transformed(tensors, likeliest * np.sqrt(TENSOR_UNITS[unit]))
        dti = DTI.build(scan.stored, mask, world, findings, work)
        name, dti = _in_coherent_frame(scan, dti, given.frames, work)
    scan.provenance.choices |= {"kind": "tensors", "tensor_frame": name, "tensor_unit": unit}
    if unit != "mm2/s":
        findings.append(note(Subject.TENSORS, f"The tensors were converted from {unit} to mm2/s."))
    if order := scan.provenance.choices.get("tensor_order"):
        layout = f"order '{order}' ({_ORDER_NAMES[order]}), frame '{name}', unit {unit}"
        findings.append(note(Subject.TENSORS, f"Tensors were read in {layout}."))
    return dti, given.frames[name]


def _in_coherent_frame(scan: Scan, dti: DTI, frames: dict[str, np.ndarray], work: Work) -> tuple[str, DTI]:
    """Of the frames that a file may be in, the one whose fibres are most coherent. `dti` is in the first."""
    first = next(iter(frames))
    turns = {}
    for name, frame in frames.items():
        turn = frame @ np.linalg.inv(frames[first])
        same_as_first = abs(np.trace(turn)) > 2.999  # the identity, or its negative, which leaves a tensor as it is
        if name == first or not same_as_first:
            turns[name] = turn
    if len(turns) == 1:
        return first, dti

    choice = most_coherent(dti, turns)
    if choice.decided:
        cause = f"The file does not state its frame; fibre coherence shows it is '{choice.best}'."
        found = note(Subject.TENSORS, cause)
    else:
        cause = (
            f"The tensor frame is in doubt: it may be {' or '.join(map(repr, turns))}, and fibre coherence "
            f"does not tell. '{choice.best}' was used."
        )
        found = warning(Subject.TENSORS, cause, "Check the directions, or state it with --tensor-frame.")
    scan.provenance.findings.append(found)
    if choice.best == first:
        return first, dti
    return choice.best, dti.turned(turns[choice.best], work)
