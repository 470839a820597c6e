"""Writes `pinned-0.2.0/` with release 3ed8274. README.md says how to run it."""

import json
import os
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import nrrd
import numpy as np
import SimpleITK
import slicer
import vtk
from plotly.offline import get_plotlyjs
from scipy import ndimage
from vtkmodules.util.numpy_support import numpy_to_vtk

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import list_surface
from pins import MADE_IN, SECOND, fibres_in, planning_facts, scene_facts, summary_of

import autovoi
from autovoi.cli.main import main
from standins import application
from support import anatomical_dicom, dicom, phantoms
from support.data import gradient_files, scan_path

RELEASE = Path(autovoi.__file__).parents[2]
SHAPE = (22, 26, 20)
AFFINE = phantoms.affine_of(SHAPE, (-4, 4, 4), (4, -3, 6))
X, Y, Z = np.moveaxis(phantoms.world_points(SHAPE, AFFINE), -1, 0)
HEAD = (X / 39) ** 2 + (Y / 47) ** 2 + (Z / 35) ** 2 < 1
FROM_LESION_MM = np.sqrt((X - 2) ** 2 + (Y + 12) ** 2 + (Z - 6) ** 2)
B_VALUES = (0, 0, *[1200] * 36)
"""Enough for deconvolution, so that the pins tell one fibre model from another."""
DICOM_FOLDERS = ("dwi_dicom", "t1_dicom", "export/burned", "export/segmentation", "export/tractography")


def command(line):
    assert main([*line.split(), "--quiet"]) == 0


def write_json(name, content):
    Path(name).write_text(json.dumps(content, indent=1) + "\n")


def write_image(name, values):
    path = Path(f"{name}.nii.gz")
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(values.astype(np.uint8 if values.dtype.kind in "bi" else np.float32), AFFINE), path)


def signal_of(directions, **diffusivities):
    return phantoms.simulate(phantoms.cigars(directions, **diffusivities), AFFINE, B_VALUES).signal


def write_phantom():
    """The first release's three bundles, a fourth that crosses the upright one, and a tumour in oedema beside that."""
    directions = np.zeros((*SHAPE, 3))
    directions[np.hypot(X + 16, Y + 10) < 9] = (0, 0, 1)
    directions[np.hypot(X - 20, Z + 8) < 8] = (0, 1, 0)
    directions[np.hypot(Y - 16, Z - 14) < 8] = (1, 0, 0)
    crossing = np.hypot(X + 16, Z + 14) < 6
    others = np.where(crossing[..., None], (0, 1, 0), directions)
    directions[crossing & ~directions.any(axis=-1)] = (0, 1, 0)
    tissue = 0.6 * signal_of(directions) + 0.4 * signal_of(others)
    water = np.select([FROM_LESION_MM < 7, FROM_LESION_MM < 15], [0.8, 0.35])[..., None]
    signal = (1 - water) * tissue + 1500 * water * np.exp(-3e-3 * np.array(B_VALUES))

    def scanned(seed):
        noisy = np.abs(signal + np.random.default_rng(seed).normal(0, 8, signal.shape))
        dwi = phantoms.simulate(phantoms.cigars(directions), AFFINE, B_VALUES)
        return replace(dwi, signal=np.rint(noisy * HEAD[..., None] / 4).astype(np.int16))

    dwi = scanned(0)
    dwi.save(Path(), extension=".nii.gz")
    scanned(1).save(Path(), "second_run", ".nii.gz")
    dicom.write_series(Path("dwi_dicom"), dwi, mosaic=True)

    t1 = ndimage.gaussian_filter((500 + 300 * directions.any(axis=-1)) * (1 - water[..., 0]) * HEAD, 0.4)
    move = phantoms.affine_of((1, 1, 1), (1, 1, 1), (3, 0, -4))
    move[:3, 3] = (1, -1, 1.5)
    anatomical_dicom.write(Path("t1_dicom"), t1, move @ AFFINE)
    write_image("lesion", 2 * (FROM_LESION_MM < 7) + (np.hypot(X - 20, Y - 25) + np.abs(Z) < 6))
    write_image("odi", np.round(0.5 + Z / 100, 2))
    SimpleITK.WriteTransform(SimpleITK.AffineTransform(3), "same.tfm")
    return dwi


