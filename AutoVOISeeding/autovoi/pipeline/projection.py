"""From an atlas to protocols in a scan's space, with or without a lesion."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from autovoi.atlas.projector import Projector
from autovoi.atlas.protocols import chosen_protocols
from autovoi.atlas.references import Reference
from autovoi.core.findings import Finding
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.diffusion.dti import DTI
from autovoi.lesions.lesion import Lesion
from autovoi.lesions.loosening import Loosener
from autovoi.pipeline.alignment import TransformLike, align, judged
from autovoi.pipeline.arguments import MaskLike
from autovoi.pipeline.lesions import align_around, blind_to, findings_on, given_lesion, is_no_lesion, noticed_lesion
from autovoi.pipeline.templates import Placement


def _given(dti: DTI, source: MaskLike | None, findings: list[Finding]) -> Lesion | None:
    return None if source is None or is_no_lesion(source) else given_lesion(dti, source, findings)


def _loosened(placement: Placement, lesion: Lesion | None, dti: DTI, findings: list[Finding], work: Work) -> Placement:
    if lesion is None:
        return placement
    protocols = tuple(work.map(Loosener(lesion, dti).loosened, placement.protocols, counted=False))
    findings = [*placement.findings, *findings, *findings_on(lesion)]
    return replace(placement, protocols=protocols, lesion=lesion, findings=findings)


def place_atlas(
    dti: DTI,
    atlas: Reference,
    only: Sequence[str] | str | None,
    transform: TransformLike | None,
    work: Work,
    lesion_mask: MaskLike | None = None,
) -> Placement:
    chosen = chosen_protocols(atlas.protocols, only)
    findings: list[Finding] = []
    lesion = _given(dti, lesion_mask, findings)
    if lesion_mask is None:
        lesion = noticed_lesion(dti, atlas.fa, work)
    if lesion is not None:
        registration, lesion = align_around(lesion, dti, atlas, transform, work)
        failed = judged(registration, transform is not None).status == Status.REGISTRATION_FAILED
        if failed and not lesion.given:  # where no atlas fits, anything is unlike the atlas
            lesion = None
    if lesion is None:
        registration = align(Reference.of("the scan", dti), atlas, "fa", transform, work)
    with work.stage("Placing ROIs"):
        protocols = tuple(work.map(Projector(dti, registration.warp, atlas.fa).place, chosen))
        placement = Placement(protocols, registration, judged(registration, transform is not None), atlas.findings)
        return _loosened(placement, lesion, dti, findings, work)


def place_around(
    lesion_mask: MaskLike | None, scan: Reference, place: Callable[[Reference], Placement], work: Work
) -> Placement:
    """For templates, which `place` registers to a scan. Their ROIs are wide, and are not pushed aside."""
    assert scan.dti is not None
    findings: list[Finding] = []
    lesion = _given(scan.dti, lesion_mask, findings)
    placement = place(blind_to(lesion, scan, scan.dti))
    failed = placement.outcome.status == Status.REGISTRATION_FAILED
    if lesion_mask is None and placement.registration is not None and not failed:
        lesion = noticed_lesion(scan.dti, placement.registration.fa, work)
    return _loosened(placement, lesion, scan.dti, findings, work)
