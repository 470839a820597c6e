"""Results for other programs: output folders, DICOM, ROIs and templates, and tensors on the fibres for SlicerDMRI."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slicer.i18n import tr as _

import autovoi
from autovoi.core.errors import InputError
from autovoi.core.findings import Severity
from autovoi.core.parameters import VOI_PARAMETERS
from autovoi.core.regions import Region, Rule
from autovoi.core.work import Work
from AutoVOISeedingLib import dependencies
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import anatomy, lesions, rois
from AutoVOISeedingLib.logic.own_data import image_of, with_maps
from AutoVOISeedingLib.logic.session import Key, Session, bundle_of, tracts_of, vois_of
from AutoVOISeedingLib.logic.vois import with_bundles
from AutoVOISeedingLib.nodes import visibility
from AutoVOISeedingLib.nodes.registry import display_nodes

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle
    from autovoi.jobs.bundles import Bundles
    from autovoi.planning.export.saved_results import Tract
    from AutoVOISeedingLib.state import State


def _save(session: Session, result: "Bundles", folder: str, format: str, overwrite: bool) -> Steps[str]:
    def save(work: Work) -> str:
        return str(
            result.save(folder, format=format, overwrite=overwrite, threads=work.threads, progress=work.progress)
        )

    return session.compute(save)


def saveDwi(session: Session, path: str, *, overwrite: bool = False) -> Steps[str]:
    """Write the corrected DWI with its turned gradients, as `autovoi.save_dwi`, in the input's own space.

    Args:
        path: The image to write, ending in .nii or .nii.gz. The .bval and .bvec go beside it.
        overwrite: Replace files that are there, unless the scan was read from them.
    """
    analysis = yield from session.analysis()
    return (yield from session.compute(lambda work: str(autovoi.save_dwi(analysis, path, overwrite=overwrite))))


def _with_rois(session: Session, state: "State", only: Sequence[str] | None) -> "Bundles":
    tracts = tracts_of(state)
    names = only or [protocol.name for protocol in tracts.protocols if protocol.name not in state.originals]
    for name in names:
        rois.check_has_rois(state, name)
    return replace(tracts, protocols=tuple(rois.protocol_of(session, state, name) for name in names))


def saveRois(
    session: Session, folder: str, *, only: Sequence[str] | None = None, overwrite: bool = False
) -> Steps[str]:
    """Save the tracts' ROIs and rules with the scan, for `findTracts(atlas=folder)` on another.

    Args:
        folder: Where to write.
        only: The names of the tracts; by default all.
        overwrite: Replace what an earlier call wrote there.
    """
    state = yield from session.current()
    tracts = _with_rois(session, state, only)
    saved = yield from session.compute(
        lambda work: engine.templates.save_rois(state.analysis, tracts, folder, overwrite=overwrite)
    )
    return str(saved)


def addTemplate(
    session: Session,
    templates: str,
    *,
    name: str | None = None,
    only: Sequence[str] | None = None,
    t1: Any = None,
    overwrite: bool = False,
) -> Steps[str]:
    """Add the scan and its tracts' ROIs to a lab's templates.

    Args:
        templates: Their folder.
        name: The new template's; by default the input's.
        only: The names of the tracts; by default all.
        t1: This scan's T1 image, aligned with it, as a node or a file.
        overwrite: Replace what an earlier call wrote there.
    """
    state = yield from session.current()
    tracts = _with_rois(session, state, only)
    options = {"name": name or session.nodes.get("Input").GetName(), "t1": image_of(session, t1)}
    saved = yield from session.compute(
        lambda work: engine.templates.add_template(state.analysis, tracts, templates, overwrite=overwrite, **options)
    )
    return str(saved)


def saveVoiRules(session: Session, voi: Key, folder: str, *, overwrite: bool = False) -> Steps[str]:
    """Save a VOI with its reception planes and rules, for `findTracts(atlas=folder)` on another scan.

    Args:
        voi: The VOI's number or name.
        folder: Where to write.
        overwrite: Replace what an earlier call wrote there.
    """
    state = yield from session.current()
    vois = vois_of(state)
    name, reception = vois[voi].name, vois.planes(voi).reception or ()
    rules = [*(Rule("and", plane) for plane in reception), *vois[voi].rules]
    protocol = engine.protocols.Protocol.of_rules(name, Region.mask(vois.mask(voi), state.dti.affine), rules)
    reference = engine.references.Reference.of(name, state.dti, (protocol,))
    yield from session.compute(lambda work: engine.folders.write_reference(Path(folder), reference, overwrite))
    return str(folder)


def set_tensors(session: Session, keys: Sequence[Key] | None, wanted: bool) -> Steps[list[Any]]:
    state = yield from session.current()
    nodes, bundles = session.nodes, engine.outputs.filled_bundles(state)
    if keys is not None:
        chosen = [bundle_of(state, key) for key in keys]
        bundles = {role: bundle for role, bundle in bundles.items() if bundle in chosen}
    roles = [role for role in bundles if nodes.get(role)]

    def make(work: Work) -> list[Any]:
        with work.stage("Drawing"):
            if not wanted:
                return work.map(lambda role: engine.fibres.polydata_of(bundles[role]), roles)
            field = engine.fibres.boxed_tensors(state.dti)
            return work.map(lambda role: engine.fibres.polydata_with_tensors(bundles[role], state.dti, field), roles)

    def changes(made: list[Any]) -> Iterator[None]:
        for role, polydata in zip(roles, made, strict=True):
            if node := nodes.get(role):
                node.SetAndObserveTransformNodeID(nodes.get("Input").GetTransformNodeID())
                engine.fibres.show_fibres(node, polydata)
                engine.outputs.colour_again(nodes, state, role)
                yield

    made = yield from session.compute(make)
    yield from session.draw(changes(made))
    return [nodes.get(role) for role in roles]


def exportBundles(session: Session, folder: str, *, format: str = "vtp", overwrite: bool = False) -> Steps[str]:
    """Write the VOIs and their bundles as `autovoi run` does, in the input's own space.

    Args:
        folder: Where to write.
        format: Of the fibre files: "vtp", "vtk", "tck", "trk" or "trx".
        overwrite: Replace what an earlier call wrote there.
    """
    before = yield from session.current()
    # Parameters that were set since, as for named tracts, must not make the files differ from what was reviewed.
    shown = (before.bundles and before.settings) or session.parameters.settings
    state = yield from with_bundles(session, before, before.bundles, shown)
    if state is not before:
        yield from session.commit(state, undoable=False)
    vois = vois_of(state)
    settings = replace(shown, **{name: getattr(vois.settings, name) for name in VOI_PARAMETERS})
    items = tuple(bundle_of(state, voi.id) for voi in vois)

    def as_tracked(work: Work) -> "Bundles":
        """The signal that they followed may be gone, and is not needed to say so."""
        is_gone = state.tracking.get("model") == "crossing" and state.analysis.scan.dwi is None
        result = engine.reconstruction.result_of(
            state.analysis, vois, items, replace(settings, model="tensor") if is_gone else settings, work
        )
        edited = {"edited_tracts": names} if (names := [one.name for one in items if one.details.get("edited")]) else {}
        return replace(result, settings=settings, chosen={**result.chosen, **state.tracking, **edited})

    result = yield from session.compute(as_tracked)
    result = yield from with_maps(session, result)
    return (yield from _save(session, result, folder, format, overwrite))


def exportTracts(session: Session, folder: str, *, format: str = "vtp", overwrite: bool = False) -> Steps[str]:
    """Write the tracts, profiles and report as `autovoi tracts` does, in the input's own space.

    After `registerAnatomy`, tracts and masks are also written in the anatomy's space.

    Args:
        folder: Where to write.
        format: Of the fibre files: "vtp", "vtk", "tck", "trk" or "trx".
        overwrite: Replace what an earlier call wrote there.
    """
    state = yield from session.current()
    tracts = yield from with_maps(session, tracts_of(state))
    tracts = replace(tracts, used_vois=state.vois, own_findings=(*tracts.own_findings, *lesions.doubts(session)))
    if shown := (yield from anatomy.as_shown(session, state.analysis)):
        tracts = engine.anatomy.with_registered(tracts, shown)
    return (yield from _save(session, tracts, folder, format, overwrite))


def addTensors(session: Session, bundles: Sequence[Key] | None = None) -> Steps[list[Any]]:
    """Put tensors and FA on fibres, for SlicerDMRI, until they are tracked again. Returns their nodes.

    Args:
        bundles: Tracts' names, or VOIs' numbers or names; by default all.
    """
    return set_tensors(session, bundles, True)


def removeTensors(session: Session) -> Steps[list[Any]]:
    """Take tensors and FA off all fibres, which makes a saved scene small again. Returns their nodes."""
    return set_tensors(session, None, False)


def _tracts(session: Session, state: "State", only: Sequence[str] | str | None) -> list["Tract"]:
    """Of the way that the views show: those that are named, or else those that are not hidden."""
    bundles: dict[Key, Bundle] = {key: bundle for key, bundle in state.filled().items() if isinstance(key, int)}
    if session.nodes.text("Way") == "tracts":  # with the empty ones, so that the files tell which were not found
        bundles = {bundle.name: bundle for bundle in state.tracts or ()}
    tracts, hidden = [], set()
    for key, bundle in bundles.items():
        # Only another module can have moved fibres, and that is an edit which chooses among no known ones.
        choices = [edit for edit in state.edits.get(key, ()) if isinstance(edit, engine.editing.Choice)]
        tracts.append(engine.saved_results.Tract.of(bundle, all(len(choice.ends) for choice in choices)))
        if (node := session.fibre_node(key)) and not any(map(visibility.is_wanted, display_nodes(node))):
            hidden.add(bundle.name)
    if not tracts:
        raise InputError(_("There are no fibres yet. Find tracts or bundles first."))
    if only is None:
        return [tract for tract in tracts if tract.name not in hidden]
    chosen = engine.protocols.chosen_names([tract.name for tract in tracts], only)
    return [tract for tract in tracts if tract.name in chosen]


def exportDicom(
    session: Session,
    reference: str | None,
    folder: str,
    *,
    only: Sequence[str] | str | None = None,
    series: str | int | None = None,
    align: str = "auto",
    overwrite: bool = False,
) -> Steps[Any]:
    """Write the tracts as they are shown, as `autovoi.export_dicom` does. Returns its `DicomExport`.

    Args:
        reference: The folder of the reference series, or one of its files. None takes that of `dicomSeries`.
        folder: Where to write.
        only: The names to export, hidden or not. By default all that are not hidden.
        series: The number of the reference series, if its folder has several.
        align: "auto" checks the tracts' place against the series; "none" keeps the scan's own coordinates.
        overwrite: Replace what an earlier call wrote there.
    """
    if absent := dependencies.missing(dicom_export=True):
        message = _("Exporting DICOM needs {packages}. Install them with installPackages(dicomExport=True).")
        raise InputError(message.format(packages=", ".join(absent)))
    state = yield from session.current()
    if reference is None:
        if (known := anatomy.dicomSeries(session)["reference"]) is None:
            raise InputError(_("No reference series is known. Give the folder of one."))
        reference, series = known.path, known.label
    engine.export.check_output(folder, overwrite)
    method = session.parameters.settings.as_dict()
    if state.tracts and session.nodes.text("Way") == "tracts":
        method = state.tracts.settings.as_dict() | state.tracts.chosen | state.tracts.options
    tracts, names = _tracts(session, state, only), [bundle.name for bundle in state.tracts or ()]
    warnings = [finding for finding in session.findings() if finding.severity == Severity.WARNING]
    source = engine.export.Source(
        tracts=tracts,
        marks=anatomy.marks_of(session, state.analysis),
        alignment=None,
        scan=lambda: state.dti,
        method=method,
        distortion=state.analysis.scan.distortion,
        warnings=engine.saved_results.concerning(warnings, [tract.name for tract in tracts], names),
    )
    if shown := (yield from anatomy.as_shown(session, state.analysis)):
        source = replace(source, alignment=shown.alignment)
    label = None if series is None else str(series)
    return (
        yield from session.compute(
            lambda work: engine.export.export_source(source, reference, folder, label, align, overwrite, work)
        )
    )
