import gc
import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The libraries' modules are no garbage, and looking through them again and again slows every test."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def empty_cache(tmp_path_factory):
    """No test may pass on a registration that older code cached. The downloaded sample is kept."""
    from autovoi.io.files import cache_folder

    base, sample = tmp_path_factory.getbasetemp(), cache_folder() / "sample"
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"  # one for all workers
    if sample.is_dir():
        shutil.copytree(sample, folder / "sample", dirs_exist_ok=True)
    os.environ["AUTOVOI_CACHE"] = str(folder)


@pytest.fixture
def coarse_registration(monkeypatch, tmp_path_factory):
    """For tests that make many registrations, or try every turn. They get a cache of their own."""
    from support.data import scan_path

    scan_path("sample")  # it is found through the usual cache
    monkeypatch.setattr("autovoi.registration.demons._VOXELS_ACROSS", 32)
    monkeypatch.setenv("AUTOVOI_CACHE", str(tmp_path_factory.getbasetemp() / "coarse-cache"))


@pytest.fixture(scope="session")
def swirl():
    """(world tensors, affine) on an oblique, anisotropic grid."""
    from support import phantoms

    return phantoms.swirl()


@pytest.fixture(scope="session")
def swirl_dwi(swirl):
    from support import phantoms

    return phantoms.simulate(*swirl)


@pytest.fixture
def cli(capsys):
    """Runs `autovoi` in this process. Returns what it printed, after checking its exit status."""
    from autovoi.cli.main import main

    def run(*arguments, status=0):
        try:
            found = main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            found = exit_.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def app():
    """The stand-in application with an empty real scene."""
    from standins import application
    from standins.pythonqt import Dialogs

    started = application.start()
    yield started
    started.close()
    started.scene.Clear()
    started.charts.clear()
    unused, Dialogs.answers[:], Dialogs.asked[:] = list(Dialogs.answers), [], []
    assert not unused


@pytest.fixture
def logic(app):
    from AutoVOISeeding import AutoVOISeedingLogic

    logic = AutoVOISeedingLogic()
    yield logic
    logic.release()
