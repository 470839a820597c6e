"""A program that compiles kernels into their cache, by running them on tiny inputs: see `compiling.start_ahead`.

It begins with those that a job needs last, since the job compiles the first ones itself.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import autovoi
from autovoi.bundles.bundle import Tracked, measured_bundle
from autovoi.bundles.nodes import passages
from autovoi.bundles.occupancy import meets, visits
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.core.parameters import Settings
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.io.sample import write_phantom
from autovoi.models.dti import DTI
from autovoi.output.report.pictures import FibrePictures
from autovoi.preprocess.resampling import resampled, unseen
from autovoi.registration.demons_steps import iterated
from autovoi.tracking.crossing_fields import choosing_field, of_tensors
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.tractometry.sides import Sides
from autovoi.tracts.projector import holds

_GRID = Grid((8, 8, 8), np.eye(4))


def of_tracts(work: Work) -> None:
    line = np.linspace((4.0, 4, 1), (4, 4, 6), 100)
    fibres, region = Streamlines.of([line]), Region.box((4, 4, 4), size_mm=2)
    meets(fibres.take(slice(None)), region)
    visits(fibres, _GRID)
    passages(fibres, line)
    holds(region, line)

    tensors = np.tile([3e-4, 0, 0, 3e-4, 0, 15e-4], (_GRID.size, 1))
    dti = DTI.build(_GRID, np.ones(_GRID.shape, bool), tensors, [], work)
    field = choosing_field(dti, of_tensors(dti.brain_tensors), "probabilistic", work)
    tractography = Tractography(field, Settings(tracker="probabilistic", model="tensor"))
    tractography.track(tractography.seeds(dti.voxels[:1], 1), Selection(), work)

    bundle = measured_bundle("", (1, 1, 1), Tracked.given(fibres), dti, ())
    Sides(dti, np.zeros(_GRID.size)).places(line, bundle, line)
    FibrePictures(dti, 16).draw([bundle], 1)


def of_scans_and_vois(work: Work) -> None:
    image = np.zeros(_GRID.shape)
    resampled(image, np.eye(4), _GRID.shape)
    unseen(np.eye(4), _GRID.shape, 2, np.zeros(8))
    iterated(image, image, np.zeros((*_GRID.shape, 3)), 1, work)
    with tempfile.TemporaryDirectory() as folder:
        scan = autovoi.load(write_phantom(Path(folder)), threads=1)
        autovoi.reconstruct(scan, autovoi.find_vois(scan, threads=1), seeds=1, threads=1)


if __name__ == "__main__":
    of_tracts(Work(1))
    if "everything" in sys.argv:
        of_scans_and_vois(Work(1))
