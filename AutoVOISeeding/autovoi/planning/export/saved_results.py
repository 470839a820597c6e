"""An output folder of any release, and the scan behind it, read back as far as an export needs them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.bundles.bundle import Bundle, statistics
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.colours import Colour
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Severity, Subject, restored
from autovoi.core.identity import Marks
from autovoi.core.parameters import Settings
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.io.files import PathLike, describe, existing, naming, parsing, split_label, split_name
from autovoi.io.images.masks import read_mask
from autovoi.io.record import FORMAT_VERSION, check_version
from autovoi.io.shift_files import SHIFTS_FILE, read_shifts
from autovoi.io.tables import read_csv
from autovoi.io.text import read_json
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.loading import load, unwarped
from autovoi.jobs.settings_file import read_settings
from autovoi.models.distortion import Distortion
from autovoi.models.dti import DTI
from autovoi.output.summary import some_of
from autovoi.planning.anatomy import Alignment
from autovoi.tracts.protocols import chosen_names

EDITED = "edited"
"""In place of a status, for fibres that are no longer those that were tracked."""
NAMED_BY_HAND = "named_by_hand"
"""The same, for a tract that the user made from the bundles of VOIs."""
_REMEDY = "Say where the diffusion scan is with --scan."
_MOVED = (
    "They were moved or mirrored, as by a program that writes LPS coordinates for RAS. Export the fibres as they were "
    "tracked, or track them again."
)
_FLIPS = ((-1, -1, 1), (-1, 1, 1))  # between RAS and LPS, and between left and right
_FIBRES_JUDGED = 50
# The mean cosine between fibres and principal directions: by chance, of most tracts, and of fibres that follow tensors.
_CHANCE_ALONG, _LEAST_ALONG, _TRACKED_ALONG = 0.5, 0.65, 0.9
# The share of a tract's points in its saved mask: after rounding, after smoothing, and after fibres were added.
_IN_MASK_UNCHANGED, _IN_MASK_SMOOTHED, _IN_MASK_EDITED = 0.995, 0.9, 0.5
# How far a bundle's centre is from the recorded one: after rounding, after smoothing, and after fibres were erased.
_OFF_UNCHANGED_MM, _OFF_SMOOTHED_MM, _OFF_EDITED_MM = 0.02, 1.0, 10.0
_MUCH_NEARER = 1 / 3  # of that distance, for a flipped centre to show that the fibres were flipped


@dataclass(frozen=True, eq=False)
class Tract:
    """A bundle as it is exported."""

    name: str
    colour: Colour
    fibres: Streamlines
    doubts: tuple[str, ...] = ()
    """Its status unless that is ok, and whatever else a reader must know."""
    is_confirmed: bool = False
    """Whether its fibres were seen to lie where they were tracked."""

    @classmethod
    def of(cls, bundle: Bundle, is_confirmed: bool) -> "Tract":
        return cls(bundle.name, bundle.colour, bundle.fibres, doubts_of(bundle.status, bundle.details), is_confirmed)

    @property
    def status(self) -> str:
        return ", ".join(self.doubts) or Status.OK.value


def doubts_of(status: str, details: Mapping[str, object]) -> tuple[str, ...]:
    doubts = [] if status == Status.OK else [str(status)]
    if details.get("made_from"):
        doubts.append(NAMED_BY_HAND)
    if details.get("edited"):
        doubts.append(EDITED)
    return tuple(doubts)


@dataclass(frozen=True, eq=False)
class SavedResults:
    record_file: Path
    record: dict[str, Any]
    tracts: list[Tract]
    alignment: Alignment | None
    warnings: list[Finding]
    distortion: Distortion


def concerning(warnings: Iterable[Finding], chosen: Collection[str], names: Collection[str]) -> list[Finding]:
    """Without those that name only tracts which are not `chosen`, and without such tracts in the lists of the rest."""
    others, kept = set(names) - set(chosen), []
    name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    lists = re.compile(rf"(?<![\w-])(?:{name})(?:, (?:{name}))*(?![\w-])")

    def of_chosen(listed: re.Match[str]) -> str:
        return ", ".join(one for one in listed[0].split(", ") if one not in others) or listed[0]

    for finding in warnings:
        named = {one for listed in lists.findall(finding.cause) for one in listed.split(", ")}
        if not others or finding.subject not in (Subject.TRACTS, Subject.ATLAS, Subject.OTHER) or not named:
            kept.append(finding)
        elif named - others:
            kept.append(replace(finding, cause=lists.sub(of_chosen, finding.cause)))
    return kept


def _record_in(folder: Path) -> tuple[Path, dict[str, Any]]:
    """A record is set aside when another command writes to the folder, and a cohort's has the scan's name."""
    files = [file for file in sorted(folder.glob("*.json")) if re.fullmatch(r"run(-[a-z]+)?|.+_run", file.stem)]
    records = {file: content for file in files if "bundles" in (content := read_json(file))}
    if not records:
        raise InputError("it holds no results. Give the folder that 'tracts', 'run' or 'propagate' wrote.")
    if folder / "run.json" in records:
        return folder / "run.json", records[folder / "run.json"]
    if len(records) > 1:
        names = ", ".join(file.name for file in records)
        raise InputError(f"it holds the results of several scans. Give the record of one instead: {names}.")
    return next(iter(records.items()))


def _colour(text: str) -> Colour:
    red, green, blue = bytes.fromhex(text.removeprefix("#"))
    return red / 255, green / 255, blue / 255


def _saved_mask(folder: Path, fibre_file: str) -> Path | None:
    """In an output folder, or under a cohort's name."""
    stem = split_name(Path(fibre_file))[0]
    names = (f"masks/{stem}.nii.gz", f"{stem.removesuffix('_tractography')}_mask.nii.gz")
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _has_left_its_mask(fibres: Streamlines, mask_file: Path, is_edited: bool) -> bool:
    """Whether it has done so in part. Fibres that lie elsewhere, or fit the mask better when flipped, are refused."""
    mask, grid = read_mask(mask_file, [])
    points = fibres.thinned(20 * _FIBRES_JUDGED).points_ras

    def share(signs: Sequence[int]) -> float:
        voxels = grid.voxels_at(points * signs)
        return float(np.mean((voxels >= 0) & mask.flat[voxels]))

    if (inside := share((1, 1, 1))) >= _IN_MASK_UNCHANGED:
        return False
    if inside < (_IN_MASK_EDITED if is_edited else _IN_MASK_SMOOTHED) or max(map(share, _FLIPS)) > inside:
        raise InputError(f"its fibres are not where they were tracked: {inside:.0%} lie in {mask_file.name}. {_MOVED}")
    return True


