"""Registering the scan to an anatomical image, and reading that registration as the scene now has it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.work import Work
from AutoVOISeedingLib.encoding import from_hex, hex_of
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import lesions
from AutoVOISeedingLib.logic.corrected_copy import choose_corrected
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.nodes import anatomy as anatomy_nodes
from AutoVOISeedingLib.nodes import dicom_database, views, volumes
from AutoVOISeedingLib.nodes.dicom_database import Series
from AutoVOISeedingLib.nodes.registry import Node

if TYPE_CHECKING:
    from autovoi.jobs.analysis import Analysis
    from autovoi.planning.anatomy import AnatomicalImage, Anatomy
    from autovoi.planning.distortion import OnAnatomy

AS_SCANNED = "AsScanned"
"""The role of the direction colours before the correction."""


def marks_of(session: Session, analysis: "Analysis") -> Any:
    """Of the scan's patient, whether the module or Slicer's DICOM browser read it."""
    scan = session.nodes.get("Input")
    return analysis.scan.marks or engine.scan.DicomIdentity(*anatomy_nodes.patient_of(scan), "", scan.GetName()).marks()


def _image_of(node: Any) -> "AnatomicalImage":
    if not volumes.is_greyscale(node):
        raise InputError(_("{name} is not a greyscale volume. Choose a T1, T2 or FLAIR.").format(name=node.GetName()))
    values, grid = volumes.read_volume(node)
    identity = engine.scan.DicomIdentity(*anatomy_nodes.patient_of(node), "", node.GetName())
    return engine.anatomy.AnatomicalImage(values[..., 0].astype(np.float32), grid, node.GetName(), identity)


class Registration(TypedDict, total=False):
    volume: Node
    transform: Node
    overlay: bool
    match: str
    fit: float
    message: str


def registerAnatomy(session: Session, image: Any, *, series: str | int | None = None) -> Steps[Registration | None]:
    """Move the scan and its results on to an anatomical image, and overlay them. Returns `anatomy()`.

    A scan that has no results yet is also freed of its distortion, as by `correctDistortion`.

    Args:
        image: A T1, T2 or FLAIR of the same patient: a volume node, a file or a DICOM folder.
        series: The number of the DICOM series, if the folder has several.
    """
    return registered(session, image, series, may_correct=not session.nodes.text("State"))


def registered(
    session: Session, image: Any, series: str | int | None, *, may_correct: bool
) -> Steps[Registration | None]:
    analysis = yield from session.analysis()
    is_node, parameters = volumes.is_node(image), session.parameters.of("scan")
    lesion = lesions.source_of(session.nodes) if may_correct and session.nodes.get("Lesion") else None
    given, marks = _image_of(image) if is_node else image, marks_of(session, analysis)

    def find(work: Work) -> "tuple[OnAnatomy, bool]":
        image = engine.anatomy.read_anatomy(given, analysis, work, None if series is None else str(series))
        with engine.files.naming(image.title):
            engine.anatomy.check_patient(marks, image.identity)
        asked = {name: parameters[name] for name in ("distortion", "phase_axis")}
        scan = analysis.with_record(parameters=analysis.scan.provenance.parameters | asked)
        return engine.distortion.on_anatomy(
            scan, image, work, lesion, may_change=may_correct
        ), image.identity is not None

    placed, is_dicom = yield from session.compute(find)
    found, distortion = placed.anatomy, placed.analysis.scan.distortion
    if not found.is_usable:
        doubt = engine.anatomy.doubt_of(found.alignment.rigid, "the anatomical image")
        raise InputError(f"{doubt} {_('Nothing was moved. Check that both images are of this patient.')}")
    if is_node and image.GetScene() is None:
        raise InputError(_("The anatomical image was deleted meanwhile. Load it again."))
    earlier = from_hex(session.nodes.text("Anatomy")) if image is session.nodes.get("AnatomyImage") else {}
    findings = [*engine.anatomy.findings_on(found.alignment.rigid, distortion), *placed.findings]
    with views.rendering_paused():  # the corrected copy is first seen in its place
        if placed.fields:
            yield from choose_corrected(session, placed.analysis, placed.fields)
        nodes = session.nodes
        with session.showing():
            node, source = image, earlier.get("series")
            if not is_node:
                title = _title_of(session, image)
                label = None if series is None else str(series)
                source = Series(title, str(Path(image).absolute()), label) if is_dicom else None
                node = anatomy_nodes.add_volume(session.scene, nodes.titled(title), found.values, found.grid)
            anatomy_nodes.put_scan_on(nodes, node, found.from_scan)
            message = " ".join(map(str, findings))
            nodes.set_text("Anatomy", hex_of(found.alignment.stored() | {"message": message, "series": source}))
            nodes.set_flag("MayCorrect", not may_correct and found.match == "good" and not distortion.is_corrected)
            _show_registered(session, analysis)
    return anatomy(session)


def _title_of(session: Session, path: Any) -> str:
    offered = dicomSeries(session)["anatomy"]
    return offered.title if offered and offered.path == path else Path(path).name.split(".")[0] or "Anatomy"


def _show_registered(session: Session, analysis: "Analysis") -> None:
    nodes = session.nodes
    nodes.remove(AS_SCANNED)
    anatomy_nodes.show_overlay(nodes, True)
    views.fit_slices()  # to the anatomy, whose own centre may be in the neck
    centre = analysis.grid.centres_ras(analysis.dti.voxels).mean(axis=0)
    views.centre_views(session.scene, volumes.across_world(nodes.get("Input"), centre, to_world=True))


def anatomy(session: Session) -> Registration | None:
    """The registration's "volume" and "transform" nodes, "match", "fit", "message" and "overlay"; or None."""
    nodes = session.nodes
    if nodes.get("AnatomyImage") is None or nodes.get("Input") is None:
        return None
    stored = from_hex(nodes.text("Anatomy"))
    shown = Registration(volume=nodes.get("AnatomyImage"), transform=nodes.get("AnatomyTransform"))
    shown["overlay"] = anatomy_nodes.is_overlay_shown(nodes)
    return shown | {"match": stored["match"], "fit": stored["fit"], "message": stored["message"]}


