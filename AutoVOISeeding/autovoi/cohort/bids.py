"""BIDS data sets: finding diffusion scans with their inherited files, and naming derivatives."""

import hashlib
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.privacy import Privacy
from autovoi.io.files import FileError, PathLike, existing, naming, parsing, split_name, visible
from autovoi.io.gradient_files import own_table
from autovoi.io.images.nifti import EXTENSIONS, open_nifti
from autovoi.io.images.voxels import open_unpacked
from autovoi.io.scan_folders import patient_of
from autovoi.io.text import read_numbers
from autovoi.models.gradients import BASELINE_B

# fmt: off
NOT_YET_BIDS = (
    "/index.html", "*_run.json", "*_status.json", "*_report.html", "*.csv", "*_tractography.*",
    "*_density.nii.gz", "*_dseg.seg.nrrd", "*_desc-*_seg-vois_dseg.nii.gz",
    "*_distortion.nii.gz", "*_fa.nii.gz", "*_brainmask.nii.gz", "*_tract-*_mask.nii.gz",
)
"""For .bidsignore: outputs that the standard has no names for. One is how version 0.1.0 ordered the entities."""
# fmt: on
_FOLDERS = ("sub-*/dwi", "sub-*/ses-*/dwi")
_AFTER_LABEL = re.compile(r"(?=_desc-)|$")
_MASK_LABELS = {"lesion.nii.gz": "lesion", "abnormal_region.nii.gz": "abnormal", "oedema.nii.gz": "oedema"}
_LESION_MASK = re.compile(r"sub-.*_label-(L|[Ll]esion)_(.*_)?(roi|mask)\.nii(\.gz)?")
_AFTER_SEG = re.compile(r"(?=_(?:scale|res|den|label|desc)-)|$")


@dataclass(frozen=True)
class BidsScan:
    root: Path
    image: Path
    runs: tuple["BidsScan", ...] = ()
    """Those that it joins. Its own `image` is then only a name."""

    @property
    def parts(self) -> tuple["BidsScan", ...]:
        """The scans whose files are read for it."""
        return self.runs or (self,)

    @property
    def prefix(self) -> str:
        """The image's entities, which start the name of each derivative."""
        return split_name(self.image)[0].removesuffix("_dwi")

    @property
    def folder(self) -> Path:
        """Relative to the data set."""
        return self.image.parent.relative_to(self.root)

    @property
    def entities(self) -> dict[str, str]:
        """The participant and the session are those of its folder, even where its name leaves them out."""
        of_folder = dict(part.split("-", 1) for part in self.folder.parts[:-1])
        return of_folder | _entities(self.image) | of_folder

    @property
    def name(self) -> str:
        """What the cohort's tables call it. Files of one name in two folders get two."""
        own = re.sub(r"(^|_)(sub|ses)-[^_]*", "", self.prefix)
        return "_".join(self.folder.parts[:-1]) + own

    def privacy(self) -> Privacy:
        return Privacy(patient_of(run.image) for run in self.parts).knowing(run.image for run in self.parts)

    def check(self) -> None:
        """Refuse a file that may be another scan than its place says."""
        for key, value in _entities(self.image).items():
            if self.entities[key] != value:
                raise FileError(
                    f"{self.image}: is named {key}-{value} but lies in the folder {key}-{self.entities[key]}. "
                    "Move or rename it."
                )
        twins = [file for file in _images(self.image.parent) if BidsScan(self.root, file).name == self.name]
        if len(twins) > 1 and len(set(map(_content, twins))) > 1:
            raise FileError(f"{self.image}: differs from {twins[0].name}, which names the same scan. Remove one.")

    def has_only_baselines(self) -> bool:
        """As the series that is acquired with the opposite phase encoding often has."""
        volumes, bval = open_nifti(self.image).volumes, self._inherited("bval")
        if volumes == 1 or bval is None:
            return volumes < 6
        with naming(bval):
            b_values = np.concatenate(read_numbers(bval))
        may_be_another_unit = volumes > 6 and np.ptp(b_values) > 0 and b_values.max() < 5
        return len(b_values) == volumes and b_values.max() <= BASELINE_B and not may_be_another_unit

    def _inherited(self, extension: str) -> Path | None:
        """The nearest file, and in one folder the most specific, whose entities are all the image's own."""
        for folder in (self.root / part for part in (self.folder, *self.folder.parents)):
            files = [file for file in visible(folder) if re.fullmatch(rf"(.*_)?dwi\.{extension}s?", file.name)]
            if fitting := [file for file in files if _entities(file).items() <= self.entities.items()]:
                return max(fitting, key=lambda file: len(_entities(file)))
        return None

    def companions(self) -> dict[str, Path]:
        """Its gradient files of either kind, and the brain mask that a preprocessing pipeline left beside it."""
        own = {key: value for key, value in self.entities.items() if key != "desc"}
        masks = [
            file
            for file in sorted(self.image.parent.glob("sub-*_mask.nii*"))
            if BidsScan(self.root, file).entities == own | {"desc": "brain"}
        ]
        found = {"bval": self._inherited("bval"), "bvec": self._inherited("bvec"), "mask": next(iter(masks), None)}
        found["table"] = own_table(self.image)
        return {role: path for role, path in found.items() if path}

    def lesion_mask(self) -> Path | None:
        """The one in the scan's space that lies beside it, or else in the `anat` folder of its session."""
        own = self.entities
        for folder in (self.image.parent, self.image.parent.with_name("anat")):
            masks = [file for file in sorted(folder.glob("sub-*")) if _LESION_MASK.fullmatch(file.name)]
            masks = [file for file in masks if _entities(file).get("space") == own.get("space")]
            masks = [file for file in masks if _entities(file).get("sub") == own["sub"]]
            if len(masks) > 1:
                raise FileError(f"{masks[0]}: is one of {len(masks)} lesion masks of one session. Join them into one.")
            if masks:
                return masks[0]
        return None

    def derivative(self, output: str) -> str:
        """The name for a file of an ordinary output folder."""
        if output.startswith("vois."):
            return f"{_AFTER_SEG.sub('_seg-vois', self.prefix, count=1)}_dseg{output.removeprefix('vois')}"
        if output in _MASK_LABELS:
            return f"{_AFTER_LABEL.sub(f'_label-{_MASK_LABELS[output]}', self.prefix, count=1)}_mask.nii.gz"
        folder, _, name = output.rpartition("/")
        if folder in ("", "scan"):
            return f"{self.prefix}_{name.replace('_', '')}"
        (stem, extension), suffix = split_name(Path(name)), "tractography"
        if folder == "masks":
            suffix = "mask"
        elif extension == ".nii.gz":
            stem, suffix = stem.removesuffix("_density"), "density"
        label = re.sub(r"[\W_]", "", stem)
        return f"{self.prefix}_tract-{label}_{suffix}{extension}"


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", split_name(path)[0]))