def _has_left_its_centre(fibres: Streamlines, centre_ras: np.ndarray, is_edited: bool) -> bool:
    """Whether it has done so a little. Fibres that lie elsewhere, or would lie there when flipped, are refused."""
    own, *flipped = np.linalg.norm(fibres.centre_ras * np.array([(1, 1, 1), *_FLIPS]) - centre_ras, axis=1)
    if own <= _OFF_UNCHANGED_MM:
        return False
    is_flipped = min(flipped) < _MUCH_NEARER * own
    is_moved = (is_flipped and own > _OFF_EDITED_MM) if is_edited else (is_flipped or own > _OFF_SMOOTHED_MM)
    if is_moved:
        raise InputError(f"its fibres are not where they were tracked: their centre is {own:.2g} mm away. {_MOVED}")
    return True


def is_as_measured(bundle: Bundle, dti: DTI) -> bool:
    """For results in memory, whose points a caller can change. The same fibres in another place are refused."""
    now, before = statistics(bundle.tracked, dti, ["fa"]), bundle.statistics
    if all(now[name] == before.get(name) for name in ("voxels", "fa")):
        return True
    if now["fibres"] == before["fibres"] and np.isclose(now["length_mean_mm"], before["length_mean_mm"]):
        raise InputError(f"The fibres of {bundle.name} are not where they were tracked. {_MOVED}")
    return False


def read_results(source: PathLike, only: Sequence[str] | str | None) -> SavedResults:
    """`source` is the folder, or its record. Tracts without fibres are included."""
    path = existing(source)
    with naming(path):
        file, record = _record_in(path) if path.is_dir() else (path, read_json(path))
    with parsing(file, "the record of some tracts"):
        check_version(record, FORMAT_VERSION)
        accounts = record["bundles"]
        table = next(name for name in record["outputs"] if name.endswith("bundles.csv"))
        alignment = Alignment.restored(record["anatomy"]) if record.get("anatomy") else None
        warnings = [finding for finding in restored(record) if finding.severity == Severity.WARNING]
        distortion = Distortion.of(record.get("detected", {}))
        names, colours = [str(one["name"]) for one in accounts], [_colour(one["colour"]) for one in accounts]
        centres = {
            one["name"]: np.array(one["centre_ras"], float).reshape(3) for one in accounts if "centre_ras" in one
        }
    with parsing(existing(file.parent / table), "a table of bundles"):
        # By name, since a spreadsheet may have sorted the rows. The quote keeps a name from being a formula.
        files = {row["name"].lstrip("'"): str(row["file"]) for row in read_csv(file.parent / table)}
        fibre_files = [files[name.lstrip("'")] for name in names]
    # The first release warned of turned gradients, and still called the tracts ok.
    is_turned = any(finding.subject == Subject.ORIENTATION for finding in warnings)
    chosen, tracts = chosen_names(names, only), []
    for name, colour, account, fibre_file in zip(names, colours, accounts, fibre_files, strict=True):
        if name not in chosen:
            continue
        fibres = read_fibres(file.parent / fibre_file) if fibre_file else Streamlines.of([])
        status = account.get("status", "unknown")
        if is_turned and status == Status.OK:
            status = Status.DOUBTFUL_DATA
        is_edited, is_confirmed = len(fibres) != account.get("fibres"), False
        with naming(file.parent / fibre_file):
            if len(fibres) and (mask := _saved_mask(file.parent, fibre_file)):
                is_edited, is_confirmed = _has_left_its_mask(fibres, mask, is_edited) or is_edited, True
            elif len(fibres) and name in centres:
                is_edited, is_confirmed = (
                    _has_left_its_centre(fibres, centres[name], is_edited) or is_edited,
                    not is_edited,
                )
        doubts = doubts_of(status, account | {"edited": is_edited or account.get("edited")})
        tracts.append(Tract(name, colour, fibres, doubts, is_confirmed))
    return SavedResults(file, record, tracts, alignment, concerning(warnings, chosen, names), distortion)


