"""Named tracts: place protocols on the scan, from an atlas or a lab's templates, and dissect each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from autovoi.atlas.dissection import Dissector
from autovoi.atlas.protocols import Projector, Protocol, chosen_names
from autovoi.atlas.references import Reference
from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.crossing import occupancy
from autovoi.bundles.statistics import measured_bundle
from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings
from autovoi.core.work import Progress, Work
from autovoi.diffusion.field import DTI
from autovoi.io.atlases import read_atlas
from autovoi.io.files import PathLike
from autovoi.pipeline.alignment import TransformLike, align, doubt
from autovoi.pipeline.arguments import ImageLike, described, image_of
from autovoi.pipeline.method import tractography_for, vois_for
from autovoi.pipeline.templates import Placement, place_templates
from autovoi.results import Bundles
from autovoi.tracking.selection import Selection
from autovoi.tracking.tractography import Tractography
from autovoi.vois.collection import Vois

_POOL_SEEDS = 200_000
_FEW_FIBRES = 20
_NAMING_SHARE = 0.4
NOT_ABSENCE = "This is a limit of tractography on this scan, and does not show that the tract is absent."


def _pool(vois: Vois, tractography: Tractography, work: Work) -> Tracked:
    """Fibres seeded throughout the VOIs, from which tracts are selected. They are kept for re-tracking one tract."""
    dti, settings = vois.dti, tractography.settings
    voxels = np.flatnonzero(vois.labels)
    per_voxel = settings.seeds or int(np.clip(round(_POOL_SEEDS / max(len(voxels), 1)), 1, 16))
    seeds = tractography.seeds(voxels, per_voxel)
    return dti.keep("pool", (settings, voxels.tobytes()), lambda: tractography.track(seeds, Selection(), work))


def tract_bundle(protocol: Protocol, tracked: Tracked, dti: DTI, settings: Settings, **fields: Any) -> Bundle:
    """A named bundle whose status never reads as a finding about the patient."""
    if not len(tracked.fibres):
        fields = {"status": "not_found", "reason": f"{tracked.why_empty()} {NOT_ABSENCE}"} | fields
    elif len(tracked.fibres) < _FEW_FIBRES:
        fields = {"status": "few_fibres", "reason": f"Too few fibres for reliable measures. {NOT_ABSENCE}"} | fields
    fields["details"] = {"title": protocol.title or protocol.name} | fields.get("details", {})
    return measured_bundle(
        protocol.name, protocol.colour, tracked, dti, settings.reported, direction=protocol.direction, **fields
    )


def dissect_all(placement: Placement, dti: DTI, vois: Vois | None, settings: Settings, work: Work) -> Bundles:
    """Track the placed protocols. `vois` are needed only by those with no seed ROI."""
    with work.stage("Tracking"):
        tractography = tractography_for(dti, settings)
        outcome = dict(zip(("status", "reason"), placement.doubt or (), strict=False))
        failed = outcome.get("status") == "registration_failed"
        unseeded = vois is not None and not failed and not all(p.of_role("seed") for p in placement.protocols)
        pool = _pool(vois, tractography, work) if vois is not None and unseeded else Tracked.joined([])

    def dissect(protocol: Protocol) -> Bundle:
        if failed:
            return tract_bundle(protocol, Tracked.joined([]), dti, settings, **outcome)
        dissector = Dissector(protocol, dti)
        tracked = dissector.dissect(tractography, pool, work)
        if missing := dissector.uncovered():
            reason = f"Its ROI '{missing}' lies mostly outside the scanned or masked brain. {NOT_ABSENCE}"
            status = "partly_covered" if len(tracked.fibres) else "outside_scan"
            return tract_bundle(protocol, tracked, dti, settings, status=status, reason=reason)
        return tract_bundle(protocol, tracked, dti, settings, **(outcome if len(tracked.fibres) else {}))

    with work.stage("Selecting tracts"):
        items = tuple(work.map(dissect, placement.protocols))
    warnings = [*placement.warnings, *([outcome["reason"]] if outcome else [])]
    if not failed and (missed := [bundle.name for bundle in items if not len(bundle.fibres)]):
        warnings.append(f"Not reconstructed: {', '.join(missed)}. {NOT_ABSENCE}")
    return Bundles(
        dti,
        items,
        settings,
        vois,
        "tracts",
        tractography.chosen,
        tuple(warnings),
        dict(work.seconds),
        protocols=placement.protocols,
        registration=placement.registration,
        tables=placement.tables,
    )


def named_after(vois: Vois, tracts: Bundles) -> Vois:
    """Name each VOI that still has its default name after the tract that runs through most of it."""
    labels, shares = vois.labels.ravel(), {}
    sizes = np.maximum(np.bincount(labels), 1)
    for bundle in tracts:
        voxels, density = occupancy(bundle.fibres, vois.dti.grid)
        shares[bundle.name] = np.bincount(labels[voxels[density > 1]], minlength=len(sizes)) / sizes
    parts = {protocol.name: protocol.part_of for protocol in tracts.protocols}
    items = []
    for voi in vois:
        share = {name: values[voi.id] for name, values in shares.items() if voi.id < len(sizes)}
        best = max(share, key=lambda name: share[name], default=None)
        if best is not None and share[best] >= _NAMING_SHARE and voi.name == f"voi_{voi.id:03d}":
            finer = [name for name in share if parts.get(name) == best and share[name] >= 0.8 * share[best]]
            voi = replace(voi, name=f"{max(finer, key=lambda name: share[name], default=best)}_{voi.id:03d}")
        items.append(voi)
    return replace(vois, items=tuple(items))


def place_atlas(
    dti: DTI, atlas: Reference, only: Sequence[str] | str | None, transform: TransformLike | None, work: Work
) -> Placement:
    names = chosen_names([protocol.name for protocol in atlas.protocols], only)
    registration = align(Reference.of("the scan", dti), atlas, "fa", transform, work)
    with work.stage("Placing ROIs"):
        projector = Projector(dti, registration.warp, atlas.fa)
        protocols = tuple(work.map(projector.place, [p for p in atlas.protocols if p.name in names]))
    return Placement(protocols, registration, doubt(registration, transform is not None), atlas.warnings)


def find_tracts(
    dti: DTI,
    *,
    only: Sequence[str] | str | None = None,
    vois: Vois | None = None,
    atlas: PathLike | None = None,
    templates: PathLike | None = None,
    template: str | None = None,
    t1: ImageLike | None = None,
    transform: TransformLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Bundles:
    """Named tracts, from the built-in atlas, an `atlas` folder, or a lab's `templates`.

    `only` chooses tracts by name. Fibres are seeded from `vois`, which are found if not given and come back named.
    `template` picks one of the templates; `t1` is this scan's, for `registration="t1"`; `transform` is an ITK file
    that takes the place of the registration.
    """
    if atlas is not None and templates is not None:
        raise InputError("Give an atlas or templates, not both.")
    if vois is not None:
        vois.check_scan(dti)
    settings, work = (Settings() if vois is None else vois.settings).changed(parameters), Work(threads, progress)
    if templates is None:
        if settings.registration != "fa" or template is not None or t1 is not None:
            raise InputError("An atlas is registered by FA. The options template, t1 and registration need templates.")
        placement = place_atlas(dti, read_atlas(atlas), only, transform, work)
    else:
        scan = Reference.of("the scan", dti, t1=image_of(t1))
        placement = place_templates(scan, templates, template, only, transform, settings, work)
        settings = settings.for_job("templates")
    if vois is None and not all(protocol.of_role("seed") for protocol in placement.protocols):
        vois = vois_for(dti, settings, work)
    tracts = dissect_all(placement, dti, vois, settings, work)
    sources = {"atlas": atlas, "templates": templates, "t1": t1, "transform": transform}
    files = described(sources)
    options = {"only": only if only is None else [bundle.name for bundle in tracts], "template": template}
    return replace(tracts, vois=None if vois is None else named_after(vois, tracts), files=files, options=options)
