"""The scan with the opposite phase encoding: a whole run, or as little as one baseline with no gradient files."""

import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.work import Work
from autovoi.io.dicom.conversion import convert_reverse_series
from autovoi.io.files import PathLike, describe, naming
from autovoi.io.images.volumes import is_image, open_image
from autovoi.io.scan_folders import acquisition_of, patient_of, scan_file
from autovoi.io.scans import ReadOptions, read_scan
from autovoi.models.gradients import Scheme
from autovoi.models.scan import Dwi, Provenance, Scan, Signal, mean_signals

_BASELINE_FROM = 0.75  # of the brightest volume's mean; at b = 500 a brain keeps about 0.6
_FEWEST_SLICES = 8


def _read_image(path: Path, from_dicom: bool, work: Work) -> Scan:
    image = open_image(path)
    if min(image.grid.shape) < _FEWEST_SLICES:
        raise InputError("it has too few slices to show the distortion. Give a reverse scan of the whole brain.")
    if image.volumes > 6:
        with suppress(InputError):  # without a usable gradient table, its baselines still serve
            if (scan := read_scan(path, {}, ReadOptions(), work)).dwi is not None:
                return scan
    values = image.read(any_scale=True)
    means = mean_signals(values)
    volumes = np.flatnonzero(means >= _BASELINE_FROM * means.max())
    scheme = Scheme(volumes, np.zeros(len(volumes)), np.zeros((len(volumes), 3)))
    dwi = Dwi(Signal(values), scheme, np.eye(3), means[volumes], acquisition_of(image, from_dicom))
    return Scan(stored=image.grid, provenance=Provenance(), dwi=dwi, patients=(patient_of(path),))


def read_reverse(source: PathLike, work: Work) -> Scan:
    """Its provenance has its one file or folder as the "input"."""
    path = scan_file(source)
    with naming(path), work.stage("Reading"):
        if path.is_dir() or not is_image(path):
            with tempfile.TemporaryDirectory() as scratch:
                chosen = convert_reverse_series(path, Path(scratch), work)
                assert chosen.image is not None
                identity = chosen.series.identity
                scan = replace(_read_image(chosen.image, True, work), identity=identity, patients=(identity.patient,))
        else:
            scan = _read_image(path, False, work)
        return replace(scan, title=str(path), provenance=replace(scan.provenance, files={"input": describe(path)}))
