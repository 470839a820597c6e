"""A mistake in an atlas or a settings file is named there, and no rule is dropped in silence."""

import json

import nibabel as nib
import numpy as np
import pytest

from autovoi import InputError, Region
from autovoi.bundles.cleaning import stopped_at
from autovoi.bundles.streamlines import Streamlines
from autovoi.jobs.settings_file import read_settings
from autovoi.tracts.atlas.folders import read_atlas

START = '[roi]\npons = [{ x = [0, 9] }]\n[tract.A]\nseed = ["pons"]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("length = [180, 20]", "shortest, longest"),
        ("length = [0.02, 0.18]", "in mm"),
        ('length = ["20", "180"]', "must be 2 numbers"),
        ('direction = "up"\nleast_along = 60', "Did you mean 0.6"),
        ("least_along = 0.6", "without a direction"),
        ('direction = "foward"', "Did you mean 'forward'"),
        ("direction = [0, 0, 0]", "points nowhere"),
        ('sides = "false"', "true or false"),
        ('exlude = ["pons"]', "Did you mean 'exclude'"),
        ('exclude = "pons"', "must be a list"),
        ('exclude = ["pon"]', "Did you mean 'pons'"),
        ("title = 3", "text in quotes"),
        ('part_of = "B"', "which is no tract"),
        ('[tracts.B]\nseed = ["pons"]', "Did you mean 'tract'"),
        ('sides = true\n[tract.A_L]\nseed = ["pons"]', "two tracts are named A_L"),
        ("[[roi.b]]\nx = [200, 300]", "outside the template"),
        ("[[roi.b]]\nx = 3", "must be 2 numbers"),
        ("[[roi.b]]\nX = [1, 2]", "Did you mean 'x'"),
    ],
)
def test_atlas_toml(tmp_path, text, message):
    (tmp_path / "atlas.toml").write_text(START + text)
    with pytest.raises(InputError, match=f"atlas.toml: .*{message}"):
        read_atlas(tmp_path)


@pytest.fixture
def tract(tmp_path):
    (tmp_path / "T").mkdir()
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2), "u1"), np.eye(4)), tmp_path / "T" / "seed.nii")
    return tmp_path / "T"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("exlude_2.nii.gz", "", "Did you mean 'exclude'"),
        ("avoid.nii", "", "starts with no role"),
        ("exclude.mha", "", "not a supported image"),
        ("tracts.json", "{}", "Did you mean 'tract.json'"),
        ("tract.json", '{"lenght": [1, 2]}', "Did you mean 'length'"),
        ("tract.json", '{"length": 5}', "must be 2 numbers"),
        ("tract.json", '{"length": [1, 2], "length": [3, 4]}', "there twice"),
    ],
)
def test_a_tracts_folder(tract, name, text, message):
    (tract / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_atlas(tract.parent)


def test_what_xtract_would_do_and_this_does_not_is_said(tract):
    for file in (tract / "wayorder", tract / "invert", tract / "._seed.nii", tract.parent / "structureList"):
        file.write_text("T 3")
    said = " ".join(map(str, read_atlas(tract.parent).findings))
    for words in ("wayorder is ignored in T", "invert is ignored in T", "counts in structureList are ignored"):
        assert words in said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"parameters": {}, "seeds": 7}, 'Move it into "parameters"'),
        ({"parameters": {}, "vois": 40, "version": "0.1.0", "outputs": []}, 'Move it into "parameters"'),
        ({"parameters": {}, "sedes": 7, "version": "0.1.0", "outputs": []}, "Did you mean 'seeds'"),
        ({"paramters": {}}, "Did you mean 'parameters'"),
        ({"parameters": []}, "must be a table"),
        ({"options": {"only": [5]}}, "must be text"),
        ({"options": {"density": "no"}}, "true or false"),
        ({"options": {"fromat": "tck"}}, "Did you mean 'format'"),
        ({"input_options": {"fix_gradients": "false"}}, "true or false"),
        ({"input_options": {"tensor_order": "mrtrx"}}, "Did you mean 'mrtrix'"),
        ({"inputs": {"maks": {"path": "m.nii"}}}, "Did you mean 'mask'"),
        ({"inputs": {"mask": "m.nii"}}, "must be written as"),
    ],
)
def test_settings(tmp_path, content, message):
    (tmp_path / "s.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=f"s.json: .*{message}"):
        read_settings(tmp_path / "s.json")


@pytest.mark.parametrize("step", [0.2, 0.5, 1, 2.5])
@pytest.mark.parametrize("thickness", [1, 4])
def test_fibres_end_in_a_stop_roi_however_thin(step, thickness):
    """Walls from z = 9.5 up and from z = -9.5 down. The seed is between them, where the fibre is shortest."""
    cells = np.zeros((9, 9, 41), bool)
    cells[:, :, 30 : 30 + thickness] = cells[:, :, 11 - thickness : 11] = True
    walls = Region.mask(cells, nib.affines.from_matvec(np.eye(3), [-4, -4, -20]))
    starts = np.random.default_rng(0).uniform(-60, -50, 40)
    lines = Streamlines.of(np.outer(np.arange(start, 50, step), [0.05, 0.1, 1]) for start in starts)
    for fibres in (lines, Streamlines.of(line[::-1] for line in lines)):
        found, kept = stopped_at(fibres, walls, np.abs(fibres.points_ras[:, 2]) < 2)
        heights = np.array([np.sort(line[[0, -1], 2]) for line in found]) * [-1, 1]
        assert kept.all()
        assert 9.5 <= heights.min() <= heights.max() <= 9.5 + min(step, thickness) + 1e-4
