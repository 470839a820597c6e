"""Where the tracts differ from the other side, or from a lab's controls."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.parameters import one_of
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import anatomy, display, own_data, tracts
from AutoVOISeedingLib.logic.session import Result, Session
from AutoVOISeedingLib.nodes.deviations import show_ring

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle
    from autovoi.bundles.deviation import Deviation


class DeviationRow(TypedDict):
    name: str
    title: str
    measure: str
    summary: str
    sentence: str
    placeRas: tuple[float, float, float]
    group: int


def _in_order(session: Session) -> "list[tuple[int, Bundle, Deviation]]":
    session.catch_up()
    if session.state is None or session.state.tracts is None:
        return []
    return [
        (group, *found) for group, place in enumerate(engine.summary.by_place(session.state.tracts)) for found in place
    ]


def deviations(session: Session) -> list[DeviationRow]:
    """The report's, in its order: each with its tract's name and title, measure, summary, sentence and placeRas.

    Tracts overlap, so one lesion shows in several. Those that lie together have the same number as their `group`.
    """
    return [
        DeviationRow(
            name=bundle.name,
            title=bundle.details.get("title") or bundle.name,
            measure=deviation.measure,
            summary=deviation.summary,
            sentence=deviation.sentence,
            placeRas=deviation.place_ras,
            group=group,
        )
        for group, bundle, deviation in _in_order(session)
    ]


def showDeviation(session: Session, index: int, *, over: str = "fa") -> Steps[Any]:
    """Show a deviation's tract and its twin alone, and ring its place on the slices. Returns the chart of its profile.

    Args:
        index: Its place among the `deviations`, from 0.
        over: What the slices show: "fa", or the "anatomy" that the scan was registered to.
    """
    over = one_of(("fa", "anatomy"), "over", over)
    state = yield from session.current()
    found = _in_order(session)
    if index not in range(len(found)):
        raise InputError(_("There is no deviation {index}. Choose one of the list.").format(index=index))
    _group, bundle, deviation = found[index]
    display.showWay(session, "tracts")
    if over == "anatomy":
        anatomy.showAnatomy(session, overlay=False)
    else:
        yield from display.showStage(session, "fa")
    pair = (bundle.name, bundle.tract.opposite)
    tracts.showOnlyTracts(session, [row["name"] for row in tracts.tractTable(session) if row["name"] in pair])
    display.centre_on(session, np.array([deviation.place_ras]))
    with session.showing():
        show_ring(session.nodes, deviation, state.dti.scale)
    return (yield from tracts.plotProfile(session, bundle.name, deviation.measure))


def setControls(session: Session, study: str | None) -> Steps[Result]:
    """Compare this scan's tracts with a lab's controls, from now on. Nothing is tracked again.

    Args:
        study: The output folder of an earlier `autovoi batch` on healthy people, or None for no controls.
    """
    state = yield from session.current(anew=True)
    study = str(Path(study).expanduser().absolute()) if study else None
    if (found := state.tracts) is not None:
        compared = yield from session.compute(lambda work: engine.deviations.with_controls(found, study, work))
        yield from session.commit(replace(state, tracts=compared))
    elif study:
        yield from session.compute(lambda work: engine.controls.scans_of(study))
    own_data.keep_controls(session, study)
    return session.result()
