"""Editing a bundle by hand: erase fibres, keep only some, or add those that are missing.

An edit is a place and not a list of fibres, so it can be made again after the bundle is tracked anew.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads its parts only on first use, which spares start-up time
from numpy.typing import ArrayLike

from autovoi.bundles.bundle import Bundle, Tracked, statistics
from autovoi.bundles.cleaning import cropped
from autovoi.bundles.occupancy import meets
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid, transform
from autovoi.core.parameters import Settings
from autovoi.core.regions import Region, Rule, frame_around, vector
from autovoi.core.statuses import FINE, NOT_ABSENCE, Outcome, Status
from autovoi.core.work import Progress, Work
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.models.deconvolution import why_no_crossings
from autovoi.planning.lesions.distances import NEARNESS_COLUMNS, POINT_DISTANCES, with_nearness, with_other_sides
from autovoi.planning.lesions.lesion import Lesion
from autovoi.tracking.tractography import Selection
from autovoi.tractometry.deviations import assessed
from autovoi.tracts.completeness import Extent, extent_of
from autovoi.tracts.protocols import Protocol, Role, mask_of
from autovoi.tracts.status import FEW_FIBRES
from autovoi.vois.reconstruction import tractography_for

_CELL_MM, _MOST_CELLS = 0.2, 1000  # a drawing's fineness, and the limit along a side that keeps a large one quick
_ENDLESS_MM = 1e4  # deeper than any head
_ADDING_SEEDS = 3000  # enough that a branch which 1 seed in 50 reaches is filled
_FEWEST_ADDED, _MOST_ADDED_SHARE = 50, 0.1  # more would outweigh the bundle in its measures
_LEAST_COSINE = 0.8  # to the bundle's own direction: 37 degrees
_LEAST_JOINED = 0.5  # of the bundle's length. Callosal fibres run with the corticospinal tract for over a third
_SAME_END_MM = 0.05  # far above the rounding of a saved scene, and far below the distance between two fibres' ends
_OF_THE_FIBRES = (Status.OK, Status.NO_FIBRES, Status.NOT_FOUND, Status.FEW_FIBRES, Status.INCOMPLETE)
"""The statuses that an edit can change. The others are about the scan or the registration."""


@dataclass(frozen=True, eq=False)
class FibreEdit:
    """One change to a bundle, for `edit_fibres`. Make it with `FibreEdit.erase`, `keep` or `add`."""

    kind: str
    points_ras: np.ndarray
    radius_mm: float = 0.0
    normal_ras: np.ndarray | None = None
    depth_mm: float | None = None
    eye_ras: np.ndarray | None = None

    @classmethod
    def erase(
        cls,
        points_ras: ArrayLike,
        normal_ras: ArrayLike,
        *,
        radius_mm: float = 2.0,
        depth_mm: float | None = None,
        eye_ras: ArrayLike | None = None,
    ) -> "FibreEdit":
        """Remove the fibres under a stroke.

        Args:
            points_ras: The stroke: (n, 3) points in one plane, in world RAS millimetres.
            normal_ras: The direction that this plane faces.
            radius_mm: Half of the stroke's width.
            depth_mm: The thickness of the slab about the plane that it reaches. By default it goes right through.
            eye_ras: The point from which it was seen, for a view in perspective.
        """
        radius = float(vector(radius_mm, 1, "radius_mm", positive=True)[0])
        return cls("erase", _points(points_ras, 1), radius, *_view(normal_ras, depth_mm, eye_ras))

    @classmethod
    def keep(
        cls,
        points_ras: ArrayLike,
        normal_ras: ArrayLike,
        *,
        depth_mm: float | None = None,
        eye_ras: ArrayLike | None = None,
    ) -> "FibreEdit":
        """Keep only the fibres that pass through an outline.

        Args:
            points_ras: Its corners: (n, 3) points in one plane, in world RAS millimetres.
            normal_ras: The direction that this plane faces.
            depth_mm: The thickness of the slab about the plane that it reaches. By default it goes right through.
            eye_ras: The point from which it was seen, for a view in perspective.
        """
        return cls("keep", _points(points_ras, 3), 0.0, *_view(normal_ras, depth_mm, eye_ras))

    @classmethod
    def add(cls, point_ras: ArrayLike, *, radius_mm: float = 3.0) -> "FibreEdit":
        """Track from a point, with no corridor, and add the fibres that join the bundle.

        Args:
            point_ras: In the part that is missing, in world RAS millimetres.
            radius_mm: Of the ball around it that is seeded.
        """
        radius = float(vector(radius_mm, 1, "radius_mm", positive=True)[0])
        return cls("add", np.array([vector(point_ras, 3, "point_ras")]), radius)


def _points(points_ras: ArrayLike, fewest: int) -> np.ndarray:
    try:
        points = np.atleast_2d(np.array(points_ras, float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (3,) or len(points) < fewest or not np.isfinite(points).all():
        raise InputError(f"A drawing needs {fewest} or more points, each of 3 finite numbers. Draw it again.")
    return points


def _view(
    normal_ras: ArrayLike, depth_mm: float | None, eye_ras: ArrayLike | None
) -> tuple[np.ndarray, float | None, np.ndarray | None]:
    normal = vector(normal_ras, 3, "normal_ras")
    if not normal.any():
        raise InputError("normal_ras is zero. Give the direction that the drawing's plane faces.")
    depth = None if depth_mm is None else float(vector(depth_mm, 1, "depth_mm", positive=True)[0])
    return normal, depth, None if eye_ras is None else vector(eye_ras, 3, "eye_ras")


def _drawn_cells(edit: FibreEdit, path: np.ndarray) -> Region:
    """The drawing as a region, in the frame of its plane. `path` is (n, 2)."""
    cell = max(_CELL_MM, (np.ptp(path, axis=0).max() + 2 * edit.radius_mm) / _MOST_CELLS)
    low, high = path.min(axis=0) - edit.radius_mm - cell, path.max(axis=0) + edit.radius_mm + cell
    xs, ys = (np.arange(start, stop + cell, cell) for start, stop in zip(low, high, strict=True))
    cells = np.zeros((len(xs), len(ys)), bool)
    if edit.kind == "erase":
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
        places = np.append(np.arange(0, along[-1], cell / 2), along)
        dots = np.array([np.interp(places, along, axis) for axis in ((path - low) / cell).T])
        cells[tuple(np.rint(dots).astype(int))] = True
        cells = scipy.ndimage.distance_transform_edt(~cells, cell) <= edit.radius_mm
    else:  # a cell is inside if an odd number of edges pass below it
        for (x0, y0), (x1, y1) in zip(path, np.roll(path, -1, axis=0), strict=True):
            if len(columns := np.flatnonzero((x0 <= xs) != (x1 <= xs))):
                cells[columns] ^= ys > (y0 + (xs[columns] - x0) * (y1 - y0) / (x1 - x0))[:, None]
    affine = np.diag([cell, cell, edit.depth_mm or _ENDLESS_MM, 1])
    affine[:2, 3] = low
    return Region(Grid((*cells.shape, 1), affine), cells[..., None])


def _under(edit: FibreEdit, fibres: Streamlines) -> np.ndarray:
    """Which fibres meet a drawing. A projection keeps lines straight, so whole steps are tested as for any region."""
    assert edit.normal_ras is not None
    to_plane = np.eye(4)
    to_plane[:3, :3] = frame_around(edit.normal_ras).T
    to_plane[:3, 3] = -to_plane[:3, :3] @ edit.points_ras.mean(axis=0)
    points = transform(to_plane, fibres.points_ras)
    if edit.eye_ras is not None:
        eye = transform(to_plane, edit.eye_ras)
        if abs(eye[2]) < _CELL_MM:
            raise InputError("eye_ras lies in the drawing's plane. Give the point that it was seen from.")
        distances = (eye[2] - points[:, 2]) / eye[2]  # 1 in the plane, and negative behind the eye
        points[:, :2] = eye[:2] + (points[:, :2] - eye[:2]) / np.maximum(distances, 1e-3)[:, None]
        points[distances <= 0, 2] = _ENDLESS_MM**2
    return meets(Streamlines(points, fibres.offsets), _drawn_cells(edit, transform(to_plane, edit.points_ras)[:, :2]))


@dataclass(frozen=True, eq=False)
class Choice:
    """Which fibres of a bundle were kept in another program. It knows each fibre by its two ends."""

    ends: np.ndarray
    kept: np.ndarray


UNREPEATABLE = Choice(np.empty((0, 6), np.float32), np.empty(0, bool))
Edit = FibreEdit | Choice


def _ends(fibres: Streamlines) -> np.ndarray:
    return fibres.points_ras[fibres.runs - [0, 1]].reshape(-1, 6)


def _matches(ends: np.ndarray, fibres: Streamlines) -> np.ndarray:
    """For each fibre, its place in `ends`, or -1."""
    if not len(ends) or not len(fibres):
        return np.full(len(fibres), -1)
    distances, places = scipy.spatial.KDTree(ends).query(_ends(fibres))
    return np.where(distances <= _SAME_END_MM, places, -1)


def adopted(tracked: Tracked, fibres: Streamlines) -> tuple[Tracked, Choice]:
    """`fibres` as another program left those of `tracked`. Moving, cutting or adding any is `UNREPEATABLE`."""
    before = tracked.fibres
    found = _matches(_ends(before), fibres)
    is_subset = (
        (found >= 0).all() and len(fibres) <= len(before) and np.array_equal(before.counts[found], fibres.counts)
    )
    if not is_subset or not np.allclose(before.take(found).points_ras, fibres.points_ras, rtol=0, atol=_SAME_END_MM):
        return Tracked.given(fibres), UNREPEATABLE
    rejections = tracked.rejections + Counter(erased=len(before) - len(fibres))
    choice = Choice(_ends(before), np.isin(np.arange(len(before)), found))
    return Tracked(fibres, tracked.stops[found], rejections), choice


class DoesNotApply(InputError):
    """An edit cannot be made to these fibres."""


def settings_of(results: Bundles, name: str) -> Settings:
    """Those that track a bundle with the model that it was made by. If the scan no longer allows that, it raises."""
    as_made = {"model": results.model_of(name) or results.settings.model} | results.own_tracking.get(name, {})
    settings = results.settings.changed(as_made)
    if settings.model == "crossing":
        check_crossings(results.analysis, name)
    return settings


def check_crossings(analysis: Analysis, name: str) -> None:
    """For a bundle that followed crossing fibres, and must not be tracked on the tensors unsaid."""
    if why_no_crossings(analysis.scan):
        raise InputError(
            f"{name} cannot be tracked as before: it follows crossing fibres, and the diffusion signal is no longer "
            "at hand. Put the scan's files back and open the scene again, or find all tracts or bundles anew, on the "
            "tensors. Erasing fibres needs no signal."
        )


def _course(results: Bundles, name: str, fibres: Streamlines) -> tuple[np.ndarray, np.ndarray, float]:
    """A bundle's voxels, the mean outer product of its directions in each, and its length.

    A tract with no fibres has those of its corridor.
    """
    grid, protocol = results.dti.grid, results.protocol_of(name)
    if len(fibres):
        sample = fibres.thinned(2000)
        places, steps, length_mm = grid.voxels_at(sample.points_ras), sample.steps, np.median(sample.lengths_mm)
    elif protocol and protocol.prior and protocol.prior.orientation and protocol.course:
        places = np.flatnonzero(mask_of(protocol.of_role(Role.CORRIDOR), results.dti))
        steps = protocol.prior.orientation.at(grid.centres_ras(places))
        length_mm = Streamlines.of([protocol.course.line_ras]).lengths_mm[0]
    else:
        raise DoesNotApply(f"{name} has no fibres that others could join. Pick a new bundle there instead.")
    units = steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-9)
    voxels, which, counts = np.unique(places, return_inverse=True, return_counts=True)
    products = [np.bincount(which, units[:, a] * units[:, b]) / counts for a in range(3) for b in range(3)]
    return voxels, np.column_stack(products).reshape(-1, 3, 3), float(length_mm)


def _from_point(results: Bundles, name: str, edit: FibreEdit, work: Work) -> Tracked:
    dti, protocol = results.dti, results.protocol_of(name)
    settings = results.analysis.with_model(settings_of(results, name), bool(protocol and protocol.is_guided))[0]
    tractography = tractography_for(results.analysis, settings, work)
    distances = np.linalg.norm(dti.grid.centres_ras(dti.voxels) - edit.points_ras, axis=1)
    near = distances <= max(edit.radius_mm, np.linalg.norm(dti.grid.spacing) / 2)
    voxels = tractography.usable(dti.voxels[near])
    if not len(voxels):
        raise DoesNotApply("No fibre can start there. Choose a point in the white matter.")
    seeds = tractography.seeds(voxels, max(_ADDING_SEEDS // len(voxels), 1))
    return tractography.track(seeds, Selection(), work, counted=False)


def _joining(results: Bundles, name: str, fibres: Streamlines, edit: FibreEdit, work: Work) -> Tracked:
    """The fibres from a point that run with the bundle, each cut where it finally leaves that."""
    voxels, directions, length_mm = _course(results, name, fibres)
    found = _from_point(results, name, edit, work)
    if not len(lines := found.fibres):
        return found
    places, steps = results.dti.grid.voxels_at(lines.points_ras), lines.steps
    rows, step_mm = np.minimum(np.searchsorted(voxels, places), len(voxels) - 1), np.linalg.norm(steps, axis=1)
    agreement = np.einsum("pa,pab,pb->p", steps, directions[rows], steps)
    with_it_mm = step_mm * ((voxels[rows] == places) & (agreement >= (_LEAST_COSINE * step_mm) ** 2))
    distances, allowed = np.linalg.norm(lines.points_ras - edit.points_ras, axis=1), np.zeros(len(places), bool)
    for start, stop in lines.runs[np.add.reduceat(with_it_mm, lines.offsets[:-1]) >= _LEAST_JOINED * length_mm]:
        seed, joined = start + distances[start:stop].argmin(), start + np.flatnonzero(with_it_mm[start:stop])
        if np.median(joined) > seed:  # the other side of the seed is the missing part, and stays whole
            allowed[start : joined[-1] + 1] = True
        else:
            allowed[joined[0] : stop] = True
    return found.cut_to(*cropped(lines, allowed))


def _with_added(
    results: Bundles, name: str, tracked: Tracked, edit: FibreEdit, rules: Selection, work: Work
) -> Tracked:
    if results[name].details.get("given"):
        raise DoesNotApply(f"{name} was chosen from another program's tractogram. Add the missing fibres there.")
    added = _joining(results, name, tracked.fibres, edit, work)
    if len(added.fibres) < FEW_FIBRES:  # a few in thousands turn into any tract by chance
        raise DoesNotApply(f"Hardly any fibre from there joins {name}. Choose a point nearer to it.")
    most = max(_FEWEST_ADDED, round(_MOST_ADDED_SHARE * len(tracked.fibres)))
    some = np.unique(np.linspace(0, len(added.fibres) - 1, most).astype(int))
    return Tracked.joined([tracked, rules.of(Tracked(added.fibres.take(some), added.stops[some], Counter()))])


def _judged(bundle: Bundle, protocol: Protocol | None, count: int, extent: Extent) -> Outcome:
    if bundle.status not in _OF_THE_FIBRES:
        return Outcome(bundle.status, bundle.reason)
    if not count:
        return Outcome(Status.NO_FIBRES, "Its edits and rules leave no fibre.")
    if protocol is not None and count < FEW_FIBRES:
        return Outcome(Status.FEW_FIBRES, f"Too few fibres for reliable measures. {NOT_ABSENCE}")
    if protocol is not None and (shortfall := extent.shortfall(protocol.end_names)):
        return Outcome(Status.INCOMPLETE, f"{shortfall} {NOT_ABSENCE}")
    return FINE


def beside(bundle: Bundle, lesion: Lesion | None, work: Work) -> Bundle:
    """With its distances to this lesion, in the place of any others."""
    if lesion is not None:
        return with_nearness([bundle], lesion, work)[0]
    details = {name: value for name, value in bundle.details.items() if name not in NEARNESS_COLUMNS}
    values = {name: values for name, values in bundle.point_values.items() if name != POINT_DISTANCES}
    return replace(bundle, details=details, point_values=values)


def with_fibres(results: Bundles, name: str, tracked: Tracked, work: Work) -> Bundles:
    """With other fibres for one bundle, which is measured and judged again, and marked as edited."""
    bundle, protocol, dti = results[name], results.protocol_of(name), results.dti
    extent = extent_of(protocol, tracked.fibres, dti) if protocol and protocol.is_guided else Extent()
    # A yield means nothing once there are fibres from other seeds.
    is_comparable = bundle.details.get("yield") is not None and tracked.seeds == bundle.tracked.seeds
    anew = extent.row() | {"yield": len(tracked.fibres) / tracked.seeds if is_comparable else None}
    details = {column: anew.get(column, value) for column, value in bundle.details.items()} | {"edited": True}
    outcome = _judged(bundle, protocol, len(tracked.fibres), extent) if tracked is not bundle.tracked else bundle
    edited = replace(
        bundle,
        tracked=tracked,
        statistics=statistics(tracked, dti, results.settings.reported),
        details=details,
        status=outcome.status,
        reason=outcome.reason,
        point_values={},
    )
    edited = beside(edited, results.lesion, work)
    items = tuple(edited if other is bundle else other for other in results)
    names = list(dict.fromkeys([*results.edited_tracts, bundle.name]))
    items = items if results.lesion is None else with_other_sides(items)
    results = replace(results, items=items, chosen=results.chosen | {"edited_tracts": names})
    return assessed(results, work, [bundle.name])


def with_edits(
    results: Bundles, name: str, edits: Sequence[Edit], rules: Sequence[Rule], work: Work, *, are_met: bool = False
) -> Bundles:
    """One bundle with `rules` applied, unless they `are_met`, and then `edits` in their order.

    Added fibres must meet the rules too. It raises `DoesNotApply`.
    """
    selection = Selection(rules=rules)
    tracked = results[name].tracked if are_met else selection.of(results[name].tracked)
    with work.stage("Editing"):
        for edit in edits:
            if isinstance(edit, Choice):
                found = _matches(edit.ends, tracked.fibres)
                if not len(edit.ends) or (found < 0).any():
                    raise DoesNotApply(f"{name} was edited elsewhere, and now has fibres that were not seen there.")
                tracked = tracked.keeping(edit.kept[found], "erased")
            elif edit.kind == "add":
                tracked = _with_added(results, name, tracked, edit, selection, work)
            else:
                tracked = tracked.keeping(_under(edit, tracked.fibres) == (edit.kind == "keep"), "erased")
        return with_fibres(results, name, tracked, work)


def edit_fibres(
    bundles: Bundles, name: int | str, *edits: FibreEdit, threads: int | None = None, progress: Progress | None = None
) -> Bundles:
    """New results with one bundle edited, measured again, and marked as edited in the table and the report.

    Args:
        bundles: From `find_tracts`, `reconstruct` or another job. They stay as they are.
        name: The bundle's name, or its VOI's number.
        edits: What to do, in order.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    if not edits or not all(isinstance(edit, FibreEdit) for edit in edits):
        raise InputError("Give one or more edits, from FibreEdit.erase, FibreEdit.keep or FibreEdit.add.")
    bundle, vois = bundles[name], bundles.used_vois
    rules = vois[bundle.voi_id].rules if vois is not None and bundle.voi_id is not None else ()
    return with_edits(bundles, bundle.name, edits, rules, Work(threads, progress))