def dicomSeries(session: Session) -> dict[str, Series | None]:
    """The T1 of a series' study as "anatomy", and the "reference" of `exportDicom`: a `title` and a `path`, or None.

    The reference is the series of the registered anatomy, or else that T1, or else the scan's own series.
    """
    nodes, known = session.nodes, {}
    for name in ("AnatomyUid", "SeriesUid"):
        files = dicom_database.files_of(nodes.text(name))
        known[name] = dicom_database.series_of(files[0]) if files else None
    registered = None
    if node := nodes.get("AnatomyImage"):
        stored = from_hex(nodes.text("Anatomy")).get("series")
        registered = Series(*stored) if stored else dicom_database.series_of_node(node)
    present = [one for one in (registered, *known.values()) if one is not None and Path(one.path).exists()]
    return {
        "anatomy": known["AnatomyUid"] if known["AnatomyUid"] in present else None,
        "reference": next(iter(present), None),
    }


def showAnatomy(session: Session, *, overlay: bool = True) -> None:
    """Put the anatomical image in the slice views.

    Args:
        overlay: Show the scan's direction colours over it.
    """
    if anatomy(session) is None:
        raise InputError(_("There is no anatomical image yet. Register the scan to one first."))
    with session.showing():
        anatomy_nodes.show_overlay(session.nodes, overlay)


def as_shown(session: Session, analysis: "Analysis") -> Steps["Anatomy | None"]:
    """The anatomy with the scan where the views have it. If the user has moved either, the fit is judged anew."""
    if anatomy(session) is None:
        return None
    node = session.nodes.get("AnatomyImage")
    image, from_scan = _image_of(node), volumes.between(session.nodes.get("Input"), node)
    if not engine.rigid.is_rigid(from_scan):
        raise InputError(_("The transform between the scan and the anatomy scales or mirrors. Register them again."))
    alignment = engine.anatomy.Alignment.restored(from_hex(session.nodes.text("Anatomy")))
    patient = anatomy_nodes.patient_of(node)

    def judged(work: Work) -> "Anatomy":
        found = engine.anatomy.Anatomy(image.values, image.grid, alignment, patient)
        if not alignment.is_of(image.values, image.grid):  # as after hardening, so it has left its frame of reference
            marks = {name: mark for name, mark in (alignment.marks or {}).items() if name != "frame"}
            changed = replace(alignment, fingerprint=engine.anatomy.fingerprint(image.values, image.grid), marks=marks)
            found = replace(found, alignment=changed)
        elif np.allclose(from_scan, found.from_scan, atol=volumes.SAVED_ROUNDING):
            return found
        with work.stage("Registering to the anatomy"):
            registration = engine.rigid.RigidRegistration(analysis.dti, image.values, image.grid)
            rigid = registration.adjusted(alignment.rigid, from_scan)
        return replace(found, alignment=replace(found.alignment, rigid=rigid))

    return (yield from session.compute(judged))
