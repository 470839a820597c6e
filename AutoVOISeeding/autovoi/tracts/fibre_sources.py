"""The two sources of a named tract's fibres: our own tracking, and another program's tractogram."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from autovoi.bundles.bundle import Tracked, in_words
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note
from autovoi.core.parameters import Settings
from autovoi.core.statuses import FINE, Outcome
from autovoi.core.work import Work
from autovoi.io.distorted_inputs import were_tracked_distorted
from autovoi.io.files import PathLike, naming
from autovoi.io.tractograms.fibres import fibre_parts, parts_of
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.cache import FibresKey
from autovoi.models.dti import DTI
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.tracts.atlas.names import planning_rank
from autovoi.tracts.completeness import Extent, where_it_stops
from autovoi.tracts.dissection import Dissector, GuidedTract, seeded_voxels, seeds_per_voxel
from autovoi.tracts.fibre_buffer import FibreBuffer
from autovoi.tracts.protocols import Protocol
from autovoi.tracts.recognition import OUTLINE_POINTS, Recogniser, judged_fibres
from autovoi.vois.collection import Vois
from autovoi.vois.method import vois_to_seed_in
from autovoi.vois.reconstruction import tractography_for

_POOL_SEEDS = 200_000
_CHECKED_OF_A_PART = 300


def _pool_voxels(analysis: Analysis, vois: Vois, work: Work) -> np.ndarray:
    """Landmark protocols were made for the VOIs of the tensors. Edited VOIs are the user's word on where to seed."""
    if not vois.edited and vois.method == "populations":
        vois = vois_to_seed_in(analysis, vois.settings, work)
    return np.unique(np.concatenate([np.empty(0, np.int64), *(voi.voxels for voi in vois)]))


class OwnFibres:
    """Tracks placed protocols. Those with a corridor have a model and tracker of their own."""

    outcome = FINE

    def __init__(
        self, protocols: Sequence[Protocol], analysis: Analysis, vois: Vois | None, settings: Settings, work: Work
    ) -> None:
        """`vois` are needed only by protocols with neither a seed ROI nor a corridor."""
        self.protocols, self.analysis, self.settings, self.work = protocols, analysis, settings, work
        self.in_vois = np.empty(0, np.int64)
        if vois is not None and any(protocol.needs_vois for protocol in protocols):
            self.in_vois = _pool_voxels(analysis, vois, work)
        self.findings: list[Finding] = []
        self.tractographies: dict[bool, Tractography] = {}
        for guided in sorted({protocol.is_guided for protocol in protocols} or {False}):
            settled, notes = analysis.with_model(settings, guided)
            self.tractographies[guided] = tractography_for(analysis, settled, work)
            self.findings += notes
        self.chosen = self.tractographies[max(self.tractographies)].chosen

    def _pool(self) -> Tracked:
        """Fibres seeded throughout the VOIs, from which tracts are selected. They are kept for redoing one tract."""
        tractography, voxels = self.tractographies[False], self.in_vois
        settings = tractography.settings
        per_voxel = settings.seeds or int(np.clip(round(_POOL_SEEDS / max(len(voxels), 1)), 1, 16))
        seeds = tractography.seeds(voxels, per_voxel)
        with self.work.stage("Tracking"):
            key = FibresKey.of(settings, [voxels])
            return self.analysis.derived.pool.get(key, lambda: tractography.track(seeds, Selection(), self.work))

    def _track(self, protocol: Protocol, pool: Tracked) -> Tracked:
        tractography = self.tractographies[protocol.is_guided]
        if protocol.is_guided:
            return GuidedTract(protocol, tractography).dissect(self.work)
        return Dissector(protocol, self.analysis.dti).dissect(tractography, pool, self.work)

    def fibres(self) -> dict[str, Tracked]:
        """Each tract's by name. Only those that the analysis does not remember are tracked.

        The main ones come first, and each is remembered at once, so that Slicer can show them meanwhile.
        """
        in_turn = sorted(self.protocols, key=lambda protocol: planning_rank(protocol.name) is None)
        protocols = {protocol.name: protocol for protocol in in_turn}
        memo, keys = self.analysis.derived.tract_fibres, {}
        for name, protocol in protocols.items():
            places = [self.in_vois if protocol.needs_vois else None, *protocol.criteria]
            keys[name] = FibresKey.of(self.tractographies[protocol.is_guided].settings, places)

        def track(missing: list[str]) -> list[Tracked]:
            pool = Tracked.joined([])
            if any(protocols[name].needs_vois for name in missing):
                pool = self._pool()

            def one(name: str) -> Tracked:
                return memo.keep(name, keys[name], self._track(protocols[name], pool))

            with self.work.stage("Tracking each tract"):
                return self.work.map(one, missing)

        return memo.get_all(keys, track)

    def details(self, protocol: Protocol, tracked: Tracked, extent: Extent) -> Row:
        dti = self.analysis.dti
        details: Row = {"yield": len(tracked.fibres) / tracked.seeds if tracked.seeds else None}
        if not protocol.is_guided:
            return details
        density = 1e3 * seeds_per_voxel(protocol, dti, self.settings.seeds) / dti.grid.voxel_mm3
        if protocol.is_beside_lesion and tracked.seeds:  # it may have been topped up
            density = 1e3 * tracked.seeds / (len(seeded_voxels(protocol, dti)) * dti.grid.voxel_mm3)
        return details | {"seeds_per_ml": density, **extent.row()}

    def why_empty(self, protocol: Protocol, tracked: Tracked) -> str:
        if protocol.is_guided:
            return f"No fibre joins its two ends. {tracked.why_empty()}"
        return tracked.why_empty()

    def where_it_stops(self, protocol: Protocol) -> str:
        return where_it_stops(GuidedTract(protocol, self.tractographies[True]), self.work)


