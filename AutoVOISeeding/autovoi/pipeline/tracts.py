"""Named tracts: place protocols on the scan, from an atlas or a lab's templates, and dissect each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from autovoi.analysis import Analysis
from autovoi.atlas.completeness import Extent, extent_of, where_it_stops
from autovoi.atlas.dissection import Dissector, uncovered_roi
from autovoi.atlas.guided import GuidedTract, seeded_voxels, seeds_per_voxel
from autovoi.atlas.protocols import Protocol
from autovoi.atlas.references import Reference
from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.statistics import measured_bundle
from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.keywords import AllKeywords, describing, settings_from
from autovoi.core.parameters import Settings, names
from autovoi.core.relevance import because, idle_notes, unread_by_tracker
from autovoi.core.statuses import FINE, NOT_ABSENCE, Outcome, Status
from autovoi.core.work import Progress, Work
from autovoi.derived import FibresKey
from autovoi.diffusion.dti import DTI
from autovoi.io.atlases import is_landmarks, read_atlas
from autovoi.io.files import PathLike
from autovoi.lesions.nearness import with_nearness
from autovoi.pipeline.alignment import TransformLike
from autovoi.pipeline.anatomy import read_anatomy, with_anatomy
from autovoi.pipeline.arguments import ImageLike, MaskLike, image_of, recorded_files
from autovoi.pipeline.bundles import Bundles
from autovoi.pipeline.lesions import is_no_lesion
from autovoi.pipeline.maps import read_maps, with_maps
from autovoi.pipeline.method import tractography_for, vois_for
from autovoi.pipeline.projection import place_around, place_atlas
from autovoi.pipeline.templates import Placement, place_templates
from autovoi.tracking.selection import Selection
from autovoi.tracking.tractography import Tractography
from autovoi.vois.collection import Vois
from autovoi.vois.naming import named_after

_POOL_SEEDS = 200_000
_FEW_FIBRES = 20


def tract_bundle(
    protocol: Protocol, tracked: Tracked, dti: DTI, settings: Settings, outcome: Outcome = FINE, **fields: Any
) -> Bundle:
    """A named bundle whose status never reads as a finding about the patient."""
    if outcome is FINE and not len(tracked.fibres):
        outcome = Outcome(Status.NOT_FOUND, f"{tracked.why_empty()} {NOT_ABSENCE}")
    elif outcome is FINE and len(tracked.fibres) < _FEW_FIBRES:
        outcome = Outcome(Status.FEW_FIBRES, f"Too few fibres for reliable measures. {NOT_ABSENCE}")
    fields["details"] = {"title": protocol.title or protocol.name} | fields.get("details", {})
    fields = {"direction": protocol.direction, "course": protocol.course} | fields
    return measured_bundle(protocol.name, protocol.colour, tracked, dti, settings.reported, outcome, **fields)


def _pool(analysis: Analysis, voxels: np.ndarray, tractography: Tractography, work: Work) -> Tracked:
    """Fibres seeded throughout the VOIs, from which tracts are selected. They are kept for re-tracking one tract."""
    settings = tractography.settings
    per_voxel = settings.seeds or int(np.clip(round(_POOL_SEEDS / max(len(voxels), 1)), 1, 16))
    seeds = tractography.seeds(voxels, per_voxel)
    with work.stage("Tracking"):
        key = FibresKey.of(settings, [voxels])
        return analysis.derived.pool.get(key, lambda: tractography.track(seeds, Selection(), work))


class _Dissection:
    """Tracks and measures placed protocols. Those with a corridor have a model and tracker of their own."""

    def __init__(
        self, placement: Placement, analysis: Analysis, vois: Vois | None, settings: Settings, work: Work
    ) -> None:
        self.placement, self.analysis, self.settings, self.work = placement, analysis, settings, work
        self.in_vois = np.empty(0, np.int64) if vois is None else np.flatnonzero(vois.labels)
        self.findings: list[Finding] = []
        self.tractographies: dict[bool, Tractography] = {}
        for guided in sorted({protocol.is_guided for protocol in placement.protocols} or {False}):
            settled, notes = analysis.with_model(settings, guided)
            self.tractographies[guided] = tractography_for(analysis, settled, work)
            self.findings += notes

    def _track(self, protocol: Protocol, pool: Tracked) -> Tracked:
        tractography = self.tractographies[protocol.is_guided]
        if protocol.is_guided:
            return GuidedTract(protocol, tractography).dissect(self.work)
        return Dissector(protocol, self.analysis.dti).dissect(tractography, pool, self.work)

    def fibres(self) -> dict[str, Tracked]:
        """Each tract's by name. Only those that the analysis does not remember are tracked."""
        protocols = {protocol.name: protocol for protocol in self.placement.protocols}
        keys = {}
        for name, protocol in protocols.items():
            places = [self.in_vois if protocol.needs_vois else None, *protocol.criteria]
            keys[name] = FibresKey.of(self.tractographies[protocol.is_guided].settings, places)

        def track(missing: list[str]) -> list[Tracked]:
            pool = Tracked.joined([])
            if any(protocols[name].needs_vois for name in missing):
                pool = _pool(self.analysis, self.in_vois, self.tractographies[False], self.work)
            with self.work.stage("Tracking each tract"):
                return self.work.map(lambda name: self._track(protocols[name], pool), missing)

        return self.analysis.derived.tract_fibres.get_all(keys, track)

    def _where_it_stops(self, protocol: Protocol) -> str:
        return where_it_stops(GuidedTract(protocol, self.tractographies[True]), self.work)

    def _outcome(self, protocol: Protocol, tracked: Tracked, extent: Extent) -> Outcome:
        """The gravest thing that there is to say of a tract."""
        of_registration, count = self.placement.outcome, len(tracked.fibres)
        if of_registration.status == Status.REGISTRATION_FAILED:
            return of_registration
        if roi := uncovered_roi(protocol, self.analysis.dti):
            status = Status.PARTLY_COVERED if count else Status.OUTSIDE_SCAN
            return Outcome(status, f"Its ROI '{roi}' lies mostly outside the scanned or masked brain. {NOT_ABSENCE}")
        if count and of_registration is not FINE:
            return of_registration
        if not protocol.is_guided:
            return FINE
        if not count:
            status, fault = Status.NOT_FOUND, f"No fibre joins its two ends. {tracked.why_empty()}"
        elif count < _FEW_FIBRES:
            status, fault = Status.FEW_FIBRES, "Too few fibres for reliable measures."
        elif shortfall := extent.shortfall(protocol.end_names):
            status, fault = Status.INCOMPLETE, shortfall
        else:
            return FINE
        return Outcome(status, " ".join(filter(None, [fault, self._where_it_stops(protocol), NOT_ABSENCE])))

    def measured(self, protocol: Protocol, tracked: Tracked) -> Bundle:
        dti, extent = self.analysis.dti, Extent()
        details: Row = {"yield": len(tracked.fibres) / tracked.seeds if tracked.seeds else None}
        if protocol.is_guided:
            extent = extent_of(protocol, tracked.fibres, dti)
            density = 1e3 * seeds_per_voxel(protocol, dti, self.settings.seeds) / dti.grid.voxel_mm3
            if protocol.is_beside_lesion and tracked.seeds:  # it may have been topped up
                density = 1e3 * tracked.seeds / (len(seeded_voxels(protocol, dti)) * dti.grid.voxel_mm3)
            details |= {"seeds_per_ml": density, **extent.row()}
        outcome = self._outcome(protocol, tracked, extent)
        return tract_bundle(protocol, tracked, dti, self.settings, outcome, details=details)


