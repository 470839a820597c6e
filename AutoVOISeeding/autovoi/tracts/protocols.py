"""What defines a tract: its ROIs and prior in an atlas's space, and the same once they are placed on a scan."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from autovoi.bundles.nodes import Course
from autovoi.core.colours import Colour
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid, bounding_box
from autovoi.core.regions import Region, Rule
from autovoi.core.tract_names import TractName
from autovoi.models.dti import DTI
from autovoi.tracts.atlas.names import colour_of_name

MIRROR = np.diag([-1.0, 1, 1, 1])
SEEDS_PER_ML = 200.0
"""For a corridor whose atlas does not say."""


def mirrored(region: Region) -> Region:
    return Region(Grid(region.grid.shape, MIRROR @ region.grid.affine), region.cells, region.flat)


@dataclass(frozen=True, eq=False)
class Orientation:
    """The direction that a tract is expected to have at each voxel, in world RAS."""

    grid: Grid
    vectors: np.ndarray
    """(X, Y, Z, 3) bytes. A length of 127 is a firm expectation, a shorter one a loose one, and zero is none."""

    @classmethod
    def of(cls, vectors: np.ndarray, grid: Grid) -> "Orientation":
        """From (X, Y, Z, 3) vectors that are at most 1 long."""
        known = np.abs(vectors).max(axis=-1) > 0
        box = bounding_box(known) if known.any() else (slice(0, 1),) * 3
        return cls(grid.cropped(box), np.round(127 * vectors[box]).astype(np.int8))

    @classmethod
    def at_voxels(cls, vectors: np.ndarray, voxels: np.ndarray, grid: Grid) -> "Orientation":
        """From such vectors for some flat voxels of `grid`."""
        if not len(voxels):
            return cls.of(np.zeros((1, 1, 1, 3)), grid)
        indices = grid.indices(voxels)
        box = grid.cropped(tuple(map(slice, indices.min(axis=0), indices.max(axis=0) + 1)))
        filled = np.zeros((*box.shape, 3), np.int8)
        filled[tuple((indices - indices.min(axis=0)).T)] = np.round(127 * vectors)
        return cls(box, filled)

    def at(self, points_ras: np.ndarray) -> np.ndarray:
        """The vector, at most 1 long, of the voxel that holds each point."""
        voxels = self.grid.voxels_at(points_ras)
        return self.vectors.reshape(-1, 3)[voxels] * ((voxels >= 0) / np.float32(127))[:, None].astype(np.float32)

    def mirrored(self) -> "Orientation":
        return Orientation(
            Grid(self.grid.shape, MIRROR @ self.grid.affine), self.vectors * np.array([-1, 1, 1], np.int8)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """Any part may be missing, as in a user's own atlas."""

    orientation: Orientation | None = None
    core: Region | None = None
    """The part of the corridor that the tract usually fills. What it leaves empty there makes it incomplete."""
    centre_line_ras: np.ndarray | None = None
    """(nodes, 3), from the tract's start to its end."""
    seeds_per_ml: float = SEEDS_PER_ML
    """How densely the corridor of an adult is seeded."""
    beside_lesion: bool = False
    """Set once it is placed. Such a tract gets more seeds if it has few fibres, since missing it is the worse fault."""

    def mirrored(self) -> "Prior":
        return replace(
            self,
            orientation=self.orientation and self.orientation.mirrored(),
            core=self.core and mirrored(self.core),
            centre_line_ras=None if self.centre_line_ras is None else self.centre_line_ras * [-1, 1, 1],
        )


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
    CORRIDOR = "corridor"
    """They are seeded throughout it, and end where they leave it."""
    START = "start"
    """One of the tract's two end regions, which they must join."""
    END = "end"
    """The other."""

    @property
    def is_needed(self) -> bool:
        """Whether there can be no tract where this ROI is missing."""
        return self in (Role.SEED, Role.INCLUDE, Role.CORRIDOR, Role.START, Role.END)

    @property
    def is_thick(self) -> bool:
        """Whether it is one of a prior's wide regions, and no plane or box."""
        return self in (Role.CORRIDOR, Role.START, Role.END)

    @property
    def colour(self) -> Colour:
        return _ROLE_COLOURS.get(self, (0.7, 0.7, 0.7))


_ROLE_COLOURS = {
    Role.SEED: (1.0, 0.85, 0.2),
    Role.INCLUDE: (0.2, 0.9, 0.3),
    Role.ANY: (0.3, 0.6, 1.0),
    Role.EXCLUDE: (1.0, 0.2, 0.2),
    Role.CORRIDOR: (0.85, 0.85, 1.0),
    Role.START: (0.2, 0.9, 0.8),
    Role.END: (1.0, 0.55, 0.1),
}
LEAST_COVERED = 0.5
"""Of a needed ROI. With less of it in the scan, a tract is only partly covered."""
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
    prior: Prior | None = None
    end_names: tuple[str, str] = ("start", "end")
    """Where it runs from and to, in anatomical words."""
    group: str = ""
    by_default: bool = True
    """Whether it is made when the user names no tracts."""
    misfit: float = 0.0
    """Once placed, the share of it where the atlas fits the scan poorly."""
    wrong_side: bool = False
    """Once placed, whether it lies in the other hemisphere than its name says."""
    is_gone: bool = False
    """Once placed, whether nearly all of its place is fluid. Fibres along the fluid's edge would be a neighbour's."""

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
        return not self.of_role(Role.SEED) and not self.is_guided

    @property
    def is_sought(self) -> bool:
        return not (self.wrong_side or self.is_gone)

    @property
    def is_guided(self) -> bool:
        return bool(self.of_role(Role.CORRIDOR))

    @property
    def is_beside_lesion(self) -> bool:
        return self.prior is not None and self.prior.beside_lesion

    @property
    def course(self) -> Course | None:
        if self.prior is None or self.prior.centre_line_ras is None:
            return None
        return Course(self.prior.centre_line_ras, self.end_names)

    @property
    def criteria(self) -> list[object]:
        """All that its fibres depend on."""
        criteria: list[object] = [self.length_mm, self.direction, self.least_along]
        for roi in self.rois:
            criteria += [roi.role, *roi.regions]
        if self.prior is not None:
            criteria += [self.prior.seeds_per_ml, self.prior.beside_lesion]
            if (orientation := self.prior.orientation) is not None:
                criteria += [orientation.grid.affine, orientation.vectors]
        return criteria


def chosen_names(names: Sequence[str], only: Sequence[str] | str | None) -> list[str]:
    """`only` in any letter case, where "CST" stands for CST_L and CST_R; all `names` for None or "all"."""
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
        if wanted.lower() == "all" and wanted not in names:
            return list(names)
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


def chosen_protocols(protocols: Sequence[Protocol], only: Sequence[str] | str | None) -> list[Protocol]:
    """Those that `only` names, or else those that are made by default."""
    if only is None:
        return [protocol for protocol in protocols if protocol.by_default]
    names = chosen_names([protocol.name for protocol in protocols], only)
    return [protocol for protocol in protocols if protocol.name in names]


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
        raise InputError(f"{protocol.name} has neither a seed nor an include ROI, nor a corridor. Paint one.")
    return replace(protocol, rois=tuple(rois), wrong_side=False, is_gone=False)  # the user has said where it lies
