"""Correcting a scan's susceptibility distortion, and showing what that did."""

from typing import Any, TypedDict

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.findings import Subject
from autovoi.core.grid import Grid
from AutoVOISeedingLib.encoding import from_hex
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import anatomy
from AutoVOISeedingLib.logic.corrected_copy import choose_corrected
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.nodes import anatomy as anatomy_nodes
from AutoVOISeedingLib.nodes import views, volumes


class Correction(TypedDict):
    corrected: bool
    correctable: bool
    asScanned: bool
    shifts: dict[str, float]


def distortion(session: Session) -> Correction:
    """Whether it is "corrected", or "correctable" from the anatomy; whether the overlay is "asScanned"; and the
    greatest of each tract's "shifts" in millimetres, the largest first."""
    nodes, state, analysis = session.nodes, session.state, session.cases.current.reader.analysis
    tracts = state.tracts or () if state else ()
    shifts = {one.name: shift for one in tracts if (shift := one.statistics.get("greatest_shift_mm")) is not None}
    before = nodes.get(anatomy.AS_SCANNED)
    is_allowed = session.parameters.settings.distortion == "auto"
    return Correction(
        corrected=analysis is not None and analysis.dti.unwarping is not None,
        correctable=bool(nodes.text("MayCorrect") and nodes.get("AnatomyImage")) and is_allowed,
        asScanned=before is not None and anatomy_nodes.is_overlay_shown(nodes, before),
        shifts=dict(sorted(shifts.items(), key=lambda pair: -pair[1])),
    )


def correctDistortion(session: Session, reverse: str | None = None) -> Steps[Any]:
    """Make a corrected copy of the scan, which becomes the input and is returned; or None if nothing was corrected.

    The scan as it was keeps its results. Its mask, lesion, maps and anatomy go with the copy.

    Args:
        reverse: A file or DICOM series with the opposite phase encoding. By default the registered anatomy is used.
    """
    analysis = yield from session.analysis()
    scan, image = session.nodes.get("Input"), session.nodes.get("AnatomyImage")
    if analysis.scan.distortion.is_corrected:
        raise InputError(_("This scan's distortion has been corrected already. Choose the scan as it was acquired."))
    if reverse is None and image is None:
        raise InputError(_("Register the scan to a T1, T2 or FLAIR first, or give the opposite phase encoding."))
    session.parameters.change({"distortion": "auto"})
    if reverse is not None:
        nodes = session.nodes
        copy = engine.scans.ScanCopy.of(
            scan, nodes.get("Mask"), bool(nodes.text("FixGradients")), session.parameters.settings
        )
        corrected = yield from session.compute(lambda work: copy.with_reverse(reverse, work))
        if corrected.dti.unwarping is None:
            raise InputError(" ".join(str(one) for one in corrected.findings if one.subject == Subject.DISTORTION))
        yield from choose_corrected(session, corrected, (corrected.dti.unwarping,))
    if image is not None:
        yield from anatomy.registered(session, image, None, may_correct=True)
    return None if session.nodes.get("Input") is scan else session.nodes.get("Input")


def showAsScanned(session: Session, asScanned: bool = True) -> Steps[None]:
    """Overlay the anatomy with the scan's direction colours as they were before the correction.

    Args:
        asScanned: False shows the corrected ones again.
    """
    analysis = yield from session.analysis()
    nodes, field = session.nodes, analysis.dti.unwarping
    if field is None or anatomy.anatomy(session) is None:
        raise InputError(_("That needs a scan whose distortion was corrected, and an anatomical image."))
    if asScanned and nodes.get(anatomy.AS_SCANNED) is None:
        colours = yield from session.compute(lambda work: analysis.dti.unwarped(field.inverse(), work).colour_fa())
        alignment = engine.anatomy.Alignment.restored(from_hex(nodes.text("Anatomy")))
        after = alignment.rigid.to_image
        to_scan = np.linalg.inv(after) @ (after if alignment.uncorrected is None else alignment.uncorrected)
        with session.changing():
            node = nodes.node(anatomy.AS_SCANNED, "vtkMRMLVectorVolumeNode", nodes.titled("Colour FA as scanned"))
            views.show_as_colours(
                volumes.write_volume(node, colours, Grid(analysis.grid.shape, to_scan @ analysis.affine))
            )
    with session.showing():
        anatomy_nodes.show_overlay(nodes, True, nodes.get(anatomy.AS_SCANNED) if asScanned else None)
