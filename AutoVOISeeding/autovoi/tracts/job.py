"""Named tracts: place protocols on the scan, from an atlas or a lab's templates, and dissect each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.findings import Finding
from autovoi.core.keywords import AllKeywords, describing, settings_from
from autovoi.core.parameters import Settings, names
from autovoi.core.statuses import Status
from autovoi.core.unused_parameters import because, idle_notes, unread_by_tracker
from autovoi.core.work import Progress, Work
from autovoi.io.files import PathLike
from autovoi.io.inputs import FibresLike, ImageLike, MaskLike, image_of
from autovoi.io.tractograms.fibres import checked_fibre_file
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.requests import TractsRequest
from autovoi.planning.anatomy import read_anatomy, with_registered
from autovoi.planning.distortion import on_anatomy
from autovoi.planning.lesions.distances import with_nearness
from autovoi.tractometry.controls import read_controls
from autovoi.tractometry.deviations import assessed
from autovoi.tractometry.maps import read_maps, with_maps
from autovoi.tracts.completeness import Extent, extent_of
from autovoi.tracts.fibre_sources import GivenFibres, OwnFibres, Source
from autovoi.tracts.placement import Placement, place_around, place_atlas
from autovoi.tracts.protocols import Protocol
from autovoi.tracts.references import Reference, TransformLike
from autovoi.tracts.status import findings_on, outcome_of, tract_bundle
from autovoi.tracts.templates.job import place_templates
from autovoi.tracts.voi_names import named_after
from autovoi.vois.collection import Vois
from autovoi.vois.method import vois_for, vois_to_seed_in
from autovoi.vois.reconstruction import bundles_for, tractography_for

_FIBRES_TO_FILL = 500
_LEAST_IN_TRACTS = 0.1  # of a VOI's voxels; one that runs as a tract does has most of them there


def dissect_all(
    placement: Placement,
    analysis: Analysis,
    vois: Vois | None,
    settings: Settings,
    work: Work,
    given: Streamlines | PathLike | None = None,
) -> Bundles:
    """Track the placed protocols, or else choose their fibres among those that are `given`."""
    dti, sought = analysis.dti, [protocol for protocol in placement.protocols if protocol.is_sought]
    source: Source
    if given is None:
        source = OwnFibres(sought, analysis, vois, settings, work)
    else:
        source = GivenFibres(sought, dti, given, work)
    failed = placement.outcome.status == Status.REGISTRATION_FAILED
    fibres = {} if failed else source.fibres()

    def measured(protocol: Protocol) -> Bundle:
        tracked = fibres.get(protocol.name, Tracked.joined([]))
        extent = extent_of(protocol, tracked.fibres, dti) if protocol.is_guided else Extent()
        outcome = outcome_of(placement, source, protocol, tracked, extent, dti)
        return tract_bundle(
            protocol, tracked, dti, settings, outcome, details=source.details(protocol, tracked, extent)
        )

    with work.stage("Measuring"):
        items = work.map(measured, placement.protocols)
        if placement.lesion is not None:
            items = list(with_nearness(items, placement.lesion, work))

    findings = [*source.findings, *placement.findings, *findings_on(items, placement.outcome)]
    return Bundles(
        analysis,
        tuple(items),
        settings,
        command="tracts",
        used_vois=vois,
        chosen=source.chosen,
        own_findings=tuple(dict.fromkeys(findings)),
        seconds=dict(work.seconds),
        protocols=placement.protocols,
        registration=placement.registration,
        lesion=placement.lesion,
        tables=placement.tables,
        options={} if given is None else {"given_fibres": True},
    )


def _placed(scan: Analysis, request: TractsRequest, work: Work) -> Placement:
    has_artefacts = any(check.name in ("ghost", "fat") for check in scan.verdict.checks)
    if request.templates is None:
        return place_atlas(scan.dti, request, work, has_artefacts)
    own = Reference.of("the scan", scan.dti, t1=image_of(request.t1))
    return place_around(request.lesion, own, lambda seen: place_templates(seen, request, work), has_artefacts, work)


def _prepare_guiding(scan: Analysis, request: TractsRequest, work: Work) -> None:
    """The scan remembers the field. Another atlas may have no guided tract, and not need it."""
    if request.fibres is None and request.kind_of_atlas == "built-in":
        tractography_for(scan, scan.with_model(request.settings, guided=True)[0], work)


def _given_fibres(source: FibresLike | None) -> Streamlines | PathLike | None:
    if isinstance(source, Bundle):
        return source.fibres
    return source if isinstance(source, Streamlines | None) else checked_fibre_file(source)


def _idle_notes(tracts: Bundles, request: TractsRequest) -> list[Finding]:
    guided, vois = any(protocol.is_guided for protocol in tracts.protocols), tracts.used_vois
    unread = unread_by_tracker(tracts.analysis.with_model(tracts.settings, guided)[0], guided)
    if request.fibres is not None:
        unread = because("the fibres were given", names("tracking"))
    unread |= because("named tracts are not seeded in planes", ["planes"])
    if request.templates is None:
        unread |= because("there are no templates to combine", ["fusion"])
    for name in set(names("vois")) - {"method"}:
        if vois is None:
            unread[name] = "these tracts are not seeded from VOIs"
        elif getattr(request.settings, name) != getattr(vois.settings, name):
            unread[name] = "the VOIs were given"
    return idle_notes(request.settings, unread)


def _named(vois: Vois, tracts: Bundles, seeds: int | None, work: Work) -> Vois:
    """`seeds` are those of the VOIs' bundles. Only the VOIs that lie in a tract need to be tracked."""
    in_tracts = np.zeros(tracts.dti.grid.size, bool)
    for tract in tracts:
        in_tracts[occupancy(tract.fibres.thinned(_FIBRES_TO_FILL), tracts.dti.grid)[0]] = True
    near = replace(vois, items=tuple(voi for voi in vois if in_tracts[voi.voxels].mean() >= _LEAST_IN_TRACTS))
    fibres = dict.fromkeys((voi.id for voi in vois), Streamlines.of([]))
    settings = replace(vois.settings, seeds=seeds, model=tracts.settings.model)  # the signal may be gone by now
    bundles = bundles_for(tracts.analysis, near, settings, work) if len(near) else ()
    with work.stage("Naming VOIs"):
        return named_after(
            vois, fibres | {voi.id: one.fibres for voi, one in zip(near, bundles, strict=True)}, tracts, work
        )


