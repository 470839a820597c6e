"""Registering the scan to an anatomical image, and reading that registration as the scene now has it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.work import Work
from AutoVOISeedingLib.encoding import from_hex, hex_of
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.nodes import anatomy as anatomy_nodes
from AutoVOISeedingLib.nodes import views, volumes

if TYPE_CHECKING:
    from autovoi.jobs.analysis import Analysis
    from autovoi.planning.anatomy import AnatomicalImage, Anatomy


def marks_of(session: Session, analysis: "Analysis") -> Any:
    """Of the scan's patient, whether the module or Slicer's DICOM browser read it."""
    scan = session.nodes.get("Input")
    return analysis.scan.marks or engine.DicomIdentity(*anatomy_nodes.patient_of(scan), "", scan.GetName()).marks()


def _image_of(node: Any) -> "AnatomicalImage":
    if not node.IsA("vtkMRMLScalarVolumeNode") or node.IsA("vtkMRMLTensorVolumeNode") or volumes.is_scan(node):
        raise InputError(_("{name} is not a greyscale volume. Choose a T1, T2 or FLAIR.").format(name=node.GetName()))
    values, grid = volumes.read_volume(node)
    identity = engine.DicomIdentity(*anatomy_nodes.patient_of(node), "", node.GetName())
    return engine.anatomy_step.AnatomicalImage(values[..., 0].astype(np.float32), grid, node.GetName(), identity)


def register(session: Session, source: Any, series: str | int | None) -> Steps[dict[str, Any] | None]:
    analysis = yield from session.analysis()
    nodes, step, is_node = session.nodes, engine.anatomy_step, volumes.is_node(source)
    given, marks = _image_of(source) if is_node else source, marks_of(session, analysis)

    def find(work: Work) -> "Anatomy":
        image = step.read_anatomy(given, analysis, work, None if series is None else str(series))
        with engine.naming(image.title):
            step.check_patient(marks, image.identity)
        return step.registered(analysis, image, work)

    found = yield from session.compute(find)
    if not found.is_usable:
        doubt = engine.anatomy.doubt_of(found.alignment.rigid, "the anatomical image")
        raise InputError(f"{doubt} {_('Nothing was moved. Check that both images are of this patient.')}")
    if is_node and source.GetScene() is None:
        raise InputError(_("The anatomical image was deleted meanwhile. Load it again."))
    with session.showing():
        node = source
        if not is_node:
            name = nodes.titled(Path(source).name.split(".")[0] or "Anatomy")
            node = anatomy_nodes.add_volume(session.scene, name, found.values, found.grid)
        anatomy_nodes.put_scan_on(nodes, node, found.from_scan)
        message = " ".join(map(str, engine.anatomy.findings_on(found.alignment.rigid)))
        nodes.set_text("Anatomy", hex_of(found.alignment.stored() | {"message": message}))
        anatomy_nodes.show_overlay(nodes, True)
        centre = analysis.grid.centres_ras(analysis.dti.voxels).mean(axis=0)
        views.centre_views(session.scene, volumes.across_world(nodes.get("Input"), centre, to_world=True))
    return summary(session)


def summary(session: Session) -> dict[str, Any] | None:
    nodes = session.nodes
    if nodes.get("AnatomyImage") is None or nodes.get("Input") is None:
        return None
    stored = from_hex(nodes.text("Anatomy"))
    shown = {"volume": nodes.get("AnatomyImage"), "transform": nodes.get("AnatomyTransform")}
    shown["overlay"] = anatomy_nodes.is_overlay_shown(nodes)
    return shown | {name: stored[name] for name in ("match", "fit", "message")}


def show(session: Session, overlay: bool) -> None:
    if summary(session) is None:
        raise InputError(_("There is no anatomical image yet. Register the scan to one first."))
    with session.showing():
        anatomy_nodes.show_overlay(session.nodes, overlay)


def as_shown(session: Session, analysis: "Analysis") -> Steps["Anatomy | None"]:
    """The anatomy with the scan where the views have it. If the user has moved either, the fit is judged anew."""
    if summary(session) is None:
        return None
    node = session.nodes.get("AnatomyImage")
    image, from_scan = _image_of(node), volumes.between(session.nodes.get("Input"), node)
    if not engine.rigid.is_rigid(from_scan):
        raise InputError(_("The transform between the scan and the anatomy scales or mirrors. Register them again."))
    alignment = engine.anatomy.Alignment.restored(from_hex(session.nodes.text("Anatomy")))

    def judged(work: Work) -> "Anatomy":
        found = engine.anatomy.Anatomy(image.values, image.grid, alignment)
        if not alignment.is_of(image.values, image.grid):  # as after hardening, so it has left its frame of reference
            marks = {name: mark for name, mark in (alignment.marks or {}).items() if name != "frame"}
            changed = replace(alignment, fingerprint=engine.anatomy.fingerprint(image.values, image.grid), marks=marks)
            found = replace(found, alignment=changed)
        elif np.allclose(from_scan, found.from_scan, atol=1e-3):
            return found
        with work.stage("Registering to the anatomy"):
            registration = engine.rigid.RigidRegistration(analysis.dti, image.values, image.grid)
            rigid = registration.adjusted(alignment.rigid, from_scan)
        return replace(found, alignment=replace(found.alignment, rigid=rigid))

    return (yield from session.compute(judged))
