"""One small real brain, two tracts and a T1 for all of these tests."""

from dataclasses import replace

import numpy as np
import pytest

import autovoi
from autovoi.bundles.bundle import Tracked, measured_bundle
from autovoi.core.parameters import Settings
from autovoi.core.statuses import FINE, Outcome
from support import dicom, raw_scans


@pytest.fixture(scope="package")
def scan_folder(tmp_path_factory):
    """The sample at half its resolution, as a DICOM mosaic series."""
    folder, dwi = tmp_path_factory.mktemp("dwi"), raw_scans.coarse(raw_scans.raw("sample"))
    dicom.write_series(folder, replace(dwi, signal=dwi.signal * (4000 / dwi.signal.max())), mosaic=True)
    return folder


@pytest.fixture(scope="package")
def scan(scan_folder):
    return autovoi.load(scan_folder, correct="none")


@pytest.fixture(scope="package")
def tracts(scan):
    """CST_L is ok, CST_R has few fibres, and AF_L none."""

    def bundle(name, x, count, outcome=FINE):
        fibres = autovoi.Streamlines.of([])
        if count:
            points = scan.grid.centres_ras(np.arange(scan.grid.size)).reshape(*scan.grid.shape, 3)
            seeds = np.linalg.norm(points - (x, -17, 8), axis=-1) < 7
            fibres = autovoi.track(scan, seeds, seeds=4)["fibres"].fibres.thinned(count)
        return measured_bundle(name, (1, 0.5, 0), Tracked.given(fibres), scan.dti, Settings().reported, outcome)

    items = (
        bundle("CST_L", -22, 30),
        bundle("CST_R", 22, 8, Outcome(autovoi.Status.FEW_FIBRES, "Too few.")),
        bundle("AF_L", 0, 0, Outcome(autovoi.Status.NOT_FOUND, "None.")),
    )
    return autovoi.Bundles(scan, items, Settings(), command="tracts")