def dissect_all(placement: Placement, analysis: Analysis, vois: Vois | None, settings: Settings, work: Work) -> Bundles:
    """Track the placed protocols. `vois` are needed only by those with neither a seed ROI nor a corridor."""
    dissection = _Dissection(placement, analysis, vois, settings, work)
    failed = placement.outcome.status == Status.REGISTRATION_FAILED
    fibres = {} if failed else dissection.fibres()
    with work.stage("Measuring"):
        nothing = Tracked.joined([])
        items = work.map(lambda p: dissection.measured(p, fibres.get(p.name, nothing)), placement.protocols)
        if placement.lesion is not None:
            items = list(with_nearness(items, placement.lesion, work))

    findings = [*dissection.findings, *placement.findings, *placement.outcome.warnings(Subject.REGISTRATION)]
    missed = [bundle.name for bundle in items if not len(bundle.fibres)]
    if missed and not failed:
        findings.append(warning(Subject.TRACTS, f"Not reconstructed: {', '.join(missed)}. {NOT_ABSENCE}"))
    return Bundles(
        analysis,
        tuple(items),
        settings,
        command="tracts",
        vois=vois,
        chosen=dissection.tractographies[max(dissection.tractographies)].chosen,
        own_findings=tuple(dict.fromkeys(findings)),
        seconds=dict(work.seconds),
        protocols=placement.protocols,
        registration=placement.registration,
        lesion=placement.lesion,
        tables=placement.tables,
    )


