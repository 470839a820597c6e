"""What an analysis remembers, each under a key of just what it depends on."""

import hashlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.occupancy import Visits
from autovoi.bundles.streamlines import Streamlines, sample_of
from autovoi.core.parameters import Settings, names
from autovoi.core.regions import Region
from autovoi.models.deconvolution import Distributions
from autovoi.tracking.fields import DirectionField
from autovoi.vois.merge import Hierarchy
from autovoi.vois.probes import Probes
from autovoi.vois.split import Split
from autovoi.vois.strands import Strands

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


@dataclass(frozen=True)
class FieldKey:
    anisotropy: str
    logarithms: bool


@dataclass(frozen=True)
class ChoosingKey:
    model: str
    tracker: str


@dataclass(frozen=True)
class SplitKey:
    method: str
    """That in effect, so never "refined"."""


@dataclass(frozen=True)
class PruningKey:
    anisotropy: str
    threshold: float


@dataclass(frozen=True)
class MergeKey:
    split: SplitKey
    cuts: int
    pruning: PruningKey


@dataclass(frozen=True)
class FibresKey:
    """Fibres depend on the tracking parameters and on where they are seeded and selected, but not on `measures`."""

    tracking: tuple[Any, ...]
    places: bytes

    @classmethod
    def of(cls, settings: Settings, places: Iterable[object]) -> "FibresKey":
        """`places` are the arrays, regions and plain values that seed and select the fibres."""
        digest = hashlib.blake2b(digest_size=16)
        for place in places:
            parts = (place.grid.affine, place.cells, place.flat) if isinstance(place, Region) else (place,)
            for part in parts:
                digest.update(_as_bytes(part))
        # The method is part of it because the defaults of the others are the method's.
        return cls(tuple(getattr(settings, name) for name in ("method", *names("tracking"))), digest.digest())


def _as_bytes(value: object) -> bytes:
    if not isinstance(value, np.ndarray):
        return repr(value).encode()
    content = np.packbits(value) if value.dtype == bool else value
    return repr(value.shape).encode() + content.tobytes()


class Memo(Generic[K, V]):
    """The values of the last `room` keys."""

    def __init__(self, room: int = 1) -> None:
        self._room = room
        self._values: dict[K, V] = {}

    def get(self, key: K, make: Callable[[], V]) -> V:
        values = self._values
        if key not in values:
            # A new dictionary, so that another thread never sees one that is being changed.
            values = dict(list({**values, key: make()}.items())[-self._room :])
            self._values = values
        return values[key]


@dataclass(frozen=True, eq=False)
class _Kept:
    key: FibresKey
    tracked: Tracked
    sample: bytes


class FibreMemo:
    """The latest fibres of each VOI, tract or tool. It shares them with the result that they went into."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, _Kept] = {}

    def find(self, owner: Hashable, key: FibresKey) -> Tracked | None:
        kept = self._kept.get(owner)
        if kept is None or kept.key != key:
            return None
        # A caller may have changed the earlier result's points in place, say to LPS. Those must not come back.
        if sample_of(kept.tracked.fibres) != kept.sample:
            return None
        fibres = kept.tracked.fibres
        return self.keep(
            owner, key, replace(kept.tracked, fibres=Streamlines(fibres.points_ras.copy(), fibres.offsets))
        )

    def latest(self) -> dict[Hashable, Tracked]:
        """Whatever they were tracked for. Another thread may ask."""
        return {owner: kept.tracked for owner, kept in self._kept.copy().items()}

    def keep(self, owner: Hashable, key: FibresKey, tracked: Tracked) -> Tracked:
        self._kept[owner] = _Kept(key, tracked, sample_of(tracked.fibres))
        return tracked

    def get(self, owner: Hashable, key: FibresKey, track: Callable[[], Tracked]) -> Tracked:
        return self.find(owner, key) or self.keep(owner, key, track())

    def get_all(self, keys: Mapping[K, FibresKey], track: Callable[[list[K]], list[Tracked]]) -> dict[K, Tracked]:
        """The fibres of each owner in `keys`. `track` is called with those that have none, if there are any."""
        found = {owner: tracked for owner, key in keys.items() if (tracked := self.find(owner, key))}
        if missing := [owner for owner in keys if owner not in found]:
            for owner, tracked in zip(missing, track(missing), strict=True):
                found[owner] = self.keep(owner, keys[owner], tracked)
        return found


@dataclass(frozen=True, eq=False)
class Derived:
    fields: Memo[FieldKey, DirectionField] = field(default_factory=lambda: Memo(room=2))
    choosing_fields: Memo[ChoosingKey, DirectionField] = field(default_factory=lambda: Memo(room=2))
    distributions: Memo[None, Distributions] = field(default_factory=Memo)
    splits: Memo[SplitKey, Split] = field(default_factory=lambda: Memo(room=2))
    probes: Memo[PruningKey, Visits] = field(default_factory=Memo)
    merges: Memo[MergeKey, Hierarchy] = field(default_factory=Memo)
    populations: Memo[None, np.ndarray] = field(default_factory=Memo)
    whole_probes: Memo[PruningKey, Probes] = field(default_factory=Memo)
    strands: Memo[MergeKey, Strands] = field(default_factory=Memo)
    pool: Memo[FibresKey, Tracked] = field(default_factory=Memo)
    """Fibres seeded throughout the VOIs, from which landmark protocols select."""
    voi_fibres: FibreMemo = field(default_factory=FibreMemo)
    tract_fibres: FibreMemo = field(default_factory=FibreMemo)
    tool_fibres: FibreMemo = field(default_factory=FibreMemo)