def write_rois():
    """As a user would draw them: plain ROIs in `rois`, and corridors with priors in `drawn`."""
    upright, along = np.hypot(X + 16, Y + 10), np.hypot(X - 20, Z + 8)
    images = {
        "rois/upright_L/seed": (upright < 5) & (np.abs(Z) < 2),
        "rois/upright_L/include_1": (X < 0) & (Y < 4) & (np.abs(Z - 16) < 4),
        "rois/upright_L/exclude_1": X > 8,
        "rois/along_R/seed": (along < 5) & (np.abs(Y) < 2),
        "rois/along_R/any_1": (X > 8) & (Z < 4) & (np.abs(Y + 16) < 4),
        "rois/along_R/any_2": (X > 8) & (Z < 4) & (np.abs(Y - 16) < 4),
        "drawn/upright_L/corridor": (upright < 11) & (np.abs(Z) < 27),
        "drawn/upright_L/start": (upright < 11) & (np.abs(Z + 24) < 4),
        "drawn/upright_L/end": (upright < 11) & (np.abs(Z - 22) < 4),
        "drawn/upright_L/core": (upright < 6) & (np.abs(Z) < 20),
        "drawn/upright_L/orientation": (upright < 11)[..., None] * np.array([0, 0, 1.0]),
        "drawn/along_R/corridor": (along < 10) & (np.abs(Y) < 27),
        "drawn/along_R/start": (along < 10) & (np.abs(Y + 22) < 4),
        "drawn/along_R/end": (along < 10) & (np.abs(Y - 22) < 4),
    }
    for name, values in images.items():
        write_image(name, values)
    prior = {"centre_line": [[-16, -10, -24], [-16, -10, 22]], "end_names": ["foot", "top"], "seeds_per_ml": 15}
    write_json("drawn/upright_L/tract.json", prior)
    write_json("drawn/along_R/tract.json", {"seeds_per_ml": 15})
    shutil.copytree("drawn/along_R", "drawn/along_L")  # so that one tract has two sides


def write_folders():
    """Those that the first release wrote too, under the same names."""
    command("run dwi.nii.gz -o run --seeds 1 --planes 20 --random-seed 7 --measures cl")
    command("run dwi.nii.gz -o run-paper --method paper --mir 0.3 --planes 10 --seeds 1 --step 2 --format tck")
    autovoi.save_rois(autovoi.load("dwi.nii.gz"), "rois", "atlas")
    command("templates add templates dwi.nii.gz --name first --rois rois")
    command("tracts dwi.nii.gz -o tracts --atlas atlas --seeds 2 --step 2")
    Path("bids/sub-01/dwi").mkdir(parents=True)
    for extension in ("nii.gz", "bval", "bvec"):
        shutil.copyfile(f"dwi.{extension}", f"bids/sub-01/dwi/sub-01_dwi.{extension}")
    shutil.copyfile("participants.tsv", "bids/participants.tsv")
    command("batch bids cohort --atlas atlas --only upright_L --seeds 2 --step 2 --jobs 1")
    shutil.copytree("bids/sub-01", "bids/sub-02")
    for file in Path("bids/sub-02/dwi").iterdir():
        file.rename(file.with_name(file.name.replace("01", "02")))
    Path("bids/sub-02/dwi/sub-02_dwi.bval").write_text("0 1000\n")
    failing = "batch bids failed --atlas atlas --only upright_L --seeds 2 --step 2 --jobs 1 --participant-label 02"
    assert main(failing.split()) == 1
    shutil.rmtree("bids")


