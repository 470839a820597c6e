"""Simulated people and cohorts."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from autovoi.bundles.nodes import NODES
from autovoi.cohort.outliers import Group
from support import phantoms, raw_scans, variations


def another_person(dwi, seed):
    """The head gently bent, with a few per cent more or less anisotropy, and noise of its own."""
    random = np.random.default_rng(seed)
    points = phantoms.world_points(dwi.signal.shape[:3], dwi.affine)
    waves = Rotation.random(random_state=seed).as_matrix() * 2 * np.pi / 130
    sources = nib.affines.apply_affine(
        np.linalg.inv(dwi.affine), points + 3 * np.sin(points @ waves + random.uniform(0, 6, 3))
    )
    volumes = [ndimage.map_coordinates(v, np.moveaxis(sources, -1, 0), order=1) for v in np.moveaxis(dwi.signal, -1, 0)]
    bent = with_less_anisotropy(replace(dwi, signal=np.stack(volumes, axis=-1)), ..., random.normal(1, 0.03))
    noise = random.standard_normal(bent.signal.shape, np.float32) * np.float32(bent.signal[bent.signal > 0].mean() / 25)
    return replace(bent, signal=np.abs(bent.signal + noise) * (bent.signal[..., :1] > 0))


def with_less_anisotropy(dwi, where, share):
    """Each weighted volume keeps this share of its difference from their mean."""
    signal, weighted = dwi.signal.copy(), dwi.b_values > 50
    values = signal[where]
    mean = values[..., weighted].mean(axis=-1, keepdims=True)
    values[..., weighted] = mean + np.float32(share) * (values[..., weighted] - mean)
    signal[where] = values
    return replace(dwi, signal=signal)


def moved(dwi):
    return raw_scans.with_dropouts(raw_scans.restless(dwi)[0])[0]


def add_scan(root, label, dwi):
    folder = root / f"sub-{label}" / "dwi"
    folder.mkdir(parents=True)
    return dwi.save(folder, f"sub-{label}_dwi")


def write_twelve(root, heads):
    """People made from these scans in turn. 04 has a focal lesion in the left internal capsule, and 09 moves."""
    for number in range(1, 13):
        name = heads[number % len(heads)]
        dwi = raw_scans.raw(name)
        if number == 4:
            points = phantoms.world_points(dwi.signal.shape[:3], dwi.affine)
            in_capsule = np.linalg.norm(points - variations.landmark(name, (-22, -17, 12)), axis=-1) < 8
            dwi = with_less_anisotropy(dwi, in_capsule, 0.5)
        dwi = another_person(dwi, number)
        add_scan(root, f"{number:02d}", moved(dwi) if number == 9 else dwi)


def varied(values, random):
    """(..., NODES) profiles of another person: 3 % higher or lower as a whole, and 4 % in stretches."""
    smooth = ndimage.gaussian_filter1d(random.standard_normal(values.shape), 4, mode="wrap")
    return values * (1 + random.normal(0, 0.03, (*values.shape[:-1], 1)) + 0.04 * smooth / smooth.std())


def simulated_group(count, tracts, seed=0):
    """The rows of scans.csv and the `Group` of so many healthy people."""
    random, scans = np.random.default_rng(seed), []
    group = Group([f"sub-{number:04d}" for number in range(count)], ["fa", "md", "ad", "rd"])
    for name in group.scans:
        quality = {"motion_mm": random.uniform(0.2, 0.9), "snr": random.normal(30, 2), "data": "good"}
        scans.append({"scan": name, "status": "ok", "message": "", "parameters": "job=tracts"} | quality)
    for number in range(tracts):
        shape = np.outer([0.5, 8e-4, 1.3e-3, 5e-4], 1 + 0.2 * np.sin(np.arange(NODES) / 9 + number))
        tract = group.tract(f"T{number}")
        tract.profiles[:] = varied(np.broadcast_to(shape, tract.profiles.shape), random)
        for scan, (fa, md, *_) in enumerate(tract.profiles.mean(axis=-1).tolist()):
            tract.rows[scan] = {"status": "ok", "title": "", "fa": fa, "md": md}
    return scans, group


def copy_tables(output, label, other):
    """One more scan in a cohort's folder, with the tables and record of sub-`label`."""
    source, target = (output / f"sub-{each}" / "dwi" / f"sub-{each}" for each in (label, other))
    target.parent.mkdir(parents=True)
    for table in ("bundles.csv", "profiles.csv"):
        shutil.copyfile(f"{source}_{table}", f"{target}_{table}")
    record = json.loads(Path(f"{source}_run.json").read_text())
    Path(f"{target}_run.json").write_text(json.dumps(record | {"batch": {"sizes": {}}}))


def copy_results(output, label, numbers):
    """More scans with the tables of sub-`label` but for their profiles, which are `varied`. Other files are empty."""
    source, random = output / f"sub-{label}" / "dwi", np.random.default_rng(numbers[0])
    record = json.loads((source / f"sub-{label}_run.json").read_text())
    header, *lines = (line.split(",") for line in (source / f"sub-{label}_profiles.csv").read_text().splitlines())
    cells = np.array(lines, object)
    values = np.where(cells[:, 2:6] == "", "nan", cells[:, 2:6]).astype(float).T.reshape(4, -1, NODES)
    for number in numbers:
        copy_tables(output, label, f"copy{number:04d}")
        prefix = f"sub-copy{number:04d}"
        folder = output / prefix / "dwi"
        own = varied(values, random).reshape(4, -1).T
        cells[:, 2:6] = np.where(np.isnan(own), "", np.char.mod("%.6g", own))
        (folder / f"{prefix}_profiles.csv").write_text("".join(",".join(line) + "\n" for line in (header, *cells)))
        sizes = {f"{prefix}_{index}": 0 for index in range(len(record["outputs"]))}
        for name in sizes:
            (folder / name).touch()
        (folder / f"{prefix}_run.json").write_text(json.dumps(record | {"batch": {"sizes": sizes}}, indent=1))
