"""The user's own maps, controls and tractogram, as the scene has them now."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.columns import check_map_names
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.work import Work
from AutoVOISeedingLib.encoding import from_hex, hex_of
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.cases import GIVEN_FIBRES, OWN_MAP
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.nodes import anatomy as anatomy_nodes
from AutoVOISeedingLib.nodes import volumes
from AutoVOISeedingLib.nodes.registry import Node

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles


def image_of(session: Session, source: Any) -> Any:
    """A file stays a file; a volume node becomes its values and grid in the scan's space."""
    if not volumes.is_node(source):
        return source
    values, grid = volumes.read_volume(source)
    to_scan = volumes.between(source, session.nodes.get("Input"))
    return values[..., 0].astype(np.float32), Grid(grid.shape, to_scan @ grid.affine)


def maps(session: Session) -> dict[str, Node]:
    """The volume nodes of `setMaps`, by name."""
    nodes = session.nodes
    return {bytes.fromhex(role.removeprefix(OWN_MAP)).decode(): nodes.get(role) for role in nodes.roles(OWN_MAP)}


def read_maps(session: Session, sources: Mapping[str, Any]) -> Steps[list[Any]]:
    check_map_names(list(sources))
    for node in filter(volumes.is_node, sources.values()):
        if not volumes.is_greyscale(node):
            raise InputError(_("{name} is not a greyscale volume. Choose another map.").format(name=node.GetName()))
    images = {name: image_of(session, source) for name, source in sources.items()}
    analysis = yield from session.analysis()

    def read(work: Work) -> list[Any]:
        # A file is corrected now, since the node that it becomes no longer tells what it was made on.
        found = engine.maps.read_maps(images)
        return [engine.maps.unwarped_map(image, analysis.dti) if image.files else image for image in found]

    return (yield from session.compute(read))


def keep_maps(session: Session, sources: Mapping[str, Any], images: list[Any]) -> None:
    """A file becomes a node, so that the scene has all that it needs."""
    nodes = session.nodes
    with session.changing():
        nodes.remove_all(OWN_MAP)
        for (name, source), image in zip(sources.items(), images, strict=True):
            node = source
            if not volumes.is_node(source):
                node = anatomy_nodes.add_volume(session.scene, name, image.values, image.grid)
                node.SetAndObserveTransformNodeID(nodes.get("Input").GetTransformNodeID())
            nodes.set(OWN_MAP + name.encode().hex(), node)


def with_maps(session: Session, results: "Bundles") -> Steps["Bundles"]:
    """With the chosen maps as they are now, since the user may have moved, changed or deleted one."""
    images = yield from read_maps(session, maps(session))
    return (yield from session.compute(lambda work: engine.maps.with_maps(results, images)))


def setMaps(session: Session, maps: Mapping[str, Any] | None) -> Steps[Result]:
    """Measure further images along this scan's tracts, from now on. Nothing is tracked again.

    Args:
        maps: Volume nodes or files by name, as in {"odi": node}, that are aligned with the scan in the views.
            They take the place of the earlier ones.
    """
    state = yield from session.current(anew=True)
    maps = dict(maps or {})
    images = yield from read_maps(session, maps)
    if (tracts := state.tracts) is not None:
        measured = yield from session.compute(lambda work: engine.maps.with_maps(tracts, images))
        yield from session.commit(replace(state, tracts=measured))
    elif state is session.state:  # a step of its own, or undoing an earlier one would take the maps too
        yield from session.commit(replace(state))
    keep_maps(session, maps, images)
    return session.result()


def controls(session: Session) -> str | None:
    """The folder of `setControls`, or None."""
    if session.state is not None and session.state.tracts is not None:  # so that it follows an undo
        return session.state.tracts.files.get("controls", {}).get("path")
    return from_hex(session.nodes.text("Controls")).get("study")


def keep_controls(session: Session, study: str | None) -> None:
    with session.showing():
        session.nodes.set_text("Controls", hex_of({"study": str(study)}) if study else "")


def fibres_of(session: Session, source: Any) -> Steps[Any]:
    """A file stays a file; a node becomes its lines in the scan's space."""
    if not volumes.is_node(source):
        return source
    polydata = engine.fibres.detached_lines(source)
    if not polydata.GetNumberOfLines():
        raise InputError(_("{name} has no fibres. Choose a tractogram.").format(name=source.GetName()))
    to_scan = volumes.between(source, session.nodes.get("Input"))
    return (yield from session.compute(lambda work: engine.fibres.lines_of(polydata, to_scan)))


def keep_fibres(session: Session, source: Any) -> None:
    """The tractogram is hidden, since it would cover its own tracts."""
    node = source if volumes.is_node(source) else None
    with session.changing():
        session.nodes.set(GIVEN_FIBRES, node)
        if node is not None:
            node.SetDisplayVisibility(False)


def are_given(session: Session) -> bool:
    """Whether the tracts were chosen from another program's fibres."""
    state = session.state
    return state is not None and any(bundle.details.get("given") for bundle in state.tracts or ())


def tractogram(session: Session) -> dict[str, Node] | None:
    """None unless the tracts were chosen from a tractogram. Its `node` is None if that was a file or is deleted."""
    return {"node": session.nodes.get(GIVEN_FIBRES)} if are_given(session) else None


def fibres_again(session: Session, tracts: "Bundles") -> Steps[Any]:
    """The tractogram that `tracts` were chosen from. Our own tracking must never take its place unasked."""
    if node := session.nodes.get(GIVEN_FIBRES):
        return (yield from fibres_of(session, node))
    if (file := tracts.files.get("fibres")) and Path(file["path"]).exists():
        return file["path"]
    raise InputError(_("This tract was chosen from a tractogram that is gone. Load it, and name its fibres again."))