def _content(image: Path) -> str:
    digest = hashlib.sha256()
    with parsing(image, "NIfTI"), open_unpacked(image) as stream:
        while block := stream.read(2**22):
            digest.update(block)
    return digest.hexdigest()


def _images(folder: Path) -> list[Path]:
    return [image for image in sorted(folder.glob("sub-*_dwi.*")) if split_name(image)[1] in EXTENSIONS]


def scans_with(output: Path, *files: str) -> list[BidsScan]:
    """The scans that have any of these files in a folder of derivatives. Their images are not there."""
    scans, endings = [], tuple(f"_{file}" for file in files)
    for folder in (folder for pattern in _FOLDERS for folder in output.glob(pattern) if folder.is_dir()):
        for name in os.listdir(folder):  # noqa: PTH208  # a thousand scans have 100,000 files
            if name.endswith(endings) and name.startswith("sub-"):
                scans.append(BidsScan(output, folder / f"{name.rpartition('_')[0]}_dwi.nii"))
    return scans


def are_opposite_labels(one: str, other: str) -> bool:
    """Of `dir`, such as AP and PA."""
    return one != other and one.upper() == other.upper()[::-1]


def _is_weighted(scan: BidsScan) -> bool:
    with suppress(InputError):  # a damaged file fails as a scan of its own
        return not scan.has_only_baselines()
    return False


def _without_opposites(groups: dict[Path, list[BidsScan]]) -> dict[Path, list[BidsScan]]:
    """Two groups that differ only in their opposite `dir` become one, which has none in its name."""
    alike: dict[Path, list[Path]] = {}
    for image, runs in groups.items():
        if "dir" not in runs[0].entities or any(map(_is_weighted, runs)):
            alike.setdefault(image.with_name(re.sub(r"_dir-[^_]+", "", image.name)), []).append(image)
    for name, images in alike.items():
        if len(images) == 2 and are_opposite_labels(*(_entities(image).get("dir", "") for image in images)):
            groups[name] = groups.pop(images[0]) + groups.pop(images[1])
    return groups


def _with_runs_joined(scans: Sequence[BidsScan], opposites: bool) -> list[BidsScan]:
    """One scan for all that differ only in their run, or with `opposites` in such a `dir`."""
    groups: dict[Path, list[BidsScan]] = {}
    for scan in scans:
        name = re.sub(r"_run-[^_]+", "", scan.prefix)
        groups.setdefault(scan.image.with_name(f"{name}_dwi.nii"), []).append(scan)
    joined = []
    for image, runs in (_without_opposites(groups) if opposites else groups).items():
        # run-10 comes after run-9
        runs.sort(key=lambda run: (run.entities.get("dir", ""), run.entities.get("run", "").zfill(9)))
        joined.append(BidsScan(runs[0].root, image, tuple(runs)) if len(runs) > 1 else runs[0])
    return joined


def find_scans(
    dataset: PathLike, labels: Sequence[str] = (), join_runs: bool = False, opposites: bool = False
) -> list[BidsScan]:
    """Every magnitude DWI of the participants in `labels`, or of all. `opposites` are joined as runs too."""
    root = existing(dataset).absolute()
    folders = sorted(folder for pattern in _FOLDERS for folder in root.glob(pattern))
    scans = [BidsScan(root, image) for folder in folders for image in _images(folder)]
    # Of two files for one scan, one is taken here and `check` compares them.
    scans = list({scan.name: scan for scan in scans if scan.entities.get("part", "mag") == "mag"}.values())
    if not scans:
        raise InputError(
            f"{root}: has no sub-*/[ses-*/]dwi/*_dwi.nii[.gz]. Give the folder that holds the sub-* folders."
        )
    if join_runs:
        scans = _with_runs_joined(scans, opposites)
    wanted = {label.removeprefix("sub-") for label in labels}
    if missing := wanted - {scan.entities["sub"] for scan in scans}:
        raise InputError(f"{root}: has no diffusion scan of sub-{sorted(missing)[0]}. Check --participant-label.")
    return [scan for scan in scans if not wanted or scan.entities["sub"] in wanted]
