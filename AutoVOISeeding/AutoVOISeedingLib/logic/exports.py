"""Results for other programs: output folders, ROIs and templates, and tensors on the fibres for SlicerDMRI."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import autovoi
from autovoi.core.parameters import VOI_PARAMETERS
from autovoi.core.regions import Region, Rule
from autovoi.core.work import Work
from AutoVOISeedingLib.jobs import Steps
from AutoVOISeedingLib.lazy import engine
from AutoVOISeedingLib.logic import anatomy, lesions, rois
from AutoVOISeedingLib.logic.own_data import image_of, with_maps
from AutoVOISeedingLib.logic.session import Session
from AutoVOISeedingLib.logic.toolbox import bundle_of
from AutoVOISeedingLib.logic.tracts import tracts_of
from AutoVOISeedingLib.logic.vois import Key, vois_of, with_bundles

if TYPE_CHECKING:
    from autovoi.jobs.bundles import Bundles
    from AutoVOISeedingLib.state import State


def _save(session: Session, result: "Bundles", folder: str, options: dict[str, Any]) -> Steps[str]:
    return session.compute(
        lambda work: str(result.save(folder, threads=work.threads, progress=work.progress, **options))
    )


def export_bundles(session: Session, folder: str, options: dict[str, Any]) -> Steps[str]:
    state = yield from session.current()
    state = yield from with_bundles(session, state)
    yield from session.commit(state, undoable=False)
    vois = vois_of(state)
    settings = replace(session.parameters.settings, **{name: getattr(vois.settings, name) for name in VOI_PARAMETERS})
    items = tuple(bundle_of(state, voi.id) for voi in vois)
    result = yield from session.compute(
        lambda work: engine.method.result_of(state.analysis, vois, items, settings, work)
    )
    result = yield from with_maps(session, result)
    return (yield from _save(session, result, folder, options))


def export_tracts(session: Session, folder: str, options: dict[str, Any]) -> Steps[str]:
    state = yield from session.current()
    tracts = yield from with_maps(session, tracts_of(state))
    tracts = replace(tracts, vois=state.vois, own_findings=(*tracts.own_findings, *lesions.doubts(session)))
    if shown := (yield from anatomy.as_shown(session, state.analysis)):
        tracts = engine.anatomy_step.with_registered(tracts, shown)
    return (yield from _save(session, tracts, folder, options))


def save_dwi(session: Session, path: str, overwrite: bool) -> Steps[str]:
    analysis = yield from session.analysis()
    return (yield from session.compute(lambda work: str(autovoi.save_dwi(analysis, path, overwrite=overwrite))))


def _with_rois(session: Session, state: "State", only: Sequence[str] | None) -> "Bundles":
    tracts = tracts_of(state)
    names = only or [protocol.name for protocol in tracts.protocols]
    return replace(tracts, protocols=tuple(rois.protocol_of(session, state, name) for name in names))


def save_rois(session: Session, folder: str, only: Sequence[str] | None, overwrite: bool) -> Steps[str]:
    state = yield from session.current()
    tracts = _with_rois(session, state, only)
    saved = yield from session.compute(
        lambda work: engine.templates.save_rois(state.analysis, tracts, folder, overwrite=overwrite)
    )
    return str(saved)


def add_template(
    session: Session, folder: str, name: str | None, only: Sequence[str] | None, t1: Any, overwrite: bool
) -> Steps[str]:
    state = yield from session.current()
    tracts = _with_rois(session, state, only)
    options = {"name": name or session.nodes.get("Input").GetName(), "t1": image_of(session, t1)}
    saved = yield from session.compute(
        lambda work: engine.templates.add_template(state.analysis, tracts, folder, overwrite=overwrite, **options)
    )
    return str(saved)


def save_voi_rules(session: Session, voi: Key, folder: str, overwrite: bool) -> Steps[str]:
    state = yield from session.current()
    vois = vois_of(state)
    name, reception = vois[voi].name, vois.planes(voi).reception or ()
    rules = [*(Rule("and", plane) for plane in reception), *vois[voi].rules]
    protocol = engine.protocols.Protocol.of_rules(name, Region.mask(vois.mask(voi), state.dti.affine), rules)
    reference = engine.references.Reference.of(name, state.dti, (protocol,))
    yield from session.compute(lambda work: engine.reference_files.write_reference(Path(folder), reference, overwrite))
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
                engine.fibres.show_fibres(node, polydata)
                engine.outputs.colour_again(nodes, state, role)
                yield

    made = yield from session.compute(make)
    yield from session.draw(changes(made))
    return [nodes.get(role) for role in roles]
