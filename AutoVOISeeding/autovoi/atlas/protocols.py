"""What defines a tract: ROIs in an atlas's space, and the same ROIs once they are placed on a scan."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from autovoi.atlas.warp import Image, Warp
from autovoi.core.errors import InputError
from autovoi.core.grid import transform, with_thin_parts
from autovoi.core.names import TractName
from autovoi.core.regions import Region, Rule
from autovoi.diffusion.dti import DTI
from autovoi.vois.colours import Colour, colour_of_name


class Role(StrEnum):
    """What an ROI does to the fibres of its tract."""

    SEED = "seed"
    """They start in it. Without one, they come from the VOIs."""
    INCLUDE = "include"
    """They meet each of these."""
    ANY = "any"
    """They meet at least one of these."""
    EXCLUDE = "exclude"
    """They meet none of these."""
    STOP = "stop"
    """They are cut where they enter it."""
    WITHIN = "within"
    """They run mostly inside it."""

    @property
    def is_needed(self) -> bool:
        """Whether there can be no tract where this ROI is missing."""
        return self in (Role.SEED, Role.INCLUDE)


OPERATOR_ROLES = {"and": Role.INCLUDE, "or": Role.ANY, "not": Role.EXCLUDE}


@dataclass(frozen=True, eq=False)
class Roi:
    """The union of some regions."""

    name: str
    role: Role
    regions: tuple[Region, ...]
    covered: float = 1.0
    """Once placed, the share of it that the scan's brain holds."""


@dataclass(frozen=True, eq=False)
class Protocol:
    """A tract as data: its name, and the criteria that its fibres meet."""

    name: str
    colour: Colour
    rois: tuple[Roi, ...]
    length_mm: tuple[float, float] = (0.0, np.inf)
    direction: np.ndarray | None = None
    """A unit vector from the tract's start to its end, which orients its profile."""
    least_along: float = 0.0
    """The share of a fibre's length that must run along `direction`."""
    title: str = ""
    part_of: str = ""
    """The tract that this one is a part of, if any."""

    @classmethod
    def named(cls, name: str, rois: tuple[Roi, ...] = ()) -> "Protocol":
        return cls(name, colour_of_name(name), rois)

    @classmethod
    def of_rules(cls, name: str, seed: Region | None, rules: Sequence[Rule]) -> "Protocol":
        """With AND, OR and NOT rules as ROIs, numbered in their order."""
        rois = [] if seed is None else [Roi("seed", Role.SEED, (seed,))]
        for operator, role in OPERATOR_ROLES.items():
            regions = [rule.region for rule in rules if rule.operator == operator]
            rois += [Roi(f"{role}_{number}", role, (region,)) for number, region in enumerate(regions, 1)]
        return cls.named(name, tuple(rois))

    def of_role(self, role: Role) -> list[Roi]:
        return [roi for roi in self.rois if roi.role == role]

    @property
    def needs_vois(self) -> bool:
        return not self.of_role(Role.SEED)

    @property
    def criteria(self) -> list[object]:
        """All that its fibres depend on."""
        criteria: list[object] = [self.length_mm, self.direction, self.least_along]
        for roi in self.rois:
            criteria += [roi.role, *roi.regions]
        return criteria


