"""Autotract (Prieto et al. 2016): carry cleaned bundles from one scan to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.nodes import mean_course
from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Severity, Subject, warning
from autovoi.core.keywords import LabKeywords, describing, settings_from
from autovoi.core.parameters import Settings
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.core.unused_parameters import because, idle_notes, unread_by_tracker
from autovoi.core.work import Progress, Work
from autovoi.io.files import PathLike, existing, split_name
from autovoi.io.inputs import FibresLike, ImageLike, MaskLike, fibres_of, image_of, mask_on
from autovoi.io.tractograms.fibres import is_fibre_file
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.cache import FibresKey
from autovoi.jobs.loading import load
from autovoi.jobs.requests import PropagateRequest
from autovoi.models.dti import DTI
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.tractometry.deviations import assessed
from autovoi.tractometry.maps import read_maps, with_maps
from autovoi.tracts.atlas_fit import outcome_of_fit
from autovoi.tracts.autotract import pruning
from autovoi.tracts.protocols import Protocol, chosen_names
from autovoi.tracts.references import Reference, Registration, TransformLike, align, judged
from autovoi.tracts.status import outcome_of_coverage, tract_bundle

_MOST_SOURCE_FIBRES = 4000
_SEEDS_PER_TRACT = 12_000


def _sources(bundles: Bundles | Mapping[str, FibresLike] | PathLike) -> dict[str, FibresLike]:
    if isinstance(bundles, Bundles):
        return {bundle.name: bundle for bundle in bundles if len(bundle.fibres)}
    if isinstance(bundles, Mapping):
        return dict(bundles)
    path = existing(bundles)
    if not path.is_dir():
        return {split_name(path)[0]: path}
    # An output folder keeps its fibres one level down.
    folder = next((path / name for name in ("tracts", "bundles") if (path / name).is_dir()), path)
    files = sorted(filter(is_fibre_file, folder.iterdir()))
    if not files:
        raise InputError(f"{folder}: has no fibre files. Give a folder of .vtk, .vtp, .tck, .trk or .trx files.")
    return {split_name(file)[0]: file for file in files}


def _tissues(dti: DTI, white: MaskLike | None, csf: MaskLike | None, findings: list[Finding]) -> pruning.Tissues:
    white_mask = None if white is None else mask_on(dti, white, findings)
    csf_mask = None if csf is None else mask_on(dti, csf, findings)
    return pruning.Tissues.of(dti, white_mask, csf_mask)


def _inside(lines: Streamlines, dti: DTI, what: str) -> Streamlines:
    if not len(lines) or np.mean(dti.rows[dti.grid.voxels_at(lines.thinned(200).points_ras)] >= 0) < 0.5:
        raise InputError(
            f"{what} is empty or lies mostly outside its scan's brain. Give fibres in that scan's world space."
        )
    return lines


def _pruned_bundle(
    name: str, pruned: pruning.Pruned, source: Streamlines, dti: DTI, settings: Settings, outcome: Outcome = FINE
) -> Bundle:
    tracked, distances = pruned
    return tract_bundle(
        Protocol.named(name),
        tracked,
        dti,
        settings,
        outcome if len(tracked.fibres) else FINE,
        details=pruning.account(tracked, source, distances),
        point_values={"distance_to_source_mm": distances},
    )


@dataclass(frozen=True, eq=False)
class _Carrier:
    """Carries bundles from `origin` to `target`, one at a time."""

    target: Analysis
    origin: DTI
    registration: Registration
    outcome: Outcome
    """Of the registration."""
    tissues: pruning.Tissues
    tractography: Tractography
    work: Work

    def _nothing(self, name: str, outcome: Outcome) -> Bundle:
        settings = self.tractography.settings
        return tract_bundle(Protocol.named(name), Tracked.joined([]), self.target.dti, settings, outcome)

    def _tracked(self, warped: Streamlines) -> pruning.Pruned:
        dti, tractography = self.target.dti, self.tractography
        voxels = tractography.usable(occupancy(warped, dti.grid)[0])
        per_voxel = tractography.settings.seeds or int(np.clip(round(_SEEDS_PER_TRACT / max(len(voxels), 1)), 1, 10))
        tracked = tractography.track(tractography.seeds(voxels, per_voxel), Selection(), self.work)
        return pruning.prune(tracked, warped, self.tissues, dti)

    def carry(self, name: str, source: FibresLike) -> Bundle:
        if self.outcome.status == Status.REGISTRATION_FAILED:
            return self._nothing(name, self.outcome)
        try:
            lines = _inside(fibres_of(source), self.origin, f"The source bundle {name}").thinned(_MOST_SOURCE_FIBRES)
        except InputError as error:
            return self._nothing(name, Outcome(Status.BAD_SOURCE, str(error)))
        warped = Streamlines(self.registration.warp.from_source(lines.points_ras), lines.offsets)
        dti = self.target.dti
        placed = self.registration.fit.judged_at(Protocol.named(name), warped.thinned(200).points_ras, dti)
        if not placed.is_sought:
            return self._nothing(name, outcome_of_fit(placed))

        settings, memo = self.tractography.settings, self.target.derived.tract_fibres
        key = FibresKey.of(settings, [warped.points_ras, warped.offsets, self.tissues.white, self.tissues.csf])
        if tracked := memo.find(name, key):
            pruned = pruning.Pruned(tracked, pruning.distances_from(warped, tracked))
        else:
            pruned = self._tracked(warped)
            memo.keep(name, key, pruned.tracked)
        doubts = (self.outcome, outcome_of_coverage(placed, pruned.tracked, dti), outcome_of_fit(placed))
        bundle = _pruned_bundle(name, pruned, warped, dti, settings, next((d for d in doubts if d is not FINE), FINE))
        # The source's own nodes are carried over, so that they are the same places in every scan that it is taken to.
        course = source.course if isinstance(source, Bundle) else None
        course = course or mean_course(lines, bundle.tract.side)
        return replace(bundle, course=replace(course, line_ras=self.registration.warp.from_source(course.line_ras)))


def propagated(scan: Analysis, request: PropagateRequest, work: Work) -> Bundles:
    source, is_given = request.source, request.transform is not None
    asked = Settings().changed(request.settings.of(*request.groups))  # a saved run may have had a method too
    # Autotract's own tracker and threshold are for tensors.
    settings = asked if scan.with_model(asked)[0].model == "crossing" else asked.for_job("propagate")
    unread = unread_by_tracker(scan.with_model(settings)[0]) | because("there is only one source", ["fusion"])
    findings = idle_notes(asked, unread)
    sources, maps = _sources(request.bundles), read_maps(request.maps)
    names = chosen_names(list(sources), request.only)
    origin = source if isinstance(source, Analysis) else load(source, threads=work.threads, progress=work.progress)
    tissues = _tissues(scan.dti, request.white_matter, request.csf, findings)

    target = Reference.of("the scan", scan.dti, t1=image_of(request.t1))
    reference = Reference.of("the source", origin.dti, t1=image_of(request.source_t1))
    registration = align(target, reference, settings.registration, request.transform, work)
    outcome = judged(registration, is_given)
    carrier = _Carrier(scan, origin.dti, registration, outcome, tissues, scan.tractography(settings, work), work)
    with work.stage("Tracking"):
        items = tuple(work.map(lambda name: carrier.carry(name, sources[name]), names))

    for finding in origin.findings:
        if finding.severity == Severity.WARNING:
            findings.append(replace(finding, subject=Subject.ATLAS, cause=f"The source scan: {finding.cause}"))
    findings += outcome.warnings(Subject.REGISTRATION)
    findings += [warning(Subject.TRACTS, bundle.reason) for bundle in items if bundle.status == Status.BAD_SOURCE]
    found = Bundles(scan, items, settings, command="propagate", seconds=dict(work.seconds), registration=registration)
    chosen = carrier.tractography.chosen | {"transform_given": is_given}
    return with_maps(assessed(found.answering(request, chosen, findings), work), maps)


@describing(LabKeywords, "propagate")
def propagate(
    dti: Analysis,
    source: Analysis | PathLike,
    bundles: Bundles | Mapping[str, FibresLike] | PathLike,
    *,
    only: Sequence[str] | str | None = None,
    white_matter: MaskLike | None = None,
    csf: MaskLike | None = None,
    t1: ImageLike | None = None,
    source_t1: ImageLike | None = None,
    transform: TransformLike | None = None,
    maps: Mapping[str, ImageLike] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Unpack[LabKeywords],
) -> Bundles:
    """Track the counterparts of another scan's bundles, and prune them to resemble those (Autotract).

    Args:
        dti: The scan to track in, from `load`.
        source: The scan that the bundles belong to, loaded or as a file.
        bundles: A result, a folder of fibre files, or fibres by name.
        only: The names of the bundles to carry over; "CST" stands for both sides.
        white_matter: A mask in `dti` that fibres are cropped to; by default from Otsu's threshold on FA.
        csf: A mask in `dti` that fibres may not pass through; by default from Otsu's threshold on MD.
        t1: This scan's T1 image, aligned with it, for `registration="t1"`.
        source_t1: The source's T1 image.
        transform: An ITK transform file that takes the place of the registration.
        maps: Images to measure besides, on any grid and aligned with the scan, as in {"odi": "odi.nii.gz"}.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    request = PropagateRequest(
        settings=settings_from(parameters, LabKeywords),
        source=source,
        bundles=bundles,
        only=only,
        white_matter=white_matter,
        csf=csf,
        t1=t1,
        source_t1=source_t1,
        transform=transform,
        maps=maps,
    )
    return propagated(dti, request, Work(threads, progress))