def write_new_folders():
    """`same.tfm` stands for the registration, so that a better one need not give these very fibres."""
    dti = autovoi.load("dwi.nii.gz")
    shutil.copyfile("atlas/template.nii.gz", "drawn/template.nii.gz")
    guided = autovoi.find_tracts(dti, atlas="drawn", transform="same.tfm")
    autovoi.save_rois(dti, guided, "guided")
    autovoi.add_template(dti, guided, "guided-templates", name="first")
    shutil.rmtree("drawn")
    command(
        "tracts dwi_dicom -o planned --atlas guided --transform same.tfm --lesion lesion.nii.gz:2 --anatomy t1_dicom "
        "--map odi=odi.nii.gz --measures fw fa_t --density --step 3"
    )
    command("export planned --dicom t1_dicom --only upright_L along_R -o export")
    command("track dwi.nii.gz --whole-brain --seeds 1 --step 2 -o whole.tck")
    command("tracts dwi.nii.gz -o named --atlas guided --transform same.tfm --fibres whole.tck --only along_R")
    command(
        "propagate dwi.nii.gz -o carried --source dwi.nii.gz --bundles tracts --transform same.tfm --only along_R "
        "--seeds 1 --step 2"
    )
    command("maps dwi.nii.gz second_run.nii.gz -o maps --measures md --save-dwi")
    command("maps dwi.nii.gz -o shared")
    command("run dwi.nii.gz -o shared --vois 3 --seeds 1 --planes 10 --step 2 --model auto --overwrite")
    command("contrast dwi.nii.gz --regions run/vois.nii.gz:1 run/vois.nii.gz:2 -o contrast")
    lines = [
        *(
            f"track dwi.nii.gz --seed-mask rois/upright_L/seed.nii.gz --include rois/upright_L/include_1.nii.gz "
            f"--model tensor --seeds 1 --step 2 -o files/tracked.{kind}"
            for kind in ("vtp", "vtk", "tck", "trk", "trx")
        ),
        "pick dwi.nii.gz --point 20 0 -8 --model tensor --seeds 1 --step 2 -o files/picked.tck",
        "prune dwi.nii.gz --fibres whole.tck --like tracts/tracts/along_R.vtp -o files/pruned.tck",
    ]
    Path("files").mkdir()
    for line in lines:
        command(line)
    write_json("files/commands.json", lines)
    command("cluster whole.tck --count 3 --format tck -o clusters")


def write_sample_record():
    """The built-in atlas needs a brain. The sample may not be passed on, so only figures of its tracts are kept."""
    folder = Path("sample")
    folder.mkdir()
    for file, kind in zip((scan_path("sample"), *gradient_files("sample")), ("nii.gz", "bvec", "bval"), strict=True):
        shutil.copyfile(file, folder / f"dwi.{kind}")
    command("tracts sample/dwi.nii.gz -o sample/out --only CST_L,CG_R")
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
        "DWMRI_b-value": str(max(B_VALUES)),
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
    save_scene(app, name, scene_facts(logic))


def save_scene(app, name, facts):
    write_json(f"{name}.json", facts)
    assert app.scene.WriteToMRB(str(MADE_IN / f"{name}.mrb"))
    with zipfile.ZipFile(f"{name}.mrb") as bundle:
        assert any(b"AutoVOISeeding.Points" in bundle.read(file) for file in bundle.namelist()), "no packed fibres"
    app.scene.Clear()


def erase(segmentation, segment, volume, where):
    """As a stroke of Segment Editor's eraser does."""
    image, matrix = slicer.vtkOrientedImageData(), vtk.vtkMatrix4x4()
    image.SetDimensions(SHAPE)
    image.GetPointData().SetScalars(numpy_to_vtk((~where).astype(np.uint8).ravel("F"), deep=True))
    volume.GetIJKToRASMatrix(matrix)
    image.SetImageToWorldMatrix(matrix)
    before = slicer.util.arrayFromSegmentBinaryLabelmap(segmentation, segment, volume) > 0
    assert before[where.T].any() and before[~where.T].any()
    modifier = slicer.vtkSlicerSegmentationsModuleLogic
    assert modifier.SetBinaryLabelmapToSegment(image, segmentation, segment, modifier.MODE_MERGE_MIN, image.GetExtent())
    assert not slicer.util.arrayFromSegmentBinaryLabelmap(segmentation, segment, volume)[where.T].any()


