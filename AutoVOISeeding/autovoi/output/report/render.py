"""Lit, depth-sorted pictures of fibres and slices of volumes, drawn straight into arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from PIL import Image

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.colours import Colour
from autovoi.core.grid import Grid, transform
from autovoi.core.kernels import kernel
from autovoi.models.dti import DTI


@dataclass(frozen=True)
class View:
    """The world directions to the right of the picture and up it, and the letters for its left and right edges."""

    title: str
    right: tuple[int, int, int]
    up: tuple[int, int, int]
    sides: str


# Axial and coronal pictures have the patient's right on the left, as Slicer's slice views do.
AXIAL = View("Axial", (-1, 0, 0), (0, 1, 0), "RL")
CORONAL = View("Coronal", (-1, 0, 0), (0, 0, 1), "RL")
FROM_LEFT = View("From the left", (0, -1, 0), (0, 0, 1), "AP")
FROM_RIGHT = View("From the right", (0, 1, 0), (0, 0, 1), "PA")
VIEWS = (CORONAL, FROM_LEFT, AXIAL)


@kernel()
def _draw(points: np.ndarray, offsets: np.ndarray, colour: np.ndarray, depth: np.ndarray, image: np.ndarray) -> None:
    """Rasterise polylines given as (row, column, nearness), lit like thin cylinders."""
    size = np.uint64(len(depth))
    for line in range(len(offsets) - 1):
        tone = 0.7 + 0.3 * ((line * 0.618034) % 1)  # tells neighbouring fibres apart
        for i in range(offsets[line], offsets[line + 1] - 1):
            dr, dc, dz = (
                points[i + 1, 0] - points[i, 0],
                points[i + 1, 1] - points[i, 1],
                points[i + 1, 2] - points[i, 2],
            )
            across = 1 - (0.8 * dz - 0.5 * dr + 0.33 * dc) ** 2 / (dr * dr + dc * dc + dz * dz + 1e-12)
            light, gloss = tone * (0.3 + 0.7 * across), 0.18 * tone * across**24
            shade = 0  # red, green and blue in one word
            for channel in range(3):
                shade |= int(min(255 * (light * colour[channel] + gloss), 255)) << 8 * channel
            steps = min(int(max(abs(dr), abs(dc))) + 1, 4096)
            r, c, z, share = points[i, 0], points[i, 1], points[i, 2], 1 / steps
            for _ in range(steps):
                row, column = np.uint64(int(r)), np.uint64(int(c))  # a negative one becomes large
                if row < size and column < size:
                    is_nearer = z > depth[row, column]
                    image[row, column] = shade if is_nearer else image[row, column]
                    depth[row, column] = max(z, depth[row, column])
                r, c, z = r + share * dr, c + share * dc, z + share * dz


def edge_of(inside: np.ndarray) -> np.ndarray:
    return (inside != np.roll(inside, 1, 0)) | (inside != np.roll(inside, 1, 1))


@lru_cache(4)
def _enlarging(cells: int, pixels: int) -> np.ndarray:
    """(pixels, cells): the weights of a linear interpolation."""
    places = np.clip((np.arange(pixels) + 0.5) * cells / pixels - 0.5, 0, cells - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(cells)), 0).astype(np.float32)


class Camera:
    """An orthographic square view that holds the whole brain."""

    def __init__(self, dti: DTI, view: View, pixels: int) -> None:
        self.pixels = pixels
        centres = dti.grid.centres_ras(dti.voxels[:: 1 + len(dti.voxels) // 5000])
        low, high = centres.min(axis=0), centres.max(axis=0)
        self.mm_per_pixel = (1.06 * float((high - low).max()) + 2 * dti.grid.spacing.max()) / pixels
        self.to_picture = np.eye(4)
        self.to_picture[:3, :3] = np.array([np.negative(view.up), view.right, np.cross(view.right, view.up)])
        self.to_picture[:3, :3] /= self.mm_per_pixel
        self.to_picture[:3, 3] = [pixels / 2, pixels / 2, 0] - self.to_picture[:3, :3] @ (low + high) / 2

    def plane(self, through_ras: np.ndarray | None) -> np.ndarray:
        """The world point of each pixel on the slice through a point, by default the middle of the brain."""
        nearness = 0.0 if through_ras is None else transform(self.to_picture, through_ras)[2]
        to_world, steps = np.linalg.inv(self.to_picture)[:3], np.arange(self.pixels)[:, None] + 0.5
        return (steps * to_world[:, 0])[:, None] + (steps * to_world[:, 1] + to_world[:, 2] * nearness + to_world[:, 3])

    def sections(self, grid: Grid, through_ras: np.ndarray | None, *volumes: np.ndarray) -> list[np.ndarray]:
        voxels = grid.voxels_at(self.plane(through_ras))
        found = [volume.reshape(grid.size, *volume.shape[3:])[voxels] for volume in volumes]
        for values in found:
            values[voxels < 0] = 0
        return found

    def outline(self, points_ras: np.ndarray, voxel_mm: float) -> np.ndarray:
        """The pixels at the edge of what some voxels cover, given their centres."""
        cells = max(int(self.pixels * self.mm_per_pixel / (1.2 * voxel_mm)), 2)  # so large that they leave no gaps
        places = (self.to_picture[:2, :3] @ points_ras.T + self.to_picture[:2, 3:]) * (cells / self.pixels)
        covered = np.zeros((cells, cells), np.float32)
        covered[tuple(np.clip(places, 0, cells - 1).astype(int))] = 1
        enlarge = _enlarging(cells, self.pixels)
        return np.flatnonzero(edge_of(enlarge @ covered @ enlarge.T > 0.55))

    def backdrop(self, grey: np.ndarray) -> np.ndarray:
        """For `fibres`, from values between 0 and 1."""
        size = 2 * self.pixels  # they are drawn large, then reduced to smooth the lines
        picture = Image.fromarray((255 * np.clip(grey, 0, 1)).astype(np.uint8))
        return np.array(picture.resize((size, size), Image.Resampling.BILINEAR).convert("RGBX"))

    def fibres(self, bundles: Sequence[tuple[Streamlines, Colour]], backdrop: np.ndarray) -> np.ndarray:
        """(pixels, pixels, 3) bytes."""
        size, image = len(backdrop), backdrop.copy()
        depth = np.full((size, size), -np.inf, np.float32)
        for lines, colour in bundles:
            seen = Streamlines.gathered(lines.points_ras, lines.offsets[:-1], lines.counts, 2 * self.to_picture)
            _draw(seen.points_ras, seen.offsets, np.array(colour, float), depth, image.view("<u4")[..., 0])
        return np.array(Image.frombuffer("RGBX", (size, size), image).reduce(2).convert("RGB"))
