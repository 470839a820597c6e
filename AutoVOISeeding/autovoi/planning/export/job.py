"""Tracts as DICOM, in the study and frame of reference of one series, with a page that holds no patient details."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from autovoi.bundles.occupancy import occupancy
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, HasFindings, Severity, Subject, note, stored, warning
from autovoi.core.identity import Marks
from autovoi.core.parameters import one_of
from autovoi.core.privacy import Privacy
from autovoi.core.statuses import NOT_ABSENCE
from autovoi.core.work import Progress, Work
from autovoi.io.dicom.volume import DicomVolume, read_dicom_volume
from autovoi.io.files import PathLike, naming, optional
from autovoi.io.record import record_head, write_record
from autovoi.io.staging import check_free, staged_folder
from autovoi.jobs.results import Results
from autovoi.models.distortion import Distortion
from autovoi.models.dti import DTI
from autovoi.output.report.page import listing, write_page
from autovoi.output.report.pictures import overlay
from autovoi.planning.anatomy import Alignment, check_patient, moved
from autovoi.planning.export.position import Place, as_they_are, place_in
from autovoi.planning.export.saved_results import (
    SavedScan,
    Tract,
    check_on_scan,
    concerning,
    is_as_measured,
    read_results,
)
from autovoi.registration.rigid import Match
from autovoi.tracts.protocols import chosen_names

_MOSTLY_INSIDE = 0.95  # of a tract's points; a few stray ends outside the series are no loss


@dataclass(frozen=True, eq=False)
class DicomExport(HasFindings):
    """What `export_dicom` wrote. Read its `warnings`.

    Attributes:
        folder: Where the files are.
        statuses: For each tract that was written, "ok" or what the files say against it.
        from_scan: The rigid 4x4 matrix from the scan's world RAS to the series'.
    """

    folder: Path
    statuses: dict[str, str]
    from_scan: np.ndarray = field(repr=False)
    _findings: tuple[Finding, ...] = field(repr=False)

    @property
    def findings(self) -> list[Finding]:
        """Every note and warning, each with its severity, subject, cause and remedy."""
        return list(self._findings)


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """The tracts to export, in the scan's world, with what is known of that scan."""

    tracts: list[Tract]
    marks: Marks | None
    alignment: Alignment | None
    scan: Callable[[], DTI | str]
    """Gives its tensors, or a sentence on why it cannot."""
    method: dict[str, object]
    warnings: list[Finding]
    distortion: Distortion
    paths: Sequence[str] = ()
    """Of the run's inputs, which its warnings may name."""

    @classmethod
    def of(cls, results: Results, only: Sequence[str] | str | None) -> "Source":
        names = [bundle.name for bundle in results]
        chosen = chosen_names(names, only)
        warnings = [finding for finding in results.findings if finding.severity == Severity.WARNING]
        return cls(
            tracts=[Tract.of(one, is_as_measured(one, results.dti)) for one in results if one.name in chosen],
            marks=results.analysis.scan.marks,
            alignment=results.anatomy.alignment if results.anatomy else None,
            scan=lambda: results.dti,
            method=results.settings.as_dict() | results.chosen | results.options,
            warnings=concerning(warnings, chosen, names),
            distortion=results.analysis.scan.distortion,
            paths=[file["path"] for file in (results.analysis.scan.provenance.files | results.files).values()],
        )


def _check_any_fibres(tracts: list[Tract]) -> None:
    if not any(len(tract.fibres) for tract in tracts):
        listed = ", ".join(f"{tract.name} ({tract.status})" for tract in tracts)
        raise InputError(f"There are no fibres to export: {listed or 'no tract is shown'}. Choose other tracts.")


def _saved_source(folder: PathLike, only: Sequence[str] | str | None, scan: PathLike | None, work: Work) -> Source:
    saved = read_results(folder, only)
    _check_any_fibres(saved.tracts)
    again = SavedScan(saved, scan, work)
    return Source(
        tracts=saved.tracts,
        marks=again.marks(),
        alignment=saved.alignment,
        scan=again.dti,
        method=saved.record.get("parameters", {}) | saved.record.get("chosen", {}) | saved.record.get("options", {}),
        warnings=saved.warnings,
        distortion=saved.distortion,
        paths=again.paths,
    )


def _is_same_patient(source: Source, reference: DicomVolume) -> bool:
    """Refuses another patient. A scan that is not DICOM is known by the anatomical series that it fits."""
    if check_patient(source.marks, reference.identity):
        return True
    alignment = source.alignment
    if alignment is None or alignment.rigid.match != Match.GOOD:
        return False
    return check_patient(alignment.marks, reference.identity)


def _about_identity(is_known: bool, reference: DicomVolume, place: Place) -> list[Finding]:
    findings = []
    if not is_known:
        cause = "The scan or the series does not say whose it is, so patient details could not be compared."
        if place.fit is None or place.doubts:
            findings.append(warning(Subject.FILE, cause, "Check that the series is this patient's."))
        else:
            findings.append(note(Subject.FILE, f"{cause} The two heads match."))
    if not reference.identity.frame_of_reference_uid or not reference.identity.study_uid:
        cause = "The series has no UID for its study or its frame of reference, so the export has a new one."
        findings.append(warning(Subject.FILE, cause, "Show the tracts on the burned-in copy, which shares it."))
    return findings


