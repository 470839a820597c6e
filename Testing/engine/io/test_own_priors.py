"""Corridors, end regions and priors in a user's own atlas."""

import json

import nibabel as nib
import numpy as np
import pytest

from autovoi import InputError
from autovoi.jobs.settings_file import read_settings
from autovoi.output.summary import incomplete_in_words
from autovoi.tracts.atlas.folders import read_atlas

TOML = '[roi]\nbox = [{ x = [0, 20] }]\n[tract.A]\nsides = true\ncorridor = ["box"]\n'
STORED_LEFTWARD = np.array([[-2.0, 0, 0, 12], [0, 2, 0, 0], [0, 0, 2, 0], [0, 0, 0, 1]])


def save(path, values):
    nib.save(nib.Nifti1Image(np.asarray(values, np.float32), STORED_LEFTWARD), path)


def test_an_orientation_is_in_world_axes_and_is_mirrored_for_the_left(tmp_path):
    save(tmp_path / "way.nii", np.broadcast_to([3, 0, 4], (3, 3, 3, 3)))
    more = 'orientation = "way.nii"\ncentre_line = [[9, 0, 0], [9, 0, 1], [9, 0, 99]]\nend_names = ["foot", "top"]'
    (tmp_path / "atlas.toml").write_text(TOML + more)
    left, right = read_atlas(tmp_path).protocols
    assert right.prior.orientation.at(np.array([[10.0, 2, 2]]))[0] == pytest.approx([0.6, 0, 0.8], abs=0.01)
    assert left.prior.orientation.at(np.array([[-10.0, 2, 2]]))[0] == pytest.approx([-0.6, 0, 0.8], abs=0.01)
    assert left.prior.centre_line_ras[50] == pytest.approx([-9, 0, 50])
    assert left.end_names == ("foot", "top")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seeds_per_ml = 0", "must be above 0"),
        ('seeds_per_ml = "many"', "must be above 0"),
        ('end_names = ["one"]', "two names"),
        ("centre_line = [[1, 2, 3]]", "two or more different points"),
        ("centre_line = [[1, 2], [3, 4]]", "must be 3 numbers"),
        ('orientation = "flat.nii"', "3 volumes, not 1"),
        ('orientation = "zero.nii"', "no direction"),
        ('orientation = ["way.nii"]', "text in quotes"),
        ('orientaton = "way.nii"', "Did you mean 'orientation'"),
        ('[tract.B]\nseed = ["box"]\nseeds_per_ml = 9', "no effect without a corridor"),
    ],
)
def test_a_mistake_in_a_prior_is_named(tmp_path, text, message):
    save(tmp_path / "flat.nii", np.ones((3, 3, 3)))
    save(tmp_path / "zero.nii", np.zeros((3, 3, 3, 3)))
    (tmp_path / "atlas.toml").write_text(TOML + text)
    with pytest.raises(InputError, match=message):
        read_atlas(tmp_path)


def test_a_misnamed_prior_in_a_folder_is_not_dropped(tmp_path):
    (tmp_path / "T").mkdir()
    save(tmp_path / "T" / "corridor.nii", np.ones((3, 3, 3)))
    save(tmp_path / "T" / "orientations.nii", np.ones((3, 3, 3, 3)))
    with pytest.raises(InputError, match="Did you mean 'orientation'"):
        read_atlas(tmp_path)


@pytest.mark.parametrize(
    ("changes", "atlas"),
    [({}, "landmarks"), ({"format_version": 2}, None), ({"inputs": {"templates": {"path": "lab"}}}, None)],
)
def test_a_first_record_of_the_built_in_atlas_means_the_landmarks(tmp_path, changes, atlas):
    record = {"format_version": 1, "version": "0.1.0", "command": "tracts", "parameters": {}}
    (tmp_path / "run.json").write_text(json.dumps(record | changes))
    assert read_settings(tmp_path / "run.json").options.get("atlas") == atlas


def test_only_incomplete_tracts_are_told_of():
    bundles = [("CST_L", "incomplete", "Most fibres stop here."), ("CST_R", "few_fibres", "Too few.")]
    assert incomplete_in_words(bundles) == ["CST_L is incomplete. Most fibres stop here."]
