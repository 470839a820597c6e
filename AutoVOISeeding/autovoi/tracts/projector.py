"""Carrying protocols from a source's space on to a scan."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy  # loads scipy.spatial only on first use, which spares start-up time

from autovoi.core.grid import transform, with_thin_parts
from autovoi.core.kernels import kernel
from autovoi.core.regions import Region
from autovoi.models.dti import DTI
from autovoi.registration.warp import Image, Warp
from autovoi.tracts.protocols import LEAST_COVERED, Orientation, Prior, Protocol, Roi, Role, on_scan


@kernel()
def _in_cells(cells: np.ndarray, m: np.ndarray, points: np.ndarray, inside: np.ndarray) -> None:
    for n in range(len(points)):
        a, b, c = points[n, 0], points[n, 1], points[n, 2]
        x = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3] + 0.5
        y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3] + 0.5
        z = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3] + 0.5
        if 0 <= x < cells.shape[0] and 0 <= y < cells.shape[1] and 0 <= z < cells.shape[2]:
            inside[n] = cells[int(x), int(y), int(z)]


def holds(region: Region, points: np.ndarray) -> np.ndarray:
    """Whether each of (n, 3) points is in a region."""
    inside = np.zeros(len(points), bool)
    _in_cells(region.cells, region.grid.inverse, np.ascontiguousarray(points, np.float32), inside)
    return inside


class Projector:
    """Carries ROIs from a source's space on to the brain voxels of a scan."""

    def __init__(self, dti: DTI, warp: Warp, source: Image) -> None:
        self._dti, self._warp = dti, warp
        brain = np.flatnonzero(source.mask & (source.values > 0.2))
        self._landmarks = source.grid.centres_ras(brain[:: 1 + len(brain) // 50_000])
        self._points = warp.to_source(dti.grid.centres_ras(dti.voxels)).astype(np.float32)
        self._scale = float(np.linalg.det(warp.affine)) ** (1 / 3)
        self._voxel_mm = dti.grid.spacing.max() * self._scale
        self._known: dict[Region, np.ndarray] = {}

    def _inside(self, region: Region, may_be_thin: bool) -> np.ndarray:
        """Which brain voxels are in a region. No ROI comes out thinner than a voxel, which fibres could slip past."""
        grid = region.grid
        if region.cells.size == 1:
            reach = np.maximum(0.5, 0.5 * self._voxel_mm / grid.spacing)
            return (np.abs(transform(grid.inverse, self._points)) <= reach).all(axis=1) & region.cells.all()
        inside = holds(region, self._points)
        if may_be_thin and grid.spacing.min() < 0.9 * self._voxel_mm:
            dti, cells = self._dti, np.flatnonzero(region.cells)
            cells = cells[:: 1 + len(cells) // 200_000]  # an ROI that large is not thin
            touched = dti.grid.voxels_at(self._warp.from_source(grid.centres_ras(cells)))
            inside = with_thin_parts(dti.volume(inside), touched)[dti.mask]
        return inside

    def brain_voxels(self, roi: Roi) -> np.ndarray:
        """Which of the brain's voxels are in `roi`."""
        for region in roi.regions:
            if region not in self._known:
                self._known[region] = np.packbits(self._inside(region, not roi.role.is_thick))
        packed = np.bitwise_or.reduce([self._known[region] for region in roi.regions])
        return np.unpackbits(packed, count=len(self._points)).astype(bool)

    def _in_brain(self, source_points: np.ndarray) -> np.ndarray:
        return self._dti.rows[self._dti.grid.voxels_at(self._warp.from_source(source_points))] >= 0

    @cached_property
    def _landmarks_in_brain(self) -> np.ndarray:
        return self._in_brain(self._landmarks)

    def _covered(self, roi: Roi) -> float:
        """The share of the source's white matter in a needed ROI that lands in the scan's brain."""
        if not roi.role.is_needed:
            return 1.0
        in_roi = np.any([holds(region, self._landmarks) for region in roi.regions], axis=0)
        return float(self._landmarks_in_brain[in_roi].mean()) if in_roi.any() else 1.0

    @cached_property
    def _from_source(self) -> np.ndarray:
        """For each brain voxel, the matrix that takes a direction of the source to the scan, up to its length."""
        centres, reach = self._dti.grid.centres_ras(self._dti.voxels), 4 * self._dti.scale
        x, y, z = (self._warp.to_source(centres + reach * axis).astype(np.float32) - self._points for axis in np.eye(3))
        return np.stack([np.cross(y, z), np.cross(z, x), np.cross(x, y)], axis=1)  # the Jacobian's adjugate

    def _orientation(self, source: Orientation, rows: np.ndarray) -> Orientation:
        """For the brain's voxels `rows`."""
        vectors = source.at(self._points[rows])
        turned = np.einsum("nij,nj->ni", self._from_source[rows], vectors)
        turned *= (np.linalg.norm(vectors, axis=1) / np.maximum(np.linalg.norm(turned, axis=1), 1e-20))[:, None]
        return Orientation.at_voxels(turned, self._dti.voxels[rows], self._dti.grid)

    def _prior(self, prior: Prior, corridor: np.ndarray) -> Prior:
        dti = self._dti
        return replace(
            prior,
            orientation=prior.orientation and self._orientation(prior.orientation, np.flatnonzero(corridor)),
            core=prior.core and Region.mask(dti.volume(holds(prior.core, self._points)), dti.affine),
            centre_line_ras=None if prior.centre_line_ras is None else self._warp.from_source(prior.centre_line_ras),
        )

    def _with_stump(self, roi: Roi, voxels: np.ndarray, line: np.ndarray, corridor: np.ndarray) -> np.ndarray:
        """An end region that the scan cuts off, with the last stretch of the corridor that it does hold."""
        nodes = line if roi.role == Role.START else line[::-1]
        in_brain = np.flatnonzero(self._in_brain(nodes))
        if not len(in_brain) or not 0 < in_brain[0] < 0.6 * len(nodes):
            return voxels
        rows = np.flatnonzero(corridor)
        nearest = scipy.spatial.KDTree(nodes).query(self._points[rows])[1]
        voxels = voxels.copy()
        voxels[rows[nearest <= in_brain[0] + 0.06 * len(nodes)]] = True
        return voxels

    def place(self, protocol: Protocol) -> Protocol:
        """The protocol in the scan's space, with one mask for each ROI."""
        corridor = np.zeros(len(self._points), bool)
        for roi in protocol.of_role(Role.CORRIDOR):
            corridor |= self.brain_voxels(roi)
        prior = protocol.prior and self._prior(protocol.prior, corridor)
        line = protocol.prior.centre_line_ras if protocol.prior else None
        rois = []
        for roi in protocol.rois:
            voxels, covered = self.brain_voxels(roi), self._covered(roi)
            if roi.role in (Role.START, Role.END) and covered < LEAST_COVERED and line is not None:
                voxels = self._with_stump(roi, voxels, line, corridor)
            rois.append(replace(on_scan(roi.name, roi.role, voxels, self._dti), covered=covered))
        direction = None if protocol.direction is None else self._warp.direction_from_source(protocol.direction)
        low, high = protocol.length_mm
        return replace(
            protocol,
            rois=tuple(rois),
            prior=prior,
            direction=direction,
            length_mm=(low / self._scale, high / self._scale),
        )
