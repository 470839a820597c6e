"""report.html: what a reader needs to trust a result or to doubt it. Its text is in templates/scan.html.

The patient's name and ID never come here, and are masked in the names of files.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.core.colours import to_hex
from autovoi.core.columns import CROSS_SECTION, Row, Table, spread_of
from autovoi.core.statuses import Status
from autovoi.core.tract_names import Side
from autovoi.core.work import Work
from autovoi.io.files import masked_files, split_name
from autovoi.jobs.kinds import Output
from autovoi.jobs.results import Results
from autovoi.models.gradients import shells_in
from autovoi.models.scan import Scan
from autovoi.output.report import pictures
from autovoi.output.report.deviations import deviations_context
from autovoi.output.report.distortion import distortion_context
from autovoi.output.report.lesion import lesion_context
from autovoi.output.report.methods import cited_in, paragraph, parameters_used
from autovoi.output.report.page import Listing, factor, label, listing, picture_address, rounded, write_page
from autovoi.output.report.pictures import PIXELS, overlay
from autovoi.output.report.render import AXIAL, CORONAL, FROM_LEFT, FROM_RIGHT
from autovoi.output.report.scene import MOST_IN_FULL, Scene
from autovoi.output.summary import SEEDING_NOTE, title_of
from autovoi.planning.anatomy import doubt_of
from autovoi.tractometry.profiles import ON_CENTRE_LINE
from autovoi.tracts.protocols import Role

_COMPARED = (CROSS_SECTION, "fa", "md", "volume_mm3", "dense_volume_mm3", "yield")


def _inputs(result: Results) -> list[dict[str, str]]:
    files = masked_files(result.analysis.scan.provenance.files, result.privacy())
    return [file for role, file in files.items() if role.startswith("input")]


def scan_name(result: Results) -> str:
    """Its file's stem, after its folder's name unless it is a BIDS file: many a scan is called just dwi.nii.gz."""
    if not (inputs := _inputs(result)):
        return result.privacy().name(result.analysis.scan.title)
    path = Path(inputs[0]["path"])
    stem = split_name(path)[0]
    if stem.startswith("sub-"):
        return stem.removesuffix("_dwi")
    return f"{path.parent.name}_{stem}".lstrip("_")


def identity(result: Results, record: dict[str, Any]) -> dict[str, str]:
    """By heading."""
    scan, said = result.analysis.scan, {}
    if inputs := _inputs(result):
        said["Read from"] = " + ".join("/".join(Path(file["path"]).parts[1:][-3:]) for file in inputs)
        said["SHA-256"] = " + ".join(file["sha256"][:16] for file in inputs)
    if "series" in (choices := scan.provenance.choices):
        said["DICOM series"] = f"{choices['series']} {choices.get('series_description', '')}"
    shape, spacing = " x ".join(map(str, scan.stored.shape)), " x ".join(f"{size:.3g}" for size in scan.stored.spacing)
    said["Voxels"] = f"{shape}, of {spacing} mm"
    said["Analysed"] = f"{record['date'][:10]}, by version {record['version']}"
    return said


def _charted(result: Results) -> list[str]:
    """The columns of the profiles that are drawn."""
    return [CROSS_SECTION] * any(CROSS_SECTION in bundle.details for bundle in result) + result.measures


def _profile(rows: Sequence[Row], result: Results) -> dict[str, Any]:
    known, first = result.columns, rows[0]
    profile = {"ends": [first["runs_from"], first["runs_to"]], "corresponds": first["nodes_on"] == ON_CENTRE_LINE}
    profile["places"] = [rounded(row[f"{axis}_mm"] for row in rows) for axis in "ras"]

    def shown(name: str) -> list[float | None]:
        return rounded(factor(known[name]) * np.array([row.get(name) for row in rows], float))

    profile["values"] = [
        [shown(name), shown(spread_of(name)) if name in result.measures else None] for name in _charted(result)
    ]
    bands = result.controls.bands.get(first["name"], {}) if result.controls else {}
    profile["controls"] = {
        name: [rounded(factor(known[name]) * edge) for edge in band.usual_range()] for name, band in bands.items()
    }
    return profile


def _tracts(result: Results, profiles: Sequence[Row], scene: Scene, work: Work) -> list[dict[str, Any]]:
    """For the page's script."""
    rois = {protocol.name: protocol.rois for protocol in result.protocols}
    drawn = pictures.FibrePictures(result.dti, int(PIXELS / max(len(result) / MOST_IN_FULL, 1) ** 0.5))
    by_name: dict[str, list[Row]] = {}
    for row in profiles:
        by_name.setdefault(row["name"], []).append(row)

    def described(bundle: Bundle) -> dict[str, Any]:
        placed = [(roi, points) for roi in rois.get(bundle.name, ()) if len(points := scene.voxels_of(roi))]
        tract = {"name": bundle.name, "title": bundle.details.get("title", ""), "colour": to_hex(bundle.colour)}
        tract |= {"status": bundle.status, "reason": bundle.reason, "side": bundle.tract.side}
        tract["deviation"] = bundle.details.get("deviation", "")
        tract |= {"opposite": bundle.tract.opposite, "fibres": scene.fibres(bundle)}
        tract["rois"] = [scene.roi(roi, points) for roi, points in placed]
        if bundle.name in by_name:
            tract["profile"] = _profile(by_name[bundle.name], result)
        if Output.PICTURES in result.kind.outputs:
            views = (CORONAL, FROM_RIGHT if bundle.tract.side is Side.RIGHT else FROM_LEFT, AXIAL)
            # Seen through the head, an exclusion would cover everything.
            outlined = [(points, roi.role.colour) for roi, points in placed if roi.role != Role.EXCLUDE]
            tract["picture"] = picture_address(drawn.draw([bundle], 1500, views, outlined), quality=72)
        return tract

    return work.map(described, list(result), counted=False)


