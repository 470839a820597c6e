"""The overlay by which a reader checks a registration to an anatomical image."""

import numpy as np
from PIL import Image
from scipy import ndimage

from autovoi.core.grid import Grid, transform
from autovoi.core.interpolation import interpolate
from autovoi.diffusion.dti import DTI
from autovoi.report.pictures import labelled_strip, off_midline
from autovoi.report.render import VIEWS, Camera

_PIXELS = 340
_WHITE_MATTER, _FLUID = (1.0, 0.75, 0.1), (0.2, 0.8, 1.0)


def overlay(dti: DTI, values: np.ndarray, grid: Grid, from_scan: np.ndarray) -> Image.Image:
    """Two rows of slices of the image, with the outlines of the scan's white matter and fluid."""
    values, md = np.ascontiguousarray(values, np.float32), dti.measure("md")
    fluid = md * ndimage.binary_erosion(dti.mask, iterations=3) / np.median(md[dti.mask])
    outlines = ((dti.fa / dti.anisotropy_scale, 0.3, _WHITE_MATTER), (fluid, 2.2, _FLUID))
    in_brain = interpolate(values, grid, transform(from_scan, dti.grid.centres_ras(dti.voxels[::7])))
    black = float(values.min())
    white = max(1.15 * (float(np.quantile(in_brain, 0.99)) - black), 1e-30)

    def square(camera: Camera, point: np.ndarray) -> Image.Image:
        points = camera.plane(point)
        grey = np.clip((interpolate(values, grid, transform(from_scan, points)) - black) / white, 0, 1)
        colours = np.repeat(grey[..., None], 3, axis=-1)
        for volume, level, colour in outlines:
            inside = interpolate(volume, dti.grid, points) > level
            colours[inside & ~ndimage.binary_erosion(inside)] = colour
        return Image.fromarray((255 * colours).astype(np.uint8))

    centre = dti.grid.centres_ras(dti.voxels).mean(axis=0)
    sheet = Image.new("RGB", (len(VIEWS) * _PIXELS, 2 * _PIXELS))
    for row, point in enumerate([off_midline(dti), centre + dti.scale * np.array([8, -25, 15])]):
        sheet.paste(
            labelled_strip([square(Camera(dti, view, _PIXELS), point) for view in VIEWS], VIEWS), (0, row * _PIXELS)
        )
    return sheet
