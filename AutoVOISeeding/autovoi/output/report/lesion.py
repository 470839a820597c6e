"""The lesion, and the tracts that come nearest to it."""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.occupancy import occupancy
from autovoi.core.colours import to_hex
from autovoi.core.columns import NEAREST_PLACE
from autovoi.core.interpolation import interpolate
from autovoi.models.dti import DTI
from autovoi.output.report.page import listing
from autovoi.output.report.pictures import PIXELS, labelled_strip
from autovoi.output.report.render import AXIAL, CORONAL, FROM_LEFT, FROM_RIGHT, Camera
from autovoi.output.summary import ONLY_FOUND_FIBRES
from autovoi.planning.lesions.distances import nearest_first
from autovoi.planning.lesions.lesion import Lesion

_MOST_DRAWN = 6
_LESION, _OEDEMA = (1.0, 1.0, 1.0), (0.3, 0.8, 1.0)
# Not the tracts' own colours, which are alike within a family, and so for neighbours.
_TRACTS = ((1.0, 0.25, 0.2), (1.0, 0.85, 0.1), (0.2, 0.85, 0.3), (0.9, 0.35, 1.0), (1.0, 0.55, 0.1), (0.3, 0.4, 1.0))
_VOLUMES = ("within_5mm_mm3", "within_10mm_mm3", "oedema_share", "volume_to_other_side")
_SHOWN = ("name", "title", "status", "lesion_distance_mm", *NEAREST_PLACE, *_VOLUMES)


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

    return labelled_strip([square(Camera(dti, view, PIXELS)) for view in views], views)


def lesion_context(dti: DTI, lesion: Lesion, bundles: Sequence[Bundle]) -> dict[str, object]:
    """For the page's template."""
    rows, by_name = nearest_first([bundle.row() for bundle in bundles]), {bundle.name: bundle for bundle in bundles}
    drawn = [by_name[row["name"]] for row in rows if row["lesion_distance_mm"] is not None][:_MOST_DRAWN]
    return {
        "given": lesion.given,
        "words": lesion.in_words(),
        "picture": lesion_picture(dti, lesion, drawn),
        "key": [(bundle.name, to_hex(colour)) for bundle, colour in zip(drawn, _TRACTS, strict=False)],
        "limit": ONLY_FOUND_FIBRES,
        "table": listing(rows, _SHOWN),
    }
