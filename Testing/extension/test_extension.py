import json
import os
import re
import shutil
import subprocess
import sys
import textwrap

import pytest

from standins.pythonqt import Proxy
from support.data import ROOT

MODULE = ROOT / "AutoVOISeeding"


def listed():
    return set(re.findall(r"^  (\S+\.\S+)$", (MODULE / "CMakeLists.txt").read_text(), re.MULTILINE))


def in_a_copy(tmp_path, code):
    """Run `code` in a new interpreter whose only AutoVOISeeding is a copy of the listed files."""
    for name in listed():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(MODULE / name, tmp_path / name)
    for cached in MODULE.rglob("*.nb[ic]"):  # compiled kernels, to be quick
        (tmp_path / cached.relative_to(MODULE)).parent.mkdir(exist_ok=True)
        shutil.copy2(cached, tmp_path / cached.relative_to(MODULE))
    start = f"import sys; sys.path[:0] = {[str(tmp_path), str(ROOT / 'Testing')]}\n"
    end = "\nours = [m for n, m in sys.modules.items() if n.lower().startswith('autovoi')]"
    end += f"\nassert all(m.__file__.startswith({str(tmp_path)!r}) for m in ours)"
    done = subprocess.run(
        [sys.executable, "-c", start + textwrap.dedent(code) + end],
        cwd=tmp_path,
        env=os.environ,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr.rpartition("Traceback")[2]


def test_cmake_lists_every_script_and_resource():
    files = (
        file
        for file in MODULE.rglob("*")
        if file.is_file() and not re.search("__pycache__|egg-info|py.typed|CMakeLists", str(file))
    )
    assert {file.relative_to(MODULE).as_posix() for file in files} == listed()
    assert [file.name for file in MODULE.glob("*.py")] == ["AutoVOISeeding.py"]  # Slicer loads each as a module


def test_the_module_and_its_self_test_run_from_the_listed_files(tmp_path):
    in_a_copy(
        tmp_path,
        """
        import types
        from standins import application
        app = application.start()
        app.open()
        import AutoVOISeeding
        from autovoi.tracts.atlas.folders import read_atlas
        described = AutoVOISeeding.AutoVOISeeding(types.SimpleNamespace()).parent
        assert described.categories == ["Diffusion"] and len(read_atlas(None).protocols) >= 81
        AutoVOISeeding.AutoVOISeedingTest().runTest()
        app.settle()
        """,
    )


def test_the_module_opens_without_its_packages_and_offers_to_install_them(tmp_path):
    in_a_copy(
        tmp_path,
        """
        sys.modules.update(numba=None, llvmlite=None, nibabel=None, nrrd=None)
        from standins import application
        from standins.pythonqt import Dialogs
        app = application.start()
        panel = app.open().panel
        ui = panel.input.ui
        app.settle()
        assert ui.install.visible
        Dialogs.answers.append(False)
        ui.loadSample.click()
        app.settle()
        assert all(name in Dialogs.asked[0] for name in ("numba", "nibabel", "pynrrd"))
        assert "Nothing was installed" in panel.status.ui.message.text
        """,
    )


def test_the_index_entry_and_the_extension_agree():
    entry, cmake = (
        json.loads((ROOT / "Resources" / "AutoVOISeeding.json").read_text()),
        (ROOT / "CMakeLists.txt").read_text(),
    )
    assert {"$schema", "category", "scm_url"} <= set(entry)
    assert entry["build_dependencies"] == re.findall(r"EXTENSION_DEPENDS (\w+)", cmake) == ["SlicerDMRI"]
    assert entry["scm_url"].removesuffix(".git") == re.search(r'EXTENSION_HOMEPAGE "(.*)"', cmake)[1]


def test_one_command_writes_the_address_as_the_plain_text_that_the_index_reads(tmp_path):
    for name in ("CMakeLists.txt", "Resources/AutoVOISeeding.json", "tools/set_address.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(ROOT / name, tmp_path / name)

    def complaint(url):
        command = [sys.executable, tmp_path / "tools/set_address.py", url]
        return subprocess.run(command, capture_output=True, text=True, check=False).stderr

    assert "starts with Slicer" in complaint("https://host.invalid/lab/AutoVOISeeding")
    assert "starts with https://" in complaint("git@host.invalid:lab/SlicerAutoVOISeeding.git")
    assert (tmp_path / "CMakeLists.txt").read_text() == (ROOT / "CMakeLists.txt").read_text()
    home = "https://host.invalid/lab/SlicerAutoVOISeeding"
    assert complaint(f"{home}Before/") == complaint(f"{home}.git") == ""
    assert json.loads((tmp_path / "Resources/AutoVOISeeding.json").read_text())["scm_url"] == f"{home}.git"
    written = dict(re.findall(r'set\(EXTENSION_(\w+) "(.*)"\)', (tmp_path / "CMakeLists.txt").read_text()))
    assert written["HOMEPAGE"] == home
    for picture in (written["ICONURL"], written["SCREENSHOTURLS"]):
        assert (ROOT / picture.removeprefix(f"{home}/raw/main/")).read_bytes().startswith(b"\x89PNG")


def test_the_package_carries_our_own_licence():
    cmake = (ROOT / "CMakeLists.txt").read_text().partition("find_package(Slicer")[0]
    files = dict(re.findall(r'set\(EXTENSION_(\w+)_FILE "\$\{CMAKE_CURRENT_SOURCE_DIR\}/(\S+)"\)', cmake))
    assert "Apache License" in (ROOT / files["LICENSE"]).read_text()
    assert "AutoVOISeeding" in (ROOT / files["README"]).read_text("utf-8")
    installed = r'FILES LICENSE.txt\s+DESTINATION "\$\{Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR\}/(\S+)"'
    folder = re.search(installed, (ROOT / "CMakeLists.txt").read_text())[1]
    assert "LICENSE.txt" in (MODULE / folder / "NOTICE.txt").read_text("utf-8")


def test_the_stand_ins_are_as_strict_as_pythonqt(app):
    ui = app.open().panel.input.ui
    assert isinstance(ui.loadSample, Proxy)
    with pytest.raises(TypeError):
        ui.loadSample.text()
    with pytest.raises(AttributeError):
        ui.loadSample.colour = "red"
    with pytest.raises(AttributeError, match="not confirmed"):
        ui.scan.currentText  # noqa: B018
    with pytest.raises(TypeError, match="no signal"):
        ui.loadSample.connect("clicked(int)", print)
