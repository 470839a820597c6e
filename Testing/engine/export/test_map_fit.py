"""Whether a user's map fits the scan."""

import numpy as np
import pytest
from scipy import ndimage

from autovoi.core.grid import Grid, translation
from autovoi.tractometry.maps import read_maps, with_maps
from support import anatomies


def warned(tracts, values, grid):
    findings = with_maps(tracts, read_maps({"m": (values, grid)})).findings
    return " ".join(str(one) for one in findings if one.subject == "maps" and one.severity == "warning")


def test_the_scan_s_own_maps_pass_and_so_do_those_that_show_no_anatomy(scan, tracts):
    noise = np.random.default_rng(0).normal(size=scan.fa.shape)
    ramp = 1.0 + np.indices(scan.fa.shape)[0]
    for values in (scan.fa + 0.15 * noise, ndimage.gaussian_filter(scan.fa, 1), ramp, 1.0 + (scan.fa > 0.5), noise):
        assert warned(tracts, values, scan.grid) == ""
    assert warned(tracts, *anatomies.image(scan, "t1", None, spacing=(3, 3, 4))) == ""


def test_a_map_that_is_shifted_or_mirrored_does_not_fit(scan, tracts):
    assert "up to 8 mm from there" in warned(tracts, scan.fa, Grid(scan.fa.shape, translation([0, 8, 0]) @ scan.affine))
    assert "left and right are exchanged" in warned(tracts, scan.fa[::-1], scan.grid)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_map_of_another_person_does_not_fit(scan, tracts, seed):
    """The other head is this one, bent by some 5 mm."""
    moves = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(3, *scan.fa.shape)), (0, 2, 2, 2))
    other = ndimage.map_coordinates(scan.fa, np.indices(scan.fa.shape) + moves / moves.std() * 5 / scan.grid.spacing[0])
    assert "may be of another person" in warned(tracts, other, scan.grid)
