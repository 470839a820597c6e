"""MRtrix .tck files. They are written while the fibres are still being tracked."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.kernels import kernel
from autovoi.core.work import spans
from autovoi.io.images.mif import number_type, read_header

_HEADER = "mrtrix tracks\ncount: {:012d}\ndatatype: Float32LE\nfile: . 128\nEND\n"


@kernel()
def _delimit(values: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> int:
    """Copy flattened points with a NaN point after each fibre. Returns the floats written."""
    used = 0
    for line in range(len(offsets) - 1):
        source, target = values[3 * offsets[line] : 3 * offsets[line + 1]], out[used:]
        for i in range(len(source)):
            target[i] = source[i]
        used += len(source) + 3
        out[used - 3] = out[used - 2] = out[used - 1] = np.nan
    return used


def write_tck(path: Path, parts: Iterable[Streamlines]) -> None:
    count, buffer = 0, np.empty(0, "<f4")
    with path.open("wb") as stream:
        stream.seek(128)
        for lines in parts:
            count += len(lines)
            for span in spans(len(lines), 512):  # small enough to stay in the processor's cache
                offsets = lines.offsets[span.start : span.stop + 1]
                needed = 3 * (offsets[-1] - offsets[0] + len(offsets))
                buffer = buffer if len(buffer) >= needed else np.empty(2 * needed, "<f4")
                stream.write(buffer[: _delimit(lines.points_ras.reshape(-1), offsets, buffer)].data)
        stream.write(np.full(3, np.inf, "<f4").tobytes())
        stream.seek(0)
        stream.write(_HEADER.format(count).encode())


def tck_parts(path: Path, points_each: int) -> Iterator[tuple[Streamlines, float]]:
    """Whole fibres of about so many points at a time, each with the share of the file that has been read."""
    header = read_header(path, "tracks")
    dtype = number_type(header.get("datatype", ["Float32LE"])[0])
    name, offset = header["file"][0].split()
    if name != "." or dtype.kind != "f" or int(offset) <= 0:
        raise ValueError("the header does not describe its points")
    position, size, found, at_end = int(offset), path.stat().st_size, 0, False
    while not at_end:
        values = np.fromfile(path, dtype, 3 * points_each, offset=min(position, size))
        points = values[: len(values) // 3 * 3].reshape(-1, 3)
        # A point of NaN ends a fibre, and one of infinity the file.
        marks = np.flatnonzero(~np.isfinite(points[:, 0]))
        last = np.flatnonzero(np.isinf(points[marks, 0]))
        at_end = len(last) > 0
        if at_end:
            marks = marks[: last[0] + 1]
        elif len(points) < points_each:
            raise EOFError("its end mark is missing")
        elif not len(marks):
            raise ValueError("a fibre has no end")
        starts = np.append(0, marks[:-1] + 1)
        counts = marks - starts
        found += len(counts) - (at_end and counts[-1] == 0)
        position += 3 * dtype.itemsize * int(marks[-1] + 1)
        points = points.astype(np.float32, copy=False)
        yield Streamlines.gathered(points, starts[counts > 0], counts[counts > 0], np.eye(4)), position / size
    if found < (promised := int(header.get("count", ["0"])[0])):
        raise EOFError(f"{found} of {promised} fibres")
