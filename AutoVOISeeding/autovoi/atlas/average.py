"""An unbiased average of a lab's templates (Guimond et al. 2000)."""

from collections.abc import Callable, Sequence

import numpy as np

from autovoi.atlas.fusion import fuse
from autovoi.atlas.projector import Projector
from autovoi.atlas.protocols import Protocol
from autovoi.atlas.references import Reference
from autovoi.atlas.registration import working_grid
from autovoi.atlas.tensor_warping import warp_log_tensors
from autovoi.atlas.warp import Warp, points_of, upright_grid
from autovoi.core.grid import transform, translation
from autovoi.core.work import Work
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.tensors import exponential

_ROUNDS = 2


def _pose(warp: Warp) -> np.ndarray:
    """The rigid part of a warp: where the head lay, which is no part of its shape."""
    left, _, right = np.linalg.svd(warp.affine[:3, :3])
    centre, turn = transform(warp.grid.affine, (np.array(warp.grid.shape) - 1) / 2), np.eye(4)
    turn[:3, :3] = left @ right
    return translation(transform(warp.affine, centre)) @ turn @ translation(-centre)


def average_of(templates: Sequence[Reference], align: Callable[[Reference, Reference], Warp], work: Work) -> Reference:
    """Register all to the current average, move that to their mean shape, and average the log-tensors there."""
    average = templates[0]
    for _ in range(_ROUNDS):
        warps = [align(average, template) for template in templates]
        coarse = working_grid(average.fa, 2)
        shapes = [transform(np.linalg.inv(_pose(warp)), warp.to_source(points_of(coarse))) for warp in warps]
        mean = sum(shapes) / len(shapes)
        spacing = min(float(working_grid(template.fa).spacing[0]) for template in templates)
        grid = upright_grid(average.fa.mask, average.fa.grid, spacing, margin=8)
        old_points = Warp.through(np.asarray(mean), coarse).from_source(points_of(grid))
        warps = [Warp.through(warp.to_source(old_points), grid) for warp in warps]
        total, votes = np.zeros((*grid.shape, 6)), np.zeros(grid.shape)
        for template, warp in zip(templates, warps, strict=True):
            work.report()
            moved = warp_log_tensors(template.image("tensor"), warp.to_source(points_of(grid)), grid)
            total, votes = total + moved.values, votes + moved.mask
        mask = votes >= len(templates) / 2
        dti = DTI.build(grid, mask, exponential(total[mask] / votes[mask, None]), [], work)
        average = Reference.of("average", dti)

    placed: dict[str, dict[str, Protocol]] = {}
    for template, warp in zip(templates, warps, strict=True):
        projector = Projector(dti, warp, template.fa)
        for protocol in template.protocols:
            placed.setdefault(protocol.name, {})[template.name] = projector.place(protocol)
    return Reference.of("average", dti, tuple(fuse(versions, dti, by_staple=False)[0] for versions in placed.values()))