def chosen_names(names: Sequence[str], only: Sequence[str] | str | None) -> list[str]:
    """`only` in any letter case, where "CST" stands for CST_L and CST_R; all `names` if it is None."""
    if only is None:
        return list(names)
    if not isinstance(only, str):
        wanted_names = list(np.atleast_1d(only))
    elif only in names:  # a name of the user's own may have a space in it
        wanted_names = [only]
    else:
        wanted_names = only.replace(",", " ").split()
    chosen: set[str] = set()
    for wanted in wanted_names:
        found = [name for name in names if name.lower() == wanted.lower()]
        found = found or [name for name in names if TractName.parse(name).base.lower() == wanted.lower()]
        if not found:
            close = difflib.get_close_matches(str(wanted), names, 1)
            guess = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"There is no tract {str(wanted)!r}.{guess} Choose from: {', '.join(names)}.")
        chosen.update(found)
    if not chosen:
        raise InputError(f"No tract was chosen. Choose from: {', '.join(names)}.")
    return [name for name in names if name in chosen]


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

    def _inside(self, region: Region) -> np.ndarray:
        """Which brain voxels are in a region. No ROI comes out thinner than a voxel, which fibres could slip past."""
        grid = region.grid
        if region.cells.size == 1:
            reach = np.maximum(0.5, 0.5 * self._voxel_mm / grid.spacing)
            return (np.abs(transform(grid.inverse, self._points)) <= reach).all(axis=1) & region.cells.all()
        inside = np.append(region.cells.ravel(), False)[grid.voxels_at(self._points)]
        if grid.spacing.min() < 0.9 * self._voxel_mm:
            dti, cells = self._dti, np.flatnonzero(region.cells)
            cells = cells[:: 1 + len(cells) // 200_000]  # an ROI that large is not thin
            touched = dti.grid.voxels_at(self._warp.from_source(grid.centres_ras(cells)))
            inside = with_thin_parts(dti.volume(inside), touched)[dti.mask]
        return inside

    def brain_voxels(self, roi: Roi) -> np.ndarray:
        """Which of the brain's voxels are in `roi`."""
        for region in roi.regions:
            if region not in self._known:
                self._known[region] = np.packbits(self._inside(region))
        packed = np.bitwise_or.reduce([self._known[region] for region in roi.regions])
        return np.unpackbits(packed, count=len(self._points)).astype(bool)

    def _covered(self, roi: Roi) -> float:
        """The share of the source's white matter in a needed ROI that lands in the scan's brain."""
        if not roi.role.is_needed:
            return 1.0
        cells = (np.append(r.cells.ravel(), False)[r.grid.voxels_at(self._landmarks)] for r in roi.regions)
        points = self._warp.from_source(self._landmarks[np.any(list(cells), axis=0)][:2000])
        return float(np.mean(self._dti.rows[self._dti.grid.voxels_at(points)] >= 0)) if len(points) else 1.0

    def place(self, protocol: Protocol) -> Protocol:
        """The protocol in the scan's space, with one mask for each ROI."""
        placed = (on_scan(roi.name, roi.role, self.brain_voxels(roi), self._dti) for roi in protocol.rois)
        rois = tuple(replace(new, covered=self._covered(old)) for old, new in zip(protocol.rois, placed, strict=True))
        direction = None if protocol.direction is None else self._warp.direction_from_source(protocol.direction)
        low, high = protocol.length_mm
        return replace(protocol, rois=rois, direction=direction, length_mm=(low / self._scale, high / self._scale))


def on_scan(name: str, role: Role, brain_voxels: np.ndarray, dti: DTI) -> Roi:
    return Roi(name, role, (Region.mask(dti.volume(brain_voxels), dti.affine),))


def mask_of(rois: Sequence[Roi], dti: DTI) -> np.ndarray:
    """The union of ROIs that are in the scan's space, on its grid."""
    mask = np.zeros(dti.grid.shape, bool)
    for roi in rois:
        for region in roi.regions:
            mask |= region.on(dti.grid)
    return mask


def with_masks(protocol: Protocol, masks: Mapping[str, np.ndarray], dti: DTI) -> Protocol:
    """The protocol with these ROIs, each named after its role, as in "include: pons". Empty ones are left out."""
    rois, covered = [], {roi.name: roi.covered for roi in protocol.rois}
    for title, mask in masks.items():
        role = next((role for role in Role if title.lower().startswith(role)), None)
        if role is None:
            raise InputError(f"The ROI {title!r} has no role. Start its name with one of: {', '.join(Role)}.")
        name = title.partition(":")[2].strip() or title
        if mask.any():
            rois.append(Roi(name, role, (Region.mask(mask, dti.affine),), covered.get(name, 1.0)))
    if not any(roi.role.is_needed for roi in rois):
        raise InputError(f"{protocol.name} has neither a seed nor an include ROI. Paint one.")
    return replace(protocol, rois=tuple(rois))
