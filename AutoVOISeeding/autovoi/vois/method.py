"""The method of Prados et al. 2012 in its seven steps, as published and as refined."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked, measured_bundle
from autovoi.bundles.cleaning import belonging_to
from autovoi.bundles.occupancy import Visits
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.keywords import AllKeywords, ReconstructKeywords, describing, settings_from
from autovoi.core.parameters import SHORTEST_FIBRE_MM, VOI_PARAMETERS, Settings, names
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.core.unused_parameters import because, idle_notes
from autovoi.core.work import Progress, Work
from autovoi.io.inputs import ImageLike
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.cache import FibresKey, MergeKey, PruningKey, SplitKey
from autovoi.jobs.requests import Request
from autovoi.models.measures import measure
from autovoi.tracking.planes import Planes
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.tractometry.maps import read_maps, with_maps
from autovoi.vois import refine
from autovoi.vois.collection import Vois, seeded_percent
from autovoi.vois.merge import Hierarchy, merge_by_colour, prune
from autovoi.vois.split import Split, paper_channels
from autovoi.vois.voi import DIRECTIONS, Voi, dominant_axis


def split_of(analysis: Analysis, settings: Settings) -> Split:
    """Steps 1 and 2: the FA and direction channels, and their split."""
    channels = paper_channels if settings.method == "paper" else refine.refined_channels
    return analysis.derived.splits.get(SplitKey(settings.method), lambda: Split(channels(analysis.dti)))


def leaves_of(analysis: Analysis, settings: Settings, cuts: int) -> np.ndarray:
    """The leaf of each voxel; -1 outside the box that was split."""
    found = split_of(analysis, settings).leaves(cuts)
    if settings.method == "paper":  # it splits the whole grid, and the refined method only the brain's box
        return found
    leaves = np.full(analysis.grid.shape, -1, np.int32)
    leaves[analysis.dti.box] = found
    return leaves


def _pruning(analysis: Analysis, settings: Settings) -> PruningKey:
    return PruningKey(settings.anisotropy, analysis.with_thresholds(settings).value("prune_below"))


def _probes(analysis: Analysis, key: PruningKey, work: Work) -> Visits:
    def track() -> Visits:
        white = analysis.measure(key.anisotropy) > key.threshold
        return refine.probe(analysis.tractography(refine.probe_settings(analysis.dti)), white, work)

    return analysis.derived.probes.get(key, track)


def pruned(analysis: Analysis, settings: Settings, cuts: int, work: Work) -> np.ndarray:
    """Step 3: drop what has low anisotropy, by whole leaves in the paper and by voxels when refined."""
    dti, leaves, key = analysis.dti, leaves_of(analysis, settings, cuts), _pruning(analysis, settings)
    if settings.method == "paper":
        return prune(leaves, measure(key.anisotropy, dti.brain_eigenvalues), dti, key.threshold)
    return refine.prune_to_voxels(leaves, _probes(analysis, key, work))


def _merged(analysis: Analysis, settings: Settings, cuts: int, work: Work) -> Hierarchy:
    """Step 4: merge neighbours, by colour in the paper and by the fibres they share when refined."""
    regions = pruned(analysis, settings, cuts, work)
    if settings.method == "paper":
        return merge_by_colour(regions, paper_channels(analysis.dti).values[..., 1:])
    return refine.merge_and_refine(regions, _probes(analysis, _pruning(analysis, settings), work), analysis.dti)


def vois_for(analysis: Analysis, settings: Settings, work: Work, notes: tuple[Finding, ...] = ()) -> Vois:
    """Steps 1 to 4. Both hierarchies are kept, so a lower MIR needs no new split and another count no new merge."""
    with work.stage("Splitting"):
        split = split_of(analysis, settings)
        mir = settings.value("mir") or split.knee(work)
        cuts = split.cuts_for(mir, work)
    with work.stage("Merging"):
        key = MergeKey(SplitKey(settings.method), cuts, _pruning(analysis, settings))
        hierarchy = analysis.derived.merges.get(key, lambda: _merged(analysis, settings, cuts, work))
        count = min(max(settings.count or hierarchy.suggested, hierarchy.fewest), hierarchy.most)
        items = tuple(Voi.numbered(number, voxels) for number, voxels in enumerate(hierarchy.cut(count), 1))
    return Vois(
        analysis.dti,
        items,
        settings,
        chosen={"mir": mir, "count": count},
        counts={"leaves": cuts + 1, "kept": hierarchy.most, "fewest": hierarchy.fewest},
        own_findings=_count_warnings(settings.count, count),
        call_notes=notes,
        seconds=dict(work.seconds),
    )


def _count_warnings(asked: int | None, count: int) -> tuple[Finding, ...]:
    if not count:
        cause, remedy = "No region is anisotropic enough to be a VOI.", "Raise MIR, or lower the pruning threshold."
    elif asked is None or asked == count:
        return ()
    elif asked < count:
        cause, remedy = f"{asked} VOIs cannot be reached: merging ends at {count}, with no pair left to join.", ""
    else:
        cause, remedy = f"{asked} VOIs cannot be reached: there are only {count} regions to merge.", "Raise MIR."
    return (warning(Subject.VOIS, cause, remedy),)


# Step 5, editing, is the methods of `Vois`.


def tractography_for(analysis: Analysis, settings: Settings, work: Work) -> Tractography:
    """The refined method drops the shortest fibres unless told otherwise."""
    if settings.method == "refined":
        shortest_mm = min(SHORTEST_FIBRE_MM * analysis.dti.scale, settings.max_length_mm)
        settings = settings.with_defaults(min_length_mm=shortest_mm)
    return analysis.tractography(settings, work)


def _track_voi(voi: Voi, planes: Planes, tractography: Tractography, work: Work) -> Tracked:
    """Steps 6 and 7: seed a VOI's planes, track, and keep what crosses both of its reception planes."""
    if planes.reception is None:
        return Tracked.joined([])
    settings, grid = tractography.settings, tractography.dti.grid
    selection = Selection(planes.reception)
    if per_voxel := voi.seeds or settings.value("seeds"):
        tracked = tractography.track(tractography.seeds(planes.seeded_voxels, per_voxel), selection, work)
    else:
        tracked = tractography.saturate(planes.seeded_voxels, selection, work)
    if settings.method == "paper":
        return tracked
    return tracked.keeping(belonging_to(tracked.fibres, grid.mask_of(voi.voxels), grid), "passing_through")


