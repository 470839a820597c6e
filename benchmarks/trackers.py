"""Every tracker: agreement of its named tracts with the references, and its speed."""

import numpy as np

import autovoi
from autovoi.core.parameters import TRACKERS, Settings
from autovoi.core.work import Work
from autovoi.tracking.tractography import Selection
from harness import THREADS, table, timed
from support.data import references, scan
from support.scoring import PAPER_TRACTS, named_scores, paper_mean

SCANS = ("sample", "siemens", "philips")


def metres_per_second(tracker: str) -> float:
    """Length, not points, since some trackers choose their own step."""
    tractography = scan("siemens").tractography(Settings(tracker=tracker))
    seeds = tractography.seeds(np.flatnonzero(scan("siemens").fa > 0.4), 1)
    length_mm = tractography.track(seeds, Selection(), Work(THREADS)).fibres.lengths_mm.sum()
    return length_mm / 1e3 / timed(lambda: sum(1 for _ in tractography.stream(seeds, Selection(), Work(THREADS))))


def main() -> None:
    rows, speeds = [], {tracker: metres_per_second(tracker) for tracker in TRACKERS}
    for tracker in TRACKERS:
        found = {
            name: autovoi.find_tracts(scan(name), atlas="landmarks", only=PAPER_TRACTS, tracker=tracker)
            for name in SCANS
        }
        scores = [paper_mean(named_scores(found[name], references(name))) for name in SCANS]
        rows.append((f"`{tracker}`", *scores, float(np.mean(scores)), float(speeds[tracker] / speeds["euler"])))
    table("Trackers", ("Tracker", *SCANS, "Mean kappa", "Speed, against `euler`"), rows)
