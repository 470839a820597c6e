"""TrackVis files. nibabel reads the header; its reader of the points takes a Python call for each fibre."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.streamlines.trk import TrkFile, get_affine_trackvis_to_rasmm

from autovoi.bundles.streamlines import Streamlines, offsets_of
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.io.images.voxels import surplus

_WORD_BYTES = 4


def _header(path: Path) -> Mapping[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        header = TrkFile.load(str(path), lazy_load=True).header
    if any("vox_to_ras" in str(warning.message) for warning in caught):
        raise InputError(
            "this .trk has no voxel-to-world matrix, so its place is unknown. Save it as version 2 or .tck."
        )
    return header


def _heads(words: np.ndarray, per_point: int, per_fibre: int) -> np.ndarray:
    """Where each whole fibre starts, and where the last one ends. A fibre is its count, points and properties."""
    heads = [0]
    while heads[-1] < len(words):
        count = int(words[heads[-1]])
        if count < 0:
            raise ValueError("a fibre has a negative length")
        end = heads[-1] + 1 + count * per_point + per_fibre
        if end > len(words):
            break
        heads.append(end)
    return np.array(heads)


def trk_parts(path: Path, points_each: int) -> Iterator[tuple[Streamlines, float]]:
    """Whole fibres of about so many points at a time, each with the share of the file that has been read."""
    header = _header(path)
    to_ras, promised = get_affine_trackvis_to_rasmm(header), int(header["nb_streamlines"])
    per_point, per_fibre = 3 + int(header["nb_scalars_per_point"]), int(header["nb_properties_per_streamline"])
    if per_point < 3 or per_fibre < 0:
        raise ValueError("the header has a negative count")
    position, size, found = int(header["hdr_size"]), path.stat().st_size, 0
    while position < size:
        words = np.fromfile(path, header["endianness"] + "i4", 3 * points_each, offset=position)
        heads = _heads(words, per_point, per_fibre)
        if promised and found + len(heads) > promised:
            end = position + _WORD_BYTES * int(heads[promised - found])
            if end < size:  # to stop at the header's count would drop fibres in silence
                raise surplus(end)
        if len(heads) == 1:
            raise EOFError("a fibre has no end")
        found += len(heads) - 1
        position += _WORD_BYTES * int(heads[-1])

        counts = words[heads[:-1]]
        not_points = np.append(heads[:-1], heads[1:, None] - 1 - np.arange(per_fibre))
        values = np.delete(words[: heads[-1]], not_points).view(header["endianness"] + "f4")
        points = np.ascontiguousarray(values.reshape(-1, per_point)[:, :3], np.float32)
        starts = offsets_of(counts)[:-1]
        yield Streamlines.gathered(points, starts[counts > 0], counts[counts > 0], to_ras), position / size
    if found < promised:
        raise EOFError(f"{found} of {promised} fibres")


def write_trk(path: Path, lines: Streamlines, stored: Grid) -> None:
    tractogram = nib.streamlines.Tractogram(list(lines), affine_to_rasmm=np.eye(4))
    header = {
        "voxel_to_rasmm": stored.affine,
        "dimensions": stored.shape,
        "voxel_sizes": stored.spacing,
        "voxel_order": "".join(nib.aff2axcodes(stored.affine)),
    }
    TrkFile(tractogram, header).save(str(path))
