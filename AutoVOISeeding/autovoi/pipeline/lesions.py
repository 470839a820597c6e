"""Placing protocols on a scan that has a lesion: the user's own, or an abnormal region that the scan shows."""

from dataclasses import replace

import numpy as np

from autovoi.atlas.references import Reference, Registration
from autovoi.atlas.warp import Image
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.work import Work
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.morphology import with_holes_filled
from autovoi.lesions.lesion import Lesion, mass_in
from autovoi.lesions.noticing import abnormal_region
from autovoi.lesions.registration import register_around, visible_fa
from autovoi.pipeline.alignment import TransformLike, align
from autovoi.pipeline.arguments import MaskLike, mask_on

NO_LESION = "none"
"""In place of a mask: there is no lesion, so none is looked for."""
_MOST_OF_THE_BRAIN = 0.4
_LEAST_IN_THE_BRAIN = 0.3


def is_no_lesion(source: object) -> bool:
    return isinstance(source, str) and source == NO_LESION


def given_lesion(dti: DTI, source: MaskLike, findings: list[Finding]) -> Lesion:
    mask = mask_on(dti, source, findings)
    share = np.count_nonzero(mask & dti.mask) / len(dti.voxels)
    if share > _MOST_OF_THE_BRAIN:
        raise InputError(
            f"The lesion mask covers {share:.0%} of the brain, so it may be a brain mask or a label map of all "
            "tissues. Give the lesion alone, as in FILE:LABEL."
        )
    if with_holes_filled(dti.mask)[mask].mean() < _LEAST_IN_THE_BRAIN:
        cause = "Most of the lesion mask lies outside the scan's brain."
        findings.append(warning(Subject.LESION, cause, "Check that its image is aligned with the diffusion scan."))
    return Lesion.of(mask, dti, given=True)


def noticed_lesion(dti: DTI, atlas_fa: Image, work: Work) -> Lesion | None:
    mask = abnormal_region(dti, atlas_fa, work)
    return Lesion.of(mask, dti, given=False) if mask.any() else None


def blind_to(lesion: Lesion | None, scan: Reference, dti: DTI) -> Reference:
    """The scan, for a registration that leaves the lesion out and undoes no push."""
    if lesion is None:
        return scan
    return replace(scan, fa=visible_fa(dti, lesion, mass_in(lesion.mask, dti)))


def align_around(
    lesion: Lesion, dti: DTI, atlas: Reference, transform: TransformLike | None, work: Work
) -> tuple[Registration, Lesion]:
    """The lesion comes back with the push that was found."""
    if transform is not None:
        return align(blind_to(lesion, Reference.of("the scan", dti), dti), atlas, "fa", transform, work), lesion
    with work.stage("Registering around the lesion"):
        warp, correlation, push = register_around(lesion, dti, atlas.fa, work)
    return Registration(atlas.fa, warp, correlation), replace(lesion, push=push)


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
