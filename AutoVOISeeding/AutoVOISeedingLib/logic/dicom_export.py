"""The tracts as the views show them, as DICOM."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.findings import Severity
from AutoVOISeedingLib import dependencies
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import anatomy
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.nodes import visibility
from AutoVOISeedingLib.nodes.registry import display_nodes

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle
    from autovoi.planning.export.job import DicomExport
    from autovoi.planning.export.saved_results import Tract
    from AutoVOISeedingLib.state import State


def _as_shown(node: Any, bundle: "Bundle | None") -> "Tract":
    """A tract that was edited before its scene was saved has a node and no bundle, so its status is lost."""
    # SlicerDMRI also thins large bundles, but only to draw them faster.
    is_selecting = hasattr(node, "GetSelectWithMarkups") and node.GetSelectWithMarkups()
    fibres = engine.fibres.from_polydata(node.GetFilteredPolyData() if is_selecting else node.GetPolyData())
    colour, results = engine.fibres.line_display(node).GetColor(), engine.saved_results
    if bundle is None:
        return results.Tract(node.GetName(), colour, fibres, results.doubts_of("unknown", True))
    tracked = bundle.fibres.points_ras
    is_same = fibres.points_ras.shape == tracked.shape and np.allclose(fibres.points_ras, tracked, rtol=0, atol=0.05)
    return results.Tract(bundle.name, colour, fibres, results.doubts_of(bundle.status, not is_same))


def _tracts(session: Session, state: "State", only: Sequence[str] | str | None) -> list["Tract"]:
    """Of the way that the views show: those that are named, or else those that are not hidden."""
    nodes, outputs = session.nodes, engine.outputs
    is_named = nodes.text("Way") == "tracts"
    bundles, tracts, hidden = outputs.filled_bundles(state), [], set()
    for role in nodes.roles(outputs.TRACT_FIBRES if is_named else outputs.VOI_FIBRES):
        node = nodes.get(role)
        tracts.append(_as_shown(node, bundles.get(role)))
        if not any(map(visibility.is_wanted, display_nodes(node))):
            hidden.add(tracts[-1].name)
    if is_named:  # so that the files tell which were looked for and not found
        for bundle in state.tracts or ():
            if not len(bundle.fibres):
                doubts = engine.saved_results.doubts_of(bundle.status)
                tracts.append(engine.saved_results.Tract(bundle.name, bundle.colour, bundle.fibres, doubts))
    if not tracts:
        raise InputError(_("There are no fibres yet. Find tracts or bundles first."))
    if only is None:
        return [tract for tract in tracts if tract.name not in hidden]
    chosen = engine.protocols.chosen_names([tract.name for tract in tracts], only)
    return [tract for tract in tracts if tract.name in chosen]


def export(
    session: Session,
    reference: str,
    folder: str,
    only: Sequence[str] | str | None,
    series: str | int | None,
    align: str,
    overwrite: bool,
) -> Steps["DicomExport"]:
    if absent := dependencies.missing(dicom_export=True):
        message = _("Exporting DICOM needs {packages}. Install them with installPackages(dicomExport=True).")
        raise InputError(message.format(packages=", ".join(absent)))
    state = yield from session.current()
    engine.exporting.check_output(folder, overwrite)
    method = session.parameters.settings.as_dict()
    if state.tracts and session.nodes.text("Way") == "tracts":
        method = state.tracts.settings.as_dict() | state.tracts.chosen
    source = engine.exporting.Source(
        tracts=_tracts(session, state, only),
        marks=anatomy.marks_of(session, state.analysis),
        alignment=None,
        scan=lambda: state.dti,
        method=method,
        warnings=[finding for finding in session.findings() if finding.severity == Severity.WARNING],
    )
    if shown := (yield from anatomy.as_shown(session, state.analysis)):
        source = replace(source, alignment=shown.alignment)
    label = None if series is None else str(series)
    return (
        yield from session.compute(
            lambda work: engine.exporting.export_source(source, reference, folder, label, align, overwrite, work)
        )
    )
