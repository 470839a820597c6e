"""Remake the docs' pictures of bundles, a report and a study's page. The study is simulated from the sample."""

import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT / "Testing"), str(ROOT / "AutoVOISeeding")]

import autovoi  # noqa: E402
from autovoi.cli.main import main  # noqa: E402
from autovoi.output.report.pictures import FibrePictures, most_telling  # noqa: E402
from support import browser, cohorts  # noqa: E402
from support.data import scan_path  # noqa: E402

FOLDER = ROOT / "Resources" / "Screenshots"
_DRAWING_MS = 4000


def bundles() -> None:
    scan = autovoi.load(scan_path("sample"))
    longest = most_telling(autovoi.reconstruct(scan, autovoi.find_vois(scan)))
    FibrePictures(scan.dti, 440).draw(longest, 700).save(FOLDER / "bundles.png", optimize=True)


def report(scratch: Path) -> None:
    main(["tracts", str(scan_path("sample")), "-o", str(scratch / "tracts")])
    with browser.opened(scratch / "tracts" / "report.html") as page:
        page.click('tr[data-key="CST_L"]')
        page.click('nav a[href="#tracts"]')
        page.wait_for_timeout(_DRAWING_MS)
        page.screenshot(path=FOLDER / "report.png")


def study(scratch: Path) -> None:
    cohorts.write_twelve(scratch / "bids", ["sample"])
    main(["batch", str(scratch / "bids"), str(scratch / "study"), "--only", "CST,AF"])
    with browser.opened(scratch / "study" / "index.html") as page:
        page.click('#findings a[data-key="sub-04"]')
        page.wait_for_timeout(_DRAWING_MS)
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=FOLDER / "cohort.png")


if __name__ == "__main__":  # a batch starts this file again in each worker
    bundles()
    with tempfile.TemporaryDirectory() as folder:
        report(Path(folder))
        study(Path(folder))
