"""From an atlas to protocols in a scan's space, around the user's lesion or an abnormal region that the scan shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.morphology import with_holes_filled
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.core.work import Work
from autovoi.io.inputs import MaskLike, mask_on
from autovoi.jobs.requests import NO_LESION, TractsRequest, is_word
from autovoi.models.dti import DTI
from autovoi.planning.lesions.detection import abnormal_region
from autovoi.planning.lesions.fluid import lateral_ventricles_ml, missing_tissue
from autovoi.planning.lesions.lesion import Lesion, mass_in
from autovoi.planning.lesions.registration import PushedWarp, register_around, visible_fa
from autovoi.registration.demons import continued
from autovoi.registration.warp import Image
from autovoi.tracts.atlas.folders import built_in_template, read_atlas
from autovoi.tracts.prior_relaxation import PriorRelaxation
from autovoi.tracts.projector import Projector
from autovoi.tracts.protocols import Protocol, chosen_protocols
from autovoi.tracts.references import Reference, Registration, TransformLike, align, judged

_MOST_OF_THE_BRAIN, _OFF_CENTRE_MM = 0.4, 15.0
"""A mask of a tissue or of the brain is large and centred. A hemisphere is as large, but lies to one side."""
_LEAST_IN_THE_BRAIN = 0.3  # of a lesion; a brain mask may leave out much of one at the surface
_LARGER_THAN_AN_ARTEFACT_ML = 20.0  # a ghost or shifted fat makes smaller patches of tissue look abnormal
_WIDE_VENTRICLES = 0.035  # of the brain, or some 50 ml; a healthy adult's take up half of that or less


@dataclass(frozen=True, eq=False)
class Placement:
    """Protocols in a scan's space, and how they got there."""

    protocols: tuple[Protocol, ...]
    registration: Registration | None = None
    outcome: Outcome = FINE
    """The status that the registration gives to each tract."""
    findings: Sequence[Finding] = ()
    tables: dict[str, list[Row]] = field(default_factory=dict)
    lesion: Lesion | None = None


def given_lesion(dti: DTI, source: MaskLike, findings: list[Finding]) -> Lesion:
    mask = mask_on(dti, source, findings)
    share = np.count_nonzero(mask & dti.mask) / len(dti.voxels)
    centres = [dti.grid.centres_ras(np.flatnonzero(each)).mean(axis=0) for each in (mask, mask | dti.mask)]
    if share > _MOST_OF_THE_BRAIN and np.linalg.norm(centres[0] - centres[1]) < _OFF_CENTRE_MM * dti.scale:
        raise InputError(
            f"The lesion mask covers {share:.0%} of the brain, so it may be a brain mask or a label map of all "
            "tissues. Give the lesion alone, as in FILE:LABEL."
        )
    if with_holes_filled(dti.mask)[mask].mean() < _LEAST_IN_THE_BRAIN:
        cause = "Most of the lesion mask lies outside the scan's brain."
        findings.append(warning(Subject.LESION, cause, "Check that its image is aligned with the diffusion scan."))
    return Lesion.of(mask, dti, given=True)


def detected_lesion(dti: DTI, atlas_fa: Image, has_artefacts: bool, work: Work) -> Lesion | None:
    region = abnormal_region(dti, atlas_fa, built_in_template(), work)
    if not region.any():
        region = missing_tissue(dti) & dti.mask  # which shows even where the atlas could not say what to expect
    least_ml = _LARGER_THAN_AN_ARTEFACT_ML * dti.scale**3 if has_artefacts else 0
    return Lesion.of(region, dti, given=False) if region.sum() * dti.grid.voxel_mm3 / 1e3 > least_ml else None


def _with_ventricles(
    registration: Registration, scan: Reference, atlas: Reference, findings: list[Finding], work: Work
) -> Registration:
    """Says if the ventricles are wide, and then stretches the atlas further around them."""
    assert scan.dti is not None
    if atlas.fa is not built_in_template() or judged(registration, False) is not FINE:
        return registration
    warp = registration.warp
    if lateral_ventricles_ml(scan.dti, scan.fa.mask, warp) < _WIDE_VENTRICLES * scan.dti.volume_mm3 / 1e3:
        return registration
    if not isinstance(warp, PushedWarp):
        with work.stage("Registering around wide ventricles"):
            warp = continued(scan.fa, atlas.fa, warp, work)
            registration = Registration.of(scan, atlas, warp)
    volume_ml = lateral_ventricles_ml(scan.dti, scan.fa.mask, warp)
    cause = f"The lateral ventricles are wide, at about {volume_ml:.0f} ml. This is no diagnosis."
    findings.append(note(Subject.LESION, f"{cause} They were not taken for a lesion."))
    return registration


