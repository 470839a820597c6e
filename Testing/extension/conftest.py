import pytest

from standins import application

application.start()


@pytest.fixture(scope="session")
def sample_nrrd(tmp_path_factory):
    """The real sample as a tensor file that Slicer's own reader loads."""
    from autovoi.core.work import Work
    from autovoi.export.maps import save_maps
    from support.data import scan

    return save_maps(scan("sample"), tmp_path_factory.mktemp("maps"), (), False, Work()) / "tensor.nrrd"


@pytest.fixture
def sample_node(app, sample_nrrd):
    return app.logics["Volumes"].AddArchetypeVolume(str(sample_nrrd), "sample")
