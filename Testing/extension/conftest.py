import types

import pytest

from standins import application

application.start()


@pytest.fixture(scope="session")
def sample_nrrd(tmp_path_factory):
    """The real sample as a tensor file that Slicer's own reader loads."""
    from autovoi.core.work import Work
    from autovoi.output.maps import save_maps
    from support.data import scan

    return save_maps(scan("sample"), tmp_path_factory.mktemp("maps"), (), False, Work()) / "tensor.nrrd"


@pytest.fixture
def sample_node(app, sample_nrrd):
    return app.logics["Volumes"].AddArchetypeVolume(str(sample_nrrd), "sample")


@pytest.fixture
def user(app, sample_node):
    """After one click on Find bundles, with few seeds to be quick."""
    from support.panel_user import User

    user = User(app)
    user.logic.setParameters(seeds=1)
    user.press(user.panel.vois.ui.run)
    return user


@pytest.fixture(scope="session")
def fork(tmp_path_factory):
    """The file of `fork_phantom`, its analysis, and the keywords that name its tracts."""
    import autovoi
    from support import fork_phantom

    scan = fork_phantom.write_scan(tmp_path_factory.mktemp("fork"))
    analysis = autovoi.load(scan, correct="none")
    where = fork_phantom.write_atlas(tmp_path_factory.mktemp("atlas"), analysis)
    return types.SimpleNamespace(scan=scan, analysis=analysis, where=where)
