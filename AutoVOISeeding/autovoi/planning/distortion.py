"""What an anatomical image does about a scan's distortion: correct it, or check the correction that it has had."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.morphology import grown, shrunk
from autovoi.core.regions import Region
from autovoi.core.work import Work, one_blas_thread
from autovoi.io.inputs import MaskLike, mask_on
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.loading import unwarped
from autovoi.models.distortion import LEAST_SHIFT_MM, Distortion, ShiftField
from autovoi.models.dti import DTI
from autovoi.planning.anatomy import AnatomicalImage, Anatomy, anatomy_of, lesion_on_scan
from autovoi.planning.lesions.detection import unlike_tissue
from autovoi.preprocess.distortion.anatomical import AgainstAnatomy, AnatomyFit
from autovoi.preprocess.distortion.pairing import phase_axis_of
from autovoi.registration.rigid import Match, RigidRegistration, tissue_maps
from autovoi.tractometry.maps import MapImage
from autovoi.vois.collection import Vois

# Shares of what the rigid fit leaves unexplained.
_LEAST_GAIN = 0.06  # beyond that along the least telling axis; corrected scans give up to 0.04, and raw ones 0.2
_LEAST_GAIN_IF_LARGE = 0.015  # for a field in a small part of the brain, or with an image of little contrast
_LARGE_MM, _LARGER = 3.0, 1.8  # the shift of such a field, and how many times that along the least telling axis
_CLEARLY_WORSE = 1.05
_STANDS_OUT = 1.3  # times the gain along any other axis; a turn of the head lets a second axis mimic part of a field
_AROUND_LESION_MM = 6.0  # in which its edge may differ between the two images
_NO_AXIS = note(
    Subject.DISTORTION,
    "Neither the headers nor the images show the phase-encoding axis, so the scan was only moved rigidly.",
    "If you know the axis, state it with --phase-axis.",
)


@dataclass(frozen=True, eq=False)
class OnAnatomy:
    """A scan as the anatomy leaves it."""

    analysis: Analysis
    anatomy: Anatomy
    fields: tuple[ShiftField, ...] = ()
    """What has been undone since the scan was given, in turn. Whatever was made on that scan must move by them."""
    findings: tuple[Finding, ...] = ()

    def noting(self, finding: Finding) -> "OnAnatomy":
        return replace(self, findings=(*self.findings, finding))

    def lesion(self, source: MaskLike | None, given: DTI, findings: list[Finding]) -> MaskLike | None:
        """One that was drawn on the anatomy stays with that. `given` is the scan as the caller had it."""
        dti = self.analysis.dti
        placed = lesion_on_scan(source, self.anatomy, dti, findings)
        is_on_scan = not isinstance(source, Region) or source.grid.shares_lattice(dti.grid)
        if not self.fields or placed is None or placed is not source or not is_on_scan:
            return placed
        if isinstance(placed, str | os.PathLike):  # a file is moved as it is read
            return placed
        findings.append(note(Subject.DISTORTION, "The lesion mask was made on the scan, and was corrected with it."))
        return self.mask(mask_on(given, placed, findings))

    def mask(self, mask: np.ndarray) -> np.ndarray:
        for field in self.fields:
            mask = field.corrected_mask(mask)
        return mask

    def maps(self, images: list[MapImage]) -> list[MapImage]:
        return [replace(image, is_distorted=True) if self.fields and not image.files else image for image in images]

    def vois(self, vois: Vois | None) -> Vois | None:
        """Each keeps its tissue. Their planes and rules are wide, and stay."""
        if vois is None or not self.fields:
            return vois
        dti, items = self.analysis.dti, []
        for voi in vois:
            voxels = voi.voxels
            for field in self.fields:
                voxels = np.flatnonzero(np.isin(field.sources, voxels) & dti.mask.ravel())
            items.append(replace(voi, voxels=voxels if len(voxels) else voi.voxels))
        return replace(vois, dti=dti, items=tuple(items))


@one_blas_thread
def on_anatomy(
    analysis: Analysis, image: AnatomicalImage, work: Work, lesion: MaskLike | None = None, *, may_change: bool = True
) -> OnAnatomy:
    """The scan registered to the image and, if its parameters and `may_change` allow, freed of its distortion."""
    with work.stage("Registering to the anatomy"):
        registration = RigidRegistration(analysis.dti, image.values, image.grid)
        found = OnAnatomy(analysis, anatomy_of(image, registration.find(np.eye(4), work)))
    # Bent to fit another head, a scan would look right and be wrong.
    if found.anatomy.match != Match.GOOD or analysis.scan.provenance.parameters.get("distortion") != "auto":
        return found
    with work.stage("Estimating distortion"):
        if analysis.scan.distortion == Distortion.OPPOSITE and analysis.dti.unwarping is not None:
            found = _checked(found, registration, may_change, work)
        if may_change and not found.analysis.scan.distortion.is_corrected:
            found = _corrected(found, registration, lesion, work)
    return found


def _against(dti: DTI, registration: RigidRegistration, lesion: np.ndarray | None = None) -> AgainstAnatomy:
    """A lesion has no say: the two images draw its edge, and that of its oedema, in different places."""
    abnormal = dti.grid.mask_of(np.concatenate([np.empty(0, int), *unlike_tissue(dti)]))
    if lesion is not None:
        abnormal |= lesion
    inner = shrunk(dti.tissue)  # the outermost voxels of the image are blurred with the skull
    sound = inner & ~grown(abnormal, dti.grid.steps(_AROUND_LESION_MM * dti.scale))
    if 2 * np.count_nonzero(sound) < np.count_nonzero(inner):  # it is no lesion, but an unusual brain
        sound = inner
    return AgainstAnatomy(dti, tissue_maps(dti).values, sound, *registration.image)


def _placed(found: OnAnatomy, to_image: np.ndarray, before: np.ndarray | None, fit: float) -> OnAnatomy:
    alignment = found.anatomy.alignment
    alignment = replace(alignment, rigid=replace(alignment.rigid, to_image=to_image, fit=fit), uncorrected=before)
    return replace(found, anatomy=replace(found.anatomy, alignment=alignment))


def _checked(found: OnAnatomy, registration: RigidRegistration, may_change: bool, work: Work) -> OnAnatomy:
    """Opposite scans agree with each other even if one had been corrected before, and only the anatomy shows it."""
    dti, anatomy = found.analysis.dti, found.anatomy
    assert dti.unwarping is not None
    back = dti.unwarping.inverse()
    both = [dti, dti.unwarped(back, work)]
    after, before = work.map(lambda one: _against(one, registration).rigid(anatomy.from_scan, work), both)
    if after.unexplained <= _CLEARLY_WORSE * before.unexplained:
        return _placed(found, anatomy.from_scan, before.to_image, anatomy.fit)
    cause = "The correction from the opposite phase encoding makes the scan fit the anatomical image worse"
    remedy = "Check that neither scan had been corrected before."
    if not may_change or found.analysis.scan.resampling is None:
        return found.noting(warning(Subject.DISTORTION, f"{cause}.", f"{remedy} Then give one direction alone."))
    analysis = unwarped(found.analysis, None, work)
    found = OnAnatomy(analysis, anatomy, (back,), (warning(Subject.DISTORTION, f"{cause}, and was not used.", remedy),))
    return _placed(found, before.to_image, None, registration.fit_for(analysis.dti, before.to_image))


def _rough_field(
    found: OnAnatomy, against: AgainstAnatomy, stated: int | None, work: Work
) -> AnatomyFit | Distortion | Finding:
    """Or else why there is none. The other two axes show what any field would gain."""
    scan = found.analysis.scan
    rigid = against.rigid(found.anatomy.from_scan, work)
    fits = work.map(lambda axis: against.rough(axis, rigid, work), range(3), counted=False)
    gains = np.array([1 - fit.unexplained / rigid.unexplained for fit in fits])
    best = int(np.argmax(gains))
    axis = best if stated is None else stated
    spreads = [against.spread_mm(fit) for fit in fits]
    is_plain = np.ptp(gains) >= _LEAST_GAIN and spreads[best] >= LEAST_SHIFT_MM
    is_large = np.ptp(gains) >= _LEAST_GAIN_IF_LARGE and spreads[best] >= max(_LARGE_MM, _LARGER * min(spreads))
    if not is_plain and not is_large:
        return Distortion.NOT_SEEN
    others = np.delete(gains, axis).max()
    if stated is None and gains[axis] < _STANDS_OUT * others:
        return _NO_AXIS
    if others > _STANDS_OUT * gains[axis]:
        cause = (
            f"The scan is distorted along its axis {scan.axis_letter(best)}, and its phase encoding is stated as "
            f"{scan.axis_letter(axis)}, so distortion was not corrected."
        )
        return warning(Subject.DISTORTION, cause, "Check the JSON file, or --phase-axis.")
    return fits[axis]


def _corrected(found: OnAnatomy, registration: RigidRegistration, lesion: MaskLike | None, work: Work) -> OnAnatomy:
    analysis, anatomy, dti = found.analysis, found.anatomy, found.analysis.dti
    lesion = lesion_on_scan(lesion, anatomy, dti, [])
    against = _against(dti, registration, None if lesion is None else mask_on(dti, lesion, []))
    stated = phase_axis_of(analysis.scan, analysis.scan.dwi.acquisition if analysis.scan.dwi else None)
    rough = _rough_field(found, against, stated, work)
    if isinstance(rough, Finding):
        return found.noting(rough)
    if isinstance(rough, Distortion):
        choices = analysis.scan.provenance.choices | {"distortion": rough}
        found = replace(found, analysis=analysis.with_record(choices=choices))
        return found.noting(_NO_AXIS) if stated is None else found
    with ThreadPoolExecutor(1) as background:
        background.submit(_read_ahead, analysis)
        fit = against.fine(rough, work)
    field, to_image = against.field(fit)
    corrected = unwarped(analysis, field, work)
    if (better := registration.fit_for(corrected.dti, to_image)) <= anatomy.fit:
        cause = "A correction of distortion made the scan fit the anatomical image no better, and was not used."
        return found.noting(note(Subject.DISTORTION, cause))
    found = replace(found, analysis=corrected, fields=(*found.fields, field))
    return _placed(found, to_image, anatomy.from_scan, better)


def _read_ahead(analysis: Analysis) -> None:
    if analysis.scan.resampling is not None:
        with suppress(InputError):  # the resampling meets it again
            analysis.scan.resampling.read_ahead()
