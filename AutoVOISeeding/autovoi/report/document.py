"""report.html: what a reader needs to trust a result or to doubt it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from autovoi.bundles.bundle import Bundle
from autovoi.core.columns import COLUMNS, DIFFUSIVITY, Row
from autovoi.core.names import Side
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.report import pictures
from autovoi.report.anatomy import anatomy_section
from autovoi.report.charts import line_chart
from autovoi.report.html import Markup, page, picture, table, tag, text
from autovoi.report.lesion import lesion_section
from autovoi.report.render import AXIAL, CORONAL, FROM_LEFT, FROM_RIGHT
from autovoi.report.summary import SEEDING_NOTE, not_ok_in_words
from autovoi.results import Results
from autovoi.vois.colours import to_hex

_PIXELS = 340
_COMPARED = ("fa", "volume_mm3", "dense_volume_mm3", "yield")


def _label(name: str) -> str:
    column = COLUMNS[name]
    unit = {DIFFUSIVITY: "µm²/ms", "mm3": "mm³"}.get(column.unit, column.unit)
    return f"{column.heading} ({unit})" if unit else column.heading


def _shown(measure: str, value: float | None) -> float | None:
    if value is not None and COLUMNS[measure].unit == DIFFUSIVITY:
        return value * 1e3
    return value


def _named(bundle: Bundle, title: str) -> Markup:
    return Markup(f'<span class="swatch" style="background:{to_hex(bundle.colour)}"></span>{text(title)}')


def _bundle_table(result: Results) -> str:
    measures = result.settings.reported
    rows = [b.row() | {"name": _named(b, b.name)} | {m: _shown(m, b.statistics[m]) for m in measures} for b in result]
    if not any("seeds_per_ml" in row for row in rows):
        shown = ["name", "status", "direction", "seeds_per_voxel", "fibres", "volume_mm3", "length_mean_mm", *measures]
        return table(rows, {name: _label(name) for name in (*shown, "reason")})
    # The count of fibres stands with the seeding that sets it, after the measures.
    shown = ["name", "status", "yield", "dense_volume_mm3", "filled_share", "volume_mm3", "length_mean_mm", *measures]
    headings = {name: _label(name) for name in (*shown, "seeds_per_ml", "fibres", "reason")}
    meanings = [f"{COLUMNS[name].heading}: {COLUMNS[name].meaning}" for name in shown[2:5]]
    return Markup(table(rows, headings) + tag("p", " ".join([SEEDING_NOTE, *meanings]), "quiet"))


def _tract_picture(bundle: Bundle, drawn: pictures.FibrePictures) -> str:
    if not len(bundle.fibres):
        return ""
    views = (CORONAL, FROM_RIGHT if bundle.tract.side is Side.RIGHT else FROM_LEFT, AXIAL)
    return picture(drawn.draw([bundle], 1500, views), f"{bundle.name} from the front, the side and below")


def _each_tract(result: Results, drawn: pictures.FibrePictures, profiles: Sequence[Row], work: Work) -> Iterator[str]:
    """Each tract in three views; the profiles of a pair follow its second side, on shared axes."""
    lines = {bundle.name: [row for row in profiles if row["name"] == bundle.name] for bundle in result}
    views = work.map(lambda bundle: _tract_picture(bundle, drawn), list(result), counted=False)
    for bundle, view in zip(result, views, strict=True):
        name, title = bundle.name, bundle.details.get("title", bundle.name)
        yield tag("h3", _named(bundle, name if title == name else f"{name}: {title}"))
        if bundle.status != Status.OK:
            yield tag("p", f"{bundle.status}: {bundle.reason}", "warning")
        elif bundle.reason:
            yield tag("p", bundle.reason, "warning")
        if view:
            yield view
        paired = bundle.tract.opposite in lines
        names = {str(side): str(bundle.tract.on(side)) for side in Side} if paired else {name: name}
        series = {key: lines[other] for key, other in names.items() if lines[other]}
        if series and not (paired and bundle.tract.side is Side.LEFT):
            for measure in result.settings.reported:
                values = {key: [_shown(measure, row[measure]) for row in rows] for key, rows in series.items()}
                yield line_chart(_label(measure), values)


def _data(result: Results, volumes: Sequence[Row]) -> Iterator[str]:
    verdict = result.analysis.verdict
    yield tag("h2", "Data")
    yield tag("p", f"The data are {verdict.grade}.")
    yield table([{"finding": check.text, "grade": check.grade} for check in verdict.checks])
    if volumes:
        listing = table(volumes, {name: _label(name) for name in volumes[0]})
        yield Markup(f"<details><summary>Each volume</summary>{listing}</details>")


def _sections(result: Results, record: dict[str, Any], tables: dict[str, list[Row]], work: Work) -> Iterator[str]:
    dti, drawn = result.dti, pictures.FibrePictures(result.dti, _PIXELS)
    yield tag("h1", "AutoVOISeeding report")
    runs = [Path(file["path"]).name for role, file in record["inputs"].items() if role.startswith("input")]
    spacing = " x ".join(f"{size:.3g}" for size in dti.grid.spacing)
    yield tag(
        "p",
        f"{' + '.join(runs) or 'Scan'}, {spacing} mm. Version {record['version']}. Research use only.",
        "quiet",
    )
    yield from (tag("p", warning, "warning") for warning in record["warnings"])
    if not record["warnings"]:
        yield tag("p", "No warnings.")
    yield from lesion_section(dti, result.lesion, result.items)
    yield from _data(result, tables.get("volumes", []))
    yield tag("h2", "Bundles" if result.command == "run" else "Tracts")
    if not_ok := not_ok_in_words((bundle.name, bundle.status) for bundle in result):
        yield tag("p", not_ok, "warning")
    yield picture(drawn.draw(pictures.most_telling(result), 500), "The longest bundles together")
    yield _bundle_table(result)
    yield tag("h2", "Brain mask")
    yield tag(
        "p",
        f"The outline should leave out eyes and scalp. It holds {dti.mask.sum() * dti.grid.voxel_mm3 / 1e3:,.0f} ml.",
    )
    yield picture(
        pictures.mask_picture(dti, result.analysis.scan.picture, _PIXELS),
        "The brain mask's outline over direction colours",
    )
    if result.registration is not None:
        yield tag("h2", "Registration")
        yield tag(
            "p",
            f"The outline should follow the white matter. FA correlation: {result.registration.correlation:.2f}.",
        )
        yield picture(
            pictures.registration_picture(dti, result.registration, _PIXELS), "The registered outline over FA"
        )
    yield from anatomy_section(dti, result.anatomy)
    if result.vois is not None:
        yield tag("h2", "VOIs")
        yield picture(pictures.voi_picture(result.vois, _PIXELS), "VOIs over FA")
    if result.command != "run":
        yield tag("h2", "Each tract")
        yield from _each_tract(result, drawn, tables.get("profiles", []), work)
    if rows := [row for row in tables.get("left_right", []) if row["node"] is None and row["measure"] in _COMPARED]:
        yield from (tag("h2", "Left and right"), tag("p", "Asymmetry is (left - right) / (left + right)."), table(rows))
    pruned = [bundle for bundle in result if "distance_to_source_mm" in bundle.point_values]
    if rows := [{"name": b.name} | {k: v for k, v in b.details.items() if k != "title"} for b in pruned]:
        yield from (tag("h2", "Pruning"), table(rows))
    if rows := tables.get("templates", []):
        yield from (
            tag("h2", "Templates"),
            Markup(f"<details><summary>Performance on each ROI</summary>{table(rows)}</details>"),
        )
    yield tag("h2", "How it was made")
    yield from (tag("p", note) for note in record["notes"])
    given, chosen = record["parameters"], record["chosen"]
    values = {name: chosen.get(name) if value is None else value for name, value in given.items()}
    yield table(
        [
            {
                "parameter": name,
                "value": value if not isinstance(value, tuple) else ", ".join(map(text, value)),
                "set": "by the method" * (given[name] is None),
            }
            for name, value in values.items()
            if value not in (None, ())
        ]
    )


def write_report(path: Path, result: Results, record: dict[str, Any], tables: dict[str, list[Row]], work: Work) -> None:
    path.write_text(page("AutoVOISeeding report", _sections(result, record, tables, work)), "utf-8", errors="replace")
