"""The main job, with every default, on a head that the atlas was not made from."""

import numpy as np
import pytest

from support import another_head

pytestmark = pytest.mark.long
# Each bound lies between what the product gives and what an affine registration would.
LEAST_MEAN_KAPPA, LEAST_KAPPA = 0.75, 0.5
MEDIAN_MM, MOST_MM = 2.8, 7.5


def test_every_usual_tract_is_found_where_the_warp_put_it():
    found = another_head.tracts()
    assert (found.chosen["model"], found.lesion, found.warnings) == ("crossing", None, [])
    assert {tract.name: tract.status for tract in found if tract.status != "ok"} == {}
    kappas = another_head.kappas(found)
    assert len(kappas) >= 55
    assert {name: value for name, value in kappas.items() if value < LEAST_KAPPA} == {}
    assert np.mean(list(kappas.values())) > LEAST_MEAN_KAPPA


def test_a_node_of_a_profile_is_the_same_place_in_both_heads():
    errors = another_head.node_errors_mm(another_head.tracts())
    assert np.isfinite(errors).mean() > 0.98
    assert np.nanmedian(errors) < MEDIAN_MM and np.nanquantile(errors, 0.95) < MOST_MM


def test_these_bounds_fail_the_best_affine_registration():
    found = another_head.with_the_best_affine(only="CST,AF,IFO,CG,CC_body")
    kappas, errors = list(another_head.kappas(found).values()), another_head.node_errors_mm(found)
    assert min(kappas) < LEAST_KAPPA and 0.3 < np.mean(kappas) < LEAST_MEAN_KAPPA
    assert np.nanmedian(errors) > MEDIAN_MM and np.nanquantile(errors, 0.95) > MOST_MM
