"""Fluid is no mass: it is the ventricles, or it fills the place of tissue that is gone, and it pushes nothing."""

import numpy as np
import scipy  # loads its parts only on first use, which spares start-up time

from autovoi.core.morphology import grown, opened, parts_touching
from autovoi.models.dti import DTI
from autovoi.registration.warp import Warp

_LARGE = 0.06
"""Of the brain, or some 85 ml. A registration bends around less, and collapses into what is left beside more."""
_OFF_CENTRE_MM = 15.0  # ventricles and atrophy are centred on the brain, however much fluid they hold
_OPEN = 0.1  # of a body's surface that lies outside the brain; a cyst has tissue all round

# Model-labelled on the built-in template, in its millimetres: the right lateral ventricle from the frontal horn through
# the atrium to the temporal horn, and then the third and the fourth.
_LATERAL = np.array(
    [(11, 21, 5), (7, 8, 14), (8, -6, 20), (14, -20, 22), (20, -32, 17), (25, -40, 9), (30, -32, -2), (30, -18, -11)]
)
_VENTRICLES = np.vstack([_LATERAL, _LATERAL * [-1, 1, 1], [(0, -10, 0), (0, -36, -26)]])
_TOUCHING_MM, _WIDEST_MM = 6.0, 20.0
_IN_THE_TEMPLATE_MM = 9.0  # how far its own lateral ventricles reach from those points
_CISTERN_MM = 4.0  # the radius of a ball that cannot pass from a ventricle into the cisterns beside it
_MOST_BEYOND = 0.3  # of a ventricle; with more, a cavity has opened into it


def missing_tissue(dti: DTI) -> np.ndarray:
    """Large bodies of fluid to one side of the brain, as after a hemispherectomy. No registration may look at them."""
    missing, centre = np.zeros(dti.grid.shape, bool), dti.grid.centres_ras(dti.voxels).mean(axis=0)
    for voxels in dti.thick_fluid:
        off_centre_mm = np.linalg.norm(dti.grid.centres_ras(voxels).mean(axis=0) - centre)
        if len(voxels) > _LARGE * len(dti.voxels) and off_centre_mm > _OFF_CENTRE_MM * dti.scale:
            missing.ravel()[voxels] = True
    return grown(missing, np.ones(3))  # with the voxels that it shares with tissue


def is_fluid(mass: np.ndarray, dti: DTI) -> bool:
    """A brain mask may have left a cavity out."""
    return bool((dti.fluid | ~dti.mask)[mass].mean() > 0.5)


def is_cavity(mass: np.ndarray, dti: DTI) -> bool:
    """Whether it is fluid that cannot be a cyst, being open to the brain's surface."""
    surface = grown(mass, np.full(3, 2)) & ~mass
    return is_fluid(mass, dti) and (~dti.mask[surface]).mean() > _OPEN


def is_ventricle(template_points: np.ndarray) -> bool:
    """Of one body of fluid, whose voxels are given in the built-in template's space."""
    touched = scipy.spatial.KDTree(template_points).query(_VENTRICLES)[0] < _TOUCHING_MM
    beyond = scipy.spatial.KDTree(_VENTRICLES).query(template_points)[0] > _WIDEST_MM
    is_centred = abs(template_points[:, 0].mean()) < _OFF_CENTRE_MM / 2
    # Hydrocephalus may reach far, but then it takes in both ventricles alike.
    return bool(touched.any() and (beyond.mean() < _MOST_BEYOND or (is_centred and touched.mean() > 0.5)))


def lateral_ventricles_ml(dti: DTI, visible: np.ndarray, to_built_in: Warp) -> float:
    """The fluid that a registration has put into the built-in template's, and the thick fluid that adjoins it: no
    registration stretches them all the way."""
    wet = visible & (dti.measure("fw") > 2 / 3 * dti.fluid_share)  # so that half of the voxels in the wall count
    points = to_built_in.to_source(dti.grid.centres_ras(np.flatnonzero(wet)))
    points[:, 0] = np.abs(points[:, 0])
    line = np.linspace(_LATERAL[:-1], _LATERAL[1:], 4).reshape(-1, 3)
    away_mm = np.full(wet.shape, np.inf)
    away_mm[wet] = scipy.spatial.KDTree(line).query(points, distance_upper_bound=_WIDEST_MM)[0]
    inside = away_mm < _IN_THE_TEMPLATE_MM
    thick = opened(away_mm < _WIDEST_MM, _CISTERN_MM, dti.grid.spacing / dti.scale)
    return float(np.count_nonzero(inside | (thick & parts_touching(thick, inside))) * dti.grid.voxel_mm3 / 1e3)
