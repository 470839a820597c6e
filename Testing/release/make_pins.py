"""Writes `pinned/` with release 17b3cb8. README.md says how to run it."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import nibabel as nib
import nrrd
import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import autovoi
from autovoi.cli.main import main
from release import list_surface
from release.pins import MADE_IN, PINNED, fibres_in, scene_facts, summary_of
from standins import application
from support import phantoms
from support.data import gradient_files, scan_path

RELEASE = Path(autovoi.__file__).parents[2]
SHAPE = (22, 26, 20)
AFFINE = phantoms.affine_of(SHAPE, (-4, 4, 4), (4, -3, 6))
X, Y, Z = np.moveaxis(phantoms.world_points(SHAPE, AFFINE), -1, 0)


def command(line):
    assert main([*line.split(), "--quiet"]) == 0


def write_json(name, content):
    Path(name).write_text(json.dumps(content, indent=1) + "\n")


def write_phantom():
    """An upright bundle on the left only, one from back to front on the right only, and one across."""
    directions = np.zeros((*SHAPE, 3))
    directions[np.hypot(X + 16, Y + 10) < 9] = (0, 0, 1)
    directions[np.hypot(X - 20, Z + 8) < 8] = (0, 1, 0)
    directions[np.hypot(Y - 16, Z - 14) < 8] = (1, 0, 0)
    head = (X / 39) ** 2 + (Y / 47) ** 2 + (Z / 35) ** 2 < 1
    dwi = phantoms.simulate(phantoms.cigars(directions) * head[..., None, None], AFFINE, noise=6)
    dwi.signal = np.rint(dwi.signal * head[..., None] / 4).astype(np.int16)
    dwi.save(Path(), extension=".nii.gz")

    masks = {
        "upright_L/seed": (np.hypot(X + 16, Y + 10) < 5) & (np.abs(Z) < 2),
        "upright_L/include_1": (X < 0) & (Y < 4) & (np.abs(Z - 16) < 4),
        "upright_L/exclude_1": X > 8,
        "along_R/seed": (np.hypot(X - 20, Z + 8) < 5) & (np.abs(Y) < 2),
        "along_R/any_1": (X > 8) & (Z < 4) & (np.abs(Y + 16) < 4),
        "along_R/any_2": (X > 8) & (Z < 4) & (np.abs(Y - 16) < 4),
    }
    for name, mask in masks.items():
        path = Path("rois", f"{name}.nii.gz")
        path.parent.mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(mask.astype(np.uint8), AFFINE), path)
    return dwi


def write_folders():
    command("run dwi.nii.gz -o run --seeds 1 --planes 20 --random-seed 7 --measures cl")
    command("run dwi.nii.gz -o run-paper --method paper --mir 0.3 --planes 10 --seeds 1 --step 2 --format tck")
    autovoi.save_rois(autovoi.load("dwi.nii.gz"), "rois", "atlas")
    command("templates add templates dwi.nii.gz --name first --rois rois")
    command("tracts dwi.nii.gz -o tracts --atlas atlas --seeds 2 --step 2")
    Path("bids/sub-01/dwi").mkdir(parents=True)
    for extension in ("nii.gz", "bval", "bvec"):
        shutil.copyfile(f"dwi.{extension}", f"bids/sub-01/dwi/sub-01_dwi.{extension}")
    command("batch bids cohort --atlas atlas --only upright_L --seeds 2 --step 2 --jobs 1")
    shutil.rmtree("bids")


def write_sample_record():
    """The built-in atlas needs a brain. The sample may not be passed on, so only figures of its tracts are kept."""
    folder = Path("sample")
    folder.mkdir()
    for file, kind in zip((scan_path("sample"), *gradient_files("sample")), ("nii.gz", "bvec", "bval"), strict=True):
        shutil.copyfile(file, folder / f"dwi.{kind}")
    command("tracts sample/dwi.nii.gz -o sample/out --only CST_L,CG_R --seeds 1")
    shutil.copyfile("sample/out/run.json", "sample-run.json")
    write_json("sample-tracts.json", {name: summary_of(lines) for name, lines in fibres_in(folder / "out").items()})
    shutil.rmtree(folder)


def dwi_node(app, dwi):
    header = {
        "space": "right-anterior-superior",
        "kinds": ["list", "space", "space", "space"],
        "space directions": np.vstack([[np.nan] * 3, AFFINE[:3, :3].T]),
        "space origin": AFFINE[:3, 3],
        "measurement frame": np.eye(3),
        "modality": "DWMRI",
        "DWMRI_b-value": "1000",
    }
    for index, direction in enumerate(dwi.directions_ras):
        header[f"DWMRI_gradient_{index:04d}"] = " ".join(map(str, direction))
    nrrd.write("dwi.nrrd", np.moveaxis(dwi.signal, 3, 0), header)
    return app.logics["Volumes"].AddArchetypeVolume("dwi.nrrd", "dwi")


def write_scene(app, logic, node, name):
    logic.run(node, method="paper", mir=0.6, voiCount=5, planes=20, seeds=1, step_mm=2, random_seed=4)
    logic.findTracts(atlas="atlas")
    logic.union(4, 5)
    logic.rename(1, 'left "CST"; <é>')
    logic.setSeeding([2], planes=40, seeds=2)
    plane = logic.showReceptionPlanes(2)[0]
    plane.SetCenterWorld(np.add(plane.GetCenterWorld(), (1, 2, 1)))
    logic.takeEdits()
    box = logic.createRule(1, "not", "box")
    box.SetSize(4, 4, 4)
    logic.createRule(3, "and", "plane")
    logic.takeEdits()
    logic.reconstruct()
    write_json(f"{name}.json", scene_facts(logic))
    assert app.scene.WriteToMRB(str(MADE_IN / f"{name}.mrb"))
    app.scene.Clear()


def write_examples():
    folder = Path("examples")
    folder.mkdir()
    for name in ("scripting", "slicer-scripting"):
        page = (RELEASE / "docs" / f"{name}.md").read_text("utf-8")
        (folder / f"{name}.txt").write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), "utf-8")
    page = (RELEASE / "docs" / "tracts.md").read_text("utf-8")
    atlas = page[page.index("    format_version = 1") : page.index("\n**Saved ROIs**")]
    (folder / "atlas.toml").write_text(re.sub(r"(?m)^    ", "", atlas), "utf-8")
    commands = re.findall(r"(?m)^    (autovoi .*)", (RELEASE / "README.md").read_text("utf-8") + page)
    (folder / "commands.txt").write_text("\n".join(commands) + "\n", "utf-8")


def write_all():
    app = application.start()
    from AutoVOISeeding import AutoVOISeedingLogic

    dwi = write_phantom()
    write_folders()
    write_sample_record()
    logic = AutoVOISeedingLogic()
    write_scene(app, logic, dwi_node(app, dwi), "scene-dwi")
    Path("dwi.nrrd").unlink()
    write_scene(app, logic, logic.importScan("dwi.nii.gz"), "scene-imported")
    write_examples()
    write_json("surface.json", list_surface.surface())


if __name__ == "__main__":
    MADE_IN.mkdir()
    try:
        os.chdir(MADE_IN)
        write_all()
        shutil.rmtree(PINNED, ignore_errors=True)
        shutil.copytree(MADE_IN, PINNED)
    finally:
        shutil.rmtree(MADE_IN)
