"""Every parameter, defined once for the panel, the command line, Python and run.json.

This module imports nothing heavy, so that `autovoi --help` and the Slicer module open at once.
"""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from autovoi.core.errors import InputError

METHODS = ("refined", "populations", "voxelwise", "paper")
Defaults = dict[str, float | str]
TRACKER_DEFAULTS: dict[str, Defaults] = {
    "euler": {},
    "rk2": {},
    "rk4": {},
    "fact": {},
    "deflection": {},
    "deflection_fact": {},
    "tensorline": {"puncture": 0.2},
    "lowpass": {"inertia": 0.25, "puncture": 0.25},
    "entropy": {"noise": 0.2},
    "rave": {"noise": 0.1},
    "bjornemo": {"noise": 0.2, "inertia": 0.1},
    "hagmann": {"noise": 1.0, "inertia": 0.5, "power": 8},
    "prigarin_e": {"noise": 0.05},
    "prigarin_t1": {"noise": 0.05, "power": 4},
    "prigarin_t2": {"noise": 0.05, "power": 4},
    "peaks": {"stop_below": 0.12},
    "probabilistic": {"stop_below": 0.12, "step_mm": 1.5, "max_angle": 45.0},
}
"""The weights that each tracker reads, with their defaults, and the defaults in which it differs from the method."""
CHOOSING_TRACKERS = ("peaks", "probabilistic")
"""These choose among several directions in a voxel, so they can follow crossing fibres and heed a prior."""
STOCHASTIC_TRACKERS = (*(name for name, own in TRACKER_DEFAULTS.items() if "noise" in own), "probabilistic")
MODELS = ("auto", "tensor", "crossing")
TRACKERS = tuple(TRACKER_DEFAULTS)
OWN_STEP_TRACKERS = ("fact", "deflection_fact", "entropy")
"""These choose the length of each step themselves."""
PLACEMENTS = ("random", "fixed", "stratified", "systematic")
WATER_MEASURES = ("fw", "fa_t", "md_t")
_OF_TENSORS = ("fa", "md", "ad", "rd", "ra", "vr", "trace", "cl", "cp", "cs", "ca", "aa", "la", "ma", "aita", "kla")
MEASURES = _OF_TENSORS + WATER_MEASURES
DISTANCES = ("mean", "closest", "hausdorff")
FUSIONS = ("consensus", "average", "single")
REGISTRATIONS = ("fa", "tensor", "t1")
FIBRE_FORMATS = ("vtp", "vtk", "tck", "trk", "trx")
TENSOR_ORDERS = ("fsl", "mrtrix", "lower")
TENSOR_FRAMES = ("world", "lps", "voxel", "fsl")
TENSOR_UNITS = {"mm2/s": 1.0, "um2/ms": 1e-3, "um2/s": 1e-6, "m2/s": 1e6}
"""What a value in each unit is multiplied by to give mm2/s."""


def one_of(choices: tuple[str, ...], name: str, value: Any) -> str:
    """`value` as `choices` spells it."""
    spelt = str(value).lower().replace("-", "_")
    if spelt not in choices:
        close = difflib.get_close_matches(spelt, choices, 1, 0.7)
        guess = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{name} cannot be {value!r}.{guess} Choose one of: {', '.join(choices)}.")
    return spelt


@dataclass(frozen=True)
class Parameter:
    """`group` is the step that reads it. A default of None leaves the choice to the method."""

    flag: str
    label: str
    help: str
    group: str
    kind: type
    low: float = 0
    high: float = 0
    choices: tuple[str, ...] = ()

    def checked(self, name: str, value: Any) -> Any:
        """`value` in the parameter's own type. `name` is what an error calls it: a keyword, a flag or a label."""
        if self.kind is tuple:
            return self._checked_list(name, value)
        if self.choices:
            return one_of(self.choices, name, value)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        in_range = is_number and self.low <= value <= self.high
        if self.kind is int and not (in_range and value == int(value)):
            raise InputError(f"{name} must be a whole number from {self.low} to {self.high}, not {value!r}.")
        if not in_range:
            raise InputError(f"{name} must be a number from {self.low} to {self.high}, not {value!r}.")
        return self.kind(value)

    def _checked_list(self, name: str, value: Any) -> tuple[Any, ...]:
        """Any of the choices, or else numbers, given as a list or as text with commas or spaces."""
        if isinstance(value, Iterable) and not isinstance(value, str):
            value = " ".join(map(str, value))
        words = str(value).replace(",", " ").split()
        if self.choices:
            return tuple(dict.fromkeys(one_of(self.choices, name, word) for word in words))
        try:
            values = sorted({float(word) for word in words})
        except ValueError:
            raise InputError(f"{name} must be numbers, such as 1000,2000, not {value!r}.") from None
        return tuple(replace(self, kind=float).checked(name, number) for number in values)


