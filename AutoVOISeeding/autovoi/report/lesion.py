"""The lesion, and the tracts that come nearest to it, for the report and the terminal."""

from collections.abc import Iterator, Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.crossing import occupancy
from autovoi.core.columns import COLUMNS, Row
from autovoi.core.interpolation import interpolate
from autovoi.core.statuses import Status
from autovoi.diffusion.dti import DTI
from autovoi.lesions.lesion import Lesion
from autovoi.lesions.nearness import nearest_first
from autovoi.report.html import Markup, picture, table, tag, text
from autovoi.report.pictures import labelled_strip
from autovoi.report.render import AXIAL, CORONAL, FROM_LEFT, FROM_RIGHT, Camera
from autovoi.vois.colours import to_hex

ONLY_FOUND_FIBRES = (
    "Distances hold only for the fibres that were found. The real tract may come nearer, above all where its status "
    "is not ok."
)
_PIXELS = 340
_MOST_DRAWN = 6
_LESION, _OEDEMA = (1.0, 1.0, 1.0), (0.3, 0.8, 1.0)
# Not the tracts' own colours, which are alike within a family, and so for neighbours.
_TRACTS = ((1.0, 0.25, 0.2), (1.0, 0.85, 0.1), (0.2, 0.85, 0.3), (0.9, 0.35, 1.0), (1.0, 0.55, 0.1), (0.3, 0.4, 1.0))
_HEADINGS = {
    "name": "Tract",
    "lesion_distance_mm": "Distance (mm)",
    "where": "Nearest at R, A, S (mm)",
    "within_5mm_mm3": "Within 5 mm (mm³)",
    "within_10mm_mm3": "Within 10 mm (mm³)",
    "oedema_share": COLUMNS["oedema_share"].heading,
    "volume_to_other_side": "Volume to other side",
    "status": "Status",
}


def _distance(row: Row) -> str:
    distance = row["lesion_distance_mm"]
    return "unknown" if distance is None else f"{distance:.1f}"


def nearest_in_lines(rows: Sequence[Row], lesion: Lesion) -> str:
    """For a terminal: the tracts within 10 mm, or else the nearest one, and those without fibres."""
    rows = nearest_first(rows)
    distances = [row["lesion_distance_mm"] for row in rows if row["lesion_distance_mm"] is not None]
    reach = max(10, min(distances, default=0))
    near = [row for row in rows if (row["lesion_distance_mm"] or 0) <= reach]
    width = max(len("Tract"), *(len(row["name"]) for row in near))
    lines = [f"Nearest to the {'lesion' if lesion.given else 'abnormal region'}:"]
    lines.append(f"{'Tract':{width}}  Distance mm  ml within 5 mm  Status")
    for row in near:
        volume = "" if row["within_5mm_mm3"] is None else f"{row['within_5mm_mm3'] / 1e3:.1f}"
        lines.append(f"{row['name']:{width}}  {_distance(row):>11}  {volume:>14}  {row['status']}")
    return "\n".join([*lines, ONLY_FOUND_FIBRES])


def _deepest_point(lesion: Lesion) -> np.ndarray:
    """In the largest part. The centre of a curved lesion, or of several, may lie outside it."""
    parts = ndimage.label(lesion.mask)[0]
    points = lesion.grid.centres_ras(np.flatnonzero(parts == np.bincount(parts[lesion.mask]).argmax()))
    return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]


def lesion_picture(dti: DTI, lesion: Lesion, bundles: Sequence[Bundle]) -> Image.Image:
    """Three slices through the lesion, over FA, with the voxels of up to six bundles."""
    point, grid = _deepest_point(lesion), dti.grid
    tracts = [grid.mask_of(occupancy(bundle.fibres, grid)[0]) for bundle in bundles]
    is_right = point[0] > grid.centres_ras(dti.voxels[::7])[:, 0].mean()
    views = (CORONAL, FROM_RIGHT if is_right else FROM_LEFT, AXIAL)

    def square(camera: Camera) -> Image.Image:
        plane = camera.plane(point)

        def section(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            inside = interpolate(mask.astype(np.float32), grid, plane) > 0.45
            return inside, inside & ~ndimage.binary_erosion(inside)

        colours = np.repeat(0.75 * np.clip(interpolate(dti.fa, grid, plane), 0, 1)[..., None], 3, axis=-1)
        inside = section(lesion.oedema)[0]
        colours[inside] = 0.7 * colours[inside] + 0.3 * np.array(_OEDEMA)
        for mask, colour in reversed(list(zip(tracts, _TRACTS, strict=False))):  # the nearest on top
            inside, edge = section(mask)
            colours[inside] = 0.75 * colours[inside] + 0.25 * np.array(colour)
            colours[edge] = colour
        colours[ndimage.binary_dilation(section(lesion.mask)[1], np.ones((2, 2)))] = _LESION
        return Image.fromarray((255 * colours).astype(np.uint8))

    return labelled_strip([square(Camera(dti, view, _PIXELS)) for view in views], views)


def _table_row(row: Row) -> Row:
    where = None
    if row["lesion_distance_mm"] is not None:
        where = ", ".join(str(round(row[f"nearest_{axis}_mm"])) for axis in "ras")
    shown = row | {"lesion_distance_mm": _distance(row), "where": where}
    if row["oedema_share"] is not None:
        shown["oedema_share"] = f"{row['oedema_share']:.0%}"
    if row["status"] != Status.OK:
        shown["status"] = tag("strong", row["status"])
    return shown


def lesion_section(dti: DTI, lesion: Lesion | None, bundles: Sequence[Bundle]) -> Iterator[str]:
    if lesion is None:
        return
    if lesion.given:
        yield from (tag("h2", "Lesion"), tag("p", f"It has {lesion.in_words()}."))
    else:
        yield tag("h2", "Abnormal region")
        yield tag("p", f"It has {lesion.in_words()}. It was noticed in the scan, and is no diagnosis.")
    rows, by_name = nearest_first([bundle.row() for bundle in bundles]), {bundle.name: bundle for bundle in bundles}
    drawn = [by_name[row["name"]] for row in rows if row["lesion_distance_mm"] is not None][:_MOST_DRAWN]
    yield picture(lesion_picture(dti, lesion, drawn), "Slices through it, with the nearest tracts")
    key = ["White outline: its edge. Blue tint: oedema."]
    for bundle, colour in zip(drawn, _TRACTS, strict=False):
        key.append(f'<span class="swatch" style="background:{to_hex(colour)}"></span>{text(bundle.name)}')
    yield tag("p", Markup(" &nbsp; ".join(key)), "quiet")
    yield tag("p", f"{ONLY_FOUND_FIBRES} Tracts without fibres come first, since they may be nearest.", "warning")
    yield table([_table_row(row) for row in rows], _HEADINGS)
