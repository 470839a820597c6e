import shutil

import pytest

from release.pins import MADE_IN, RELEASES, read_json
from support.data import gradient_files, scan_path


@pytest.fixture(params=RELEASES, ids=str)
def release(request):
    """Each release in turn, unless the test is marked with `only` or `for_each`."""
    return request.param


@pytest.fixture
def pinned(release, tmp_path, monkeypatch):
    """The working folder: a copy of the pinned files, whose settings files name the copies as their inputs."""
    folder = shutil.copytree(release.folder, tmp_path / MADE_IN.name)  # tables name a scan after its folder
    for archive in folder.glob("*.zip"):
        shutil.unpack_archive(archive, folder)
    for record in folder.rglob("*run*.json"):
        record.write_text(record.read_text().replace(MADE_IN.as_posix(), folder.as_posix()))
    for record in folder.glob("cohort/*/dwi/*_run.json"):  # a cohort notices that a page has lost its pictures
        for name, size in read_json(record).get("batch", {}).get("sizes", {}).items():
            if name.endswith(".html"):
                (record.parent / name).write_bytes((record.parent / name).read_bytes().ljust(size))
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def sample(pinned):
    """A folder with the sample scan as dwi.nii.gz."""
    folder = pinned / "sample"
    folder.mkdir()
    for file, kind in zip((scan_path("sample"), *gradient_files("sample")), ("nii.gz", "bvec", "bval"), strict=True):
        shutil.copyfile(file, folder / f"dwi.{kind}")
    return folder
