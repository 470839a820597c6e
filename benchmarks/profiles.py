"""Whether a profile's node is the same place in different people and on both sides, judged in MNI space."""

import itertools
from functools import cache

import nibabel as nib
import numpy as np

import autovoi
from figures import Kind, documented, error, stated
from harness import SCRATCH
from support import raw_scans
from support.cohorts import with_less_anisotropy
from support.data import scan, scan_path

SCANS = ("sample", "siemens", "philips")
DROPS = {"CST_L": (-24, -18, 16), "AF_L": (-37, -25, 29), "IFO_R": (37, -25, -5)}
"""A place on each tract, in MNI space."""
_node = Kind(slack=2)
"""Two nodes are about a voxel."""


@cache
def _to_mni(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's place, or NaN outside the brain, and the affine."""
    image = nib.load(scan_path(name).with_name("to_mni.nii.gz"))
    places = np.asarray(image.dataobj).reshape(*image.shape[:3], 3) / 4
    return np.where(places.any(axis=-1, keepdims=True), places, np.nan), image.affine


def _by_tract(tracts: autovoi.Bundles, *columns: str) -> dict[str, np.ndarray]:
    rows = tracts.profiles()
    values = np.array([[row[column] for column in columns] for row in rows], float).reshape(-1, 100, len(columns))
    return {row["name"]: nodes for row, nodes in zip(rows[::100], values, strict=True)}


def _nodes_in_mni(name: str, tracts: autovoi.Bundles) -> dict[str, np.ndarray]:
    (places, affine), found = _to_mni(name), {}
    for tract, nodes in _by_tract(tracts, "r_mm", "a_mm", "s_mm").items():
        indices = np.rint(nib.affines.apply_affine(np.linalg.inv(affine), np.nan_to_num(nodes))).astype(int)
        found[tract] = places[tuple(np.clip(indices, 0, np.array(places.shape[:3]) - 1).T)] + 0 * nodes
    return found


@cache
def _tracts(name: str, atlas: str | None) -> autovoi.Bundles:
    return autovoi.find_tracts(scan(name), atlas=atlas)


def _distances_mm(atlas: str | None) -> dict[str, np.ndarray]:
    """For each comparison, the median and the 95th percentile over its nodes."""
    nodes, pairs = {name: _nodes_in_mni(name, _tracts(name, atlas)) for name in SCANS}, {}
    for a, b in itertools.combinations(SCANS, 2):
        pairs[f"{a} and {b}"] = [nodes[a][tract] - nodes[b][tract] for tract in nodes[a] if tract in nodes[b]]
    for name, own in nodes.items():
        paired = [tract for tract in own if tract.endswith("_L") and f"{tract[:-1]}R" in own]
        pairs[f"The sides of {name}"] = [own[left] * [-1, 1, 1] - own[f"{left[:-1]}R"] for left in paired]
    return {pair: np.nanquantile(np.linalg.norm(apart, axis=-1), [0.5, 0.95]) for pair, apart in pairs.items()}


def correspondence() -> None:
    rows = [(pair, *map(error, distances)) for pair, distances in _distances_mm(None).items()]
    documented(("Between", "Median, mm", "95 % within, mm"), rows)


def of_landmarks() -> None:
    medians, most = np.transpose(list(_distances_mm("landmarks").values()))
    stated(
        "the medians are {} to {} mm, and 95 % are within {} mm", *map(error, (min(medians), max(medians), max(most)))
    )


def focal_drop() -> None:
    """Balls of 8 mm radius lose half of their anisotropy."""
    cells: dict[str, list] = {tract: [] for tract in DROPS}
    for name in SCANS:
        distances = np.linalg.norm(_to_mni(name)[0][..., None, :] - list(DROPS.values()), axis=-1)
        changed = with_less_anisotropy(raw_scans.raw(name), (distances < 8).any(axis=-1), 0.5)
        found = autovoi.find_tracts(autovoi.load(changed.save(SCRATCH)), only=list(DROPS))
        before, after = _by_tract(_tracts(name, None), "fa"), _by_tract(found, "fa")
        for tract in DROPS:
            drop = np.nan_to_num(before[tract] - after[tract])[:, 0]
            nodes = np.flatnonzero(drop > drop.max() / 2) + 1
            cells[tract].append(_node(nodes.min(), nodes.max()))
    documented(("Tract", *SCANS), [(tract, *own) for tract, own in cells.items()])


def main() -> None:
    for part in (correspondence, of_landmarks, focal_drop):
        part()
