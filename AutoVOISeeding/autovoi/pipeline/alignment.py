"""Registering references to a scan: cached, or by the user's own transform, and always judged."""

from autovoi.atlas.references import GOOD_CORRELATION, LEAST_CORRELATION, Reference, Registration, register
from autovoi.atlas.registration import correlation, working_grid
from autovoi.atlas.warp import Warp
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.core.work import Work
from autovoi.io.files import PathLike
from autovoi.io.transforms import cached_warp, read_transform

_MOST_TURN_DEGREES = 70
TransformLike = PathLike | Warp


def warp_between(scan: Reference, reference: Reference, driver: str, work: Work) -> Warp:
    images = [scan.image(driver), reference.image(driver)]
    return cached_warp(images, lambda: register(scan, reference, driver, work))


def align(
    scan: Reference, reference: Reference, driver: str, transform: TransformLike | None, work: Work
) -> Registration:
    with work.stage("Registering"):
        if transform is None:
            warp = warp_between(scan, reference, driver, work)
        elif isinstance(transform, Warp):
            warp = transform
        else:
            warp = read_transform(transform, working_grid(scan.fa))
        return Registration(reference.fa, warp, correlation(scan.fa, reference.fa, warp))


def judged(registration: Registration, given: bool) -> Outcome:
    """The status that a registration gives to its tracts. One that the user has `given` is never refused."""
    figure = f"FA correlation {registration.correlation:.2f}; a good one is above {GOOD_CORRELATION}"
    if registration.correlation < LEAST_CORRELATION and not given:
        return Outcome(
            Status.REGISTRATION_FAILED,
            f"The registration failed ({figure}), so no tract was named. This says nothing about the patient's "
            "tracts. Check the brain mask and the orientation, or work from the VOIs, which need no atlas.",
        )
    if registration.warp.turn_degrees > _MOST_TURN_DEGREES and not given:
        return Outcome(
            Status.DOUBTFUL_REGISTRATION,
            f"The head is turned {registration.warp.turn_degrees:.0f} degrees from where its header says. "
            "If the header is wrong, left and right may be exchanged. Check against the DICOM images.",
        )
    if registration.correlation < GOOD_CORRELATION:
        return Outcome(
            Status.DOUBTFUL_REGISTRATION,
            f"The registration is poor ({figure}), so tracts may be misplaced. Check its overlay in the report.",
        )
    return FINE
