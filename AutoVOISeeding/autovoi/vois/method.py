"""The method of Prados et al. 2012 in its seven steps, as published and as refined."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np

from autovoi.bundles.occupancy import Visits, visits
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.keywords import AllKeywords, ReconstructKeywords, describing, settings_from
from autovoi.core.parameters import VOI_PARAMETERS, Settings, names
from autovoi.core.unused_parameters import because, idle_notes
from autovoi.core.work import Progress, Work
from autovoi.io.inputs import ImageLike
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.cache import MergeKey, PruningKey, SplitKey
from autovoi.jobs.requests import Request
from autovoi.models.measures import measure
from autovoi.tractometry.maps import read_maps, with_maps
from autovoi.vois import refine
from autovoi.vois.collection import Vois
from autovoi.vois.merge import Hierarchy, merge_by_colour, prune
from autovoi.vois.populations import in_layers, population_channels
from autovoi.vois.probes import Probes, settings_of_probes, whole_probes
from autovoi.vois.reconstruction import bundles_for
from autovoi.vois.split import Channels, Split, paper_channels
from autovoi.vois.strands import Strands, merged_strands
from autovoi.vois.voi import Voi


def _populations(analysis: Analysis, work: Work) -> np.ndarray:
    def find() -> np.ndarray:
        peaks = analysis.tractography(settings_of_probes(analysis.dti), work).field.directions
        assert peaks is not None
        return in_layers(peaks[1:])

    return analysis.derived.populations.get(None, find)


def split_of(analysis: Analysis, method: str, work: Work) -> Split:
    """Steps 1 and 2: the FA and direction channels, and their split."""

    def channels() -> Channels:
        if method == "populations":
            return population_channels(analysis.dti, _populations(analysis, work))
        return paper_channels(analysis.dti) if method == "paper" else refine.refined_channels(analysis.dti)

    return analysis.derived.splits.get(SplitKey(method), lambda: Split(channels()))


def leaves_of(analysis: Analysis, key: MergeKey, work: Work) -> np.ndarray:
    """The leaf of each voxel; -1 outside the box that was split."""
    found = split_of(analysis, key.split.method, work).leaves(key.cuts)
    if key.split.method == "paper":  # it splits the whole grid, and the others only the brain's box
        return found
    leaves = np.full(analysis.grid.shape, -1, np.int32)
    leaves[analysis.dti.box] = found
    return leaves


def merge_key(analysis: Analysis, settings: Settings, method: str, cuts: int) -> MergeKey:
    pruning = PruningKey(settings.anisotropy, analysis.with_thresholds(settings).value("prune_below"))
    return MergeKey(SplitKey(method), cuts, pruning)


def _white(analysis: Analysis, key: PruningKey) -> np.ndarray:
    return analysis.measure(key.anisotropy) > key.threshold


def _probes(analysis: Analysis, key: PruningKey, work: Work) -> Visits:
    def track() -> Visits:
        return refine.probe(analysis.tractography(refine.probe_settings(analysis.dti)), _white(analysis, key), work)

    return analysis.derived.probes.get(key, track)


def _whole_probes(analysis: Analysis, key: PruningKey, work: Work) -> Probes:
    def track() -> Probes:
        tractography = analysis.tractography(settings_of_probes(analysis.dti), work)
        return whole_probes(tractography, _populations(analysis, work), _white(analysis, key), work)

    return analysis.derived.whole_probes.get(key, track)


def pruned(analysis: Analysis, key: MergeKey, work: Work) -> np.ndarray:
    """Step 3: drop the leaves with low anisotropy in the paper, and else the voxels that no probe fibres follow."""
    dti, leaves = analysis.dti, leaves_of(analysis, key, work)
    if key.split.method == "paper":
        return prune(leaves, measure(key.pruning.anisotropy, dti.brain_eigenvalues), dti, key.pruning.threshold)
    if key.split.method == "voxelwise":
        return refine.prune_to_voxels(leaves, _probes(analysis, key.pruning, work))
    return refine.prune_to_voxels(leaves, visits(_whole_probes(analysis, key.pruning, work).fibres, dti.grid))


def _merged(analysis: Analysis, key: MergeKey, work: Work) -> Hierarchy | Strands:
    """Step 4: merge neighbours by colour in the paper, by the fibres they share on tensors, and else by course."""

    def of_populations() -> Strands:
        probes = _whole_probes(analysis, key.pruning, work)
        return merged_strands(leaves_of(analysis, key, work), probes, analysis.dti, work)

    def of_voxels() -> Hierarchy:
        regions = pruned(analysis, key, work)
        if key.split.method == "paper":
            return merge_by_colour(regions, paper_channels(analysis.dti).values[..., 1:])
        return refine.merge_and_refine(regions, _probes(analysis, key.pruning, work), analysis.dti)

    if key.split.method == "populations":
        return analysis.derived.strands.get(key, of_populations)
    return analysis.derived.merges.get(key, of_voxels)


def vois_for(
    analysis: Analysis, settings: Settings, work: Work, notes: tuple[Finding, ...] = (), method: str | None = None
) -> Vois:
    """Steps 1 to 4. Both hierarchies are kept, so a lower MIR needs no new split and another count no new merge."""
    method = method or analysis.method_in_effect(settings)
    if method == "populations":
        _populations(analysis, work)  # a stage of its own
    with work.stage("Splitting"):
        split = split_of(analysis, method, work)
        mir = settings.value("mir") or split.knee(work)
        cuts = split.cuts_for(mir, work)
    with work.stage("Merging"):
        merged = _merged(analysis, merge_key(analysis, settings, method, cuts), work)
        hierarchy = merged.hierarchy if isinstance(merged, Strands) else merged
        count = min(max(settings.count or hierarchy.suggested, hierarchy.fewest), hierarchy.most)
        if isinstance(merged, Strands):
            items = merged.vois(count, work)
        else:
            items = tuple(Voi.numbered(number, voxels) for number, voxels in enumerate(hierarchy.cut(count), 1))
    return Vois(
        analysis.dti,
        items,
        settings,
        method=method,
        chosen={"mir": mir, "count": count},
        counts={"leaves": cuts + 1, "kept": hierarchy.most, "fewest": hierarchy.fewest},
        own_findings=_count_warnings(settings.count, count),
        call_notes=notes,
        seconds=dict(work.seconds),
    )


def vois_to_seed_in(analysis: Analysis, settings: Settings, work: Work) -> Vois:
    """For landmark protocols, which want all of the white matter, and no crossings fitted for that."""
    return vois_for(analysis, settings, work, method="paper" if settings.method == "paper" else "voxelwise")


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


# Step 5, editing, is the methods of `Vois`. Steps 6 and 7, tracking and selecting, are in `reconstruction.py`.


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
    later = [name for name in names() if name not in (*VOI_PARAMETERS, "model", "tracker")]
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
