"""Named tracts that the user makes from the bundles of VOIs, for a brain where the atlas fails."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.work import Progress, Work
from autovoi.jobs.bundles import Bundles
from autovoi.models.dti import DTI
from autovoi.planning.export.saved_results import concerning
from autovoi.planning.lesions.distances import with_other_sides
from autovoi.toolbox.editing import beside as beside_lesion
from autovoi.tractometry.deviations import assessed
from autovoi.tracts.atlas.built_in import built_in_protocols
from autovoi.tracts.atlas_fit import SURELY_ACROSS_MM
from autovoi.tracts.protocols import Protocol
from autovoi.tracts.sides import midline, side_of
from autovoi.tracts.status import outcome_of_coverage, tract_bundle

Key = int | str


def _described(name: str) -> Protocol:
    """A name of the built-in atlas, in any letter case, brings its title, its colour and the way its profile runs."""
    if not (name := " ".join(str(name).split())):
        raise InputError("A tract needs a name. Choose one of the atlas's, such as CST_L, or type your own.")
    for known in built_in_protocols():
        if known.name.lower() == name.lower():
            return Protocol(known.name, known.colour, (), direction=known.direction, title=known.title)
    return Protocol.named(name)


def _check_side(tract: Bundle, source: Bundle, dti: DTI) -> list[Finding]:
    """A mass can push a tract a little beyond the midline, so only one that lies far beyond it is refused."""
    name, side = tract.name, tract.tract.side
    if side is None or side_of(source.fibres, dti) is not side.other:
        return []
    cause = f"{name} is a {side} tract, but the bundle of VOI {source.voi_id} lies on the patient's {side.other}."
    if abs(np.median(midline(dti).right_of_mm(source.fibres.points_ras))) > SURELY_ACROSS_MM * dti.scale:
        raise InputError(f"{cause} Choose the other side's name, or another VOI.")
    return [warning(Subject.TRACTS, cause, "Check its side.")]


def _origin(sources: Sequence[Bundle], found: Mapping[str, object]) -> str:
    numbers = ", ".join(str(source.voi_id) for source in sources)
    what = f"the bundle of VOI {numbers}" if len(sources) == 1 else f"the bundles of VOIs {numbers}"
    edited = ", after edits by hand" * bool(found["edited"] or any(one.details.get("edited") for one in sources))
    return f"{what} ({found['method']} method, MIR {found['mir']:.3g}, {found['count']} VOIs{edited})"


def _measured(protocol: Protocol, tracked: Tracked, results: Bundles, origin: str) -> Bundle:
    outcome = outcome_of_coverage(protocol, tracked, results.dti)
    return tract_bundle(protocol, tracked, results.dti, results.settings, outcome, details={"made_from": origin})


def _sources(bundles: Bundles, name: str, vois: Key | Sequence[Key]) -> list[Bundle]:
    keys = [vois] if isinstance(vois, str) or not isinstance(vois, Iterable) else vois
    sources = list(dict.fromkeys(bundles[key] for key in keys))
    if not sources or any(source.voi_id is None for source in sources):
        raise InputError(f"{name} needs the bundle of a VOI. Choose one or more VOIs, after tracking them.")
    if empty := [source.name for source in sources if not len(source.fibres)]:
        raise InputError(f"{empty[0]} has no fibres to make a tract of. Choose another VOI.")
    return sources


def made_from(
    bundles: Bundles, tracts: Mapping[str, Key | Sequence[Key]], found: Mapping[str, object], work: Work
) -> Bundles:
    """`found` has the `method`, `mir` and `count` of the VOIs, and whether they were `edited`."""
    items, findings = [], []
    for name, vois in tracts.items():
        sources = _sources(bundles, name, vois)
        tracked, origin = (
            Tracked.joined([one.tracked for one in sources]),
            _origin(sources, found),
        )
        items.append(_measured(_described(name), tracked, bundles, origin))
        for source in sources:
            findings += _check_side(items[-1], source, bundles.dti)
    names = [tract.name for tract in items]
    if not names or len(set(names)) < len(names):
        raise InputError("Give one or more tracts, and each name only once.")
    settled = {name: bundles.chosen.get(name) for name in ("model", "tracker")}
    by_hand = {"edited_tracts": names, "own_tracking": dict.fromkeys(names, bundles.settings.of("tracking") | settled)}
    made = Bundles(
        bundles.analysis,
        tuple(items),
        bundles.settings,
        command="name",
        chosen=bundles.chosen | by_hand,
        own_findings=tuple(findings),
        maps=bundles.maps,
    )
    return assessed(made, work)


def without(tracts: Bundles, names: Collection[str]) -> Bundles:
    """Nor are these tracts warned of any more."""
    if not names:
        return tracts
    items = tuple(tract for tract in tracts if tract.name not in names)
    findings = concerning(tracts.own_findings, [tract.name for tract in items], [tract.name for tract in tracts])
    protocols = tuple(protocol for protocol in tracts.protocols if protocol.name not in names)
    return replace(tracts, items=items, protocols=protocols, own_findings=tuple(findings))


def among(made: Bundles, others: Bundles, work: Work) -> Bundles:
    """`others` with the tracts of `made`, which take the place of any of the same name."""
    new = [beside_lesion(tract, others.lesion, work) for tract in made]
    items = tuple({tract.name: tract for tract in (*others, *new)}.values())
    others = without(others, [tract.name for tract in made])
    by_hand = {
        "edited_tracts": list(dict.fromkeys([*others.edited_tracts, *made.edited_tracts])),
        "own_tracking": others.own_tracking | made.own_tracking,
    }
    joined = replace(
        others,
        items=items if others.lesion is None else with_other_sides(items),
        chosen=others.chosen | by_hand,
        own_findings=(*others.own_findings, *made.own_findings),
    )
    return assessed(joined, work, [tract.name for tract in made])


def remade(tracts: Bundles, name: str, original: Tracked, work: Work) -> Bundles:
    """One such tract alone, with the fibres that it was made from."""
    old = tracts[name]
    protocol = Protocol(name, old.colour, (), direction=old.direction, title=old.details["title"])
    tract = _measured(protocol, original, tracts, old.details["made_from"])
    return replace(tracts, items=(beside_lesion(tract, tracts.lesion, work),), protocols=())


def tracts_from_vois(
    bundles: Bundles,
    tracts: Mapping[str, Key | Sequence[Key]],
    *,
    beside: Bundles | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Bundles:
    """Named tracts from the bundles of VOIs, with no atlas. The table, the report and the DICOM export say so.

    Args:
        bundles: From `reconstruct`, edited or not.
        tracts: For each name, the number or name of a VOI, or a list of them: {"CST_L": [12, 31], "AF_L": 7}.
        beside: This scan's other tracts, as from `find_tracts`. They are in the result too, but for those of the same
            names, and their lesion is measured against the new ones.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    if (vois := bundles.used_vois) is None or not isinstance(tracts, Mapping):
        raise InputError(
            "Give the result of reconstruct, and each tract's VOIs by its name, as in {'CST_L': [12, 31]}."
        )
    if beside is not None:
        vois.check_scan(beside.dti)
        bundles = replace(bundles, settings=replace(bundles.settings, measures=beside.settings.measures))
    work = Work(threads, progress)
    with work.stage("Measuring"):
        made = made_from(bundles, tracts, vois.chosen | {"method": vois.method, "edited": vois.edited}, work)
        return made if beside is None else among(made, beside, work)