def _number(default: Any, flag: str, label: str, group: str, low: float, high: float, text: str) -> Any:
    """A field for a number, which is whole if `low` is."""
    return field(default=default, metadata={"parameter": Parameter(flag, label, text, group, type(low), low, high)})


def _numbers(flag: str, label: str, group: str, low: float, high: float, text: str) -> Any:
    """A field for a list of numbers, which is empty by default."""
    return field(default=(), metadata={"parameter": Parameter(flag, label, text, group, tuple, low, high)})


def _choice(default: Any, flag: str, label: str, group: str, choices: tuple[str, ...], text: str) -> Any:
    """A field for one of `choices`, or for several if `default` is a tuple."""
    kind = tuple if isinstance(default, tuple) else str
    return field(default=default, metadata={"parameter": Parameter(flag, label, text, group, kind, choices=choices)})


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Settings:
    """A value for each parameter. Those that are None are left to the method."""

    correct: str = _choice("auto", "--correct", "Correction", "scan", ("auto", "none"),
        "'auto' corrects head motion, eddy currents, spoilt slices and drift if the DWI needs it.")
    distortion: str = _choice("auto", "--distortion", "Distortion", "scan", ("auto", "none"),
        "'auto' corrects susceptibility distortion from the opposite phase encoding, or else from the anatomy.")
    phase_axis: str | None = _choice(None, "--phase-axis", "Phase axis", "scan", ("i", "j", "k"),
        "The image's axis of phase encoding, where no header gives it.")
    shells: tuple[float, ...] = _numbers("--shells", "Shells (b-values)", "scan", 0.0, 1e5,
        "The b-values to use, besides the baselines. By default those that give the best fit.")
    method: str = _choice("refined", "--method", "Method", "vois", METHODS,
        "How VOIs are found. 'refined' is 'populations', which follows whole bundles through crossings, or with "
        "tensors 'voxelwise'; 'paper' is Prados et al. 2012 exactly.")
    mir: float | None = _number(None, "--mir", "MIR", "vois", 0.01, 0.99,
        "Mutual information ratio at which splitting stops. Higher gives smaller regions.")
    count: int | None = _number(None, "--vois", "VOI count", "vois", 1, 5000,
        "Number of VOIs at which merging stops.")
    prune_below: float | None = _number(None, "--prune-below", "Prune below", "vois", 0.0, 0.95,
        "VOIs leave out what has at most this anisotropy.")
    planes: float | None = _number(None, "--planes", "Seeding planes (%)", "planes", 1.0, 100.0,
        "Percentage of a VOI's length that is seeded.")
    seeds: int | None = _number(None, "--seeds", "Seeds per voxel", "tracking", 1, 10_000,
        "Seeds in each seeded voxel.")
    model: str | None = _choice(None, "--model", "Fibre model", "tracking", MODELS,
        "'crossing' follows several fibres in a voxel, from the DWI; 'auto' takes it where the scan supports it.")
    tracker: str | None = _choice(None, "--tracker", "Tracker", "tracking", TRACKERS,
        "How a fibre finds its next direction.")
    step_mm: float | None = _number(None, "--step", "Step (mm)", "tracking", 0.005, 5.0,
        "Step length in mm. The default is never longer than a voxel.")
    stop_below: float | None = _number(None, "--stop-below", "Stop below", "tracking", 0.01, 0.95,
        "A fibre stops where anisotropy falls below this.")
    max_angle: float | None = _number(None, "--max-angle", "Largest turn (degrees)", "tracking", 1.0, 90.0,
        "A fibre stops at a sharper turn than this, in degrees per step.")
    min_length_mm: float | None = _number(None, "--min-length", "Shortest fibre (mm)", "tracking", 0.0, 1000.0,
        "Shorter fibres are dropped.")
    max_length_mm: float = _number(300.0, "--max-length", "Longest fibre (mm)", "tracking", 0.1, 2000.0,
        "A fibre stops at this length.")
    random_seed: int = _number(0, "--random-seed", "Random seed", "tracking", 0, 2**31 - 1,
        "The same number gives the same fibres.")
    anisotropy: str = _choice("fa", "--anisotropy", "Anisotropy", "tracking", ("fa", "kla"),
        "The measure that pruning and stopping use.")
    placement: str = _choice("random", "--placement", "Seed placement", "tracking", PLACEMENTS,
        "Where seeds lie in a voxel.")
    noise: float | None = _number(None, "--noise", "Noise", "tracking", 0.0, 5.0,
        "Strength of a stochastic tracker's randomness; 0 makes it deterministic.")
    inertia: float | None = _number(None, "--inertia", "Inertia", "tracking", 0.0, 1.0,
        "Weight of the previous direction in the bjornemo, hagmann and lowpass trackers.")
    puncture: float | None = _number(None, "--puncture", "Puncture", "tracking", 0.0, 1.0,
        "Weight of the deflected direction in the tensorline and lowpass trackers.")
    power: int | None = _number(None, "--power", "Tensor power", "tracking", 1, 16,
        "Power of the tensor in the hagmann and prigarin_t1 and _t2 trackers.")
    prior_strength: float = _number(1.0, "--prior-strength", "Prior strength", "tracking", 0.0, 2.0,
        "How firmly an atlas's directions choose among those that the signal supports; 0 turns that off.")
    measures: tuple[str, ...] = _choice((), "--measures", "More measures", "measures", MEASURES,
        "Measures to report besides FA, MD, AD and RD.")
    registration: str = _choice("fa", "--registration", "Registration", "lab", REGISTRATIONS,
        "What drives the registration to a lab's own scans.")
    fusion: str = _choice("consensus", "--fusion", "Fusion", "lab", FUSIONS,
        "How templates are combined: their STAPLE consensus, their average atlas, or a single one.")
    # fmt: on

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            left_open = value is None and item.default is None
            if not left_open:
                object.__setattr__(self, item.name, PARAMETERS[item.name].checked(item.name, value))
        if (self.min_length_mm or 0) > self.max_length_mm:
            raise InputError("min_length_mm is above max_length_mm, so no fibre could be kept. Lower it.")

    def changed(self, changes: Mapping[str, Any], known: Sequence[str] | None = None) -> "Settings":
        """A copy with `changes`, which must be parameters: any, or those of `known`."""
        known = known or names()
        for name in changes:
            if name not in known:
                close = difflib.get_close_matches(str(name), known, 1)
                if close:
                    raise InputError(f"Unknown parameter {name!r}. Did you mean {close[0]!r}?")
                raise InputError(f"Unknown parameter {name!r}. Choose from: {', '.join(known)}.")
        return replace(self, **changes)

    def value(self, name: str) -> Any:
        """A parameter, or the method's own default for it. None means that it is chosen from the scan."""
        value = getattr(self, name)
        if value is not None:
            return value
        if name in TRACKER_WEIGHTS:
            return TRACKER_DEFAULTS[self.value("tracker")].get(name, TRACKER_WEIGHTS[name])
        return self._in_chosen_measure(name, self._default(name))

    def _default(self, name: str) -> Any:
        of_method = METHOD_DEFAULTS[self.method]
        return (of_method | TRACKER_DEFAULTS[self.tracker or str(of_method["tracker"])]).get(name)

    def _in_chosen_measure(self, name: str, default: Any) -> Any:
        """The tables give thresholds as FA, which is also what the choosing trackers always stop on."""
        if name == "prune_below" or (name == "stop_below" and self.tracker not in CHOOSING_TRACKERS):
            return self.threshold(default)
        return default

    def threshold(self, fa: float) -> float:
        """The chosen measure's value for a cigar-shaped tensor with this FA."""
        if self.anisotropy == "fa":
            return fa
        excess = fa / math.sqrt(3 - 2 * fa**2)  # the eigenvalues are 1 + 2 excess, and 1 - excess twice
        return round(math.tanh((1.5 * math.log((1 / (1 + 2 * excess) + 2 / (1 - excess)) / 3)) ** 0.25), 3)

    def with_defaults(self, **defaults: Any) -> "Settings":
        """A copy in which `defaults` stand for what the user left open."""
        left_open = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return replace(self, **left_open)

    def with_thresholds_scaled(self, scale: float) -> "Settings":
        """A copy in which the method's default thresholds are `scale` times as high, as FA."""
        if scale == 1:
            return self
        scaled = {name: self._in_chosen_measure(name, round(scale * self._default(name), 3)) for name in THRESHOLDS}
        return self.with_defaults(**scaled)

    def for_job(self, job: str) -> "Settings":
        """A copy with the defaults of one of `JOB_DEFAULTS`."""
        defaults = {name: self._in_chosen_measure(name, value) for name, value in JOB_DEFAULTS[job].items()}
        return self.with_defaults(**defaults)

    @property
    def reported(self) -> tuple[str, ...]:
        """The measures that tables and profiles have."""
        return tuple(dict.fromkeys(MEASURES[:4] + self.measures))

    def of(self, *groups: str) -> dict[str, Any]:
        """The parameters of some groups, as run.json and scenes store them."""
        return {name: getattr(self, name) for name in names(*groups)}

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


