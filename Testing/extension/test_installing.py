"""Real pip resolves and installs small wheels, from a folder and into one."""

import importlib.metadata
import re
import socket
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from autovoi import Cancelled, InputError
from autovoi.core import compiling
from AutoVOISeedingLib import dependencies
from standins.pythonqt import Dialogs
from support.data import ROOT
from support.panel_user import User


def write_wheel(folder, name, version, needs="", tag="py3-none-any"):
    info = f"{name}-{version}.dist-info"
    metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
    with zipfile.ZipFile(folder / f"{name}-{version}-{tag}.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", "")
        wheel.writestr(f"{info}/METADATA", metadata + (f"Requires-Dist: {needs}\n" if needs else ""))
        wheel.writestr(f"{info}/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{info}/RECORD", "")


@pytest.fixture
def wheels(monkeypatch, tmp_path):
    """The folder that pip takes for the index. The module needs the package autovoi_tiny as well."""
    for name, value in {"PIP_NO_INDEX": 1, "PIP_FIND_LINKS": tmp_path, "PIP_TARGET": tmp_path / "site"}.items():
        monkeypatch.setenv(name, str(value))
    (tmp_path / "site").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setitem(dependencies.REQUIRED, "autovoi_tiny", "autovoi_tiny")
    monkeypatch.setattr(dependencies, "_replaced", [])
    monkeypatch.setattr(compiling, "start_ahead", lambda **_: (tmp_path / "compiled").touch())
    return tmp_path


def test_agreeing_installs_the_newest_wheel_and_never_a_source_archive(app, wheels, sample_node):
    write_wheel(wheels, "autovoi_tiny", "1")
    (wheels / "autovoi_tiny-2.tar.gz").write_bytes(b"newer, but it would have to be built")
    user = User(app)
    user.logic.setParameters(method="paper", mir=0.3, seeds=1)
    user.press(user.panel.vois.ui.run, True)
    assert (user.panel.input.ui.install.visible, bool(user.logic.result().bundles)) == (False, True)
    assert (wheels / "compiled").exists()


def test_a_change_to_slicers_numpy_is_named_and_asked_for(app, wheels, sample_node, monkeypatch):
    """As on macOS, where the last numba needs an older numpy than Slicer 5.12 has."""
    monkeypatch.setattr(dependencies, "installed_versions", lambda: {"numpy": "2.4.6"})
    write_wheel(wheels, "autovoi_tiny", "1", needs="numpy<2.4")
    for version in ("2.3.5", "2.4.6"):
        write_wheel(wheels, "numpy", version)
    user = User(app)
    user.press(user.panel.vois.ui.run, True, False)
    assert "numpy from 2.4.6 to 2.3.5" in Dialogs.asked[-1]
    assert list((wheels / "site").iterdir()) == []
    Dialogs.answers += [True, True]
    user.panel.vois.ui.run.click()
    app.settle()
    assert (wheels / "site" / "numpy-2.3.5.dist-info").exists()
    assert "Restart Slicer" in user.message
    (wheels / "site" / "numpy.py").unlink()


def cancelling_at(stage):
    """Progress that is cancelled once that stage has begun."""
    begun = []

    def progress(now, _fraction):
        if begun:
            raise Cancelled
        if now == stage:
            begun.append(now)

    return progress


def test_cancelling_changes_nothing_while_downloading_and_never_stops_a_change_halfway(wheels, monkeypatch):
    monkeypatch.setattr(dependencies, "installed_versions", lambda: {"autovoi-tiny": "1"})
    write_wheel(wheels, "autovoi_tiny", "2")
    with pytest.raises(Cancelled):
        dependencies.install(["autovoi_tiny>=2"], cancelling_at("Downloading packages"), allow_changes=True)
    assert list((wheels / "site").iterdir()) == []

    with ThreadPoolExecutor(1) as worker:
        job = worker.submit(dependencies.install, ["autovoi_tiny>=2"], cancelling_at("Installing packages"), True)
        assert dependencies._installing.wait(120)
        with pytest.raises(InputError, match="still being installed"):
            dependencies.check_ready()
        with suppress(Cancelled):
            job.result()
    assert (wheels / "site" / "autovoi_tiny.py").exists()
    with pytest.raises(InputError, match="Restart Slicer"):
        dependencies.check_ready()


def test_a_failure_names_its_real_cause(wheels, monkeypatch):
    write_wheel(wheels, "autovoi_tiny", "1", tag="cp27-cp27m-win32")
    with pytest.raises(InputError, match="no ready-built version for this computer"):
        dependencies.install(["autovoi_tiny"], lambda *_: None)
    with socket.socket() as refusing:  # bound, and not listening
        refusing.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PIP_FIND_LINKS", f"http://127.0.0.1:{refusing.getsockname()[1]}/")
        monkeypatch.setenv("PIP_RETRIES", "1")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        with pytest.raises(InputError, match="cannot be reached"):
            dependencies.install(["autovoi_tiny"], lambda *_: None)


def test_first_use_installs_all_that_the_engine_needs_and_slicer_lacks():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    bundled_or_terminal_only = re.compile("numpy|scipy|SimpleITK|vtk|pydicom|tqdm")
    needed = {text for text in project["dependencies"] if not bundled_or_terminal_only.match(Requirement(text).name)}
    assert set(dependencies.REQUIRED.values()) == needed
    assert set((dependencies.DICOM | dependencies.DICOM_EXPORT).values()) <= set(
        project["optional-dependencies"]["dicom"]
    )


def test_the_oldest_versions_that_are_admitted_can_work_together():
    """`make test-oldest` runs the engine on them."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    oldest = dict(text.split(">=") for text in project["dependencies"] + project["optional-dependencies"]["dicom"])
    assert Version(oldest["pynrrd"]) >= Version("1.1") and Version(oldest["filelock"]) < Version("4")
    (needed,) = (own for own in map(Requirement, importlib.metadata.requires("highdicom")) if own.name == "pydicom")
    assert oldest["pydicom"] in needed.specifier
