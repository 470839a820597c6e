"""What the JSON file beside an image says of how it was acquired."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.io.files import beside, split_name
from autovoi.io.text import read_json


def phase_encoding_ras(image: Path, stored: Grid) -> np.ndarray | None:
    """The phase-encoding direction as a world vector, or None if no readable sidecar gives it."""
    with suppress(InputError, OSError):
        sidecar = beside(image, f"{split_name(image)[0]}.json")
        stated = read_json(sidecar).get("PhaseEncodingDirection") if sidecar else None
        for axis, letter in enumerate("ijk"):
            if stated == letter:
                return stored.directions[:, axis]
            if stated == f"{letter}-":
                return -stored.directions[:, axis]
    return None
