"""What each job is asked to do to a scan.

Python, Slicer, the command line and `batch` all build these, and run.json records and repeats them. Each option's
flag, check and place in the record follow from its field. Nothing heavy is imported, so --help answers at once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings

if TYPE_CHECKING:
    from autovoi.io.files import PathLike
    from autovoi.io.inputs import FibresLike, ImageLike, MaskLike
    from autovoi.jobs.analysis import Analysis
    from autovoi.jobs.bundles import Bundles
    from autovoi.tracts.references import TransformLike

LANDMARKS = "landmarks"
"""In the place of an atlas folder: the built-in protocols of boxes."""
NO_LESION = "none"
"""In the place of a mask: there is no lesion, so none is looked for."""

Holds = Literal["text", "path", "mask", "image", "fibres"]


@dataclass(frozen=True)
class Option:
    holds: Holds
    metavar: str
    help: str
    of_scan: bool
    """Whether it fits one scan only, so that a run which is repeated on another goes without it."""
    word: str | None
    """What may stand in the place of a file."""

    def is_file(self, value: object) -> bool:
        return self.holds != "text" and not is_word(value, self.word)


def is_word(value: object, word: str | None) -> bool:
    """A folder of the user's that is named landmarks comes first, as it did before the word had a meaning."""
    return isinstance(value, str) and value == word and not (word == LANDMARKS and Path(word).is_dir())


def _option(holds: Holds, metavar: str, text: str, *, of_scan: bool = False, word: str | None = None) -> Any:
    return field(default=None, metadata={"option": Option(holds, metavar, text, of_scan, word)})


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    command: ClassVar[str]
    groups: ClassVar[tuple[str, ...]]
    """Of the parameters that it takes."""
    settings: Settings = field(default_factory=Settings)
    maps: "Mapping[str, ImageLike] | None" = None

    @classmethod
    def options(cls) -> dict[str, Option]:
        return {item.name: item.metadata["option"] for item in fields(cls) if item.metadata}

    def files(self) -> dict[str, object]:
        """The inputs that were given, by role."""
        given = {name: getattr(self, name) for name in self.options() if getattr(self, name) is not None}
        return {name: value for name, value in given.items() if self.options()[name].is_file(value)}

    def words(self) -> dict[str, object]:
        """The other options, as run.json keeps them."""
        options = self.options().items()
        return {name: getattr(self, name) for name, option in options if not option.is_file(getattr(self, name))}


@dataclass(frozen=True, kw_only=True, eq=False)
class RunRequest(Request):
    command = "run"
    groups = ("vois", "planes", "tracking", "measures")


# fmt: off
@dataclass(frozen=True, kw_only=True, eq=False)
class _RegisteringRequest(Request):
    only: Sequence[str] | str | None = _option("text", "LIST",
        "the tracts to make, such as CST_L CC, or all; CST is both sides (default: the usual ones)")
    t1: "ImageLike | None" = _option("image", "FILE",
        "this scan's T1, aligned with it, for --registration t1", of_scan=True)
    transform: "TransformLike | None" = _option("path", "FILE",
        "an ITK transform to use instead of registering", of_scan=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class TractsRequest(_RegisteringRequest):
    command = "tracts"
    groups = ("vois", "tracking", "measures", "lab")
    atlas: "PathLike | None" = _option("path", "DIR",
        "an atlas folder, saved ROIs, or 'landmarks' for 27 protocols of boxes (default: the built-in atlas)",
        word=LANDMARKS)
    templates: "PathLike | None" = _option("path", "DIR", "a lab's own templates")
    template: str | None = _option("text", "NAME", "use only this one of them")
    controls: "PathLike | None" = _option("path", "STUDY",
        "compare each tract with those of healthy people: the output folder of an earlier batch")
    fibres: "FibresLike | None" = _option("fibres", "FILE",
        "name the fibres of this tractogram, and track none", of_scan=True)
    lesion: "MaskLike | None" = _option("mask", "MASK",
        "a tumour or cavity, drawn on --anatomy or aligned with the scan: FILE, FILE:LABEL or FILE:SEGMENT; or 'none' "
        "(default: look for a large abnormal region)", of_scan=True, word=NO_LESION)
    anatomy: "ImageLike | None" = _option("path", "IMAGE",
        "a T1, T2 or FLAIR, as a file or a DICOM series; distortion is corrected from it, and tracts and masks "
        "are also saved in its space", of_scan=True)

    def __post_init__(self) -> None:
        if self.atlas is not None and self.templates is not None:
            raise InputError("Give an atlas or templates, not both.")
        needs_templates = self.settings.registration != "fa" or self.template is not None or self.t1 is not None
        if needs_templates and self.templates is None:
            raise InputError("An atlas is registered by FA. The options template, t1 and registration need templates.")

    @property
    def kind_of_atlas(self) -> str:
        if self.templates is not None:
            return "templates"
        if self.atlas is None:
            return "built-in"
        return LANDMARKS if is_word(self.atlas, LANDMARKS) else "own"


@dataclass(frozen=True, kw_only=True, eq=False)
class PropagateRequest(_RegisteringRequest):
    command = "propagate"
    groups = ("tracking", "measures", "lab")
    source: "Analysis | PathLike" = _option("path", "DTI", "the scan that the bundles belong to")
    bundles: "Bundles | Mapping[str, FibresLike] | PathLike" = _option("path", "DIR",
        "its fibre files; each tract is named after its file")
    source_t1: "ImageLike | None" = _option("image", "FILE", "its T1, for --registration t1")
    white_matter: "MaskLike | None" = _option("mask", "MASK",
        "fibres are cropped to it (default: Otsu on FA)", of_scan=True)
    csf: "MaskLike | None" = _option("mask", "MASK",
        "fibres through it are removed (default: Otsu on MD)", of_scan=True)
    # fmt: on

    def __post_init__(self) -> None:
        if self.source is None or self.bundles is None:
            raise InputError(
                "propagate needs --source, the scan that the bundles belong to, and --bundles, their folder."
            )


REQUESTS: dict[str, type[Request]] = {kind.command: kind for kind in (TractsRequest, RunRequest, PropagateRequest)}
OPTIONS = {name: option for kind in REQUESTS.values() for name, option in kind.options().items()}
FOR_A_COHORT = [name for name, option in OPTIONS.items() if not option.of_scan and name != "source_t1"]
"""The options that `batch` gives to every scan alike. It reads no T1 images."""


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"