def samples_for(analysis: Analysis, vois: Vois, seeds: int, work: Work) -> dict[int, Streamlines]:
    """Some fibres of each VOI's bundle, by its number, from at most this many seeds."""
    tractography = tractography_for(analysis, vois.settings, work)

    def sample(voi: Voi) -> Streamlines:
        planes = vois.planes(voi)
        sparse = replace(planes, seeding=(planes.seeded_voxels[:: 1 + len(planes.seeded_voxels) // seeds],))
        tracked = _track_voi(
            replace(voi, seeds=max(seeds // max(len(sparse.seeded_voxels), 1), 1)), sparse, tractography, work
        )
        return Selection(rules=voi.rules).of(tracked).fibres

    return dict(zip((voi.id for voi in vois), work.map(sample, vois.items), strict=True))


def _bundle_of(voi: Voi, planes: Planes, tracked: Tracked, analysis: Analysis, settings: Settings) -> Bundle:
    dti = analysis.dti
    outcome, per_voxel = FINE, voi.seeds or settings.value("seeds")
    if planes.reception is None:
        outcome = Outcome(Status.TOO_SHORT, Status.TOO_SHORT.meaning)
    elif not per_voxel:
        per_voxel = tracked.seeds // max(len(planes.seeded_voxels), 1)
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


def bundles_for(analysis: Analysis, vois: Vois, settings: Settings, work: Work) -> Bundles:
    """A bundle for each VOI. Only those whose fibres the analysis does not remember are tracked."""
    tractography = tractography_for(analysis, settings, work)
    planes = {voi.id: vois.planes(voi, settings) for voi in vois}
    keys = {}
    for voi in vois:
        own = planes[voi.id]
        keys[voi.id] = FibresKey.of(settings, [voi.voxels, voi.seeds, own.seeded_voxels, *(own.reception or ())])

    def track(numbers: list[int]) -> list[Tracked]:
        with work.stage("Tracking"):
            return work.map(lambda number: _track_voi(vois[number], planes[number], tractography, work), numbers)

    fibres = analysis.derived.voi_fibres.get_all(keys, track)
    with work.stage("Measuring"):
        items = work.map(lambda voi: _bundle_of(voi, planes[voi.id], fibres[voi.id], analysis, settings), vois.items)
    return result_of(analysis, vois, tuple(items), settings, work)


def result_of(analysis: Analysis, vois: Vois, items: tuple[Bundle, ...], settings: Settings, work: Work) -> Bundles:
    chosen = tractography_for(analysis, settings, work).chosen
    chosen |= {"planes": seeded_percent(analysis.dti, settings), "seeds": settings.value("seeds")}
    findings = analysis.notes_on(settings, because("the VOIs' bundles need no other scan", names("lab")))
    if items and not any(len(bundle.fibres) for bundle in items):
        findings.append(warning(Subject.VOIS, "No VOI gave any fibre.", "See each bundle's reason in the table."))
    return Bundles(
        analysis,
        items,
        settings,
        command="run",
        vois=vois,
        chosen=chosen,
        own_findings=tuple(findings),
        seconds=dict(work.seconds),
    )


def run_for(scan: Analysis, request: Request, work: Work) -> Bundles:
    """All seven steps, with nothing edited."""
    maps, settings = read_maps(request.maps), request.settings
    return with_maps(bundles_for(scan, vois_for(scan, settings, work), settings, work), maps)


@describing(AllKeywords)
def find_vois(
    dti: Analysis, *, threads: int | None = None, progress: Progress | None = None, **parameters: Unpack[AllKeywords]
) -> Vois:
    """Split and merge a scan into volumes of interest (VOIs).

    The main parameters are `method`, `mir` and `count`. Those of tracking are kept with the VOIs, for `reconstruct`
    and `find_tracts`. Calling it again on the same scan reuses the split and the merge.

    Args:
        dti: The scan, from `load`.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    settings = settings_from(parameters, AllKeywords)
    later = [name for name in names() if name not in VOI_PARAMETERS]
    notes = idle_notes(settings, because("it changes no VOI, and is kept for reconstruct and find_tracts", later))
    return vois_for(dti, settings, Work(threads, progress), tuple(notes))


@describing(ReconstructKeywords)
def reconstruct(
    dti: Analysis,
    vois: Vois,
    *,
    maps: Mapping[str, ImageLike] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Unpack[ReconstructKeywords],
) -> Bundles:
    """Track one bundle for each VOI. The main parameters are `planes` (percent) and `seeds` (per voxel).

    Args:
        dti: The scan that the VOIs were found in.
        vois: From `find_vois`, edited or not. The parameters that they were found with are the defaults here.
        maps: Images to measure besides, on any grid and aligned with the scan, as in {"odi": "odi.nii.gz"}.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    vois.check_scan(dti.dti)
    settings = settings_from(parameters, ReconstructKeywords, vois.settings)
    if settings.method != vois.settings.method:
        raise InputError(f"These VOIs were found by the method {vois.settings.method!r}. Give the method to find_vois.")
    images = read_maps(maps)
    return with_maps(bundles_for(dti, vois, settings, Work(threads, progress)), images)