def _data_charts(scan: Scan) -> dict[str, Any]:
    charts: dict[str, Any] = {}
    if scan.dwi is not None:
        scheme = scan.dwi.scheme
        b_values, directions = scheme.b_values[scheme.weighted], scheme.directions_ras[scheme.weighted]
        # A direction and its opposite are one, so the upper half of the sphere is seen from above, with areas kept.
        upper = directions * np.where(directions[:, 2:] < 0, -1, 1)
        flat = upper[:, :2] / np.sqrt(1 + upper[:, 2:])
        charts["shells"] = [
            {"b": round(float(b_values[shell].mean())), "x": rounded(flat[shell, 0]), "y": rounded(flat[shell, 1])}
            for shell in shells_in(b_values)
        ]
    if (record := scan.record) is not None:
        charts["volumes"] = {
            "numbers": record.numbers.tolist(),
            "displacement": rounded(record.displacement_mm),
            "rotation": rounded(record.rotation_degrees),
            "spoilt": record.spoilt_slices.tolist(),
        }
    return charts


def _overlays(result: Results) -> dict[str, object]:
    dti, registration, anatomy = result.dti, result.registration, result.anatomy
    shown: dict[str, object] = {"registration": None, "anatomy": None, "vois": None}
    shown["brain_ml"] = len(dti.voxels) * dti.grid.voxel_mm3 / 1e3
    shown["mask"] = pictures.mask_picture(dti, result.analysis.scan.picture, PIXELS)
    if registration is not None:
        shown["registration"] = registration.correlation, pictures.registration_picture(dti, registration, PIXELS)
    if anatomy is not None:
        doubt = doubt_of(anatomy.alignment.rigid, "the anatomical image")
        shown["anatomy"] = doubt, anatomy.fit, overlay(dti, anatomy.values, anatomy.grid, anatomy.from_scan)
    shown["maps"] = [(own.names[0], overlay(dti, own.stack[..., 1], own.grid, np.eye(4))) for own in result.maps]
    if result.used_vois is not None:
        shown["vois"] = pictures.voi_picture(result.used_vois, PIXELS)
    return shown


def _asymmetries(rows: Sequence[Row], result: Results) -> Listing:
    """One row for each pair of tracts, with each measure's asymmetry in that measure's column."""
    pairs: dict[str, Row] = {}
    compared = (*_COMPARED, *result.map_names)
    for row in rows:
        if row["node"] is None:
            pair = pairs.setdefault(row["tract"], {"tract": row["tract"], "status": row["status"]})
            pair[row["measure"]] = row["asymmetry"]
    for bundle in result:
        if bundle.tract.side is Side.LEFT and bundle.tract.base in pairs:
            pairs[bundle.tract.base]["title"] = bundle.details.get("title", "").removesuffix(", left")
    without_units = {name: replace(column, unit="") for name, column in result.columns.items()}
    return listing(list(pairs.values()), ("tract", "title", "status", *compared), without_units)


def _listings(result: Results, rows: Mapping[str, Sequence[Row]]) -> dict[str, Listing]:
    sizes = ("yield", "dense_volume_mm3", "filled_share", "volume_mm3", "length_mean_mm")
    # The count of fibres stands with the seeding that sets it, after the measures.
    shown = ("name", "title", "status", CROSS_SECTION, *result.measures, *sizes, "direction")
    shown += ("seeds_per_ml", "seeds_per_voxel", "fibres", "made_from")
    pruned = [bundle for bundle in result if "distance_to_source_mm" in bundle.point_values]
    of_other_tables = dict.fromkeys(("title", CROSS_SECTION, "deviation"))
    return {
        "bundles": listing([b.row() | {"colour": to_hex(b.colour)} for b in result], shown, result.columns),
        "sides": _asymmetries(rows.get("left_right", []), result),
        "pruning": listing([{"name": bundle.name} | bundle.details | of_other_tables for bundle in pruned]),
        "templates": listing(rows.get("templates", [])),
        "volumes": listing(rows.get("volumes", [])),
    }


def write_report(path: Path, result: Results, record: dict[str, Any], tables: Mapping[str, Table], work: Work) -> None:
    dti, scan, lesion, methods = result.dti, result.analysis.scan, result.lesion, paragraph(result)
    rows, scene = {name: table.rows for name, table in tables.items()}, Scene(dti, result.items)
    deviations = deviations_context(result, work)
    data = {
        "deviations": deviations["found"],
        "measureNames": _charted(result),
        "frame": scene.frame(None if lesion is None else lesion.mask),
        "tracts": _tracts(result, rows.get("profiles", []), scene, work),
        "measures": [label(result.columns[name]) for name in _charted(result)],
        "charts": _data_charts(scan),
    }
    write_page(
        path,
        "scan.html",
        name=scan_name(result),
        identity=identity(result, record),
        kind=result.kind.noun,
        findings=result.findings,
        deviations=deviations,
        title_of=title_of,
        not_ok=[bundle for bundle in result if bundle.status != Status.OK],
        distortion=distortion_context(result, work),
        lesion=None if lesion is None else lesion_context(dti, lesion, result.items),
        verdict=result.analysis.verdict,
        together=pictures.FibrePictures(dti, PIXELS).draw(pictures.most_telling(result), 500),
        seeding_note=SEEDING_NOTE if any("seeds_per_ml" in bundle.details for bundle in result) else "",
        tables=_listings(result, rows),
        overlays=_overlays(result),
        methods=methods,
        references=cited_in(methods),
        parameters=list(parameters_used(record, result)),
        data=data,
    )
