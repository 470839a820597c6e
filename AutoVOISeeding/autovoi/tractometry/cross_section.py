"""A tract's size from the signal: the density of fibres along its direction, summed across it.

The density is the apparent fibre density of Raffelt et al. (2012). The fibres only say where the tract runs and which
way. Each voxel's density is shared out among those in it, so their number cancels.
"""

from contextlib import suppress

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.coverage import Coverage
from autovoi.core.errors import InputError
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.jobs.analysis import Analysis
from autovoi.models.deconvolution import Distributions, response_rows, why_no_crossings
from autovoi.models.dti import DTI
from autovoi.models.gradients import dyads
from autovoi.models.sphere import degrees_of, harmonics
from autovoi.tracking.steering import axes
from autovoi.tractometry.body import Body
from autovoi.tractometry.profiles import MOST_FIBRES, sampling

_CONE_DEGREES = 35.0  # holds most of one bundle's lobe, and little of one that crosses it at 60 degrees
_SPARSE = 0.15  # of the usual length of fibre in a voxel; one with less counts in proportion, so strays add little
_SMOOTHING_NODES = 1.5  # a Gaussian's deviation of about one voxel
_STEM = slice(15, 85)  # the nodes that give the whole tract's figure; beyond them fibres end one by one


class FibreDensity:
    """Along any direction. It is 1 in the voxels of this scan that most look like one straight bundle."""

    def __init__(self, dti: DTI, distributions: Distributions | None) -> None:
        self.dti, self._distributions = dti, distributions
        if distributions is not None:
            cosines = np.linspace(np.cos(np.radians(_CONE_DEGREES)), 1, 200)
            of_degrees = np.polynomial.legendre.legvander(cosines, distributions.order).mean(axis=0)  # Funk-Hecke
            self._cones = harmonics(axes(), distributions.order) * of_degrees[degrees_of(distributions.order)]
        rows = response_rows(dti)
        self._unit = max(float(self._unscaled(rows, dti.brain_v1[rows]).mean()), 1e-30)

    @classmethod
    def of(cls, analysis: Analysis, crossing: bool, work: Work) -> "FibreDensity":
        """From the deconvolved signal if `crossing`, and otherwise, or if the signal is gone, from the tensors."""
        if crossing and why_no_crossings(analysis.scan) is None:
            with suppress(InputError):  # its file has changed, which must not keep anyone from erasing fibres
                return cls(analysis.dti, analysis.distributions(work))
        return cls(analysis.dti, None)

    def _unscaled(self, rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
        if self._distributions is not None:
            nearest = np.abs(directions @ axes().T.astype(np.float32)).argmax(axis=1)
            return np.maximum((self._distributions.coefficients[rows] * self._cones[nearest]).sum(axis=1), 0)
        # Fibres add to the diffusivity along them, over what every direction has.
        values, along = self.dti.brain_eigenvalues[rows], (self.dti.brain_tensors[rows] * dyads(directions)).sum(axis=1)
        return np.maximum(along - values[:, 2], 0) / np.maximum(values.mean(axis=1), 1e-30)

    def along(self, rows: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self._unscaled(rows, directions) / self._unit


def _bridged(values: np.ndarray, passes: np.ndarray) -> np.ndarray:
    """Of (fibres, nodes). A fibre far from an arched line leaps over nodes, and keeps its last value there."""
    last = np.maximum.accumulate(np.where(passes, np.arange(passes.shape[1]), 0), axis=1)
    goes_on = np.logical_or.accumulate(passes[:, ::-1], axis=1)[:, ::-1]
    return np.take_along_axis(values, last, axis=1) * goes_on


def cross_sections_mm2(bundle: Bundle, core: Region | None, density: FibreDensity) -> np.ndarray:
    """At each node of a bundle with fibres; NaN where the scan's edge cuts it off.

    Only the tract's usual `core` counts, if the atlas has one. A neighbour that runs beside a tract gives the same
    signal, and a wider corridor would take in more of it.
    """
    dti = density.dti
    body, (passages, line, _ends) = Body.of(bundle.fibres.thinned(MOST_FIBRES), dti), sampling(bundle)
    voxels = dti.voxels[body.rows]
    counted = np.ones(len(voxels), bool) if core is None else core.on(dti.grid).ravel()[voxels]
    volumes_mm3 = counted * density.along(body.rows, body.directions) * dti.grid.voxel_mm3
    # What one fibre stands for in each voxel. The last entry is for the -1 of a point outside the grid.
    areas_mm2 = np.zeros(dti.grid.size + 1, np.float32)
    areas_mm2[voxels] = volumes_mm3 / np.maximum(body.lengths_mm, _SPARSE * body.usual_length_mm(counted))
    passes = np.isfinite(passages[..., 0])
    of_fibres = np.zeros(passes.shape)
    of_fibres[passes] = areas_mm2[dti.grid.voxels_at(passages[passes])]
    sums = _bridged(of_fibres, passes).sum(axis=0)
    sizes = scipy.ndimage.gaussian_filter1d(sums, _SMOOTHING_NODES, mode="nearest")
    if bundle.course is not None:
        sizes[Coverage.of(bundle.fibres, bundle.course, dti).lost_nodes(line)] = np.nan
    return sizes


def of_whole_tract(sizes_mm2: np.ndarray | None) -> float | None:
    if sizes_mm2 is None or np.isnan(sizes_mm2[_STEM]).all():
        return None
    return float(np.nanmean(sizes_mm2[_STEM]))
