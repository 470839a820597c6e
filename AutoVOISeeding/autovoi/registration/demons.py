"""Registration of scalar images: rigid and then affine with SimpleITK, then diffeomorphic demons.

Both images are first resampled on upright grids, so storage order, padding and slab tilt do not reach the
optimiser. ITK's physical space is used as RAS here; only transforms read from files are LPS.
"""

from typing import Any

import numpy as np
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from autovoi.core.filters import smoothed
from autovoi.core.grid import Grid, translation
from autovoi.core.interpolation import interpolate
from autovoi.core.work import Work
from autovoi.registration.demons_steps import iterated
from autovoi.registration.warp import Image, Warp, points_of, turn_degrees, upright_grid

_VOXELS_ACROSS = 56  # 2 mm for an adult's brain
_MOST_DISTORTION = 1.8  # of an affine's longest axis against its shortest; heads differ by far less
_USUAL_TURN_DEGREES = 45  # a head coil allows no more
_LEVELS = ((3, 30), (2, 30), (1, 20))  # coarseness, and iterations of demons
# Rotation vectors in degrees. Half turns are tried too: a brain fits the template fairly well back to front, with left
# and right exchanged, so a header that is wrong in that way must be found out and not half fitted.
_TURNS = [np.zeros(3), *(180 * np.eye(3)[::-1]), *(25 * sign * axis for axis in np.eye(3) for sign in (1, -1))]
_PARTIAL = 0.07  # healthy brains' sizes by volume and by length differ by less
# In brain sizes: where the centre of a hemisphere, or of a slab, lies from that of the whole.
_OFFSETS = 0.2 * np.array([(0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 0, 1), (0, 0, -1)])


def to_itk(values: np.ndarray, grid: Grid) -> Any:
    """An image on an upright grid; (X, Y, Z, 3) values give a vector image."""
    image = sitk.GetImageFromArray(np.ascontiguousarray(values.swapaxes(0, 2)), isVector=values.ndim == 4)
    image.SetSpacing(grid.spacing.tolist())
    image.SetOrigin(grid.affine[:3, 3].tolist())
    return image


def from_itk(image: Any) -> np.ndarray:
    return sitk.GetArrayFromImage(image).swapaxes(0, 2)


def working_grid(image: Image, coarseness: float = 1.0) -> Grid:
    spacing = coarseness * image.centre_and_size()[1] / _VOXELS_ACROSS
    return upright_grid(image.mask, image.grid, spacing, margin=3)


def _optimise(fixed: Image, moving: Image, start: np.ndarray, rigid: bool, steps: int) -> tuple[float, np.ndarray]:
    """Maximise the correlation inside the fixed brain only, so that a slab matches the part that it covers."""
    # In units of the brain's radius and from its centre, every parameter moves the image about equally.
    centre, size = fixed.centre_and_size()
    to_units = np.diag([*[2.5 / size] * 3, 1]) @ translation(-centre)
    fixed_grid, moving_grid = (Grid(image.grid.shape, to_units @ image.grid.affine) for image in (fixed, moving))
    first = to_units @ start @ np.linalg.inv(to_units)
    change = sitk.Euler3DTransform() if rigid else sitk.AffineTransform(3)
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfThreads(1)  # its sums would otherwise depend on the machine
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsCorrelation()
    method.SetMetricFixedMask(to_itk(fixed.mask.astype(np.uint8), fixed_grid))
    method.SetInterpolator(sitk.sitkLinear)
    spacing = float(fixed_grid.spacing[0])
    method.SetOptimizerAsRegularStepGradientDescent(0.5 * spacing, 0.01 * spacing, steps, 0.6, 1e-12)
    method.SetMovingInitialTransform(sitk.AffineTransform(first[:3, :3].ravel().tolist(), first[:3, 3].tolist()))
    method.SetInitialTransform(change, inPlace=True)
    try:
        method.Execute(to_itk(fixed.values, fixed_grid), to_itk(moving.values, moving_grid))
    except RuntimeError:  # the images drifted apart
        return 0.0, start
    found = translation(change.GetTranslation())
    found[:3, :3] = np.reshape(change.GetMatrix(), (3, 3))
    return -method.GetMetricValue(), np.linalg.inv(to_units) @ first @ found @ to_units


def _level(image: Image, coarseness: float, *, surround: int) -> Image:
    """A smooth, coarse copy. Empty space around a moving image keeps every fixed point inside it."""
    grid = upright_grid(image.mask, image.grid, coarseness * image.centre_and_size()[1] / _VOXELS_ACROSS, surround)
    coarse = image.on(grid)
    return Image(smoothed(coarse.values, 0.5), coarse.mask, grid)


