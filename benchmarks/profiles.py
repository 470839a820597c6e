"""Whether a profile's node is the same place in different people and on both sides, judged in MNI space."""

import itertools
from functools import cache

import nibabel as nib
import numpy as np

import autovoi
from harness import SCRATCH, table
from support import raw_scans
from support.cohorts import with_less_anisotropy
from support.data import scan, scan_path

SCANS = ("sample", "siemens", "philips")
DROPS = {"CST_L": (-24, -18, 16), "AF_L": (-37, -25, 29), "IFO_R": (37, -25, -5)}
"""A place on each tract, in MNI space."""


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


def correspondence(title: str, found: dict[str, autovoi.Bundles]) -> None:
    nodes, pairs = {name: _nodes_in_mni(name, tracts) for name, tracts in found.items()}, {}
    for a, b in itertools.combinations(SCANS, 2):
        pairs[f"{a} and {b}"] = [nodes[a][tract] - nodes[b][tract] for tract in nodes[a] if tract in nodes[b]]
    for name, own in nodes.items():
        paired = [tract for tract in own if tract.endswith("_L") and f"{tract[:-1]}R" in own]
        pairs[f"{name}, left mirrored and right"] = [own[left] * [-1, 1, 1] - own[f"{left[:-1]}R"] for left in paired]
    rows = []
    for pair, differences in pairs.items():
        distances = np.linalg.norm(differences, axis=-1)
        rows.append((pair, *np.nanquantile(distances, [0.5, 0.95]).tolist(), float(np.isfinite(distances).mean())))
    table(title, ("Between", "Median mm", "95 % within", "Share of nodes that both have"), rows)


def focal_drop(healthy: dict[str, autovoi.Bundles]) -> None:
    """Balls of 8 mm radius lose half of their anisotropy."""
    rows = []
    for name in SCANS:
        distances = np.linalg.norm(_to_mni(name)[0][..., None, :] - list(DROPS.values()), axis=-1)
        changed = with_less_anisotropy(raw_scans.raw(name), (distances < 8).any(axis=-1), 0.5)
        found = autovoi.find_tracts(autovoi.load(changed.save(SCRATCH)), only=list(DROPS))
        before, after, cells = _by_tract(healthy[name], "fa"), _by_tract(found, "fa"), []
        for tract in DROPS:
            drop = np.nan_to_num(before[tract] - after[tract])[:, 0]
            nodes = np.flatnonzero(drop > drop.max() / 2) + 1
            cells.append(f"{nodes.min()} to {nodes.max()} ({drop.max():.2f})")
        rows.append((name, *cells))
    table("The nodes with over half of the greatest drop in FA", ("Scan", *DROPS), rows)


def main() -> None:
    found = {name: autovoi.find_tracts(scan(name)) for name in SCANS}
    correspondence("Nodes of the 55 usual tracts", found)
    correspondence("Of the landmarks", {name: autovoi.find_tracts(scan(name), atlas="landmarks") for name in SCANS})
    focal_drop(found)