def _along(tracts: Sequence[Tract], dti: DTI, signs: Sequence[int] = (1, 1, 1)) -> float:
    """The mean cosine between the fibres and the scan's principal directions. Outside the brain it counts as 0."""
    lines = [line * signs for tract in tracts for line in tract.fibres.thinned(_FIBRES_JUDGED)]
    steps = np.concatenate([np.diff(line, axis=0) for line in lines])
    voxels = dti.grid.voxels_at(np.concatenate([line[1:] for line in lines]))
    along = np.abs((dti.at(dti.brain_v1, voxels) * steps).sum(axis=1)).sum()
    return float(along / max(np.linalg.norm(steps, axis=1).sum(), 1e-9))


def _is_flipped(tract: Tract, dti: DTI) -> bool:
    """A true tract may follow the tensors poorly, as in oedema, and a mirrored one well. So both must show."""
    own, from_lps, mirrored = (_along([tract], dti, signs) for signs in ((1, 1, 1), *_FLIPS))
    return from_lps > max(_LEAST_ALONG, own + 0.15) or mirrored > max(_TRACKED_ALONG, own + 0.05)


def check_on_scan(tracts: Sequence[Tract], dti: DTI) -> None:
    """Refuse fibres that have been moved or mirrored, of those that nothing else has confirmed."""
    tracts = [tract for tract in tracts if len(tract.fibres) and not tract.is_confirmed]
    astray = [tract.name for tract in tracts if _is_flipped(tract, dti)]
    if tracts and not astray and _along(tracts, dti) < (_LEAST_ALONG if len(tracts) > 4 else _CHANCE_ALONG):
        astray = [tract.name for tract in tracts]
    if astray:
        raise InputError(f"The fibres of {some_of(astray)} do not lie on their diffusion scan. {_MOVED}")


class SavedScan:
    """It is read only if it is needed, and then once. `given` is where the user says that it is now."""

    def __init__(self, results: SavedResults, given: PathLike | None, work: Work) -> None:
        self._results, self._given, self._work = results, given, work
        self._saved = read_settings(results.record_file)
        self.paths = [file["path"] for file in self._saved.inputs.values()]
        self._read: Analysis | str | None = None
        self._marks: Marks | None = None

    def _recorded(self, role: str) -> list[str]:
        """The role's file for each run, if all are still there unchanged."""
        files = self._saved.of_runs(role)
        for file in files:
            path = split_label(file["path"])[0]
            if not path.exists() or describe(path)["sha256"] != file.get("sha256"):
                return []
        return [file["path"] for file in files]

    def _load(self) -> Analysis | str:
        runs: list[Any] = [self._given] if self._given else self._recorded("input")
        if not runs:
            return f"The diffusion scan has moved or changed, so the images could not be compared. {_REMEDY}"
        options = dict(self._saved.input_options)
        options |= Settings().changed(self._saved.parameters).of("scan")
        if self._given and not Path(self._given).is_dir():
            options["series"] = None
        for role in ("bval", "bvec", "grad"):
            if len(files := self._recorded(role)) == len(runs):
                options[role] = files
        options["mask"] = next(iter(self._recorded("mask")), None)
        try:
            analysis = load(runs, threads=self._work.threads, progress=self._work.progress, **options)
            analysis = self._as_corrected(analysis)
        except InputError as error:
            if self._given:
                raise
            return f"The diffusion scan could not be read again ({error}) {_REMEDY}"
        self._marks = analysis.scan.marks
        if self._given and _along(self._results.tracts, analysis.dti) < _LEAST_ALONG:
            raise InputError(f"{self._given}: the tracts do not follow this scan. Give the one that they came from.")
        return analysis

    def _as_corrected(self, analysis: Analysis) -> Analysis:
        """By the saved field, so that neither the reverse scan nor the anatomy need be at hand."""
        record = self._results.record
        name = next((name for name in record["outputs"] if name.endswith(SHIFTS_FILE)), None)
        if name is None or analysis.dti.unwarping is not None:
            return analysis
        letter = record.get("detected", {}).get("phase_axis", "")
        field = read_shifts(existing(self._results.record_file.parent / name), analysis.stored, letter)
        return unwarped(analysis, field, self._work)

    def analysis(self) -> Analysis | str:
        """The scan, or a sentence on why it is not to be had."""
        if self._read is None:
            self._read = self._load()
        return self._read

    def dti(self) -> DTI | str:
        return found if isinstance(found := self.analysis(), str) else found.dti

    def marks(self) -> Marks | None:
        """The first release recorded none, so its DICOM scans are read again for them."""
        detected = self._results.record.get("detected", {})
        if "identity" in detected or not (self._given or "series" in detected):
            return detected.get("identity")
        self.dti()
        return self._marks