def write_planning_scene(app, logic):
    """A painted VOI; tracts with a box, a plane and a painted corridor; a lesion, a map and an anatomical image."""
    volumes = app.logics["Volumes"]
    scan = logic.importScan("dwi.nii.gz")
    labels = logic.run(scan, method="paper", mir=0.6, voiCount=5, planes=20, seeds=1, step_mm=2, random_seed=4).labelMap
    segmentation, _source, segment = logic.paintingNodes(logic.voiAt((20, 0, -8)))
    erase(segmentation, segment, labels, Y > 12)
    logic.takeEdits()

    logic.setLesion(volumes.AddArchetypeVolume("lesion.nii.gz", "drawn lesion", 1), segment=2)
    logic.findTracts(
        atlas="guided", transform="same.tfm", maps={"odi": volumes.AddArchetypeVolume("odi.nii.gz", "odi")}
    )
    box = logic.createTractRule("upright_L", "not", "box")
    box.SetCenter(-22, -10, 0)
    box.SetSize(6, 20, 6)
    logic.createTractRule("along_L", "and", "plane")
    logic.takeTractMoves()
    rois = logic.showTractRois("along_R")
    erase(rois, rois.GetSegmentation().GetNthSegmentID(0), labels, X > 22)
    logic.closeTractRois()
    logic.colourByDistance("along_L")
    logic.showMargins("upright_L", marginMm=3, surface=False)
    logic.registerAnatomy("t1_dicom")
    save_scene(app, "scene-planned", scene_facts(logic) | planning_facts(logic))


def write_examples():
    """Each page's blocks, in order, but for those that install or call `make`."""
    pages = {}
    for page in [RELEASE / "README.md", *sorted(RELEASE.glob("docs/**/*.md"))]:
        blocks = re.findall(r"```(\w*)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
        blocks = [(language, re.sub(r"(?m)^(pip|make) .*\n", "", text)) for language, text in blocks]
        if blocks := [{"language": language, "lines": text.splitlines()} for language, text in blocks if text]:
            pages[page.relative_to(RELEASE).as_posix()] = blocks
    Path("examples").mkdir()
    write_json("examples/manual.json", pages)


def make_small():
    """Pages lose Plotly's script, which is not ours to keep, and their pictures. DICOM is mostly zeros."""
    for page in Path().rglob("*.html"):
        text = page.read_text("utf-8").replace(get_plotlyjs(), "")
        page.write_text(re.sub(r"(data:image/\w+;base64,)[\w+/=]+", r"\1", text), "utf-8")
        assert page.stat().st_size < 5e5, page
    with zipfile.ZipFile("dicom.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for folder in DICOM_FOLDERS:
            for file in sorted(Path(folder).iterdir()):
                archive.write(file)
            shutil.rmtree(folder)


def write_all():
    assert autovoi.__version__ == SECOND.version
    app = application.start()
    from AutoVOISeeding import AutoVOISeedingLogic

    dwi = write_phantom()
    write_rois()
    Path("participants.tsv").write_text("participant_id\tgroup\nsub-01\tpatient\nsub-02\tcontrol\n")
    write_folders()
    write_new_folders()
    write_sample_record()
    logic = AutoVOISeedingLogic()
    write_scene(app, logic, dwi_node(app, dwi), "scene-dwi")
    Path("dwi.nrrd").unlink()
    write_scene(app, logic, logic.importScan("dwi.nii.gz"), "scene-imported")
    write_planning_scene(app, logic)
    write_examples()
    write_json("surface.json", list_surface.surface())
    make_small()


if __name__ == "__main__":
    MADE_IN.mkdir()
    try:
        os.chdir(MADE_IN)
        write_all()
        shutil.rmtree(SECOND.folder, ignore_errors=True)
        shutil.copytree(MADE_IN, SECOND.folder)
    finally:
        shutil.rmtree(MADE_IN)