def _placed(
    tracts: list[Tract], reference: DicomVolume, place: Place, findings: list[Finding]
) -> tuple[dict[Tract, np.ndarray], list[Tract]]:
    """The tracts that the series shows, each with its voxels, and those that it cannot show."""
    voxels, left_out = {}, []
    for tract in tracts:
        if not len(tract.fibres):
            left_out.append(tract)
            continue
        tract = replace(tract, fibres=moved(tract.fibres, place.matrix), doubts=tract.doubts + place.doubts)
        inside = float(np.mean(reference.grid.voxels_at(tract.fibres.points_ras) >= 0))
        if not inside:
            left_out.append(replace(tract, doubts=(*tract.doubts, "outside_series")))
            continue
        if inside < _MOSTLY_INSIDE:
            cause = f"Only {inside:.0%} of {tract.name} lies inside the series, so its mask is cut off."
            findings.append(warning(Subject.TRACTS, cause))
        voxels[tract] = occupancy(tract.fibres, reference.grid)[0]
    if not voxels:
        raise InputError("no tract lies inside this series. Give one that covers the tracts, of the same head.")
    if left_out:
        listed = ", ".join(f"{tract.name} ({tract.status})" for tract in left_out)
        findings.append(warning(Subject.TRACTS, f"Not exported: {listed}. {NOT_ABSENCE}"))
    if doubted := [f"{tract.name} ({tract.status})" for tract in voxels if tract.doubts]:
        findings.append(warning(Subject.TRACTS, f"Not ok, and labelled so in the files: {', '.join(doubted)}."))
    return voxels, left_out


def check_output(folder: PathLike, overwrite: bool) -> None:
    """Fail before the work."""
    version = optional("highdicom", "highdicom", "exporting DICOM").__version__
    if [int(part) for part in version.split(".")[:2]] < [0, 27]:
        raise InputError(f"exporting DICOM needs highdicom 0.27, not {version}. Update it: pip install -U highdicom")
    check_free(folder, overwrite, ("report.html",), "export")


def export_source(
    source: Source, dicom: PathLike, folder: PathLike, series: str | None, align: str, overwrite: bool, work: Work
) -> DicomExport:
    from autovoi.planning.export.objects import write_dicom  # which needs the optional packages

    _check_any_fibres(source.tracts)
    reference = read_dicom_volume(dicom, series, work)
    with naming(dicom):
        is_known = _is_same_patient(source, reference)
    if not isinstance(dti := source.scan(), str):
        check_on_scan(source.tracts, dti)
    with naming(dicom):
        if one_of(("auto", "none"), "align", align) == "none":
            place = as_they_are()
        else:
            place = place_in(reference, source.marks, source.alignment, source.scan, work)
        findings = [*source.warnings, *reference.findings, place.finding, *_about_identity(is_known, reference, place)]
        findings.append(note(Subject.DISTORTION, source.distortion.for_planning))
        voxels, left_out = _placed(source.tracts, reference, place, findings)
    privacy = Privacy([reference.identity.patient]).knowing(source.paths)
    findings, dti = privacy.findings(findings), privacy.text(dti) if isinstance(dti, str) else dti
    statuses = {tract.name: tract.status for tract in voxels}
    result = DicomExport(Path(folder).expanduser(), statuses, place.matrix, tuple(findings))
    with staged_folder(folder, overwrite) as staged, work.stage("Writing DICOM"):
        write_dicom(staged, reference, voxels, left_out, source.method, source.distortion, work)
        write_export_report(staged / "report.html", reference, place.matrix, dti, [*voxels], findings)
        record = record_head("export") | {"notes": result.notes, "warnings": result.warnings}
        record |= {"findings": stored(findings), "series": reference.label, "tracts": statuses}
        record["place"] = {"from_scan": place.matrix, "by": place.by, "fit": place.fit}
        write_record(staged, record | {"seconds": work.seconds})
    return result


def export_dicom(
    results: Results | PathLike,
    dicom: PathLike,
    folder: PathLike,
    *,
    only: Sequence[str] | str | None = None,
    series: str | int | None = None,
    scan: PathLike | None = None,
    align: str = "auto",
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> DicomExport:
    """Write a copy of a series with the tracts burned in, a Segmentation, and Tractography Results. For research only.

    Args:
        results: `Bundles`, or the folder that they were saved in.
        dicom: The folder of the reference series, or one of its files. One of another patient is refused.
        folder: Where to write.
        only: The names of the tracts to export; "CST" stands for both sides. By default all.
        series: The number of the reference series, if its folder has several.
        scan: Where the diffusion scan of a saved folder is now, if it has moved.
        align: "auto" checks the tracts' place against the series' image, and registers the scan to it if need be.
            "none" keeps the scan's coordinates, unchecked.
        overwrite: Replace an earlier export there.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    work, align = Work(threads, progress), one_of(("auto", "none"), "align", align)
    check_output(folder, overwrite)
    if not isinstance(results, Results):
        source = _saved_source(results, only, scan, work)
    elif scan is None:
        source = Source.of(results, only)
    else:
        raise InputError("scan is only for a saved folder, and these results hold their own. Leave it out.")
    return export_source(source, dicom, folder, None if series is None else str(series), align, overwrite, work)


def write_export_report(
    path: Path,
    reference: DicomVolume,
    from_scan: np.ndarray,
    dti: DTI | str,
    tracts: Sequence[Tract],
    findings: Sequence[Finding],
) -> None:
    """`dti` is the scan, or a sentence on why it is not at hand."""
    picture = None if isinstance(dti, str) else overlay(dti, reference.values, reference.grid, from_scan)
    rows = [{"name": tract.name, "status": tract.status, "fibres": len(tract.fibres)} for tract in tracts]
    context = {"picture": picture, "why_none": dti}
    write_page(path, "export.html", findings=findings, tracts=listing(rows), **context)