def _length(image: Image) -> float:
    """Along the brain's longest axis, which neither a slab nor a lost hemisphere shortens much."""
    points = image.grid.centres_ras(np.flatnonzero(image.mask)[::7])
    along = points @ np.linalg.eigh(np.cov(points.T))[1][:, -1]
    return float(np.ptp(np.quantile(along, [0.002, 0.998])))


def _starts(fixed: Image, moving: Image) -> list[np.ndarray]:
    (fixed_centre, fixed_size), (moving_centre, moving_size) = fixed.centre_and_size(), moving.centre_and_size()

    def start(degrees: np.ndarray, scale: float, offset: np.ndarray) -> np.ndarray:
        turn = np.eye(4)
        turn[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix() * scale
        return translation(moving_centre + offset) @ turn @ translation(-fixed_centre)

    by_volume, by_length = moving_size / fixed_size, _length(moving) / max(_length(fixed), 1e-9)
    starts = [start(degrees, by_volume, np.zeros(3)) for degrees in _TURNS]
    if abs(np.log(by_volume / by_length)) > _PARTIAL:
        # One of the two is a part of a brain, so neither its volume nor its centre is the whole's.
        starts += [start(np.zeros(3), by_length, moving_size * offset) for offset in _OFFSETS]
    return starts


def register_linear(fixed: Image, moving: Image, work: Work) -> np.ndarray:
    """The affine from the fixed world to the moving one. Several starts find a turned or partial brain."""
    pair = _level(fixed, 3.5, surround=1), _level(moving, 3.5, surround=8)
    found = work.map(lambda start: _optimise(*pair, start, True, 60), _starts(fixed, moving), counted=False)
    found.sort(key=lambda result: -result[0])

    def refined(rigid: np.ndarray) -> np.ndarray:
        affine = _optimise(*pair, rigid, False, 80)[1]
        work.report()
        affine = _optimise(_level(fixed, 2, surround=1), _level(moving, 2, surround=10), affine, False, 50)[1]
        # A mirrored or flattened fit is never right. The rigid one takes its place, and is judged by its correlation.
        return affine if np.linalg.det(affine) > 0 and np.linalg.cond(affine[:3, :3]) < _MOST_DISTORTION else rigid

    best = found[0][1]
    upright = next((rigid for _, rigid in found if turn_degrees(rigid) < _USUAL_TURN_DEGREES), best)
    if upright is best:
        return refined(best)
    # A large lesion can make a wrong pose look best in coarse images. Only the right one has the finer details too.
    return max(
        (refined(upright), refined(best)),
        key=lambda affine: correlation(fixed, moving, register_demons(fixed, moving, affine, work)),
    )


def register_demons(fixed: Image, moving: Image, affine: np.ndarray, work: Work, rough: bool = False) -> Warp:
    """Diffeomorphic demons (Vercauteren et al. 2009) after `affine`, coarse to fine. `rough` stops at the coarsest."""
    warp = Warp.linear(affine, working_grid(fixed, 4))
    for coarseness, iterations in _LEVELS[: 1 if rough else None]:
        work.report()
        grid = working_grid(fixed, coarseness)
        points = points_of(grid)
        target, source = fixed.on(grid), moving.on(grid, Warp.linear(affine, grid).to_source(points))
        start = interpolate(warp.displacement, warp.grid, points, extend=True)
        # Outside its mask the scan is unknown, not dark: show the source there, so nothing pulls at a slab's edge.
        seen = interpolate(source.values, grid, points + start)
        inside = target.mask
        gain, offset = np.std(seen[inside]) / max(np.std(target.values[inside]), 1e-9), np.mean(seen[inside])
        matched = np.where(inside, (target.values - target.values[inside].mean()) * gain + offset, seen)
        voxel_mm = float(grid.spacing[0])
        warp = Warp(affine, grid, voxel_mm * iterated(matched, source.values, start / voxel_mm, iterations, work))
    return warp


def continued(fixed: Image, moving: Image, warp: Warp, work: Work) -> Warp:
    """Demons pull against their own smoothing, so one run falls short of a large deformation. This adds another."""
    grid = working_grid(fixed)
    points = points_of(grid)
    further = register_demons(fixed, moving.on(grid, warp.to_source(points)), np.eye(4), work)
    between = points + further.moves(points)
    return Warp(warp.affine, grid, between + warp.moves(between) - points)


def correlation(fixed: Image, moving: Image, warp: Warp) -> float:
    """Pearson's r between the fixed brain and the registered image: the measure of a registration's quality."""
    target = fixed.on(working_grid(fixed, 1.5))
    seen = moving.on(target.grid, warp.to_source(points_of(target.grid))).values
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.corrcoef(target.values[target.mask], seen[target.mask])[0, 1]))
