"""A small head with one upright tract on each side, whose cross-section is known, and a study of such heads."""

import json
from dataclasses import replace

import numpy as np

import autovoi
from autovoi.cohort.bids import find_scans
from autovoi.cohort.folder import write_tables
from autovoi.cohort.one_scan import save_derivatives
from autovoi.cohort.participants import read_participants
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.output.anatomy import write_rigid
from autovoi.tracts.protocols import Prior, Protocol, with_masks
from autovoi.tracts.references import Reference
from autovoi.tracts.templates.folders import write_reference
from support import phantoms
from support.cohorts import add_scan, with_less_anisotropy
from support.crossings import spiral

SHAPE, APART_MM, AREA_MM2 = (32, 16, 40), 14, 12 * 12
AFFINE = phantoms.affine_of(SHAPE)
POINTS = phantoms.world_points(SHAPE, AFFINE)
X, Y, Z = np.moveaxis(POINTS, -1, 0)
SIDES = {"stem_L": -1, "stem_R": 1}


def stem(side, wider_mm=0):
    return (np.abs(X - APART_MM * side) < 6 + wider_mm) & (np.abs(Y) < 6 + wider_mm) & (np.abs(Z) < 34)


def healthy(seed=0, b_value=1500, noise=15, fibrous=None):
    """`fibrous` is where the fibres are, if not in the two stems. People differ a little in their anisotropy."""
    random = np.random.default_rng(seed)
    directions, b_values = np.vstack([np.zeros((2, 3)), spiral(30)]), np.array([0, 0] + [b_value] * 30)
    fibrous = stem(-1) | stem(1) if fibrous is None else fibrous
    along = 1.2e-3 * random.normal(1, 0.04) * (directions[:, 2] ** 2 - 1 / 3)
    signal = 1000 * np.exp(-b_values * (0.8e-3 + fibrous[..., None] * along))
    head = (np.abs(X) < 30) & (np.abs(Y) < 14) & (np.abs(Z) < 38)
    signal = np.abs(signal + random.normal(0, noise, signal.shape)) * head[..., None]
    return phantoms.Dwi(signal.astype(np.float32), AFFINE, b_values, directions)


def damaged(dwi, *places_ras, kept=0.3):
    """In a ball of 20 mm around each place."""
    distances = np.linalg.norm(POINTS[..., None, :] - places_ras, axis=-1)
    return with_less_anisotropy(dwi, distances.min(axis=-1) < 10, kept)


def loaded(dwi, folder):
    folder.mkdir(exist_ok=True)
    return autovoi.load(dwi.save(folder), correct="none")


def write_atlas(folder, wider_mm=0, right_line=slice(None)):
    """Returns the keywords that place it without a registration."""
    dti, protocols = loaded(healthy(), folder).dti, []
    for name, side in SIDES.items():
        line = np.linspace((APART_MM * side, 0, -32), (APART_MM * side, 0, 32), 100)
        line = line[right_line] if side > 0 else line
        prior = Prior(core=Region.mask(stem(side), AFFINE), centre_line_ras=line, seeds_per_ml=60)
        corridor = stem(side, wider_mm)
        masks = {"corridor": corridor, "start": corridor & (Z < -26), "end": corridor & (Z > 26)}
        protocol = Protocol(name, (0.2, 0.4, 0.8), (), title=f"Upright {name[-1]}", end_names=("foot", "top"))
        protocols.append(with_masks(replace(protocol, prior=prior), masks, dti))
    write_reference(folder / "atlas", Reference.of("twins", dti, tuple(protocols)), False)
    write_rigid(folder / "same.tfm", np.eye(4))
    return {"atlas": str(folder / "atlas"), "transform": str(folder / "same.tfm")}


def write_study(folder, where, people, scanner=None):
    """As `batch` would, of `people` by their labels. It adds to what the folder has, and returns the output."""
    for label, dwi in people.items():
        image = add_scan(folder / "bids", label, dwi)
        if scanner:
            image.with_suffix(".json").write_text(json.dumps(scanner))
    for scan in find_scans(folder / "bids", list(people)):
        tracts = autovoi.find_tracts(autovoi.load(scan.image, correct="none"), lesion="none", **where)
        save_derivatives(tracts, scan, folder / "study", "vtp", False, {}, Work(1))
    write_tables(folder / "study", [], read_participants(folder / "bids"))
    return folder / "study"
