"""Size limits, checked before anything is allocated."""

import math
from collections.abc import Sequence

from autovoi.core.errors import InputError

MAX_VOXELS = 2**28  # a 0.5 mm whole-brain grid has 58 million
MAX_VOLUMES = 4096  # several times the longest research protocol
MAX_VALUES = 2**35
MAX_SEEDS = 2**31


def check_image_size(shape: Sequence[int], volumes: int) -> None:
    """Refuse a grid of `shape` with `volumes` values per voxel if it is empty or absurdly large."""
    size = " x ".join(map(str, shape))
    if min(*shape, volumes) < 1:
        raise InputError(f"the header gives an empty image ({size}, {volumes} volumes). Export the image again.")
    voxels = math.prod(map(int, shape))
    if voxels > MAX_VOXELS or volumes > MAX_VOLUMES or voxels * volumes > MAX_VALUES:
        raise InputError(
            f"the image is too large ({size} voxels, {volumes} volumes). The limits are {MAX_VOXELS:,} voxels, "
            f"{MAX_VOLUMES:,} volumes and {MAX_VALUES:,} values. Crop it, or export it again if the header is damaged."
        )


def check_seed_count(count: int) -> None:
    if count > MAX_SEEDS:
        raise InputError(f"Too many seeds: {count:,}, and the limit is {MAX_SEEDS:,}. Use fewer seeds per voxel.")
