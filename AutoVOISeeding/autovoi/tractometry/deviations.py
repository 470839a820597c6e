"""What is the patient's in each tract: its size, and where it differs from its twin or from controls.

It is a step that takes a finished result, and is taken again for the tracts whose fibres change.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.deviation import Deviation
from autovoi.bundles.nodes import NODES
from autovoi.core.columns import COLUMNS, CROSS_SECTION, DIFFUSIVITY
from autovoi.core.findings import Finding, Subject
from autovoi.core.statuses import Status
from autovoi.core.tract_names import Side
from autovoi.core.work import Work
from autovoi.io.files import PathLike
from autovoi.io.inputs import recorded_files
from autovoi.jobs.kinds import Output
from autovoi.jobs.results import Results
from autovoi.tractometry.controls import read_controls
from autovoi.tractometry.cross_section import FibreDensity, cross_sections_mm2, of_whole_tract
from autovoi.tractometry.profiles import Scalars, profile_of
from autovoi.tractometry.sides import Difference, Sides, are_mirror_images, has_two_halves

R = TypeVar("R", bound=Results)
_WITH_A_COURSE = (Status.OK, Status.INCOMPLETE, Status.PARTLY_COVERED)
"""The fibres of these show where the tract runs."""
_WELL_PLACED = (*_WITH_A_COURSE, Status.FEW_FIBRES, Status.NOT_FOUND, Status.NO_FIBRES)
"""In the others, a difference would tell of the data or the registration, and not of the patient."""
_SMALLER = 0.75  # of the twin's cross-section; with more, it is not worth a sentence


def _number(measure: str, value: float) -> str:
    if COLUMNS[measure].unit == DIFFUSIVITY:
        return f"{value:.5f} {DIFFUSIVITY}"
    return f"{value:.0f} mm2" if measure == CROSS_SECTION else f"{value:.2f}"


def _told(bundle: Bundle, found: Difference, against: str, more: str = "") -> Deviation:
    """`against` names the side and what it is compared with."""
    assert bundle.course is not None
    measure, share, (first, last) = found.measure, found.value / found.expected - 1, found.nodes
    summary = f"{COLUMNS[measure].heading} is {abs(share):.0%} {'lower' if share < 0 else 'higher'} {against}"
    values = f"{_number(measure, found.value)} against {_number(measure, found.expected)}"
    length_mm = np.linalg.norm(np.diff(bundle.course.line_ras, axis=0), axis=1)[first : last + 1].sum()
    (r, a, s), (start, end) = found.place_ras.tolist(), bundle.course.ends
    place = f"near R {r:z.0f}, A {a:z.0f}, S {s:z.0f} mm"
    place += f", {found.node / (NODES - 1):.0%} of the way from the {start} to the {end}"
    sentence = f"{summary} ({values}), over {length_mm:.0f} mm {place}.{more}"
    return Deviation(measure, found.score, (r, a, s), (first + 1, last + 1), summary, sentence)


def _twin_of(bundle: Bundle, results: Results) -> tuple[Bundle, slice] | None:
    """With the order in which its nodes match the bundle's. A commissure is its own twin, backwards."""
    assert bundle.course is not None
    opposite = bundle.tract.opposite
    if opposite is None and has_two_halves(bundle.course):
        twin, order = bundle, slice(None, None, -1)
    elif opposite is not None and opposite in results:
        twin, order = results[opposite], slice(None)
    else:
        return None
    if twin.status not in _WITH_A_COURSE or twin.course is None or not len(twin.fibres):
        return None
    return (twin, order) if are_mirror_images(bundle.course.line_ras, twin.course.line_ras[order]) else None


def _from_twin(bundle: Bundle, twin: Bundle, order: slice, sides: Sides) -> Iterator[Deviation]:
    assert bundle.course is not None and twin.course is not None
    for found in sides.differences(bundle.course.line_ras, twin, twin.course.line_ras[order]):
        side, more = bundle.tract.side or (Side.LEFT if found.node < NODES / 2 else Side.RIGHT), ""
        if bundle.cross_sections_mm2 is not None and twin.cross_sections_mm2 is not None:
            own, other = bundle.cross_sections_mm2[found.node], twin.cross_sections_mm2[order][found.node]
            if own < _SMALLER * other and not (bundle.details.get("edited") or twin.details.get("edited")):
                more = f" The cross-section there is {own:.0f} mm2 against {other:.0f}."
        yield _told(bundle, found, f"on the {side} than on the {side.other}", more)


