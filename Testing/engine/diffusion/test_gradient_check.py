from dataclasses import replace

import numpy as np
import pytest

import autovoi
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.models.tensors import transformed
from autovoi.preprocess.gradient_check import find_correction
from support import phantoms
from support.data import at_hand, gradient_files, scan, scan_path

FAULTS = {
    "flip x": np.diag([-1, 1, 1]),
    "flip y": np.diag([1, -1, 1]),
    "flip z": np.diag([1, 1, -1]),
    "swap x and y": np.eye(3)[[1, 0, 2]],
    "swap x and z": np.eye(3)[[2, 1, 0]],
    "swap y and z": np.eye(3)[[0, 2, 1]],
}


@pytest.mark.parametrize("name", ["sample", "oblique", *at_hand("siemens", "philips", "straight", "tilted")])
def test_every_flip_and_swap_is_named_and_no_correct_scan_is_flagged(name):
    dti = scan(name)
    assert dti.warnings == []
    frame = phantoms.fsl_frame(dti.stored.affine)
    for fault, matrix in FAULTS.items():
        tensors = transformed(dti.dti.brain_tensors, frame @ matrix @ np.linalg.inv(frame))
        assert find_correction(DTI.build(dti.stored, dti.mask, tensors, [], Work()), frame)[0] == fault


@pytest.mark.parametrize("fault", [FAULTS["flip y"], FAULTS["swap x and z"], np.diag([1, 1, -1])[[1, 2, 0]]])
def test_a_wrong_bvec_is_corrected_only_when_asked(tmp_path, fault):
    np.savetxt(tmp_path / "wrong.bvec", fault @ np.loadtxt(gradient_files("oblique")[0]))
    right, white = scan("oblique"), scan("oblique").fa > 0.4
    warned = autovoi.load(scan_path("oblique"), bvec=tmp_path / "wrong.bvec", correct="none")
    assert "--fix-gradients" in warned.warnings[0]
    assert np.median(phantoms.angles(warned.v1[white], right.v1[white])) > 20
    fixed = autovoi.load(scan_path("oblique"), bvec=tmp_path / "wrong.bvec", fix_gradients=True)
    assert not fixed.warnings
    assert np.median(phantoms.angles(fixed.v1[white], right.v1[white])) < 0.1


def test_fixing_a_correct_scan_changes_nothing(tmp_path, swirl, swirl_dwi):
    assert phantoms.world_error(autovoi.load(swirl_dwi.save(tmp_path), fix_gradients=True), swirl[0]) < 1e-8


def test_a_field_that_cannot_tell_is_not_flagged(tmp_path):
    uniform = phantoms.cigars(np.broadcast_to([1.0, 0, 0], (16, 16, 16, 3)))
    dwi = replace(phantoms.simulate(uniform, np.eye(4), noise=5), affine=np.diag([2.0, 2, 2, 1]))
    assert autovoi.load(dwi.save(tmp_path)).warnings == []
