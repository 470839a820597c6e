import shutil

import pytest

from release.pins import MADE_IN, PINNED
from support.data import gradient_files, scan_path


@pytest.fixture
def pinned(tmp_path, monkeypatch):
    """The working folder: a copy of the pinned files, whose settings files name the copies as their inputs."""
    folder = shutil.copytree(PINNED, tmp_path / "pinned")
    for record in folder.rglob("*run.json"):
        record.write_text(record.read_text().replace(MADE_IN.as_posix(), folder.as_posix()))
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