def _from_controls(bundle: Bundle, results: Results, scalars: Scalars) -> Iterator[Deviation]:
    assert results.controls is not None
    rows = list(profile_of(bundle, [scalars], results.dti))
    measures = list(scalars.names)
    if bundle.status != Status.PARTLY_COVERED and not bundle.details.get("edited"):  # or its size is not its own
        measures.append(CROSS_SECTION)
    profiles = {measure: np.array([row.get(measure) for row in rows], float) for measure in measures}
    places = np.array([[row[f"{axis}_mm"] for axis in "ras"] for row in rows], float)
    side = f"on the {bundle.tract.side} " if bundle.tract.side else ""
    for found in results.controls.differences(bundle.name, profiles, places):
        count = results.controls.bands[bundle.name][found.measure].people[found.node]
        yield _told(bundle, found, f"{side}than in {count:.0f} controls")


def _with_each(results: R, changed: Iterable[Bundle]) -> R:
    by_name = {bundle.name: bundle for bundle in changed}
    return replace(results, items=tuple(by_name.get(bundle.name, bundle) for bundle in results))


def _with_sizes(results: R, bundles: list[Bundle], work: Work) -> R:
    crossing = {bundle.name: results.model_of(bundle.name) == "crossing" for bundle in bundles if len(bundle.fibres)}
    densities = {kind: FibreDensity.of(results.analysis, kind, work) for kind in set(crossing.values())}

    def measured(bundle: Bundle) -> Bundle:
        protocol, sizes = results.protocol_of(bundle.name), None
        if len(bundle.fibres):
            core = protocol.prior.core if protocol and protocol.prior else None
            sizes = cross_sections_mm2(bundle, core, densities[crossing[bundle.name]])
        details = bundle.details | {CROSS_SECTION: of_whole_tract(sizes)}
        return replace(bundle, cross_sections_mm2=sizes, details=details)

    return _with_each(results, work.map(measured, bundles, counted=False))


def _with_deviations(results: R, bundles: list[Bundle], work: Work) -> R:
    sides = None if results.usual_fa is None else Sides(results.dti, results.usual_fa)
    controls = results.controls
    scalars = controls and Scalars.of_tensors(results.dti, ("fa", "md"))

    def compared(bundle: Bundle) -> Bundle:
        found: list[Iterable[Deviation]] = []
        if bundle.course is not None and bundle.status in _WELL_PLACED:
            if sides and (twin := _twin_of(bundle, results)):
                found.append(_from_twin(bundle, *twin, sides))
            if controls and scalars and bundle.name in controls.bands and bundle.status in _WITH_A_COURSE:
                found.append(_from_controls(bundle, results, scalars))
        deviations = tuple(deviation for each in found for deviation in each)
        details = bundle.details | {"deviation": " ".join(deviation.sentence for deviation in deviations)}
        return replace(bundle, deviations=deviations if found else None, details=details)

    return _with_each(results, work.map(compared, bundles, counted=False))


def with_controls(results: R, study: PathLike | None, work: Work) -> R:
    """Compared with these controls in the place of any others. Nothing is tracked again."""
    controls, findings = None, list[Finding]()
    if study is not None:
        controls, findings = read_controls(study, results.analysis.scan, results.settings, results.chosen.get("atlas"))
    findings = [*(finding for finding in results.own_findings if finding.subject != Subject.CONTROLS), *findings]
    files = {role: file for role, file in results.files.items() if role != "controls"}
    files |= recorded_files({"controls": study})
    results = replace(results, controls=controls, own_findings=tuple(findings), files=files)
    return _with_deviations(results, list(results), work)


def assessed(results: R, work: Work, names: Collection[str] | None = None) -> R:
    """With the sizes and deviations of the tracts `names`, or of all. Their twins are compared again as well."""
    if Output.PROFILES not in results.kind.outputs:
        return results
    names = [bundle.name for bundle in results] if names is None else names
    results = _with_sizes(results, [bundle for bundle in results if bundle.name in names], work)
    return _with_deviations(results, [one for one in results if one.name in names or one.tract.opposite in names], work)