def _named_vois_of(tracts: Bundles) -> Vois:
    work = Work()
    return _named(vois_for(tracts.analysis, tracts.settings, work), tracts, None, work)


def _assessed(tracts: Bundles, work: Work) -> Bundles:
    with work.stage("Comparing"):
        usual_fa = None if tracts.registration is None else tracts.registration.fa_at(tracts.dti)
        tracts = assessed(replace(tracts, usual_fa=usual_fa), work)
    return replace(tracts, seconds=dict(work.seconds))


def tracts_for(scan: Analysis, request: TractsRequest, work: Work, vois: Vois | None = None) -> Bundles:
    """Read, place, track and measure. What can be refused is refused before the registration."""
    scan.with_model(request.settings)
    maps, given = read_maps(request.maps), _given_fibres(request.fibres)
    anatomy, lesion, findings = None, request.lesion, list[Finding]()
    controls, of_controls = None, list[Finding]()
    if request.controls is not None:
        controls, of_controls = read_controls(request.controls, scan.scan, request.settings, request.kind_of_atlas)
    if request.anatomy is not None:
        image = read_anatomy(request.anatomy, scan, work)
        has_lesion = "lesion" in request.files()
        found = on_anatomy(scan, image, work, lesion if has_lesion else None)
        anatomy, findings = found.anatomy, [*image.findings, *found.findings]
        if has_lesion:
            lesion = found.lesion(lesion, scan.dti, findings)
        scan, vois, maps = found.analysis, found.vois(vois), found.maps(maps)

    settings = request.settings
    with work.meanwhile(partial(_prepare_guiding, scan, request)):
        placement = _placed(scan, replace(request, lesion=lesion), work)
    if request.templates is not None and not any(protocol.is_guided for protocol in placement.protocols):
        settings = settings.for_job("templates")
    seeds = None if vois is None else vois.settings.seeds  # those that are asked for here are for the tracts
    if vois is None and given is None:
        if any(protocol.needs_vois for protocol in placement.protocols):
            vois = vois_to_seed_in(scan, settings, work)
        elif request.kind_of_atlas == "built-in" and settings.of("vois") != Settings().of("vois"):
            vois = vois_for(scan, settings, work)  # who sets their parameters wants to see them

    tracts = dissect_all(placement, scan, vois, settings, work, given)
    tracts = _assessed(replace(tracts, controls=controls), work)
    findings += of_controls
    chosen = {"atlas": request.kind_of_atlas, "transform_given": request.transform is not None}
    if vois is not None:
        tracts = replace(tracts, used_vois=_named(vois, tracts, seeds, work), seconds=dict(work.seconds))
    elif given is None and request.kind_of_atlas == "built-in":
        tracts = replace(tracts, find_vois_later=_named_vois_of)
    tracts = tracts.answering(request, chosen, [*_idle_notes(tracts, request), *findings])
    return with_maps(tracts if anatomy is None else with_registered(tracts, anatomy), maps)


@describing(AllKeywords, "tracts")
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
    fibres: FibresLike | None = None,
    maps: Mapping[str, ImageLike] | None = None,
    controls: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Unpack[AllKeywords],
) -> Bundles:
    """Named tracts, from the built-in atlas, an `atlas` folder, or a lab's `templates`.

    Args:
        dti: The scan, from `load`.
        only: The names of the tracts to make; "CST" stands for both sides, and "all" adds the thalamic and striatal
            subdivisions.
        vois: VOIs to name, and to seed landmark protocols from. They come back named in the result.
        atlas: An atlas folder, the ROIs that `save_rois` wrote, or "landmarks" for 27 protocols of boxes.
        templates: A folder that `add_template` wrote. With it, the default tracker is lowpass and turns 30 degrees.
        template: The name of the one template to use.
        anatomy: A T1, T2 or FLAIR, as a file or a DICOM series. Tracts and masks are then also given in its space,
            and the scan's distortion is corrected from it, in the result and not in `dti`.
        t1: This scan's T1 image, aligned with it, for `registration="t1"`.
        transform: An ITK transform file that takes the place of the registration.
        lesion: The mask of a tumour or cavity, drawn on `anatomy` or on any image that is aligned with the scan.
            Without it, a large abnormal region is looked for; "none" says not to look.
        fibres: Another program's tractogram of this scan, as a file or `Streamlines`. Its fibres are named, and none
            are tracked.
        maps: Images to measure besides, on any grid and aligned with the scan, as in {"odi": "odi.nii.gz"}.
        controls: The output folder of an earlier `batch` on healthy people, with whom each tract is compared.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    if vois is not None:
        vois.check_scan(dti.dti)
    request = TractsRequest(
        settings=settings_from(parameters, AllKeywords, None if vois is None else vois.settings),
        only=only,
        atlas=atlas,
        templates=templates,
        template=template,
        anatomy=anatomy,
        t1=t1,
        transform=transform,
        lesion=lesion,
        fibres=fibres,
        maps=maps,
        controls=controls,
    )
    return tracts_for(dti, request, Work(threads, progress), vois)
