"""Single bundles by hand: from a seed ROI, from one click, or by splitting another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from autovoi.bundles.bundle import Bundle, Tracked, measured_bundle
from autovoi.bundles.cleaning import supported
from autovoi.core.findings import Finding
from autovoi.core.keywords import TrackingKeywords, describing, settings_from
from autovoi.core.parameters import Settings
from autovoi.core.regions import Region, Rule, vector
from autovoi.core.work import Progress, Work
from autovoi.io.inputs import FibresLike, MaskLike, fibres_of, mask_on
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.cache import FibresKey
from autovoi.toolbox.clustering import cluster_labels
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.tracts.atlas.names import colour_of_name
from autovoi.tracts.protocols import Protocol
from autovoi.vois.reconstruction import tractography_for
from autovoi.vois.stable_mass import segment_at, stable_classes

_SEEDS_PER_CLICK = 4000


class Seeding:
    """Seeds in a mask or, for None, in every voxel of the brain that is anisotropic enough."""

    def __init__(
        self, analysis: Analysis, seed: MaskLike | None, rules: Sequence[Rule], settings: Settings, work: Work
    ) -> None:
        self.rules = rules
        self.tractography = analysis.tractography(settings, work)
        self.findings = analysis.notes_on(settings)
        if seed is None:
            voxels = self.tractography.usable(analysis.dti.voxels)
        else:
            voxels = np.flatnonzero(mask_on(analysis.dti, seed, self.findings))
        self.seeds = self.tractography.seeds(voxels, settings.for_job("track").value("seeds"))

    @property
    def region(self) -> Region:
        grid = self.tractography.dti.grid
        return Region.mask(grid.mask_of(self.seeds.voxels), grid.affine)

    def chunks(self, work: Work) -> Iterator[Tracked]:
        """The fibres that meet the rules, a few at a time, so that a caller need not hold them all."""
        return self.tractography.stream(self.seeds, Selection(rules=self.rules), work)


def _single(
    command: str,
    protocol: Protocol,
    tracked: Tracked,
    analysis: Analysis,
    tractography: Tractography,
    findings: Sequence[Finding],
    work: Work,
) -> Bundles:
    settings = tractography.settings
    bundle = measured_bundle(protocol.name, protocol.colour, tracked, analysis.dti, settings.reported)
    return Bundles(
        analysis,
        (bundle,),
        settings,
        command=command,
        chosen=tractography.chosen,
        own_findings=tuple(findings),
        seconds=dict(work.seconds),
        protocols=(protocol,),
    )


@describing(TrackingKeywords, "track")
def track(
    dti: Analysis,
    seed: MaskLike | None = None,
    *,
    rules: Sequence[Rule] = (),
    name: str = "fibres",
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Unpack[TrackingKeywords],
) -> Bundles:
    """Plain seeding from a region of interest (ROI), which gives one bundle.

    Args:
        dti: The scan, from `load`.
        seed: Where fibres start: a mask file, a mask on the scan's grid, a `Region` or a VOI. By default all of
            the white matter.
        rules: The AND, OR and NOT regions that a fibre must meet.
        name: The bundle's name in the result.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    work, settings = Work(threads, progress), settings_from(parameters, TrackingKeywords)
    seeding = Seeding(dti, seed, rules, settings, work)
    protocol = Protocol.of_rules(name, seeding.region, rules)

    def gathered() -> Tracked:
        with work.stage("Tracking"):
            return Tracked.joined(list(seeding.chunks(work)))

    tracked = dti.derived.tool_fibres.get("track", FibresKey.of(settings, protocol.criteria), gathered)
    return _single("track", protocol, tracked, dti, seeding.tractography, seeding.findings, work)


def stable_mass(dti: Analysis) -> np.ndarray:
    """The stable fibre mass: voxels that point at a neighbour that points back (Agarwal et al. 2009).

    Each has its direction class (1 right-left, 2 front-back, 4 up-down, summed), and the others 0.

    Args:
        dti: The scan, from `load`.
    """
    return stable_classes(dti.dti)


@describing(TrackingKeywords)
def pick(
    dti: Analysis,
    point_ras: ArrayLike,
    *,
    normal_ras: ArrayLike | None = None,
    name: str = "picked",
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Unpack[TrackingKeywords],
) -> Bundles:
    """The bundle of the stable fibre mass's segment at a point, without strays.

    Args:
        dti: The scan, from `load`.
        point_ras: A point in the segment, in world RAS millimetres.
        normal_ras: The direction that the segment's slice faces; by default axial, or coronal for front-back fibres.
        name: The bundle's name in the result.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    work, settings = Work(threads, progress), settings_from(parameters, TrackingKeywords)
    normal = None if normal_ras is None else vector(normal_ras, 3, "normal_ras")
    voxels = segment_at(dti.dti, stable_mass(dti), vector(point_ras, 3, "point_ras"), normal)
    tractography = tractography_for(dti, settings, work)
    seeds = tractography.seeds(voxels, settings.seeds or int(np.clip(_SEEDS_PER_CLICK // len(voxels), 4, 400)))

    def without_strays() -> Tracked:
        with work.stage("Tracking"):
            tracked = tractography.track(seeds, Selection(), work)
            return tracked.keeping(supported(tracked.fibres, dti.grid), "stray")

    tracked = dti.derived.tool_fibres.get("pick", FibresKey.of(settings, [voxels]), without_strays)
    protocol = Protocol.of_rules(name, Region.mask(dti.grid.mask_of(voxels), dti.affine), ())
    return _single("pick", protocol, tracked, dti, tractography, dti.notes_on(settings), work)


def cluster(
    fibres: FibresLike,
    *,
    count: int | None = None,
    apart_mm: float | None = None,
    distance: str = "mean",
    threads: int | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """A cluster number for each fibre, from 0 by size. `fibres.take(labels == 0)` is the largest cluster.

    Args:
        fibres: A bundle, its fibres or a fibre file.
        count: The number of clusters; 2 by default.
        apart_mm: Instead of a number, the least distance between clusters.
        distance: Between two fibres: "mean", "closest" or "hausdorff".
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    work = Work(threads, progress)
    with work.stage("Clustering"):
        return cluster_labels(fibres_of(fibres), distance, count, apart_mm, work)


def split_bundle(bundle: Bundle, labels: np.ndarray, analysis: Analysis, settings: Settings) -> Bundles:
    """One measured bundle for each cluster."""
    items = []
    for label in range(labels.max(initial=-1) + 1):
        name, chosen = f"{bundle.name}_cluster_{label + 1}", labels == label
        tracked = replace(Tracked.given(bundle.fibres.take(chosen)), stops=bundle.tracked.stops[chosen])
        items.append(measured_bundle(name, colour_of_name(name), tracked, analysis.dti, settings.reported))
    return Bundles(analysis, tuple(items), settings, command="cluster")
