"""Every tracker on tensors: agreement of its named tracts with the references, and its speed."""

import numpy as np

import autovoi
from autovoi.core.parameters import CHOOSING_TRACKERS, TRACKERS, Settings
from autovoi.core.work import Work
from autovoi.tracking.tractography import Selection
from figures import documented, score, speed
from harness import THREADS, timed
from support.data import references, uncorrected
from support.scoring import PAPER_TRACTS, named_scores, paper_mean

SCANS = ("sample", "siemens", "philips")


def metres_per_second(tracker: str) -> float:
    """Length, not points, since some trackers choose their own step."""
    tractography = uncorrected("siemens").tractography(Settings(tracker=tracker))
    seeds = tractography.seeds(np.flatnonzero(uncorrected("siemens").fa > 0.4), 1)
    length_mm = tractography.track(seeds, Selection(), Work(THREADS)).fibres.lengths_mm.sum()
    return length_mm / 1e3 / timed(lambda: sum(1 for _ in tractography.stream(seeds, Selection(), Work(THREADS))))


def main() -> None:
    rows, speeds = [], {name: metres_per_second(name) for name in TRACKERS if name not in CHOOSING_TRACKERS}
    for tracker in speeds:
        if tracker == "euler":  # the default, whose kappa the benchmark `accuracy` measures
            continue
        options = {"atlas": "landmarks", "only": PAPER_TRACTS, "tracker": tracker}
        kappas = [
            paper_mean(named_scores(autovoi.find_tracts(uncorrected(n), **options), references(n))) for n in SCANS
        ]
        figures = *map(score, kappas), score(np.mean(kappas)), speed(speeds[tracker] / speeds["euler"])
        rows.append((f"`{tracker}`", *figures))
    documented(("Tracker", *SCANS, "Mean", "Speed"), rows)