def blind_to(lesion: Lesion | None, scan: Reference, dti: DTI) -> Reference:
    """The scan, for a registration that leaves the lesion out and undoes no push."""
    if lesion is None:
        return scan
    return replace(scan, fa=visible_fa(dti, lesion, mass_in(lesion.mask, dti)))


def align_around(
    lesion: Lesion, dti: DTI, atlas: Reference, transform: TransformLike | None, work: Work
) -> tuple[Registration, Lesion]:
    """The lesion comes back with the push that was found."""
    scan = blind_to(lesion, Reference.of("the scan", dti), dti)
    if transform is not None:
        return align(scan, atlas, "fa", transform, work), lesion
    with work.stage("Registering around the lesion"):
        warp, push = register_around(lesion, dti, atlas.fa, work)
        return Registration.of(scan, atlas, warp), replace(lesion, push=push)


def findings_on(lesion: Lesion) -> list[Finding]:
    pushed = "was pushed aside with the tissue" if lesion.push else "was not pushed aside"
    if lesion.given:
        cause = f"The lesion has {lesion.in_words()}. The atlas {pushed} there, and is held more loosely near it."
        return [note(Subject.LESION, cause)]
    cause = (
        f"The scan has a large abnormal region: {lesion.in_words()}. This is no diagnosis. The atlas {pushed} there "
        "and is held more loosely near it, and distances to the lesion are to this whole region."
    )
    return [warning(Subject.LESION, cause, "Look at it, and give your own outline as the lesion, or 'none'.")]


def _given(dti: DTI, source: MaskLike | None, findings: list[Finding]) -> Lesion | None:
    return None if source is None or is_word(source, NO_LESION) else given_lesion(dti, source, findings)


def _finished(placement: Placement, lesion: Lesion | None, dti: DTI, findings: list[Finding], work: Work) -> Placement:
    """With each protocol judged by the fit where it lies, and relaxed near the lesion."""
    registration = placement.registration
    assert registration is not None
    protocols = work.map(lambda protocol: registration.fit.judged(protocol, dti), placement.protocols, counted=False)
    findings = [*placement.findings, *findings]
    if lesion is not None:
        protocols = work.map(PriorRelaxation(lesion, dti, registration.warp).relaxed, protocols, counted=False)
        findings += findings_on(lesion)
    return replace(placement, protocols=tuple(protocols), lesion=lesion, findings=findings)


def place_atlas(dti: DTI, request: TractsRequest, work: Work, has_artefacts: bool = False) -> Placement:
    atlas, transform, lesion_mask = read_atlas(request.atlas), request.transform, request.lesion
    chosen, scan = chosen_protocols(atlas.protocols, request.only), Reference.of("the scan", dti)
    findings: list[Finding] = []
    lesion = _given(dti, lesion_mask, findings)
    if lesion_mask is None:
        lesion = detected_lesion(dti, atlas.fa, has_artefacts, work)
    if lesion is not None:
        registration, lesion = align_around(lesion, dti, atlas, transform, work)
        failed = judged(registration, transform is not None).status == Status.REGISTRATION_FAILED
        if failed and not lesion.given:  # where no atlas fits, anything is unlike the atlas
            lesion = None
    if lesion is None:
        registration = align(scan, atlas, "fa", transform, work)
    if transform is None:
        registration = _with_ventricles(registration, blind_to(lesion, scan, dti), atlas, findings, work)
    with work.stage("Placing ROIs"):
        protocols = tuple(work.map(Projector(dti, registration.warp, atlas.fa).place, chosen))
        placement = Placement(protocols, registration, judged(registration, transform is not None), atlas.findings)
        return _finished(placement, lesion, dti, findings, work)


def place_around(
    lesion_mask: MaskLike | None,
    scan: Reference,
    place: Callable[[Reference], Placement],
    has_artefacts: bool,
    work: Work,
) -> Placement:
    """For templates, which `place` registers to a scan. Their ROIs are wide, and are not pushed aside."""
    assert scan.dti is not None
    findings: list[Finding] = []
    lesion = _given(scan.dti, lesion_mask, findings)
    placement = place(blind_to(lesion, scan, scan.dti))
    failed = placement.outcome.status == Status.REGISTRATION_FAILED
    if lesion_mask is None and placement.registration is not None and not failed:
        lesion = detected_lesion(scan.dti, placement.registration.fa, has_artefacts, work)
    return _finished(placement, lesion, scan.dti, findings, work)