def _idle_notes(
    asked: Settings, in_effect: Settings, vois: Vois | None, with_templates: bool, guided: bool
) -> list[Finding]:
    unread = unread_by_tracker(in_effect, guided) | because("named tracts are not seeded in planes", ["planes"])
    if not with_templates:
        unread |= because("there are no templates to combine", ["fusion"])
    for name in set(names("vois")) - {"method"}:
        if vois is None:
            unread[name] = "these tracts are not seeded from VOIs"
        elif getattr(asked, name) != getattr(vois.settings, name):
            unread[name] = "the VOIs were given"
    return idle_notes(asked, unread)


@describing(AllKeywords)
def find_tracts(
    dti: Analysis,
    *,
    only: Sequence[str] | str | None = None,
    vois: Vois | None = None,
    atlas: PathLike | None = None,
    templates: PathLike | None = None,
    template: str | None = None,
    anatomy: ImageLike | None = None,
    t1: ImageLike | None = None,
    transform: TransformLike | None = None,
    lesion: MaskLike | None = None,
    maps: Mapping[str, ImageLike] | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Unpack[AllKeywords],
) -> Bundles:
    """Named tracts, from the built-in atlas, an `atlas` folder, or a lab's `templates`.

    Args:
        dti: The scan, from `load`.
        only: The names of the tracts to make; "CST" stands for both sides, and "all" adds the thalamic and striatal
            subdivisions.
        vois: The VOIs to seed from. They are found if they are not given, and come back named in the result.
        atlas: An atlas folder, the ROIs that `save_rois` wrote, or "landmarks" for 27 protocols of boxes.
        templates: A folder that `add_template` wrote. With it, the default tracker is lowpass and turns 30 degrees.
        template: The name of the one template to use.
        anatomy: A T1, T2 or FLAIR, as a file or a DICOM series. Tracts and masks are then also given in its space.
        t1: This scan's T1 image, aligned with it, for `registration="t1"`.
        transform: An ITK transform file that takes the place of the registration.
        lesion: The mask of a tumour or cavity, from any image that is aligned with the scan. Without it, a large
            abnormal region is looked for; "none" says not to look.
        maps: Images to measure besides, on any grid and aligned with the scan, as in {"odi": "odi.nii.gz"}.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    if atlas is not None and templates is not None:
        raise InputError("Give an atlas or templates, not both.")
    if vois is not None:
        vois.check_scan(dti.dti)
    asked = settings_from(parameters, AllKeywords, None if vois is None else vois.settings)
    dti.with_model(asked)  # a model that the scan cannot have is refused before the registration
    work = Work(threads, progress)
    images = read_maps(maps)
    image = None if anatomy is None else read_anatomy(anatomy, dti, work)

    if templates is None:
        if asked.registration != "fa" or template is not None or t1 is not None:
            raise InputError("An atlas is registered by FA. The options template, t1 and registration need templates.")
        placement = place_atlas(dti.dti, read_atlas(atlas), only, transform, work, lesion)
    else:
        scan = Reference.of("the scan", dti.dti, t1=image_of(t1))
        placement = place_around(
            lesion, scan, lambda seen: place_templates(seen, templates, template, only, transform, asked, work), work
        )
    guided = any(protocol.is_guided for protocol in placement.protocols)
    settings = asked if templates is None or guided else asked.for_job("templates")
    # The built-in atlas needs no VOIs, and they are found all the same, to be named.
    is_built_in = atlas is None and templates is None
    if vois is None and (is_built_in or any(protocol.needs_vois for protocol in placement.protocols)):
        vois = vois_for(dti, settings, work)
    tracts = dissect_all(placement, dti, vois, settings, work)

    notes = _idle_notes(asked, dti.with_model(settings, guided)[0], vois, templates is not None, guided)
    if vois is not None:
        vois = named_after(vois, tracts.items, {protocol.name: protocol.part_of for protocol in tracts.protocols})
    options: dict[str, Any] = {
        "only": None if only is None else [bundle.name for bundle in tracts],
        "template": template,
    }
    if is_landmarks(atlas):
        options["atlas"], atlas = atlas, None
    if is_no_lesion(lesion):
        options["lesion"], lesion = lesion, None
    tracts = replace(
        tracts,
        vois=vois,
        own_findings=(*tracts.own_findings, *notes),
        files=recorded_files(
            {"atlas": atlas, "templates": templates, "t1": t1, "transform": transform, "lesion": lesion}
        ),
        options=options,
    )
    return with_maps(with_anatomy(tracts, image, work), images)
