"""Whether a scan holds all of a tract, from where its fibres and the image end."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.bundles.nodes import Course, places_along
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import transform
from autovoi.models.dti import DTI

MOST_CUT = 0.2
"""Of a tract's fibres. With more that run into the image's edge, its size and its profile there are not its own."""
_LEAST_BEYOND_MM = 10.0  # of a centre line; a registration can be wrong by half of that at the brain's surface
_LEAST_BELOW_MM = 20.0  # many a clinical slab ends in the lower pons, and that loses nothing of a tract's course
_WHITE_FA = 0.25  # coherent FA, which a rim of noise does not reach
_WHITE_FACE_MM2 = 300.0  # a brain ends in cortex, so a face with more white matter than this is a cut
_MOST_FIBRES = 1000


def _is_past_the_image(points_ras: np.ndarray, dti: DTI, *, below: bool) -> np.ndarray:
    """Beyond a flat face of the brain, be that the grid's edge or the start of its padding."""
    indices = np.rint(transform(dti.grid.inverse, points_ras))
    rows, least_fa = dti.rows[:-1].reshape(dti.grid.shape)[dti.box], _WHITE_FA * dti.anisotropy_scale
    past = np.zeros(points_ras.shape[:-1], bool)
    for axis, side in enumerate(dti.box):
        voxel_mm2 = dti.grid.voxel_mm3 / dti.grid.spacing[axis]
        faces = (np.moveaxis(rows, axis, 0)[end] for end in (0, -1))
        areas = (np.count_nonzero(dti.coherent_fa[face[face >= 0]] > least_fa) * voxel_mm2 for face in faces)
        first, last = (area > _WHITE_FACE_MM2 * dti.scale**2 for area in areas)
        past |= (first and (below or axis != 2)) & (indices[..., axis] < side.start)
        past |= last & (indices[..., axis] >= side.stop)
    return past


def _beyond_mm(line_ras: np.ndarray, dti: DTI) -> float:
    """Each stretch outside the brain counts on its own, so that a small hole in the mask adds nothing to another."""
    stretches, count = scipy.ndimage.label(dti.rows[dti.grid.voxels_at(line_ras)] < 0)
    is_below = transform(dti.grid.cropped(dti.box).inverse, line_ras)[:, 2] < 0
    node_mm, total = np.linalg.norm(np.diff(line_ras, axis=0), axis=1).mean(), 0.0
    for stretch in (stretches == number for number in range(1, count + 1)):
        least_mm = _LEAST_BELOW_MM if is_below[stretch].any() else _LEAST_BEYOND_MM
        if stretch.sum() * node_mm >= least_mm * dti.scale:
            total += float(stretch.sum() * node_mm)
    return total


@dataclass(frozen=True, eq=False)
class Coverage:
    beyond_mm: float
    """Of the centre line that lies outside the scanned or masked brain, if that is more than a registration's error."""
    ends_ras: np.ndarray
    """(fibres, 2, 3), of some of the fibres."""
    is_cut: np.ndarray
    """(fibres, 2)"""

    @classmethod
    def of(cls, fibres: Streamlines, course: Course | None, dti: DTI) -> "Coverage":
        beyond_mm = 0.0 if course is None else _beyond_mm(course.line_ras, dti)
        if not len(fibres):
            return cls(beyond_mm, np.empty((0, 2, 3)), np.empty((0, 2), bool))
        points = fibres.thinned(_MOST_FIBRES).resampled(50)
        ends, outward = points[:, [0, -1]], points[:, [0, -1]] - points[:, [1, -2]]
        outward /= np.maximum(np.linalg.norm(outward, axis=-1, keepdims=True), 1e-9)
        onward = ends + 1.5 * dti.grid.spacing.max() * outward
        # Every scan cuts the brainstem's tracts off below, so that counts only if they are meant to go further.
        is_cut = _is_past_the_image(onward, dti, below=bool(beyond_mm))
        if beyond_mm:  # the edge may also be oblique, or a mask's
            is_cut |= dti.rows[dti.grid.voxels_at(onward)] < 0
        return cls(beyond_mm, ends, is_cut)

    @property
    def cut_share(self) -> float:
        return float(self.is_cut.any(axis=1).mean()) if len(self.is_cut) else 0.0

    def lost_nodes(self, line_ras: np.ndarray) -> np.ndarray:
        """Those that many fibres are cut off from. The few that reach them are the tract's edge, and not its middle."""
        places, nodes = places_along(self.ends_ras, line_ras), np.arange(len(line_ras))
        is_last = places > places[:, ::-1]
        lost = np.where(is_last[..., None], nodes > places[..., None], nodes < places[..., None])
        return (lost & self.is_cut[..., None]).any(axis=1).mean(axis=0) >= MOST_CUT
