"""The deviations that lead a report, each with slices through its place."""

from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy import ndimage

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.deviation import RING_COLOUR, RING_MM, Deviation
from autovoi.bundles.occupancy import occupancy
from autovoi.core.interpolation import interpolate
from autovoi.core.tract_names import Side
from autovoi.core.work import Work
from autovoi.jobs.results import Results
from autovoi.output.report.page import picture_address
from autovoi.output.report.pictures import PIXELS, greys_of, labelled_strip
from autovoi.output.report.render import AXIAL, CORONAL, FROM_LEFT, FROM_RIGHT, Camera
from autovoi.output.summary import LIMITS, by_place, title_of

_LEFT, _RIGHT = (0.3, 0.7, 1.0), (1.0, 0.6, 0.1)  # the sides have the charts' hues
_FEWEST_FIBRES = 3  # in a voxel of an outline; single ones would fray it

Greys = Callable[[np.ndarray], np.ndarray]
"""From world points to values between 0 and 1."""


def _backgrounds(results: Results) -> dict[str, Greys]:
    dti, anatomy, fa = results.dti, results.anatomy, results.dti.fa
    greys: dict[str, Greys] = {"FA": lambda points: np.clip(interpolate(fa, dti.grid, points), 0, 1)}
    if anatomy is not None and anatomy.is_usable:
        greys["Anatomy"] = greys_of(dti, anatomy.values, anatomy.grid, anatomy.from_scan)
    return greys


def _pictures(results: Results, bundle: Bundle, deviation: Deviation, backgrounds: dict[str, Greys]) -> list[str]:
    """For each background, three slices with the outlines of the tract and its twin."""
    dti, place, outlined = results.dti, np.array(deviation.place_ras), []
    for name in (bundle.tract.opposite, bundle.name):
        if name is not None and name in results:
            colour = _RIGHT if results[name].tract.side is Side.RIGHT else _LEFT
            voxels, counts = occupancy(results[name].fibres, dti.grid)
            outlined.append((dti.grid.mask_of(voxels[counts >= _FEWEST_FIBRES]).astype(np.float32), colour))
    is_right = place[0] > dti.grid.centres_ras(dti.voxels[::7])[:, 0].mean()
    views = (CORONAL, FROM_RIGHT if is_right else FROM_LEFT, AXIAL)

    strips: list[list[Image.Image]] = [[] for _ in backgrounds]
    for view in views:
        plane = Camera(dti, view, PIXELS).plane(place)
        regions = [(interpolate(mask, dti.grid, plane) > 0.45, colour) for mask, colour in outlined]
        regions.append((np.linalg.norm(plane - place, axis=-1) < RING_MM * dti.scale, RING_COLOUR))
        for strip, greys in zip(strips, backgrounds.values(), strict=True):
            colours = np.repeat(greys(plane)[..., None], 3, axis=-1)
            for inside, colour in regions:
                colours[inside & ~ndimage.binary_erosion(inside)] = colour
            strip.append(Image.fromarray((255 * colours).astype(np.uint8)))
    return [picture_address(labelled_strip(strip, views), quality=88) for strip in strips]


def deviations_context(results: Results, work: Work) -> dict[str, object]:
    """For the page's template and its script."""
    places = by_place(results.items)
    backgrounds = _backgrounds(results) if places else {}

    def described(found: tuple[Bundle, Deviation]) -> dict[str, object]:
        bundle, deviation = found
        told = {"tract": bundle.name, "title": title_of(bundle), "sentence": deviation.sentence}
        told["kind"] = deviation.summary
        shown = {"measure": deviation.measure, "nodes": deviation.nodes}
        return told | shown | {"pictures": _pictures(results, bundle, deviation, backgrounds)}

    found = work.map(described, [each for place in places for each in place], counted=False)
    numbers = iter(range(len(found)))
    assessed = [bundle for bundle in results if "deviation" in bundle.details]
    return {
        "found": found,
        "places": [[next(numbers) for _ in place] for place in places],
        "backgrounds": list(backgrounds),
        "compared": sum(bundle.deviations is not None for bundle in assessed),
        "not_compared": [bundle.name for bundle in assessed if bundle.deviations is None],
        "controls": results.controls.count if results.controls else 0,
        "limits": LIMITS,
    }
