import numpy as np
import pytest

import autovoi
from autovoi import InputError
from support import phantoms
from support.data import data, scan
from support.dicom import PLANES, Series, write_series


@pytest.mark.parametrize("mosaic", [False, True], ids=["slices", "mosaic"])
@pytest.mark.parametrize("plane", PLANES)
@pytest.mark.parametrize(("degrees", "reverse"), [((0, 0, 0), False), ((12, -9, 20), False), ((12, -9, 20), True)])
def test_a_series_gives_its_tensors_at_their_places(tmp_path, mosaic, plane, degrees, reverse):
    matrices, affine = phantoms.swirl(shape=(16, 18, 14), spacing=(3, 3.5, 4), degrees=degrees)
    affine[:3, 3] += (7, -20, 11)
    write_series(tmp_path, phantoms.simulate(matrices, affine), plane=plane, mosaic=mosaic, reverse=reverse)
    dti = autovoi.load(tmp_path, correct="none")
    assert np.allclose(dti.affine, affine, atol=1e-3)
    assert dti.mask.sum() > 0.9 * matrices.any(axis=(-1, -2)).sum()
    assert np.abs(dti.tensors - matrices[..., *phantoms.UPPER])[dti.mask].max() < 2e-5  # the signal was rounded


def test_several_series_are_listed_and_one_can_be_chosen(tmp_path, swirl_dwi):
    write_series(tmp_path, swirl_dwi, Series(5, "whole"), mosaic=True)
    write_series(tmp_path, swirl_dwi.padded((0, 0, 0), (0, 0, 2)), Series(77, "taller"), mosaic=True)
    with pytest.raises(InputError, match=r"several diffusion series.*--series.*5 \(whole\), 77 \(taller\)"):
        autovoi.load(tmp_path)
    dti = autovoi.load(tmp_path, series=77)
    assert "DICOM series 77" in " ".join(dti.notes)
    assert dti.mask.shape[2] == swirl_dwi.signal.shape[2] + 2


def test_siemens_own_mosaics_give_the_directions_of_their_nifti():
    dti, expected = autovoi.load(data("formats/dicom")), scan("straight")
    assert dti.grid.matches(expected.grid)
    assert np.median(phantoms.angles(dti.v1, expected.v1)[expected.fa > 0.4]) < 0.1
