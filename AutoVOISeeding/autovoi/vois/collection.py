"""A scan's VOIs, and the edits a user can make to them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, HasFindings
from autovoi.core.parameters import Settings
from autovoi.core.regions import Region, Rule
from autovoi.models.dti import DTI
from autovoi.tracking.planes import Planes, place_planes, place_planes_along, place_tilted_planes
from autovoi.vois.courses import Part, parts_of
from autovoi.vois.voi import Voi, dominant_axis, own_axis

Key = int | str | Voi
Voxels = Key | np.ndarray | Region
_SEEDED_VOXELS = 350_000  # a brain of 1.6 mm voxels; a finer one gets no more seeds


def seeded_percent(dti: DTI, settings: Settings) -> float:
    """The percentage of planes that is seeded. Left to the scan, it is all of them, or fewer where voxels are small."""
    return settings.value("planes") or float(np.clip(round(100 * _SEEDED_VOXELS / len(dti.voxels)), 5, 100))


@dataclass(frozen=True, eq=False, repr=False)
class Vois(HasFindings):
    """VOIs from `autovoi.find_vois`. Look one up by number or name: `vois[3]`, `vois["voi_003"]`, `3 in vois`.

    Every edit returns a new collection and leaves this one as it was. Edited VOIs may overlap. Where an edit
    takes voxels, give another VOI, a mask on the scan's grid, an (n, 3) array of its indices, or a `Region`.

    Attributes:
        chosen: The `mir` and VOI `count` in effect.
        counts: The `leaves` of the split, how many were `kept`, and the `fewest` VOIs that merging can reach.
    """

    dti: DTI
    items: tuple[Voi, ...]
    settings: Settings
    chosen: dict[str, float] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    own_findings: tuple[Finding, ...] = ()
    call_notes: tuple[Finding, ...] = ()
    """About the call that found them. Results that are made from them do not repeat these."""
    seconds: dict[str, float] = field(default_factory=dict)
    edited: bool = False
    method: str = "voxelwise"
    """The one that found them: "populations", "voxelwise" or "paper"."""

    def __repr__(self) -> str:
        return f"<Vois: {len(self)}{', edited' if self.edited else ''}>"

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Voi]:
        return iter(self.items)

    def _find(self, key: object) -> Voi | None:
        wanted = key.id if isinstance(key, Voi) else key
        return next((voi for voi in self.items if wanted in (voi.id, voi.name)), None)

    def __contains__(self, key: object) -> bool:
        return self._find(key) is not None

    def __getitem__(self, key: Key) -> Voi:
        voi = self._find(key)
        if voi is None:
            wanted = key.id if isinstance(key, Voi) else key
            raise InputError(f"There is no VOI {wanted!r}. Use the number or name of one of the {len(self)} VOIs.")
        return voi

    @property
    def findings(self) -> list[Finding]:
        """The notes and warnings about finding these VOIs."""
        return [*self.own_findings, *self.call_notes]

    @property
    def labels(self) -> np.ndarray:
        """VOI numbers on the scan's grid. Where VOIs overlap, the smaller one shows."""
        labels = np.zeros(self.dti.grid.size, np.int16)
        for voi in sorted(self.items, key=lambda voi: -len(voi.voxels)):
            labels[voi.voxels] = voi.id
        return labels.reshape(self.dti.grid.shape)

    def check_scan(self, dti: DTI) -> None:
        if dti is not self.dti:
            raise InputError("These VOIs were found in another scan. Pass the scan that find_vois was given.")

    def mask(self, key: Key) -> np.ndarray:
        """A VOI's voxels, as booleans on the scan's grid.

        Args:
            key: The VOI's number or name.
        """
        return self.dti.grid.mask_of(self[key].voxels)

    def planes(self, key: Key, settings: Settings | None = None) -> Planes:
        """A VOI's seeding planes and its `reception` planes.

        Whole bundles that were joined each keep their own two, and these are the first one's.

        Args:
            key: The VOI's number or name.
            settings: For the engine's own use; by default those that the VOIs were found with.
        """
        parts = [planes for _, planes in self.planes_by_part(key, settings)]
        return Planes(tuple(plane for planes in parts for plane in planes.seeding), parts[0].reception)

    def planes_by_part(self, key: Key, settings: Settings | None = None) -> list[tuple[Part | None, Planes]]:
        voi, settings, grid = self[key], settings or self.settings, self.dti.grid
        percent = voi.planes or seeded_percent(self.dti, settings)
        found: list[tuple[Part | None, Planes]] = []
        for part in parts_of(voi.voxels, voi.courses, grid):
            course, places = part.course, part.course.places_mm(grid.centres_ras(part.voxels))
            planes = place_planes_along(part.voxels, places, course.directions_at, course.ends_mm, grid, percent)
            found.append((part, planes))
        if settings.method == "paper":
            found = [(None, place_planes(voi.voxels, dominant_axis(voi, self.dti), grid, percent))]
        elif not found:
            found = [(None, place_tilted_planes(voi.voxels, own_axis(voi, self.dti), grid, percent))]
        return [(part, replace(planes, reception=voi.reception or planes.reception)) for part, planes in found]

    def _voxels(self, source: Voxels) -> np.ndarray:
        grid = self.dti.grid
        if isinstance(source, Region):
            if source.flat:
                raise InputError("A plane has no voxels. Give a box or a mask.")
            return np.flatnonzero(source.on(grid))
        if isinstance(source, int | np.integer | str | Voi):
            return self[source].voxels
        array = np.asarray(source)
        if array.shape == grid.shape:
            return np.flatnonzero(array)
        if array.shape[1:] != (3,) or array.dtype.kind not in "iu" or ((array < 0) | (array >= grid.shape)).any():
            raise InputError(f"Give a mask of shape {grid.shape}, or (n, 3) whole-number indices inside that grid.")
        return np.unique(np.ravel_multi_index(tuple(array.T), grid.shape))

    def _with(self, items: Iterable[Voi]) -> "Vois":
        return replace(self, items=tuple(items), edited=True)

    def _changed(self, key: Key, **changes: Any) -> "Vois":
        target = self[key]
        if "voxels" in changes and not len(changes["voxels"]):
            raise InputError(
                f"This would leave {target.name} with no voxels. Delete it instead, or choose other voxels."
            )
        return self._with(replace(voi, **changes) if voi is target else voi for voi in self.items)

    def create(self, voxels: Voxels, *, name: str | None = None) -> "Vois":
        """Add a VOI, with the next free number, at the end.

        Args:
            voxels: Another VOI, a mask on the scan's grid, (n, 3) indices of it, or a `Region`.
            name: By default "voi_" and its number.
        """
        number = max((voi.id for voi in self.items), default=0) + 1
        courses = self[voxels].courses if isinstance(voxels, int | np.integer | str | Voi) else ()
        added = self._with([*self.items, Voi.numbered(number, np.empty(0, np.int64), courses)]).add_voxels(
            number, voxels
        )
        return added if name is None else added.rename(number, name)

    def union(self, key: Key, *others: Key) -> "Vois":
        """Join VOIs into the first, which keeps its name, colour and seeding.

        Args:
            key: The VOI's number or name.
            others: The VOIs that it takes over.
        """
        absorbed = [self[other] for other in others if self[other] is not self[key]]
        voxels = np.unique(np.concatenate([voi.voxels for voi in (self[key], *absorbed)]))
        courses = tuple(course for voi in (self[key], *absorbed) for course in voi.courses)
        return self._changed(key, voxels=voxels, courses=courses).delete(*absorbed)

    def intersection(self, key: Key, other: Voxels) -> "Vois":
        """Keep of a VOI only what is also in `other`.

        Args:
            key: The VOI's number or name.
            other: Another VOI, a mask on the scan's grid, (n, 3) indices of it, or a `Region`.
        """
        voxels = np.intersect1d(self[key].voxels, self._voxels(other), assume_unique=True)
        if not len(voxels):
            raise InputError(f"{self[key].name} shares no voxels with the other. Paint them to overlap first.")
        return self._changed(key, voxels=voxels)

    def difference(self, key: Key, other: Voxels) -> "Vois":
        """Take the voxels of `other` out of a VOI.

        Args:
            key: The VOI's number or name.
            other: Another VOI, a mask on the scan's grid, (n, 3) indices of it, or a `Region`.
        """
        return self._changed(key, voxels=np.setdiff1d(self[key].voxels, self._voxels(other), assume_unique=True))

    def add_voxels(self, key: Key, voxels: Voxels) -> "Vois":
        """Add voxels to a VOI.

        Args:
            key: The VOI's number or name.
            voxels: Another VOI, a mask on the scan's grid, (n, 3) indices of it, or a `Region`.
        """
        return self._changed(key, voxels=np.union1d(self[key].voxels, self._voxels(voxels)))

    def remove_voxels(self, key: Key, voxels: Voxels) -> "Vois":
        """Take voxels out of a VOI.

        Args:
            key: The VOI's number or name.
            voxels: Another VOI, a mask on the scan's grid, (n, 3) indices of it, or a `Region`.
        """
        return self.difference(key, voxels)

    def delete(self, *keys: Key) -> "Vois":
        """Remove VOIs. The others keep their numbers.

        Args:
            keys: Their numbers or names.
        """
        gone = {self[key].id for key in keys}
        return self._with(voi for voi in self.items if voi.id not in gone)

    def rename(self, key: Key, name: str) -> "Vois":
        """Give a VOI, and so its bundle, another name.

        Args:
            key: The VOI's number or name.
            name: One that no other VOI has.
        """
        name = " ".join(str(name).split())
        if not name or any(voi.name == name and voi is not self[key] for voi in self.items):
            raise InputError(f"The name {name!r} is empty or already taken. Choose another.")
        return self._changed(key, name=name)

    def with_seeding(self, key: Key, *, planes: float | None = None, seeds: int | None = None) -> "Vois":
        """Give one VOI its own (planes, seeds). None follows the setting for all VOIs.

        Args:
            key: The VOI's number or name.
            planes: The percentage of its length that is seeded.
            seeds: Seeds in each seeded voxel.
        """
        checked = Settings(planes=planes, seeds=seeds)
        return self._changed(key, planes=checked.planes, seeds=checked.seeds)

    def with_reception(self, key: Key, planes: Sequence[Region] | None) -> "Vois":
        """Replace a VOI's two reception planes.

        Args:
            key: The VOI's number or name.
            planes: Two `Region`s, or None to return them to the method.
        """
        if planes is not None and (len(planes) != 2 or not all(isinstance(plane, Region) for plane in planes)):
            raise InputError("A VOI has two reception planes. Give two Regions, or None.")
        return self._changed(key, reception=planes and tuple(planes))

    def with_rules(self, key: Key, rules: Iterable[Rule]) -> "Vois":
        """Replace the AND, OR and NOT rules that a VOI's fibres must also meet.

        Args:
            key: The VOI's number or name.
            rules: The new ones; an empty list removes all.
        """
        rules = tuple(rules)
        if not all(isinstance(rule, Rule) for rule in rules):
            raise InputError("Give a list of Rules, such as [Rule('not', region)].")
        return self._changed(key, rules=rules)