PARAMETERS: dict[str, Parameter] = {item.name: item.metadata["parameter"] for item in fields(Settings)}
SHORTEST_FIBRE_MM = 20.0
"""The refined method's default in an adult. It shrinks with a smaller brain."""
THRESHOLDS = ("prune_below", "stop_below")
TRACKER_WEIGHTS: Defaults = {"noise": 0.0, "inertia": 0.0, "puncture": 0.0, "power": 1}
"""Each with the value that it has for a tracker that does not read it."""

_REFINED: Defaults = {"prune_below": 0.25, "tracker": "euler", "step_mm": 1.0, "stop_below": 0.2, "max_angle": 45.0}
METHOD_DEFAULTS: dict[str, Defaults] = {
    "refined": _REFINED,
    "populations": _REFINED,
    "voxelwise": _REFINED,
    "paper": {
        "mir": 0.5,
        "prune_below": 0.4,
        "planes": 50.0,
        "seeds": 3,
        "tracker": "deflection",
        "step_mm": 0.5,
        "stop_below": 0.2,
        "max_angle": 70.0,
    },
}

JOB_DEFAULTS: dict[str, Defaults] = {
    "templates": {"tracker": "lowpass", "max_angle": 30.0},  # Suarez et al. 2012
    "propagate": {"tracker": "rk2", "stop_below": 0.1},  # Prieto et al. 2016
    "track": {"seeds": 3},
    "seed ROI": {"seeds": 10},
}
"""Where a job's defaults are not the method's."""


