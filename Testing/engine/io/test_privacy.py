"""Nothing that is passed on spells the patient, however the files were named."""

import json
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi.cohort.bids import BidsScan
from autovoi.core.privacy import Privacy, masked_name
from autovoi.io.files import describe, masked_files, unmasked
from support import anatomical_dicom, phantoms
from support.dicom import Series, write_series
from support.lesion_phantom import ATLAS, DWI, no_move

WHOSE = Series(patient_name="Zw\xf6lfer^Quirin", patient_id="P0471108", description="dti Zwoelfer")
QUICK = ("--method", "paper", "--mir", "0.4", "--seeds", "1")


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        (
            "M\xfcller^Ren\xe9e",
            ["MUELLER_R", "muller", "M_LLER", "Mller", "M\xc3\xbcller", "Mu\u0308ller", "dtiRENEE2"],
        ),
        ("MUELLER^SOEREN", ["M\xfcller", "S\xf8ren", "MUELLER_SOEREN.MR.HEAD.0005.0001.IMA"]),
        ("Doe^Jo^^Dr", ["DOE_JO", "doejo", "jdoe", "DoeJ", "Doe, Jo", "2024-DOE1", "DtiDoe", "Doe^Jo"]),
        ("O'Neil-Schwarzenberg^Al", ["ONEIL", "SCHWARZE", "o_neil"]),
        ("Li^Wei=\u674e^\u4f1f", ["LiWei", "weili", "\u674e\u4f1f_dti"]),
        ("\u0418\u0432\u0430\u043d\u043e\u0432", ["\u0418\u0412\u0410\u041d\u041e\u0412_1"]),
        ("S017", ["s017", "S-017_dwi"]),
        ("", ["P0471108", "p_0471108", "471108_dwi", "ID0000471108", "P-047-11-08"]),
    ],
)
def test_each_spelling_of_a_name_or_id_is_known_and_other_names_are_not(name, spellings):
    privacy = Privacy([("P0471108", name)])
    assert [spelling for spelling in spellings if not privacy.reveals(spelling)] == []
    assert not any(map(privacy.reveals, ["dwi.nii.gz", "lists", "Dr", "does_it", "14711080", "sub-01", "S0171"]))


def test_prose_is_never_masked():
    privacy = Privacy([("1000", "White^Or")]).knowing(["/data/White/Or White T1.nii"])
    prose = "White matter at b = 1000 or so, and OR_L (ok)."
    assert privacy.text(f"{prose} white_roi.nii. /data/White: Or White T1.nii") == (
        f"{prose} [patient]. /data/[patient]: [patient]"
    )


def test_a_masked_path_never_leads_to_another_patient(tmp_path):
    (tmp_path / "Doe").mkdir()
    (tmp_path / "Doe/a.nii").write_text("own")
    own = describe(tmp_path / "Doe/a.nii")
    own["path"] += ":3"
    masked = masked_files({"mask": own}, Privacy([("", "Doe")]))["mask"]
    names = (f"other{number}" for number in range(10**7))
    twin = tmp_path / next(name for name in names if masked_name(name, own["sha256"]) in masked["path"])
    twin.mkdir()
    (twin / "a.nii").write_text("another's")
    assert "Doe" not in masked["path"] and unmasked(masked) == own
    shutil.rmtree(tmp_path / "Doe")
    assert unmasked(masked) == masked


def telling(folder, *texts):
    """The files besides DICOM, and the texts, that spell the patient."""
    files = [file for file in folder.rglob("*") if file.suffix in (".json", ".csv", ".html", ".svg")]
    assert files
    contents = {str(file): file.read_text("utf-8") for file in files} | {text: text for text in texts}
    words = ("zwoelfer", "zw\xf6lfer", "zw\\u00f6lfer", "quirin", "0471108_")
    return [name for name, text in contents.items() if any(word in text.lower() for word in words)]


