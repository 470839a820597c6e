"""The pictures of a result, each a strip of labelled views."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from autovoi.bundles.bundle import Bundle
from autovoi.core.colours import Colour
from autovoi.core.grid import Grid, transform
from autovoi.core.interpolation import interpolate
from autovoi.models.dti import DTI
from autovoi.output.report.render import VIEWS, Camera, View, edge_of
from autovoi.tracts.atlas.names import main_rank
from autovoi.tracts.references import Registration
from autovoi.vois.collection import Vois

Shape = tuple[np.ndarray, Colour]
"""The centres of a region's voxels, and its colour."""
PIXELS = 340  # along the side of one view
_WHITE_MATTER, _FLUID = (1.0, 0.75, 0.1), (0.2, 0.8, 1.0)


def labelled_strip(panels: Iterable[Image.Image], views: Sequence[View]) -> Image.Image:
    squares = list(panels)
    size = squares[0].width
    strip = Image.new("RGB", (size * len(squares), size))
    draw, font = ImageDraw.Draw(strip), ImageFont.load_default(max(size // 28, 11))
    for index, (square, view) in enumerate(zip(squares, views, strict=True)):
        strip.paste(square, (index * size, 0))
        for letter, x in zip(view.sides, (0.05, 0.95), strict=True):
            draw.text(((index + x) * size, 0.07 * size), letter, fill="white", font=font, anchor="mm")
    return strip


def off_midline(dti: DTI) -> np.ndarray:
    """A point whose three slices show much white matter: the brain's centre, moved left and up a little."""
    centres = dti.grid.centres_ras(dti.voxels[:: 1 + len(dti.voxels) // 5000])
    return np.array([np.quantile(centres[:, axis], share) for axis, share in enumerate((0.29, 0.52, 0.5))])


def _slices(dti: DTI, pixels: int, paint: Callable[[Camera, np.ndarray], np.ndarray]) -> Image.Image:
    """`paint` gives RGB from 0 to 1 for a camera and the point that its slice passes through."""
    point = off_midline(dti)
    return labelled_strip(
        (Image.fromarray((255 * paint(Camera(dti, view, pixels), point)).astype(np.uint8)) for view in VIEWS), VIEWS
    )


def _outlined(picture: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return np.where(edge_of(inside)[..., None], (1.0, 0.75, 0.1), picture)


def voi_picture(vois: Vois, pixels: int) -> Image.Image:
    dti, labels, fa = vois.dti, vois.labels, vois.dti.fa
    palette = np.zeros((max((voi.id for voi in vois), default=0) + 1, 3))
    for voi in vois:
        palette[voi.id] = voi.colour

    def paint(camera: Camera, point: np.ndarray) -> np.ndarray:
        grey, seen = (volume[..., None] for volume in camera.sections(dti.grid, point, fa, labels))
        return np.where(seen > 0, palette[seen[..., 0]] * (0.7 + 0.3 * grey), grey)

    return _slices(dti, pixels, paint)


def mask_picture(dti: DTI, baseline: np.ndarray | None, pixels: int) -> Image.Image:
    """Direction colours inside the mask, and the baseline image around it where there is one."""
    colours = dti.colour_fa()
    if baseline is not None:
        colours = np.where(dti.mask[..., None], colours, baseline[..., None])

    def paint(camera: Camera, point: np.ndarray) -> np.ndarray:
        picture, inside = camera.sections(dti.grid, point, colours, dti.mask)
        return _outlined(picture / 255, inside)

    return _slices(dti, pixels, paint)


def registration_picture(dti: DTI, registration: Registration, pixels: int) -> Image.Image:
    fa, source = dti.fa, registration.fa

    def paint(camera: Camera, point: np.ndarray) -> np.ndarray:
        white = interpolate(source.values, source.grid, registration.warp.to_source(camera.plane(point))) > 0.35
        return _outlined(camera.sections(dti.grid, point, fa)[0][..., None], white)

    return _slices(dti, pixels, paint)


def most_telling(bundles: Iterable[Bundle]) -> list[Bundle]:
    """The bundles with the longest fibres, which the many short ones would hide."""
    return sorted(bundles, key=lambda bundle: -(bundle.statistics["length_mean_mm"] or 0))[:27]


class FibrePictures:
    """Draws any bundles of one scan over dim FA slices through its middle."""

    def __init__(self, dti: DTI, pixels: int) -> None:
        self._dti, self._pixels, self._fa = dti, pixels, dti.fa
        self._stages: dict[View, tuple[Camera, np.ndarray]] = {}

    def draw(
        self, bundles: Iterable[Bundle], most_each: int, views: Sequence[View] = VIEWS, regions: Sequence[Shape] = ()
    ) -> Image.Image:
        """With the outlines of `regions`, as seen through the head."""
        shown = [(bundle.fibres.thinned(most_each), bundle.colour) for bundle in bundles]
        for view in set(views) - set(self._stages):
            camera = Camera(self._dti, view, self._pixels)
            self._stages[view] = camera, camera.backdrop(0.45 * camera.sections(self._dti.grid, None, self._fa)[0])
        squares = []
        for view in views:
            camera, backdrop = self._stages[view]
            square = camera.fibres(shown, backdrop)
            for points, colour in regions:
                edge = camera.outline(points, self._dti.grid.spacing.max())
                square.reshape(-1, 3)[edge] = np.round(np.multiply(255, colour))
            squares.append(Image.fromarray(square))
        return labelled_strip(squares, views)


def overview(vois: Vois, bundles: Iterable[Bundle], tracts: Iterable[Bundle] | None, pixels: int = 420) -> Image.Image:
    """A row each for VOIs, their bundles and the best known of the named tracts."""
    drawn = FibrePictures(vois.dti, pixels)
    rows = {"Volumes of interest": voi_picture(vois, pixels), "Their bundles": drawn.draw(most_telling(bundles), 500)}
    if tracts is not None:
        rows["Named tracts"] = drawn.draw([tract for tract in tracts if main_rank(tract.name)], 900)
    picture = Image.new("RGB", (3 * pixels, len(rows) * pixels))
    for index, (title, row) in enumerate(rows.items()):
        picture.paste(row, (0, index * pixels))
        ImageDraw.Draw(picture).text((10, (index + 0.94) * pixels), title, font=ImageFont.load_default(pixels // 24))
    return picture


def greys_of(dti: DTI, values: np.ndarray, grid: Grid, from_scan: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function from the scan's world points to the image's brightness there, from 0 to 1."""
    values = np.ascontiguousarray(values, np.float32)
    in_brain = interpolate(values, grid, transform(from_scan, dti.grid.centres_ras(dti.voxels[::7])))
    black = float(values.min())
    white = max(1.15 * (float(np.quantile(in_brain, 0.99)) - black), 1e-30)
    return lambda points: np.clip((interpolate(values, grid, transform(from_scan, points)) - black) / white, 0, 1)


def overlay(
    dti: DTI,
    values: np.ndarray,
    grid: Grid,
    from_scan: np.ndarray,
    *,
    points: Sequence[np.ndarray] = (),
    outlined: tuple[DTI, np.ndarray] | None = None,
) -> Image.Image:
    """Slices of the image, a row through each of `points`, with the outlines of the scan's white matter and fluid.

    `outlined` are other tensors to outline, with the matrix from the scan's world to theirs.
    """
    shown, to_shown = outlined or (dti, np.eye(4))
    greys, md = greys_of(dti, values, grid, from_scan), shown.measure("md")
    fluid = md * ndimage.binary_erosion(shown.mask, iterations=3) / np.median(md[shown.mask])
    outlines = ((shown.fa / shown.anisotropy_scale, 0.3, _WHITE_MATTER), (fluid, 2.2, _FLUID))

    def square(camera: Camera, point: np.ndarray) -> Image.Image:
        points = camera.plane(point)
        colours = np.repeat(greys(points)[..., None], 3, axis=-1)
        for volume, level, colour in outlines:
            inside = interpolate(volume, shown.grid, transform(to_shown, points)) > level
            colours[inside & ~ndimage.binary_erosion(inside)] = colour
        return Image.fromarray((255 * colours).astype(np.uint8))

    centre = dti.grid.centres_ras(dti.voxels).mean(axis=0)
    points = points or [off_midline(dti), centre + dti.scale * np.array([8, -25, 15])]
    sheet = Image.new("RGB", (len(VIEWS) * PIXELS, len(points) * PIXELS))
    for row, point in enumerate(points):
        sheet.paste(
            labelled_strip([square(Camera(dti, view, PIXELS), point) for view in VIEWS], VIEWS), (0, row * PIXELS)
        )
    return sheet