def named_fibres(fibres: FibresLike, dti: DTI) -> tuple[str, Tracked]:
    if isinstance(fibres, Bundle):
        return fibres.name, fibres.tracked
    name = "pruned" if isinstance(fibres, Streamlines) else split_name(Path(fibres))[0]
    return name, Tracked.given(_inside(fibres_of(fibres), dti, name))


def prune(
    dti: Analysis,
    fibres: FibresLike,
    like: FibresLike,
    *,
    white_matter: MaskLike | None = None,
    csf: MaskLike | None = None,
) -> Bundles:
    """Apply Autotract's cropping and pruning to any fibres, against another bundle in the same scan.

    Args:
        dti: The scan, from `load`.
        fibres: What to prune: a bundle, its fibres or a fibre file.
        like: The bundle that they should resemble, in any of those forms.
        white_matter: A mask that fibres are cropped to; by default from Otsu's threshold on FA.
        csf: A mask that fibres may not pass through; by default from Otsu's threshold on MD.
    """
    findings: list[Finding] = []
    name, tracked = named_fibres(fibres, dti.dti)
    source = _inside(fibres_of(like), dti.dti, "The bundle to resemble")
    pruned = pruning.prune(tracked, source, _tissues(dti.dti, white_matter, csf, findings), dti.dti)
    bundle = _pruned_bundle(name, pruned, source, dti.dti, Settings())
    return Bundles(dti, (bundle,), Settings(), command="prune", own_findings=tuple(findings))