def test_a_siemens_export_leaves_no_name_and_its_run_can_be_repeated_and_exported(tmp_path, cli, swirl):
    home = tmp_path / "ZWOELFER_QUIRIN_P0471108_"
    write_series(home / "Zw\xf6lfer dti", phantoms.simulate(*swirl, noise=10), WHOSE, mosaic=True)
    (home / "Zw\xf6lfer dti" / "Quirin Z 0007.IMA").touch()
    labels = swirl[0].any(axis=(-1, -2)) * (1 + np.arange(22) // 8).astype("u1")
    for name in ("Quirin brain.nii", "0471108_map.nii"):
        nib.save(nib.Nifti1Image(labels, swirl[1]), home / name)
    scan = (home / "Zw\xf6lfer dti", "--mask", home / "Quirin brain.nii")
    said = cli("run", *scan, "--map", f"m={home / '0471108_map.nii'}", "-o", tmp_path / "out/a", *QUICK).err
    assert "The file [patient] is empty" in said and "[patient] has the labels" in said
    cli("run", "--settings", tmp_path / "out/a/run.json", "-o", tmp_path / "out/b")
    assert (tmp_path / "out/a/bundles.csv").read_text() == (tmp_path / "out/b/bundles.csv").read_text()
    regions = [f"{home / '0471108_map.nii'}:{label}" for label in (1, 2)]
    cli("contrast", *scan, "--regions", *regions, "-o", tmp_path / "out/c")
    whose = replace(WHOSE, number=2, description="t1")
    anatomical_dicom.write(home / "t1", 100.0 * labels, swirl[1], whose)
    cli("export", tmp_path / "out/a", "--dicom", home / "t1", "--align", "none", "-o", tmp_path / "out/d")
    assert "There is no overlay" not in (tmp_path / "out/d/report.html").read_text("utf-8")
    assert telling(tmp_path / "out", said) == []

    home.rename(tmp_path / "moved")
    assert "masked in the record" in cli("run", "--settings", tmp_path / "out/a/run.json", "-o", home, status=2).err


@pytest.mark.parametrize("known_by", ["sidecar", "anatomy"])
def test_a_converted_scan_is_masked_by_its_json_file_or_its_anatomy(tmp_path, known_by):
    for extension in (".nii.gz", ".bval", ".bvec"):
        shutil.copy(DWI.with_name(f"dwi{extension}"), tmp_path / f"Zwoelfer_Q{extension}")
    scan, anatomy = autovoi.load(DWI), None
    if known_by == "sidecar":
        (tmp_path / "Zwoelfer_Q.json").write_text(json.dumps({"PatientName": WHOSE.patient_name}))
    else:
        anatomy = anatomical_dicom.write(tmp_path / "Quirin", 900 * scan.fa, scan.affine, WHOSE)
    options = {"atlas": ATLAS, "transform": no_move(tmp_path), "lesion": "none", "anatomy": anatomy}
    out = autovoi.find_tracts(autovoi.load(tmp_path / "Zwoelfer_Q.nii.gz"), **options).save(tmp_path / "out")
    assert (out / "nodes.csv").exists() and telling(out) == []


def test_an_input_with_a_masked_name_is_still_not_overwritten(tmp_path, cli, swirl_dwi):
    out = tmp_path / "Zwoelfer"
    write_series(tmp_path / "dti", swirl_dwi, WHOSE, mosaic=True)
    cli("maps", tmp_path / "dti", "-o", out)
    again = ("maps", tmp_path / "dti", "--mask", out / "mask.nii.gz", "-o", out, "--overwrite")
    assert "is an input" in cli(*again, status=2).err


def test_a_cohort_names_no_folder_above_its_data_set(tmp_path, cli, swirl_dwi):
    root = tmp_path / "Zwoelfer family" / "bids"
    for label in ("01", "02"):
        (root / f"sub-{label}/dwi").mkdir(parents=True)
        image = swirl_dwi.save(root / f"sub-{label}/dwi", f"sub-{label}_dwi")
    image.write_bytes(b"damaged")
    (root / "sub-01/dwi/sub-01_dwi.json").write_text('{"PatientName": "Zwoelfer^Quirin", "PatientID": "sub-01"}')
    cli("batch", root, tmp_path / "out", "--job", "run", *QUICK, "--jobs", "1", status=1)
    assert telling(tmp_path / "out") == [] and "sub-02_dwi.nii: damaged" in (tmp_path / "out/scans.csv").read_text()
    assert "BIDS label" not in (tmp_path / "out/scans.csv").read_text()

    named = BidsScan(root, root / "sub-01/dwi/sub-ZwoelferQ_dwi.nii")
    shutil.copy(root / "sub-01/dwi/sub-01_dwi.json", named.image.with_suffix(".json"))
    assert named.privacy().reveals("sub-ZwoelferQ")
