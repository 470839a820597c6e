"""The hemisphere that a bundle lies in, by the scan's own midline."""

from weakref import WeakKeyDictionary

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.tract_names import Side
from autovoi.models.dti import DTI
from autovoi.registration.midline import Midline, midline_of

_PLAINLY = 0.8  # of a bundle's points. A commissure has about half on each side
_FIBRES_JUDGED = 100
_midlines: WeakKeyDictionary[DTI, Midline] = WeakKeyDictionary()


def midline(dti: DTI) -> Midline:
    """Where no plane of symmetry stands out, it is the sagittal plane through the brain's centre."""
    if dti not in _midlines:
        central = Midline(dti.grid.centres_ras(dti.voxels).mean(axis=0), np.array([1.0, 0, 0]))
        _midlines[dti] = midline_of(dti, dti.mask, np.eye(3)) or central
    return _midlines[dti]


def side_of(fibres: Streamlines, dti: DTI) -> Side | None:
    """None if they lie on both sides."""
    on_the_right = np.mean(midline(dti).right_of_mm(fibres.thinned(_FIBRES_JUDGED).points_ras) > 0)
    if on_the_right >= _PLAINLY:
        return Side.RIGHT
    return Side.LEFT if on_the_right <= 1 - _PLAINLY else None
