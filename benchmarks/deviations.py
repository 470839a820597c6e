"""Whether the cross-section is the patient's, and whether damage is told where it is, and only there."""

from dataclasses import replace
from functools import cache

import numpy as np

import autovoi
from autovoi.core.morphology import distances_to
from autovoi.core.work import Work
from autovoi.tractometry.deviations import assessed
from autovoi.tracts.atlas.names import main_rank, planning_rank
from autovoi.tracts.job import dissect_all
from autovoi.tracts.placement import Placement
from autovoi.tracts.protocols import Protocol, Role, mask_of, on_scan
from figures import about, documented, error, score, stated
from harness import SCRATCH
from support import phantoms
from support.capsule import Capsule
from support.cohorts import with_less_anisotropy
from support.data import SCANS, data

SIZE = "cross_section_mm2"
RAW = ("siemens", "philips", "xa30")
_FILES = SCANS | {"xa30": "scans/xa30/dwi.nii.gz"}
_LESIONS_OF_A_SCAN, _SEED = 10, 7351  # no lesion of this seed guided the rule


@cache
def _healthy(name: str) -> autovoi.Bundles:
    return autovoi.find_tracts(autovoi.load(data(_FILES[name])))


def _main_tracts(tracts: autovoi.Bundles) -> list[autovoi.Bundle]:
    return [one for one in tracts if (main_rank(one.name) or planning_rank(one.name)) and one.status == "ok"]


def healthy() -> None:
    rows = []
    for name in ("sample", *RAW, "straight", "tilted"):
        tracts = _healthy(name)
        left, right = (tracts[side].details[SIZE] for side in ("AF_L", "AF_R"))
        rows.append((name, ", ".join(one.name for one in tracts if one.deviations) or "none", about(left / right)))
    documented(("Scan", "Tracts with a deviation", "The arcuate's cross-section, left over right"), rows)


def _changes_percent(tracts: autovoi.Bundles, others: autovoi.Bundles) -> list[float]:
    both = [other for other in others if other.status == tracts[other.name].status == "ok"]
    return [100 * abs(other.details[SIZE] / tracts[other.name].details[SIZE] - 1) for other in both]


def _wider(protocol: Protocol, tracts: autovoi.Bundles) -> Protocol:
    dti, rois = tracts.dti, []
    for roi in protocol.rois:
        if roi.role == Role.CORRIDOR:
            near = distances_to(mask_of([roi], dti), dti.grid.spacing) < 3.05
            roi = on_scan(roi.name, roi.role, near[dti.mask], dti)
        rois.append(roi)
    return replace(protocol, rois=tuple(rois))


def _denser(protocol: Protocol, _tracts: autovoi.Bundles) -> Protocol:
    return replace(protocol, prior=replace(protocol.prior, seeds_per_ml=2 * protocol.prior.seeds_per_ml))


def sizes() -> None:
    rows = []
    for title, change in (("Corridors 3 mm wider", _wider), ("Twice the seeds", _denser)):
        cells = []
        for tracts in map(_healthy, RAW):
            placement = Placement(tuple(change(protocol, tracts) for protocol in tracts.protocols))
            others = assessed(dissect_all(placement, tracts.analysis, None, tracts.settings, Work()), Work())
            cells.append(error(*np.quantile(_changes_percent(tracts, others), [0.5, 1])))
        rows.append((title, *cells))
    documented(("Change, in %: median, greatest", *RAW), rows)
    stated(
        "On the rescan it changes by a median of {} %",
        error(np.median(_changes_percent(*map(_healthy, ("straight", "tilted"))))),
    )


def half_gone() -> None:
    shares = []
    for name in ("sample", "siemens"):
        whole = _healthy(name)
        capsule = Capsule(whole, partly=True)
        cut = autovoi.find_tracts(capsule.in_dwi(name, SCRATCH, snr=30), only="CST")["CST_L"]
        there = np.abs(cut.course.line_ras[:, 2] - capsule.centre[2]) < 4
        shares.append(cut.cross_sections_mm2[there].mean() / whole["CST_L"].cross_sections_mm2[there].mean())
    stated("falls there to {} of what it was on sample, and to {} on siemens", *map(about, shares))


def _corrected(tracts: autovoi.Bundles) -> phantoms.Dwi:
    """So that a lesion lies where the healthy tracts say, though the correction moves a volume."""
    scan, scheme = tracts.analysis.scan, tracts.analysis.scan.dwi.scheme
    signal = scan.dwi.signal.values()[..., scheme.volumes].astype(np.float32)
    return phantoms.Dwi(signal, scan.stored.affine, scheme.b_values, scheme.directions_ras)


def random_lesions() -> None:
    """A ball of 20 mm keeps 40 % of its anisotropy, around any point of the middle three fifths of any fibre."""
    random, misses_mm, on_the_other_side = np.random.default_rng(_SEED), [], 0
    for name in RAW:
        dwi, candidates = _corrected(_healthy(name)), _main_tracts(_healthy(name))
        points, weighted = phantoms.world_points(dwi.signal.shape[:3], dwi.affine), dwi.b_values > 50
        for _ in range(_LESIONS_OF_A_SCAN):
            tract = candidates[random.integers(len(candidates))]
            place = tract.fibres.take([random.integers(len(tract.fibres))]).resampled(100)[0, random.integers(20, 80)]
            ball = np.linalg.norm(points - place, axis=-1) < 10
            changed = with_less_anisotropy(dwi, ball, 0.4)
            noise = random.normal(0, np.median(dwi.signal[ball][:, ~weighted]) / 50, changed.signal[ball].shape)
            changed.signal[ball] = np.abs(changed.signal[ball] + noise * weighted)
            found = autovoi.find_tracts(autovoi.load(changed.save(SCRATCH), correct="none"), only=tract.tract.base)
            apart = [np.linalg.norm(place - one.place_ras) for one in found[tract.name].deviations or ()]
            misses_mm.append(min(apart, default=np.inf))
            on_the_other_side += any(one.deviations for one in found if one.name != tract.name)
            print(name, tract.name, found[tract.name].status, f"{misses_mm[-1]:.1f} mm", flush=True)
    near = [miss for miss in misses_mm if miss <= 10]
    stated(
        "Of 30 such lesions, {} were told in that tract within 10 mm of their centre, at a median of {} mm",
        score(len(near)),
        error(np.median(near)),
    )
    stated("None was told on the other side", holds=not on_the_other_side)


def main() -> None:
    for part in (healthy, sizes, half_gone, random_lesions):
        part()
