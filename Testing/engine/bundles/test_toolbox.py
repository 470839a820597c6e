import csv
import json
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import autovoi
from autovoi import InputError
from autovoi.bundles.agreement import agreement, cramer_test
from autovoi.bundles.cleaning import cropped, supported
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.toolbox.clustering import distances
from support import phantoms
from support.data import scan_path

GRID = Grid((60, 60, 60), phantoms.affine_of((60, 60, 60), (1, 1, 1)))


def line(start, end, points=41):
    return np.linspace(start, end, points)


@pytest.mark.parametrize("kind", ["closest", "mean", "hausdorff"])
def test_fibre_distances_equal_their_definitions(kind):
    a, b = np.random.default_rng(0).uniform(0, 30, (2, 4, 20, 3)).astype(np.float32)
    for (i, j), found in np.ndenumerate(distances(a, b, kind)):
        one, other = cdist(a[i], b[j]).min(axis=0), cdist(a[i], b[j]).min(axis=1)
        expected = {
            "closest": one.min(),
            "mean": (one.mean() + other.mean()) / 2,
            "hausdorff": max(one.max(), other.max()),
        }
        assert found == pytest.approx(expected[kind], rel=1e-5)


@pytest.mark.parametrize("options", [{"count": 2, "distance": "closest"}, {"distance": "hausdorff"}, {"apart_mm": 4}])
def test_clustering_parts_neighbours_whatever_their_direction_and_despite_an_outlier(options):
    jitter = np.random.default_rng(0).normal(0, 0.4, (100, 3))
    lines = [line([0, 8 * (i >= 70), 0], [40, 8 * (i >= 70), 0])[:: (-1) ** i] + jitter[i] for i in range(100)]
    labels = autovoi.cluster(Streamlines.of([*lines, line([0, -60, 0], [40, -60, 0])]), **options)
    assert labels[:100].tolist() == [0] * 70 + [1] * 30


def test_strays_go_and_branches_stay():
    trunk = [line([-20, 0.2, 0.2], [20, 0.2, 0.2])] * 40
    branch = [np.vstack([line([-20, 0.2, 0.2], [0, 0.2, 0.2]), line([0, 0.2, 0.2], [0.2, 20, 0.2])])] * 4
    stray = np.vstack([line([-20, 0.2, 0.2], [0, 0.2, 0.2]), line([0, 0.2, 0.2], [0.2, 0.2, 20])])
    assert supported(Streamlines.of([*trunk, *branch, stray]), GRID).tolist() == [True] * 44 + [False]


def test_cropping_keeps_the_longest_or_the_worthiest_run():
    lines = Streamlines.of([line([0, 0, 0], [7, 0, 0], 8), line([0, 1, 0], [2, 1, 0], 3)])
    allowed = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1, 0, 0], bool)
    runs, kept = cropped(lines, allowed)
    assert (runs[0][:, 0].tolist(), kept.tolist()) == ([3, 4, 5], [True, False])
    assert cropped(lines, allowed, np.eye(11)[0])[0][0][:, 0].tolist() == [0, 1]


def test_density_rms_jaccard_and_distance_of_known_bundles():
    a, b = line([-9.5, 0.5, 0.5], [9.5, 0.5, 0.5]), line([-9.5, 3.5, 0.5], [9.5, 3.5, 0.5])
    found = agreement(Streamlines.of([a, a]), Streamlines.of([a, b]), GRID)
    assert (found.jaccard, found.density_rms, found.distance_mm) == pytest.approx((0.5, 0.5, 0.75))


def test_cramers_test_is_the_energy_distance_and_tells_samples_apart():
    a, b = np.random.default_rng(0).normal(size=(2, 20))
    statistic, p_value = cramer_test(a, b)
    assert statistic == pytest.approx(20 * 20 / 40 * stats.energy_distance(a, b) ** 2 / 2)
    assert p_value > 0.05
    assert cramer_test(a, b + 2)[1] < 0.01


def test_the_stable_mass_is_where_neighbours_point_at_each_other():
    def directions(points):
        found = np.where(points[..., :1] < 0, [0, 1.0, 0], [0, 1.0, 1])
        found[2, 5, 5] = [0, 0, 1]
        return found

    dti = phantoms.field_dti(directions, shape=(10, 10, 10))
    classes = autovoi.stable_mass(dti)
    assert classes[2, 5, 5] == 0
    assert (np.delete(classes[:5].ravel(), 255) == 2).all()
    assert (classes[5:, 1:-1, 1:-1] == 6).all()
    picked = autovoi.pick(dti, (-5, 1, -5), min_length_mm=0, max_angle=10)["picked"].fibres
    assert picked.points_ras[:, 0].min() < -9
    assert np.quantile(picked.points_ras[:, 0], 0.99) < 0.5
    with pytest.raises(InputError, match="no stable white matter at"):
        autovoi.pick(dti, (99, 0, 0))


def test_the_toolbox_from_the_command_line(tmp_path, cli):
    dwi = scan_path("sample")
    cli("pick", dwi, "--point", -22, -17, 10, "-o", tmp_path / "capsule.tck", "--density", "--tracker", "rk4")
    lines = read_fibres(tmp_path / "capsule.tck")
    assert np.median(lines.points_ras[:, 0]) < -10
    assert 0 < nib.load(tmp_path / "capsule_density.nii.gz").get_fdata().max() <= 1

    cli("cluster", tmp_path / "capsule.tck", "--count", 3, "-o", tmp_path / "clusters")
    parts = sorted((tmp_path / "clusters").glob("*.vtp"))
    assert len(parts) == 3
    assert sum(len(read_fibres(part)) for part in parts) == len(lines)

    printed = cli(
        "prune", dwi, "--fibres", tmp_path / "capsule.tck", "--like", parts[0], "-o", tmp_path / "pruned.vtp"
    ).out
    assert "removed_low_overlap" in printed
    scores = [
        json.loads(cli("compare", tmp_path / name, parts[0], "--grid", dwi, "--json").out)
        for name in ("capsule.tck", "pruned.vtp")
    ]
    assert scores[1]["kappa"] > scores[0]["kappa"]

    cli("maps", dwi, "-o", tmp_path / "maps")
    classes = tmp_path / "maps" / "stable_mass.nii.gz"
    cli("contrast", dwi, "--regions", tmp_path / "capsule_density.nii.gz", f"{classes}:1", "-o", tmp_path / "contrast")
    with (tmp_path / "contrast" / "detectability.csv").open() as stream:
        rows = {row["measure"]: float(row["detectability"]) for row in csv.DictReader(stream)}
    assert rows["fa"] > 10
    assert rows["cs"] < -10
    assert len(ElementTree.parse(tmp_path / "contrast" / "three_phase.svg").findall(".//{*}circle")) > 1000
