"""report.html: what a reader needs to trust a result or to doubt it. Its text is in templates/scan.html."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.atlas.anatomy import DISTORTION, doubt_of
from autovoi.atlas.protocols import Role
from autovoi.bundles.bundle import Bundle
from autovoi.bundles.profiles import ON_CENTRE_LINE
from autovoi.core.columns import Row, Table, spread_of
from autovoi.core.names import Side
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.diffusion.gradients import shells_in
from autovoi.diffusion.scan import Scan
from autovoi.report import pictures
from autovoi.report.anatomy import overlay
from autovoi.report.citations import cited_in
from autovoi.report.identity import identity, scan_name
from autovoi.report.lesion import lesion_context
from autovoi.report.listing import Listing, factor, label, listing
from autovoi.report.methods import paragraph, parameters_used
from autovoi.report.page import picture_address, rounded, write_page
from autovoi.report.render import AXIAL, CORONAL, FROM_LEFT, FROM_RIGHT
from autovoi.report.scene import MOST_IN_FULL, Scene
from autovoi.report.summary import SEEDING_NOTE
from autovoi.results import Results
from autovoi.vois.colours import to_hex

_PIXELS = 340
_COMPARED = ("fa", "md", "volume_mm3", "dense_volume_mm3", "yield")


def _profile(rows: Sequence[Row], result: Results) -> dict[str, Any]:
    known, first = result.columns, rows[0]
    profile = {"ends": [first["runs_from"], first["runs_to"]], "corresponds": first["nodes_on"] == ON_CENTRE_LINE}
    profile["places"] = [rounded(row[f"{axis}_mm"] for row in rows) for axis in "ras"]

    def shown(name: str) -> list[float | None]:
        return rounded(factor(known[name]) * np.array([row[name] for row in rows], float))

    return profile | {"values": [[shown(name), shown(spread_of(name))] for name in result.measures]}


def _tracts(result: Results, profiles: Sequence[Row], scene: Scene, work: Work) -> list[dict[str, Any]]:
    """For the page's script."""
    rois = {protocol.name: protocol.rois for protocol in result.protocols}
    drawn = pictures.FibrePictures(result.dti, int(_PIXELS / max(len(result) / MOST_IN_FULL, 1) ** 0.5))
    by_name: dict[str, list[Row]] = {}
    for row in profiles:
        by_name.setdefault(row["name"], []).append(row)

    def described(bundle: Bundle) -> dict[str, Any]:
        placed = [(roi, points) for roi in rois.get(bundle.name, ()) if len(points := scene.voxels_of(roi))]
        tract = {"name": bundle.name, "title": bundle.details.get("title", ""), "colour": to_hex(bundle.colour)}
        tract |= {"status": bundle.status, "reason": bundle.reason, "side": bundle.tract.side}
        tract |= {"opposite": bundle.tract.opposite, "fibres": scene.fibres(bundle)}
        tract["rois"] = [scene.roi(roi, points) for roi, points in placed]
        if bundle.name in by_name:
            tract["profile"] = _profile(by_name[bundle.name], result)
        if result.command != "run":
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


def _overlays(result: Results) -> dict[str, Any]:
    dti, registration, anatomy = result.dti, result.registration, result.anatomy
    shown: dict[str, Any] = {"registration": None, "anatomy": None, "vois": None, "distortion": DISTORTION}
    shown["brain_ml"] = len(dti.voxels) * dti.grid.voxel_mm3 / 1e3
    shown["mask"] = pictures.mask_picture(dti, result.analysis.scan.picture, _PIXELS)
    if registration is not None:
        shown["registration"] = registration.correlation, pictures.registration_picture(dti, registration, _PIXELS)
    if anatomy is not None:
        doubt = doubt_of(anatomy.alignment.rigid, "the anatomical image")
        shown["anatomy"] = doubt, anatomy.fit, overlay(dti, anatomy.values, anatomy.grid, anatomy.from_scan)
    shown["maps"] = [(own.names[0], overlay(dti, own.stack[..., 1], own.grid, np.eye(4))) for own in result.maps]
    if result.vois is not None:
        shown["vois"] = pictures.voi_picture(result.vois, _PIXELS)
    return shown


def _asymmetries(rows: Sequence[Row], result: Results) -> Listing:
    """One row for each pair of tracts, with each measure's asymmetry in that measure's column."""
    pairs: dict[str, Row] = {}
    compared = (*_COMPARED, *result.map_names)
    for row in rows:
        if row["node"] is None:
            pair = pairs.setdefault(row["tract"], {"tract": row["tract"], "status": row["status"]})
            pair[row["measure"]] = row["asymmetry"]
    without_units = {name: replace(column, unit="") for name, column in result.columns.items()}
    return listing(list(pairs.values()), ("tract", "status", *compared), without_units)


def _listings(result: Results, rows: Mapping[str, Sequence[Row]]) -> dict[str, Listing]:
    sizes = ("yield", "dense_volume_mm3", "filled_share", "volume_mm3", "length_mean_mm")
    # The count of fibres stands with the seeding that sets it, after the measures.
    shown = ("name", "status", *result.measures, *sizes, "direction", "seeds_per_ml", "seeds_per_voxel", "fibres")
    pruned = [bundle for bundle in result if "distance_to_source_mm" in bundle.point_values]
    return {
        "bundles": listing([b.row() | {"colour": to_hex(b.colour)} for b in result], shown, result.columns),
        "sides": _asymmetries(rows.get("left_right", []), result),
        "pruning": listing([{"name": bundle.name} | bundle.details | {"title": None} for bundle in pruned]),
        "templates": listing(rows.get("templates", [])),
        "volumes": listing(rows.get("volumes", [])),
    }


def write_report(path: Path, result: Results, record: dict[str, Any], tables: Mapping[str, Table], work: Work) -> None:
    dti, scan, lesion, methods = result.dti, result.analysis.scan, result.lesion, paragraph(result)
    rows, scene = {name: table.rows for name, table in tables.items()}, Scene(dti, result.items)
    data = {
        "frame": scene.frame(None if lesion is None else lesion.mask),
        "tracts": _tracts(result, rows.get("profiles", []), scene, work),
        "measures": [label(result.columns[name]) for name in result.measures],
        "charts": _data_charts(scan),
    }
    write_page(
        path,
        "scan.html",
        name=scan_name(scan),
        identity=identity(scan, record),
        kind="bundles" if result.command == "run" else "tracts",
        findings=result.findings,
        not_ok=[bundle for bundle in result if bundle.status != Status.OK],
        lesion=None if lesion is None else lesion_context(dti, lesion, result.items),
        verdict=result.analysis.verdict,
        together=pictures.FibrePictures(dti, _PIXELS).draw(pictures.most_telling(result), 500),
        seeding_note=SEEDING_NOTE if any("seeds_per_ml" in bundle.details for bundle in result) else "",
        tables=_listings(result, rows),
        overlays=_overlays(result),
        methods=methods,
        references=cited_in(methods),
        parameters=list(parameters_used(record, result)),
        data=data,
    )
