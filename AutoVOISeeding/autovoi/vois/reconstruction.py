"""Steps 6 and 7 of the method: seed a VOI's planes, track, and keep what crosses both of its reception planes."""

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked, measured_bundle
from autovoi.bundles.cleaning import belonging_to, trimmed_to_body
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.parameters import SHORTEST_FIBRE_MM, Settings, names
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.core.unused_parameters import because, idle_notes, unread_by_tracker
from autovoi.core.work import Work
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.cache import FibresKey
from autovoi.tracking.planes import Planes
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.vois.collection import Vois, seeded_percent
from autovoi.vois.courses import Part
from autovoi.vois.voi import DIRECTIONS, Voi, dominant_axis

Parts = list[tuple[Part | None, Planes]]
# Whole bundles are seeded as densely as these seeds would seed the brain, which is once in a voxel of 2 mm.
_SEEDS_IN_A_BRAIN, _MOST_PER_VOXEL = 100_000, 8


def tractography_for(analysis: Analysis, settings: Settings, work: Work) -> Tractography:
    """The refined methods drop the shortest fibres unless told otherwise."""
    if settings.method != "paper":
        shortest_mm = min(SHORTEST_FIBRE_MM * analysis.dti.scale, settings.max_length_mm)
        settings = settings.with_defaults(min_length_mm=shortest_mm)
    return analysis.tractography(settings, work)


def settled_for(analysis: Analysis, vois: Vois, settings: Settings) -> tuple[Settings, list[Finding]]:
    """With the model and the tracker of these VOIs' bundles, and any note on that choice."""
    automatic, notes = analysis.with_model(settings.with_defaults(model="auto"))
    if vois.method == "populations" and automatic.model == "crossing":
        return analysis.with_model(settings, guided=True)
    if settings.method in ("refined", "populations") and automatic.model == "tensor":
        return automatic, notes
    return analysis.with_model(settings)


def _track_part(voi: Voi, part: Part | None, planes: Planes, tractography: Tractography, work: Work) -> Tracked:
    if planes.reception is None:
        return Tracked.joined([])
    settings, dti = tractography.settings, tractography.dti
    per_voxel, is_guided = voi.seeds or settings.value("seeds"), part is not None and tractography.can_be_guided
    if part is not None and is_guided:
        tractography = tractography.within(*part.corridor(dti))
        per_voxel = per_voxel or int(np.clip(round(_SEEDS_IN_A_BRAIN / len(dti.voxels)), 1, _MOST_PER_VOXEL))

    selection = Selection(planes.reception)
    if per_voxel:
        tracked = tractography.track(tractography.seeds(planes.seeded_voxels, per_voxel), selection, work)
    else:
        tracked = tractography.saturate(planes.seeded_voxels, selection, work)
    if settings.method == "paper":
        return tracked
    if is_guided:  # trimming must not leave a fibre short of a reception plane
        return selection.of(trimmed_to_body(tracked, dti.grid, dti.scale))
    return tracked.keeping(belonging_to(tracked.fibres, dti.grid.mask_of(voi.voxels), dti.grid), "passing_through")


def _track_voi(voi: Voi, parts: Parts, tractography: Tractography, work: Work) -> Tracked:
    return Tracked.joined([_track_part(voi, part, planes, tractography, work) for part, planes in parts])


def _seeded_voxels(parts: Parts) -> int:
    return sum(len(plane) for _, planes in parts for plane in planes.seeding)


def _bundle_of(voi: Voi, parts: Parts, tracked: Tracked, analysis: Analysis, settings: Settings) -> Bundle:
    dti = analysis.dti
    outcome, per_voxel = FINE, voi.seeds or settings.value("seeds")
    if not (parts := [(part, planes) for part, planes in parts if planes.reception]):
        outcome = Outcome(Status.TOO_SHORT, Status.TOO_SHORT.meaning)
    elif not per_voxel:
        per_voxel = tracked.seeds // max(_seeded_voxels(parts), 1)
    details = {
        "voi_voxels": len(voi.voxels),
        "direction": DIRECTIONS[dominant_axis(voi, dti)],
        "planes_percent": voi.planes or seeded_percent(dti, settings),
        "seeds_per_voxel": per_voxel,
    }
    # The user's rules come last, so that adding one only ever takes fibres away.
    tracked = Selection(rules=voi.rules).of(tracked)
    return measured_bundle(
        voi.name, voi.colour, tracked, dti, settings.reported, outcome, voi_id=voi.id, details=details
    )


def _key_of(voi: Voi, parts: Parts, settings: Settings) -> FibresKey:
    places: list[object] = [voi.voxels, voi.seeds, *(course.points_ras for course in voi.courses)]
    for _, planes in parts:
        places += [planes.seeded_voxels, *(planes.reception or ())]
    return FibresKey.of(settings, places)


def bundles_for(analysis: Analysis, vois: Vois, settings: Settings, work: Work) -> Bundles:
    """A bundle for each VOI. Only those whose fibres the analysis does not remember are tracked."""
    settled, _ = settled_for(analysis, vois, settings)
    tractography = tractography_for(analysis, settled, work)
    parts = {voi.id: vois.planes_by_part(voi, settings) for voi in vois}
    keys = {voi.id: _key_of(voi, parts[voi.id], settled) for voi in vois}

    def track(numbers: list[int]) -> list[Tracked]:
        with work.stage("Tracking"):
            return work.map(lambda number: _track_voi(vois[number], parts[number], tractography, work), numbers)

    fibres = analysis.derived.voi_fibres.get_all(keys, track)
    with work.stage("Measuring"):
        items = work.map(lambda voi: _bundle_of(voi, parts[voi.id], fibres[voi.id], analysis, settings), vois.items)
    return result_of(analysis, vois, tuple(items), settings, work)


def result_of(analysis: Analysis, vois: Vois, items: tuple[Bundle, ...], settings: Settings, work: Work) -> Bundles:
    settled, findings = settled_for(analysis, vois, settings)
    chosen = tractography_for(analysis, settled, work).chosen
    chosen |= {"planes": seeded_percent(analysis.dti, settings), "seeds": settings.value("seeds")}
    unread = unread_by_tracker(settled, guided=vois.method == "populations")
    findings += idle_notes(settings, unread | because("the VOIs' bundles need no other scan", names("lab")))
    if items and not any(len(bundle.fibres) for bundle in items):
        findings.append(warning(Subject.VOIS, "No VOI gave any fibre.", "See each bundle's reason in the table."))
    return Bundles(
        analysis,
        items,
        settings,
        command="run",
        used_vois=vois,
        chosen=chosen,
        own_findings=tuple(findings),
        seconds=dict(work.seconds),
    )