class GivenFibres:
    """Names the fibres of a tractogram, which is read part by part."""

    def __init__(self, protocols: Sequence[Protocol], dti: DTI, source: Streamlines | PathLike, work: Work) -> None:
        self.protocols, self.dti, self.source, self.work = protocols, dti, source, work
        self.findings: list[Finding] = []
        self.chosen: dict[str, object] = {}
        self.outcome: Outcome = FINE
        """Of the check that they belong to the scan."""

    def _unwarped(self, parts: Iterator[tuple[Streamlines, float]]) -> Iterator[tuple[Streamlines, float]]:
        """Corrected with the scan, unless the first of them follow it better as they are."""
        field = self.dti.unwarping
        for index, (lines, share) in enumerate(parts):
            if field is not None and index == 0:
                field = field if were_tracked_distorted(lines, self.dti) else None
                cause = "The given fibres were tracked in the distorted scan, and were corrected with it."
                self.findings += [note(Subject.DISTORTION, cause)] if field else []
            yield lines if field is None else Streamlines(field.corrected(lines.points_ras), lines.offsets), share

    def fibres(self) -> dict[str, Tracked]:
        source, work, buffer, samples = self.source, self.work, FibreBuffer(len(self.protocols)), []
        parts = parts_of(source) if isinstance(source, Streamlines) else fibre_parts(source)
        parts = self._unwarped(parts)
        with work.stage("Naming fibres"), naming("The fibres" if isinstance(source, Streamlines) else source):
            recogniser = Recogniser(self.protocols, self.dti)

            def name(lines: Streamlines) -> tuple[list[Tracked], np.ndarray]:
                outlines = lines.resampled(OUTLINE_POINTS)
                return recogniser.name(lines, outlines), outlines[:: 1 + len(lines) // _CHECKED_OF_A_PART].copy()

            while batch := list(itertools.islice(parts, min(work.threads, 4))):  # more would only take memory
                for named, sample in work.map(name, [lines for lines, _ in batch], counted=False):
                    buffer.add(named)
                    samples.append(sample)
                work.report(batch[-1][1])
            if not samples:
                raise InputError("it has no fibres. Give a tractogram of the whole brain.")
            self.outcome = judged_fibres(np.concatenate(samples), self.dti)
        found = dict(zip((protocol.name for protocol in self.protocols), buffer.bundles(), strict=True))
        self.findings += self.outcome.warnings(Subject.REGISTRATION)
        if buffer.is_coarse:
            cause = "The tractogram is so large that its fibres keep only about one point to a millimetre."
            if sampled := [name for name, tracked in found.items() if tracked.rejections["sampled_out"]]:
                cause += f" These keep an even sample of their fibres: {', '.join(sampled)}."
            self.findings.append(note(Subject.TRACTS, cause, "Name fewer tracts at a time to keep all."))
        return found

    def details(self, protocol: Protocol, tracked: Tracked, extent: Extent) -> Row:
        """Without a dense volume, which needs a known seeding."""
        found = len(tracked.fibres) + tracked.rejections["sampled_out"]
        details: Row = {"yield": found / tracked.seeds if tracked.seeds else None, "given": True}
        if protocol.is_guided:
            details |= {name: value for name, value in extent.row().items() if name != "dense_volume_mm3"}
        return details

    def why_empty(self, protocol: Protocol, tracked: Tracked) -> str:
        return f"Of the {tracked.seeds:,} given fibres, {in_words(tracked.rejections)}."

    def where_it_stops(self, protocol: Protocol) -> str:
        return "The given tractogram may be too sparse, or may not follow crossing fibres."


Source = OwnFibres | GivenFibres
