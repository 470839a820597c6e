"""Autotract (Prieto et al. 2016): carry cleaned bundles from one scan to another."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.atlas import autotract
from autovoi.atlas.protocols import Protocol, chosen_names
from autovoi.atlas.references import Reference
from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.crossing import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings
from autovoi.core.work import Progress, Work
from autovoi.diffusion.field import DTI
from autovoi.io.fibres import is_fibre_file
from autovoi.io.files import PathLike, existing
from autovoi.pipeline.alignment import TransformLike, align, doubt
from autovoi.pipeline.arguments import FibresLike, ImageLike, MaskLike, described, fibres_of, image_of, mask_on
from autovoi.pipeline.scans import load
from autovoi.pipeline.tracts import tract_bundle
from autovoi.results import Bundles
from autovoi.tracking.selection import Selection
from autovoi.tracking.tractography import Tractography
from autovoi.vois.colours import colour_of_name

_MOST_SOURCE_FIBRES = 4000
_SEEDS_PER_TRACT = 12_000


def _sources(bundles: Bundles | Mapping[str, FibresLike] | PathLike) -> dict[str, FibresLike]:
    if isinstance(bundles, Bundles):
        return {bundle.name: bundle for bundle in bundles if len(bundle.fibres)}
    if isinstance(bundles, Mapping):
        return dict(bundles)
    path = existing(bundles)
    folder = next((path / name for name in ("tracts", "bundles") if (path / name).is_dir()), path)
    files = sorted(filter(is_fibre_file, folder.iterdir())) if folder.is_dir() else [folder]
    if not files:
        raise InputError(f"{folder}: has no fibre files. Give a folder of .vtk, .vtp, .tck, .trk or .trx files.")
    return {file.stem: file for file in files}


def _tissues(dti: DTI, white_matter: MaskLike | None, csf: MaskLike | None, notes: list[str]) -> autotract.Tissues:
    return autotract.Tissues.of(
        dti, *(None if mask is None else mask_on(dti, mask, notes) for mask in (white_matter, csf))
    )


def _pruned(
    name: str,
    tracked: Tracked,
    source: Streamlines,
    tissues: autotract.Tissues,
    dti: DTI,
    settings: Settings,
    **fields: Any,
) -> Bundle:
    tracked, distances = autotract.prune(tracked, source, tissues, dti)
    fields = (fields if len(tracked.fibres) else {}) | {"details": autotract.account(tracked, source, distances)}
    protocol = Protocol(name, colour_of_name(name), ())
    return tract_bundle(protocol, tracked, dti, settings, point_values={"distance_to_source_mm": distances}, **fields)


def _inside(lines: Streamlines, dti: DTI, what: str) -> Streamlines:
    if not len(lines) or np.mean(dti.rows[dti.grid.voxels_at(lines.thinned(200).points_ras)] >= 0) < 0.5:
        raise InputError(
            f"{what} is empty or lies mostly outside its scan's brain. Give fibres in that scan's world space."
        )
    return lines


def propagate(
    dti: DTI,
    source: DTI | PathLike,
    bundles: Bundles | Mapping[str, FibresLike] | PathLike,
    *,
    only: Sequence[str] | str | None = None,
    white_matter: MaskLike | None = None,
    csf: MaskLike | None = None,
    t1: ImageLike | None = None,
    source_t1: ImageLike | None = None,
    transform: TransformLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Bundles:
    """Track in `dti` the counterparts of the `bundles` of the scan `source`, and prune them to resemble those.

    `bundles` is a result, a folder of fibre files, or fibres by name. `white_matter` and `csf` are masks of `dti`.
    """
    settings = Settings().changed(parameters, "tracking", "measures", "lab")
    settings = settings.for_job("propagate")
    work, notes, sources = Work(threads, progress), list[str](), _sources(bundles)
    names = chosen_names(list(sources), only)
    origin = source if isinstance(source, DTI) else load(source, threads=threads, progress=progress)
    tissues = _tissues(dti, white_matter, csf, notes)
    pair = (("the scan", dti, t1), ("the source", origin, source_t1))
    scan, reference = (Reference.of(name, d, t1=image_of(image)) for name, d, image in pair)
    registration = align(scan, reference, settings.registration, transform, work)
    outcome = dict(zip(("status", "reason"), doubt(registration, transform is not None) or (), strict=False))
    tractography = Tractography(dti, settings)

    def carry(name: str) -> Bundle:
        nothing = partial(tract_bundle, Protocol(name, colour_of_name(name), ()), Tracked.joined([]), dti, settings)
        if outcome.get("status") == "registration_failed":
            return nothing(**outcome)
        try:
            lines = _inside(fibres_of(sources[name]), origin, f"The source bundle {name}").thinned(_MOST_SOURCE_FIBRES)
        except InputError as error:
            return nothing(status="bad_source", reason=str(error))
        warped = Streamlines(registration.warp.from_source(lines.points_ras), lines.offsets)
        voxels = tractography.usable(occupancy(warped, dti.grid)[0])
        per_voxel = settings.seeds or int(np.clip(round(_SEEDS_PER_TRACT / max(len(voxels), 1)), 1, 10))
        tracked = tractography.track(tractography.seeds(voxels, per_voxel), Selection(), work)
        return _pruned(name, tracked, warped, tissues, dti, settings, **outcome)

    with work.stage("Tracking"):
        items = tuple(work.map(carry, names))
    warnings = [f"The source scan: {warning}" for warning in origin.warnings] + ([outcome["reason"]] if outcome else [])
    warnings += [bundle.reason for bundle in items if bundle.status == "bad_source"]
    given: dict[str, Any] = {
        "source": source,
        "bundles": bundles,
        "t1": t1,
        "source_t1": source_t1,
        "transform": transform,
    }
    given |= {"white_matter": white_matter, "csf": csf}
    files = described(given)
    return Bundles(
        dti,
        items,
        settings,
        None,
        "propagate",
        tractography.chosen,
        tuple(warnings),
        dict(work.seconds),
        registration=registration,
        files=files,
        options={"only": None if only is None else names},
        notes=tuple(notes),
    )


def prune(
    dti: DTI, fibres: FibresLike, like: FibresLike, *, white_matter: MaskLike | None = None, csf: MaskLike | None = None
) -> Bundles:
    """Apply Autotract's cropping and pruning to any `fibres`, against the bundle `like` in the same scan."""
    notes: list[str] = []
    name = (
        fibres.name
        if isinstance(fibres, Bundle)
        else "pruned"
        if isinstance(fibres, Streamlines)
        else Path(fibres).stem
    )
    tracked = fibres.tracked if isinstance(fibres, Bundle) else Tracked.given(_inside(fibres_of(fibres), dti, name))
    source = _inside(fibres_of(like), dti, "The bundle to resemble")
    bundle = _pruned(name, tracked, source, _tissues(dti, white_matter, csf, notes), dti, Settings())
    return Bundles(dti, (bundle,), Settings(), command="prune", notes=tuple(notes))
