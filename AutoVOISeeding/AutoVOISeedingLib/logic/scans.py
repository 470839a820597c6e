"""Choosing and importing scans, and going back to saved or earlier results."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

import autovoi
from autovoi.core import compiling
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Severity, sentences
from autovoi.core.parameters import names
from autovoi.core.work import Work
from AutoVOISeedingLib import dependencies
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import lesions
from AutoVOISeedingLib.logic.cases import UNCORRECTED
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.nodes import dicom_database, views, volumes


def _choose_scan(session: Session, volume: Any) -> None:
    if volume is not None and not volumes.is_scan(volume):
        raise InputError(_("The input is not a DTI or DWI volume. Import the scan's files with importScan instead."))
    session.finish_drawing()
    with session.changing():
        session.cases.choose(volume)
        session.watch()
        if volume is not None:
            volumes.keep_measurement_frame(volume)
            volumes.note_pose(volume)


def setInput(session: Session, volume: Any, mask: Any = None) -> None:
    """Choose the scan. The results of the scan before are hidden, and this one's come back.

    Args:
        volume: A DTI or DWI node, or None.
        mask: A label map or segmentation of the brain, or None for an automatic mask.
    """
    _choose_scan(session, volume)
    if volume is not None:
        session.nodes.set("Mask", mask)


def switchScan(session: Session, volume: Any) -> None:
    """Like `setInput`, but a scan also gets back its mask and the parameters of its results.

    Args:
        volume: A DTI or DWI node, or None.
    """
    _choose_scan(session, volume)
    if session.nodes.text("State"):
        session.parameters.text = session.nodes.text("Settings")


def choose(session: Session, volume: Any, mask: Any, parameters: Mapping[str, object]) -> None:
    """Apply the arguments that the main calls share. A scan keeps its mask unless another is given."""
    if volume is not None and volume is not session.nodes.get(UNCORRECTED):  # its corrected copy stands for it
        _choose_scan(session, volume)
    if mask is not None and session.nodes.owner:
        session.nodes.set("Mask", mask)
    session.parameters.change(parameters)


def showInput(session: Session) -> None:
    """Put the input in the slice views, with its results if it has any."""
    with session.changing():
        if session.nodes.owner:
            session.cases.current.show()


def followViews(session: Session) -> Any:
    """Hide the results while a slice view shows another scan, and return that scan; otherwise None."""
    cases, nodes = session.cases, session.nodes
    if not all(case.is_hidden for case in cases.others()):  # a scene that was added brings its own
        with session.changing():
            cases.hide_others()
    stranger, backgrounds = cases.stranger_in_views(), views.backgrounds(session.scene)
    is_back = stranger is None and (nodes.get("Input") in backgrounds or nodes.get("ColourFA") in backgrounds)
    if cases.current.is_hidden and is_back:
        showInput(session)
    elif not cases.current.is_hidden and stranger is not None and nodes.text("State"):
        with session.changing():
            cases.current.hide()
    if session.state is not None and nodes.get("Input"):  # a bundle may have been shown or hidden in another module
        engine.outputs.show_outlines(nodes, session.state)
    return stranger


def name_for(session: Session, path: Path) -> str:
    """Many patients' files are called dwi.nii.gz. From the second on, the folder tells them apart."""
    name = path.name.split(".")[0]
    if session.scene.GetFirstNodeByName(name) is None:
        return name
    return f"{path.absolute().parent.name}_{name}"


def import_scan(
    session: Session, paths: Callable[[Work], Sequence[Path]], name: str, options: dict[str, Any]
) -> Steps[Any]:
    yield from session.load_engine()
    # The correction and shells are parameters, so those that are given stay set.
    session.parameters.change({key: options[key] for key in names("scan") if options.get(key) is not None})
    options = options | session.parameters.of("scan")
    loaded = yield from session.compute(
        lambda work: autovoi.load(paths(work), threads=work.threads, progress=work.progress, **options)
    )
    dwi = loaded.scan.dwi
    signal = yield from session.compute(lambda work: None if dwi is None else dwi.signal.values())
    with views.rendering_paused():
        with session.changing():
            node = engine.scans.add_tensor_node(session.scene, loaded, name)
            setInput(session, node, None)
            views.fit_slices()
        session.cases.current.reader.imported_signal = signal
        yield from session.analysis()
    return node


def fixGradients(session: Session) -> Steps[None]:
    """Apply the correction that the gradient check found. The input node itself is not changed."""
    yield from session.analysis()
    session.nodes.set_flag("FixGradients", True)
    yield from session.analysis()


def needsRestoring(session: Session) -> bool:
    """Whether the scene has saved results that no call has read yet."""
    case = session.cases.current
    return case.nodes.text("State") not in ("", case.history.text, case.tried) and case.nodes.get("Input") is not None


def restore(session: Session) -> Steps[Result]:
    """Read the results of a loaded scene. Every other operation does so by itself."""
    session.cases.current.tried = session.nodes.text("State")
    yield from session.current()
    return session.result()


