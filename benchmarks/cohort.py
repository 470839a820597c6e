"""A simulated cohort of twelve with two planted faults, and its tables and page with a thousand scans."""

import csv
import time

import harness
from autovoi.cohort.folder import write_tables
from autovoi.cohort.participants import Participants
from figures import about, cost, stated
from harness import SCRATCH
from support import browser, cohorts

BIDS, OUT = SCRATCH / "bids", SCRATCH / "study"


def twelve() -> None:
    """Two real heads from two scanners, each as six people."""
    cohorts.write_twelve(BIDS, ["sample", "siemens"])
    harness.process(*harness.AUTOVOI, "batch", BIDS, OUT, repeats=1)
    with (OUT / "scans.csv").open() as stream:
        flagged = [row for row in csv.DictReader(stream) if row["outlier"]]
    scores = {row["scan"]: float(row["outlier_score"]) for row in flagged}
    stated(
        "These two are flagged, at {} and {} times their limits, and no other",
        *(about(scores.get(name, 0)) for name in ("sub-09", "sub-04")),
        holds=len(scores) == 2,
    )


def thousand() -> None:
    def join() -> float:
        return harness.timed(lambda: write_tables(OUT, [], Participants()), repeats=1)

    cohorts.copy_results(OUT, "02", range(1, 989))
    joining = join()
    cohorts.copy_results(OUT, "02", [0])  # in the middle of the tables
    adding = join()
    start = time.perf_counter()
    with browser.opened(OUT / "index.html") as page:
        page.wait_for_selector("#group-profile .scatterlayer path", state="attached")
        opening = time.perf_counter() - start
        choosing = harness.timed(lambda: page.click('tr[data-key="sub-04"] td:nth-child(2)'), repeats=1)
        turning = harness.timed(lambda: page.select_option("#tract", index=3), repeats=1)
    stated("Joining them afresh takes {} s", cost(joining))
    stated("adding one scan takes {} s", cost(adding))
    stated("The page is {} MB", cost((OUT / "index.html").stat().st_size / 1e6))
    stated(
        "opens it in {} s, and then shows another scan in {} s and another tract in {} s",
        *map(cost, (opening, choosing, turning)),
    )


def main() -> None:
    twelve()
    thousand()
