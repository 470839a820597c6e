"""The method of Prados et al. 2012 in its seven steps, as published and as refined."""

from typing import Any

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.cleaning import belonging_to
from autovoi.bundles.crossing import Visits
from autovoi.bundles.statistics import measured_bundle
from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings
from autovoi.core.work import Progress, Work
from autovoi.diffusion.field import DTI
from autovoi.diffusion.measures import measure
from autovoi.results import Bundles
from autovoi.tracking.selection import Selection
from autovoi.tracking.tractography import Tractography
from autovoi.vois import refine
from autovoi.vois.collection import Vois, seeded_percent
from autovoi.vois.merge import Hierarchy, merge_by_colour, prune
from autovoi.vois.split import Split, paper_channels
from autovoi.vois.voi import DIRECTIONS, Voi, dominant_axis


def split_of(dti: DTI, settings: Settings) -> Split:
    """Steps 1 and 2: the FA and direction channels, and their split."""
    channels = paper_channels if settings.method == "paper" else refine.refined_channels
    return dti.keep(f"split {settings.method}", None, lambda: Split(channels(dti)))


def leaves_of(dti: DTI, settings: Settings, cuts: int) -> np.ndarray:
    """The leaf of each voxel; -1 outside the box that was split."""
    leaves = np.full(dti.grid.shape, -1, np.int32)
    leaves[... if settings.method == "paper" else dti.box] = split_of(dti, settings).leaves(cuts)
    return leaves


def _probes(dti: DTI, settings: Settings, work: Work) -> Visits:
    threshold = settings.value("prune_below")
    return dti.keep(
        "probes",
        (settings.anisotropy, threshold),
        lambda: refine.probe(dti, dti.measure(settings.anisotropy) > threshold, work),
    )


def pruned(dti: DTI, settings: Settings, cuts: int, work: Work) -> np.ndarray:
    """Step 3: drop what has low anisotropy, by whole leaves in the paper and by voxels when refined."""
    leaves = leaves_of(dti, settings, cuts)
    if settings.method == "paper":
        return prune(leaves, measure(settings.anisotropy, dti.brain_eigenvalues), dti, settings.value("prune_below"))
    return refine.prune_to_voxels(leaves, _probes(dti, settings, work))


def _merged(dti: DTI, settings: Settings, cuts: int, work: Work) -> Hierarchy:
    """Step 4: merge neighbours, by colour in the paper and by the fibres they share when refined."""
    regions = pruned(dti, settings, cuts, work)
    if settings.method == "paper":
        return merge_by_colour(regions, paper_channels(dti).values[..., 1:])
    return refine.merge_and_refine(regions, _probes(dti, settings, work), dti)


def vois_for(dti: DTI, settings: Settings, work: Work) -> Vois:
    """Steps 1 to 4. Both hierarchies are kept, so a lower MIR needs no new split and another count no new merge."""
    with work.stage("Splitting"):
        split = split_of(dti, settings)
        mir = settings.value("mir") or split.knee(work)
        cuts = split.cuts_for(mir, work)
    with work.stage("Merging"):
        key = (settings.method, cuts, settings.prune_below, settings.anisotropy)
        hierarchy = dti.keep("merge", key, lambda: _merged(dti, settings, cuts, work))
        count = min(max(settings.count or hierarchy.suggested, hierarchy.fewest), hierarchy.most)
        items = tuple(Voi.numbered(number, voxels) for number, voxels in enumerate(hierarchy.cut(count), 1))
    counts = {"leaves": cuts + 1, "kept": hierarchy.most, "fewest": hierarchy.fewest}
    warnings = _count_warnings(settings, count)
    return Vois(dti, items, settings, {"mir": mir, "count": count}, counts, warnings, dict(work.seconds))


def _count_warnings(settings: Settings, count: int) -> tuple[str, ...]:
    if not count:
        return ("No region is anisotropic enough to be a VOI. Raise MIR, or lower the pruning threshold.",)
    if settings.count is None or settings.count == count:
        return ()
    if settings.count < count:
        return (f"{settings.count} VOIs cannot be reached: merging ends at {count}, with no pair left to join.",)
    return (f"{settings.count} VOIs cannot be reached: there are only {count} regions to merge. Raise MIR.",)


