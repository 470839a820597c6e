import numpy as np
import pytest
from scipy import stats

import autovoi
from autovoi.core import parameters
from autovoi.models.measures import MEASURES, detectability, measure, three_phase
from support.data import scan

LIMITS = np.array([[1.0, 1, 1], [1, 1, 0], [1, 0, 0]])  # isotropic, planar, linear
EXPECTED = {
    "fa": (0, 0.5**0.5, 1),
    "md": (1, 2 / 3, 1 / 3),
    "ad": (1, 1, 1),
    "rd": (1, 0.5, 0),
    "ra": (0, 0.5, 1),
    "vr": (1, 0, 0),
    "trace": (3, 2, 1),
    "cl": (0, 0, 1),
    "cp": (0, 1, 0),
    "cs": (1, 0, 0),
    "ca": (0, 1, 1),
    "aa": (0, 35.2644 / 54.7356, 1),
    "la": (0, 1, 1),
    "ma": (0, ((1 - (2 / 3) ** 0.5) / (1 - (1 / 3) ** 0.5)) ** 0.5, 1),
    "aita": (0, 1, 1),
    "kla": (0, 1, 1),
}


@pytest.mark.parametrize("name", MEASURES)
def test_each_measure_at_the_three_limits_and_without_a_tensor(name):
    assert measure(name, LIMITS) == pytest.approx(EXPECTED[name], abs=5e-3 if name == "kla" else 1e-5)
    assert measure(name, np.zeros((1, 3))) == 0
    assert (*MEASURES, *parameters.WATER_MEASURES) == parameters.MEASURES


def test_measures_equal_dipys():
    from dipy.reconst import dti

    values = np.sort(np.random.default_rng(0).uniform(0.1e-3, 3e-3, (200, 3)))[:, ::-1]
    theirs = {
        "fa": dti.fractional_anisotropy,
        "md": dti.mean_diffusivity,
        "ad": dti.axial_diffusivity,
        "rd": dti.radial_diffusivity,
    }
    theirs |= {"trace": dti.trace, "cl": dti.linearity, "cp": dti.planarity, "cs": dti.sphericity}
    theirs |= {"aita": lambda v: 1 - np.exp(-dti.geodesic_anisotropy(v))}
    for name, function in theirs.items():
        assert np.allclose(measure(name, values), function(values), rtol=1e-9, atol=0), name


def test_kla_matches_the_thesis_pair_of_thresholds():
    """Section 3.4.3 gives FA 0.363 and KLA 0.541 for one tissue boundary."""
    assert parameters.Settings(anisotropy="kla").threshold(0.363) == pytest.approx(0.541, abs=0.01)
    cigar = np.array([[1.7, 0.6, 0.6]])
    assert parameters.Settings(anisotropy="kla").threshold(measure("fa", cigar)[0]) == pytest.approx(
        measure("kla", cigar)[0], abs=1e-3
    )


def test_detectability_is_welchs_t():
    a, b = np.random.default_rng(0).normal(1, 1, 30), np.random.default_rng(1).normal(0, 2, 50)
    assert detectability(a, b) == pytest.approx(stats.ttest_ind(a, b, equal_var=False).statistic)
    assert detectability(a[:1], b) is None


def test_the_corners_of_the_three_phase_plot():
    assert np.allclose(three_phase(LIMITS), [[0.5, 0.75**0.5], [1, 0], [0, 0]])


def test_further_measures_reach_statistics_and_profiles():
    dti = scan("sample")
    result = autovoi.track(dti, dti.fa > 0.8, measures=["KLA", "cs"], seeds=1)
    assert 0.5 < result.table()[0]["kla"] < 1
    assert {"kla", "cs", "fa"} <= set(result.profiles()[0])
