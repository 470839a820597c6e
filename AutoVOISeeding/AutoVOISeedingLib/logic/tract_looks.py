"""Tracts coloured by their distance to the lesion, and with a margin around them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.logic.tracts import tracts_of

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle

Names = Sequence[str] | str | None
MARGINS_MM = (1.0, 20.0)
"""A thinner one would fall between the voxels that its surface is drawn from."""


def _with_nodes(session: Session, names: Names) -> dict[str, "Bundle"]:
    """By the role of their fibres."""
    tracts = tracts_of(session.state)
    if isinstance(names, str):
        names = [names]
    chosen = list(tracts) if names is None else [tracts[name] for name in names]
    return {engine.outputs.fibre_role(bundle.name): bundle for bundle in chosen if session.fibre_node(bundle.name)}


def colour_by_distance(session: Session, names: Names, on: bool) -> None:
    lesion, nodes = tracts_of(session.state).lesion, session.nodes
    if on and lesion is None:
        raise InputError(_("These tracts were found without a lesion. Choose one, and name them again."))
    with session.showing():
        for role in _with_nodes(session, names):
            if engine.lesion_nodes.is_coloured(nodes.get(role)) != on:
                engine.lesion_nodes.colour_by_distance(nodes, nodes.get(role), lesion if on else None)


def show_margins(session: Session, names: Names, mm: float, surface: bool, outline: bool) -> Steps[list[Any]]:
    if not MARGINS_MM[0] <= mm <= MARGINS_MM[1]:
        raise InputError(_("A margin must be from {:g} to {:g} mm, not {}.").format(*MARGINS_MM, mm))
    yield from session.current()
    nodes, bundles, margins = session.nodes, _with_nodes(session, names), engine.margins
    if not surface and not outline:
        with session.showing():
            for role in bundles:
                nodes.remove(margins.MARGIN + role)
        return []

    def make(work: Work) -> list[Any]:
        with work.stage("Drawing"):
            return work.map(lambda bundle: margins.surface_of(bundle, mm), list(bundles.values()))

    surfaces, made = (yield from session.compute(make)), []
    with session.showing():
        for (role, bundle), polydata in zip(bundles.items(), surfaces, strict=True):
            made.append(margins.show_margin(nodes, role, bundle, mm, polydata))
            made[-1].GetDisplayNode().SetVisibility3D(surface)
            made[-1].GetDisplayNode().SetVisibility2D(outline)
    return made


def look_of(session: Session, name: str) -> dict[str, Any]:
    role = engine.outputs.fibre_role(tracts_of(session.state)[name].name)
    node = session.nodes.get(engine.margins.MARGIN + role)
    display = node and node.GetDisplayNode()
    return {
        "byDistance": engine.lesion_nodes.is_coloured(session.nodes.get(role)),
        "marginMm": node and engine.margins.margin_mm(node),
        "surface": bool(display and display.GetVisibility3D()),
        "outline": bool(display and display.GetVisibility2D()),
    }