def as_meant_in(version: int, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Today's parameters for those of a record or scene of that format version, so that it repeats its own result."""
    meant = dict(stored)
    if version < 2:
        meant.setdefault("correct", "none")
    if version < 3:
        meant.setdefault("distortion", "none")
        if meant.get("method", "refined") == "refined":
            meant["method"] = "voxelwise"
    return meant


def names(*groups: str) -> list[str]:
    """The parameters of `groups`, or all of them."""
    return [name for name, parameter in PARAMETERS.items() if not groups or parameter.group in groups]


JOB_GROUPS = ("vois", "planes", "tracking", "measures", "lab")
"""The groups that a job on a loaded scan reads. That of "scan" is read by loading."""
VOI_PARAMETERS = (*names("vois"), "anisotropy")
"""All that the VOIs depend on."""


_LEFT_TO = {
    "mir": "chosen from the scan",
    "count": "chosen from the scan",
    "phase_axis": "from the headers or the images",
    "planes": "chosen from the scan",
    "seeds": "chosen for each bundle",
    "model": "tensor",
    "min_length_mm": f"{SHORTEST_FIBRE_MM:g} in an adult, for VOIs, tracts and picked bundles",
}
_IN_A_CORRIDOR = TRACKER_DEFAULTS["probabilistic"] | {
    "tracker": "probabilistic",
    "model": "auto",
    "seeds": "the atlas's own density",
}


def default_in_words(name: str, job: str | None = None) -> str:
    """A parameter's default, for help texts. A `job` may have its own."""
    own = getattr(Settings(), name)
    if own == ():
        return "none"
    if own is not None:
        return str(own)
    if name in JOB_DEFAULTS.get(job or "", {}):
        return str(JOB_DEFAULTS[job or ""][name])
    if name in TRACKER_WEIGHTS:
        return ", ".join(f"{own[name]} for {tracker}" for tracker, own in TRACKER_DEFAULTS.items() if name in own)
    refined = METHOD_DEFAULTS["refined"].get(name, _LEFT_TO.get(name))
    if job == "run" and name == "model":
        return "auto; tensor with the voxelwise and the paper's method"
    if job == "run" and name in ("tracker", "step_mm", "stop_below"):
        refined = f"{_IN_A_CORRIDOR[name]} through crossings, else {refined}"
    if job == "tracts" and _IN_A_CORRIDOR.get(name, refined) != refined:
        return f"{_IN_A_CORRIDOR[name]}; for a tract with no corridor, {refined}"
    paper = METHOD_DEFAULTS["paper"].get(name, refined)
    if paper == refined:
        return str(refined)
    return f"{refined}; {paper} with the paper's method"