# Step 5, editing, is the methods of `Vois`.


def tractography_for(dti: DTI, settings: Settings) -> Tractography:
    """The refined method drops the shortest fibres unless told otherwise."""
    shortest = min(refine.SHORTEST_FIBRE_MM * dti.scale, settings.max_length_mm)
    return Tractography(dti, settings.with_defaults(min_length_mm=shortest if settings.method == "refined" else None))


def bundle_for(voi: Voi, vois: Vois, tractography: Tractography, work: Work) -> Bundle:
    """Steps 6 and 7 for one VOI: place planes and seeds, track, and keep what crosses both reception planes."""
    dti, settings = vois.dti, tractography.settings
    planes, per_voxel = vois.planes(voi, settings), voi.seeds or settings.value("seeds")
    outcome: dict[str, Any] = {}
    if planes.reception is None:
        tracked = Tracked.joined([])
        outcome = {"status": "too_short", "reason": "The VOI is too short for two reception planes."}
    elif per_voxel:
        tracked = tractography.track(
            tractography.seeds(planes.seeded_voxels, per_voxel), Selection(planes.reception), work
        )
    else:
        tracked, per_voxel = tractography.saturate(planes.seeded_voxels, Selection(planes.reception), work)
    if settings.method == "refined":
        tracked = tracked.keeping(belonging_to(tracked.fibres, vois.mask(voi), dti.grid), "passing_through")
    # The user's rules come last, so that adding one only ever takes fibres away.
    tracked = Selection(rules=voi.rules).of(tracked)
    details = {
        "voi_voxels": len(voi.voxels),
        "direction": DIRECTIONS[dominant_axis(voi, dti)],
        "planes_percent": voi.planes or seeded_percent(dti, settings),
        "seeds_per_voxel": per_voxel,
    }
    return measured_bundle(
        voi.name, voi.colour, tracked, dti, settings.reported, voi_id=voi.id, details=details, **outcome
    )


def bundles_for(vois: Vois, settings: Settings, work: Work) -> Bundles:
    dti = vois.dti
    with work.stage("Tracking"):
        tractography = tractography_for(dti, settings)
        items = tuple(work.map(lambda voi: bundle_for(voi, vois, tractography, work), vois.items))
    return result_of(vois, items, settings, work)


def result_of(vois: Vois, items: tuple[Bundle, ...], settings: Settings, work: Work) -> Bundles:
    dti = vois.dti
    chosen = tractography_for(dti, settings).chosen
    chosen |= {"planes": seeded_percent(dti, settings), "seeds": settings.value("seeds")}
    nothing = len(items) > 0 and not any(len(bundle.fibres) for bundle in items)
    warnings = ("No VOI gave any fibre. See each bundle's reason in the table.",) if nothing else ()
    return Bundles(dti, items, settings, vois, chosen=chosen, own_warnings=warnings, seconds=dict(work.seconds))


def find_vois(dti: DTI, *, threads: int | None = None, progress: Progress | None = None, **parameters: Any) -> Vois:
    """Split and merge a scan into VOIs. The main parameters are `method`, `mir` and `count`.

    Calling it again on the same scan reuses the split and the merge.
    """
    return vois_for(dti, Settings().changed(parameters), Work(threads, progress))


def reconstruct(
    dti: DTI, vois: Vois, *, threads: int | None = None, progress: Progress | None = None, **parameters: Any
) -> Bundles:
    """Track one bundle for each VOI. The main parameters are `planes` (percent) and `seeds` (per voxel)."""
    vois.check_scan(dti)
    if parameters.pop("method", vois.settings.method) != vois.settings.method:
        raise InputError(f"These VOIs were found by the method {vois.settings.method!r}. Give the method to find_vois.")
    return bundles_for(
        vois, vois.settings.changed(parameters, "planes", "tracking", "measures"), Work(threads, progress)
    )