def undo(session: Session) -> Steps[Result]:
    """Take back the last change to VOIs, rules, tracts, fibres or maps, also one made in another module."""
    yield from session.current()
    previous = session.cases.current.history.previous
    if previous is None:
        raise InputError(_("There is nothing to undo."))
    session.parameters.text = previous.parameters
    yield from session.commit(previous.state, undoable=False)
    with session.changing():
        session.cases.current.set_own_data(previous.own_data)
    return session.result()


def missingPackages(session: Session, *, dicom: bool = False, dicomExport: bool = False) -> list[str]:
    """The pip requirements that are not installed yet.

    Args:
        dicom: Also those for importing DICOM.
        dicomExport: Also those for `exportDicom`.
    """
    return dependencies.missing(dicom, dicomExport)


def installPackages(
    session: Session, *, dicom: bool = False, dicomExport: bool = False, allowChanges: bool = False
) -> Steps[None]:
    """Install `missingPackages`, from wheels.

    Args:
        dicom: Also those for importing DICOM.
        dicomExport: Also those for `exportDicom`.
        allowChanges: Go ahead even if a package that Slicer has must change. Otherwise the error names each change.
    """
    if missing := dependencies.missing(dicom, dicomExport):
        yield lambda progress: dependencies.install(missing, progress, allowChanges)
        compiling.start_ahead(everything=True)


def input(session: Session) -> tuple[Any, Any]:
    """The input node and its mask node."""
    return session.nodes.get("Input"), session.nodes.get("Mask")


def importScan(session: Session, path: str | Sequence[str], **options: Any) -> Steps[Any]:
    """Read a scan into a DTI node, which becomes the input and is returned.

    Args:
        path: An image file, or a folder of DICOM files. A list of them is joined as the runs of one session.
        **options: Those of `autovoi.load`, such as `bvec`, `reverse` or `series`. Its parameters stay set.
    """
    paths = [Path(each) for each in path] if isinstance(path, list | tuple) else [Path(str(path))]
    name = name_for(session, paths[0]) if paths else ""
    return import_scan(session, lambda work: paths, name, options)


def importSeries(session: Session, seriesUid: str) -> Steps[Any]:
    """Like `importScan`, for a series in the database of Slicer's DICOM browser. See also `dicomSeries`.

    Args:
        seriesUid: Its series instance UID.
    """
    files = dicom_database.files_of(seriesUid)
    if not files or not Path(files[0]).exists():
        raise InputError(_("That series is not in the DICOM database, or its files are gone. Import it there again."))
    yield from session.load_engine()
    folder = Path(os.path.commonpath([Path(file).parent for file in files]))
    # By its UID, since the folder may hold another patient's series of the same number.
    every = (yield from session.compute(lambda work: engine.survey.survey(folder, work))).series
    labels = dict(zip((one.identity.series_uid for one in every), engine.conversion.labels_of(every), strict=True))
    if seriesUid not in labels:
        raise InputError(_("The files of that series have changed. Import it into the DICOM database again."))
    name = dicom_database.series_of(files[0]).title
    node = yield from import_scan(session, lambda work: [folder], name, {"series": labels[seriesUid]})
    with session.changing():
        session.nodes.set_text("SeriesUid", seriesUid)
        session.nodes.set_text("AnatomyUid", dicom_database.t1_beside(seriesUid))
    return node


def loadSample(session: Session) -> Steps[Any]:
    """Download the sample scan if it is not cached, and import it. Returns its node."""
    return import_scan(session, lambda work: [engine.sample.sample_scan(work)], "Sample", {})


def findings(session: Session) -> list[Finding]:
    """Every note and warning about the input and its results, with severity, subject, cause and remedy."""
    return session.findings() + lesions.doubts(session)


def verdict(session: Session) -> Any:
    """The `autovoi.Verdict` on the input's data, or None until a call has read it."""
    analysis = session.cases.current.reader.analysis
    return analysis.verdict if analysis and session.nodes.get("Input") else None


def messages(session: Session) -> tuple[list[str], list[str]]:
    """The `findings` as sentences: (notes, warnings)."""
    found = findings(session)
    return sentences(found, Severity.NOTE), sentences(found, Severity.WARNING)


def parameters(session: Session) -> dict[str, Any]:
    """Every parameter under the engine's name. None leaves it to the method."""
    return session.parameters.of()


def setParameters(session: Session, **parameters: Any) -> None:
    """Change parameters, which are saved with the scene. They take effect at the next run.

    Args:
        **parameters: Those below, with voiCount for count. They stay set; None returns one to the method.
    """
    session.parameters.change(parameters)
    session.changed()


def canUndo(session: Session) -> bool:
    """Whether there is a change to undo."""
    session.catch_up()
    return session.cases.current.history.previous is not None


def otherScans(session: Session) -> list[Any]:
    """The scans whose results are hidden because another is chosen. A deleted one is None."""
    return [case.nodes.get("Input") for case in session.cases.others()]


def outputNodes(session: Session) -> list[Any]:
    """Every node that the module has made, for any scan. None of them is an input."""
    return session.store.outputs()


def isSettled(session: Session) -> bool:
    """False while a job has changed only some of the nodes, or the user holds a plane or box."""
    return not (session.is_drawing or session.drags.active)
