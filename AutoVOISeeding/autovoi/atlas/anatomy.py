"""An anatomical image, and where the scan lies in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from autovoi.atlas.rigid import Match, Rigid, is_rigid
from autovoi.atlas.warp import turn_degrees
from autovoi.bundles.bundle import Bundle
from autovoi.bundles.crossing import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.grid import Grid, transform
from autovoi.core.identity import Marks

DISTORTION = (
    "The move is rigid, so the distortion of the diffusion scan remains. It can be several millimetres, most of all "
    "in the frontal and temporal poles and the brainstem."
)
_MOSTLY = 0.9


def moved(fibres: Streamlines, matrix: np.ndarray) -> Streamlines:
    return Streamlines.gathered(fibres.points_ras, fibres.offsets[:-1], fibres.counts, matrix)


def fingerprint(values: np.ndarray, grid: Grid) -> list[float]:
    """Lengths in millimetres that are the same for one image in any format, storage order and scale of values."""
    canonical, weights = grid.canonical, grid.to_canonical(values) - values.min()
    centre = []
    for axis, size in enumerate(canonical.shape):
        sums = weights.sum(axis=tuple({0, 1, 2} - {axis}), dtype=float) + 1e-30
        centre.append(np.average(np.arange(size), weights=sums))
    corners = np.vstack([np.zeros(3), np.diag(canonical.shape), centre])
    return transform(canonical.affine, corners).ravel().tolist()


def doubt_of(rigid: Rigid, image: str) -> str:
    """Why the registration to `image` is not to be trusted; empty if it is."""
    figures = f"fit {rigid.fit:.2f}, with {rigid.covered:.0%} of the brain inside it"
    return {
        Match.GOOD: "",
        Match.POOR: f"The scan fits {image} poorly ({figures}). It may be of another person, or the tracts misplaced.",
        Match.FAILED: f"The scan could not be fitted to {image} ({figures}).",
        Match.TURNED: f"The scan fits {image} only when turned by {turn_degrees(rigid.to_image):.0f} degrees, so one "
        "of their headers may be wrong, and left and right exchanged.",
        Match.MIRRORED: f"The scan's mirror image fits {image} much better than the scan does, so left and right are "
        "exchanged in one of them.",
    }[rigid.match]


@dataclass(frozen=True, eq=False)
class Alignment:
    """What run.json and scenes keep of an anatomy: enough to know the image again, and to place tracts in it."""

    rigid: Rigid
    fingerprint: list[float]
    marks: Marks | None = None

    def is_of(self, values: np.ndarray, grid: Grid) -> bool:
        return bool(np.allclose(self.fingerprint, fingerprint(values, grid), rtol=0, atol=0.02))

    def stored(self) -> dict[str, Any]:
        rigid = self.rigid
        content = {"to_anatomy": rigid.to_image.tolist(), "match": rigid.match, "fit": rigid.fit}
        return content | {"covered": rigid.covered, "fingerprint": self.fingerprint, "identity": self.marks}

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> "Alignment":
        matrix = np.array(content["to_anatomy"], float).reshape(4, 4)
        if not is_rigid(matrix):
            raise ValueError("the move to the anatomy is not rigid")
        rigid = Rigid(matrix, Match(content["match"]), float(content["fit"]), float(content["covered"]))
        return cls(rigid, list(content["fingerprint"]), content["identity"])


@dataclass(frozen=True, eq=False, repr=False)
class Anatomy:
    """The user's T1, T2 or FLAIR, with the scan registered to it. The scan's distortion remains."""

    values: np.ndarray
    grid: Grid
    """The image's own, in the order in which it is stored."""
    alignment: Alignment

    def __repr__(self) -> str:
        return f"<Anatomy {self.grid.shape}: {self.match} match, fit {self.fit:.2f}>"

    @property
    def affine(self) -> np.ndarray:
        """The 4x4 matrix from the image's voxel indices to its world RAS."""
        return self.grid.affine

    @property
    def from_scan(self) -> np.ndarray:
        """The rigid 4x4 matrix from the scan's world RAS to the image's."""
        return self.alignment.rigid.to_image

    @property
    def match(self) -> str:
        """ "good", or why not to trust it: "poor", "turned", "mirrored" or "failed"."""
        return self.alignment.rigid.match.value

    @property
    def fit(self) -> float:
        """From 0 to 1: the share of the image's local variance that the scan's FA and MD explain."""
        return self.alignment.rigid.fit

    @property
    def is_usable(self) -> bool:
        """False if the match is "mirrored" or "failed". No tracts are then saved in the image's space."""
        return self.alignment.rigid.match not in (Match.MIRRORED, Match.FAILED)

    def fibres(self, bundle: Bundle) -> Streamlines:
        """A bundle's fibres in the image's world RAS.

        Args:
            bundle: One of the scan's.
        """
        return moved(bundle.fibres, self.from_scan)

    def mask(self, bundle: Bundle) -> np.ndarray:
        """The image's voxels that a bundle's fibres pass through, as booleans in its own axis order.

        Args:
            bundle: One of the scan's.
        """
        return self.grid.mask_of(occupancy(self.fibres(bundle), self.grid)[0])


def findings_on(rigid: Rigid, image: str = "the anatomical image") -> list[Finding]:
    if doubt := doubt_of(rigid, image):
        return [warning(Subject.REGISTRATION, doubt, "Check the overlay, and that both images are this patient's.")]
    cause = f"The scan was registered to {image} (fit {rigid.fit:.2f})."
    if rigid.covered < _MOSTLY:
        cause += f" That holds {rigid.covered:.0%} of the brain."
    return [note(Subject.REGISTRATION, f"{cause} {DISTORTION}", "Check the overlay.")]
