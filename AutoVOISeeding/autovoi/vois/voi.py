"""One volume of interest."""

from dataclasses import dataclass, field

import numpy as np

from autovoi.core.colours import Colour, colour_of
from autovoi.core.regions import Region, Rule
from autovoi.models.dti import DTI
from autovoi.vois.courses import VoiCourse, parts_of

DIRECTIONS = ("left-right", "front-back", "up-down")
_SAMPLED = 5  # one voxel in so many tells the direction of a course


def default_name(number: int) -> str:
    return f"voi_{number:03d}"


@dataclass(frozen=True, eq=False)
class Voi:
    """A volume of interest: a named set of voxels, and how its bundle is made. Change it through `Vois`.

    Attributes:
        id: Its number, which is also its value in `Vois.labels`.
        name: By default "voi_" and that number.
        colour: Red, green and blue, each from 0 to 1.
    """

    id: int
    name: str
    colour: Colour
    voxels: np.ndarray = field(repr=False)
    """Sorted flat numbers on the scan's grid."""
    planes: float | None = None
    seeds: int | None = None
    reception: tuple[Region, Region] | None = field(default=None, repr=False)
    """Reception planes placed by the user; None leaves them to the method."""
    rules: tuple[Rule, ...] = field(default=(), repr=False)
    runs_as: str | None = field(default=None, repr=False)
    """The named tract that its fibres run as; "" if there is none, and None until they are compared."""
    courses: tuple[VoiCourse, ...] = field(default=(), repr=False)
    """How it runs through crossings. With none, its direction is that of the tensors."""

    @classmethod
    def numbered(cls, number: int, voxels: np.ndarray, courses: tuple[VoiCourse, ...] = ()) -> "Voi":
        return cls(number, default_name(number), colour_of(number), voxels, courses=courses)


def _directions(voi: Voi, dti: DTI) -> np.ndarray:
    """Along its courses, or else those of its tensors."""
    found = []
    for part in parts_of(voi.voxels[::_SAMPLED], voi.courses, dti.grid):
        found.append(part.course.directions_at(part.course.places_mm(dti.grid.centres_ras(part.voxels))))
    if found:
        return np.concatenate(found)
    return dti.at(dti.brain_v1, voi.voxels)


def dominant_axis(voi: Voi, dti: DTI) -> int:
    """The world axis with the largest share of its directions: the VOI's dominant colour."""
    return int(np.argmax(np.abs(_directions(voi, dti)).sum(axis=0)))


def mean_fa(voi: Voi, dti: DTI) -> float | None:
    return float(dti.at(dti.brain_fa, voi.voxels).mean()) if len(voi.voxels) else None


def own_axis(voi: Voi, dti: DTI) -> np.ndarray:
    """The mean of the VOI's fibre directions, taken without regard to sign."""
    directions = _directions(voi, dti).astype(float)
    axis = np.linalg.eigh(np.einsum("ni,nj->ij", directions, directions))[1][:, 2]
    return axis * np.sign(axis[np.argmax(np.abs(axis))])
