"""Choosing and importing scans, and going back to saved or earlier results."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

import autovoi
from autovoi.core.errors import InputError
from autovoi.core.parameters import names
from autovoi.core.work import Work
from AutoVOISeedingLib import dependencies
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.nodes import views, volumes


def install_packages(dicom: bool, dicom_export: bool, allow_changes: bool) -> Steps[None]:
    if missing := dependencies.missing(dicom, dicom_export):
        yield lambda progress: dependencies.install(missing, progress, allow_changes)


def _choose_scan(session: Session, volume: Any) -> None:
    if volume is not None and not volumes.is_scan(volume):
        raise InputError(_("The input is not a DTI or DWI volume. Import the scan's files with importScan instead."))
    session.finish_drawing()
    with session.changing():
        session.cases.choose(volume)
        session.watch_drags()
        if volume is not None:
            volumes.keep_measurement_frame(volume)


def set_input(session: Session, volume: Any, mask: Any) -> None:
    _choose_scan(session, volume)
    if volume is not None:
        session.nodes.set("Mask", mask)


def switch_scan(session: Session, volume: Any) -> None:
    _choose_scan(session, volume)
    if session.nodes.text("State"):
        session.parameters.text = session.nodes.text("Settings")


def choose(session: Session, volume: Any, mask: Any, parameters: dict[str, Any]) -> None:
    """Apply the arguments that the main calls share. A scan keeps its mask unless another is given."""
    if volume is not None:
        _choose_scan(session, volume)
    if mask is not None and session.nodes.owner:
        session.nodes.set("Mask", mask)
    session.parameters.change(parameters)


def show_input(session: Session) -> None:
    with session.changing():
        if session.nodes.owner:
            session.cases.current.show()


def follow_views(session: Session) -> Any:
    cases, nodes = session.cases, session.nodes
    if not all(case.is_hidden for case in cases.others()):  # a scene that was added brings its own
        with session.changing():
            cases.hide_others()
    stranger, backgrounds = cases.stranger_in_views(), views.backgrounds(session.scene)
    is_back = stranger is None and (nodes.get("Input") in backgrounds or nodes.get("ColourFA") in backgrounds)
    if cases.current.is_hidden and is_back:
        show_input(session)
    elif not cases.current.is_hidden and stranger is not None and nodes.text("State"):
        with session.changing():
            cases.current.hide()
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
    with session.changing():
        node = engine.scans.add_tensor_node(session.scene, loaded, name)
        set_input(session, node, None)
    session.cases.current.reader.imported_signal = signal
    yield from session.analysis()
    return node


def fix_gradients(session: Session) -> Steps[None]:
    yield from session.analysis()
    session.nodes.set_flag("FixGradients", True)
    yield from session.analysis()


def analysis_at_hand(session: Session) -> Any:
    """The input's analysis, if it has been read."""
    if session.nodes.get("Input") is None:
        return None
    return session.cases.current.reader.analysis


def needs_restoring(session: Session) -> bool:
    case = session.cases.current
    return case.nodes.text("State") not in ("", case.history.text, case.tried) and case.nodes.get("Input") is not None


def restore(session: Session) -> Steps[Result]:
    session.cases.current.tried = session.nodes.text("State")
    yield from session.current()
    return session.result()


def undo(session: Session) -> Steps[Result]:
    yield from session.current()
    previous = session.cases.current.history.previous
    if previous is None:
        raise InputError(_("There is nothing to undo."))
    session.parameters.text = previous.parameters
    yield from session.commit(previous.state, undoable=False)
    with session.changing():
        session.cases.current.set_own_data(previous.own_data)
    return session.result()
