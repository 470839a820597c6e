"""Outliers, a cohort's tables with participants.tsv, and its page in a browser."""

import json
import re
import shutil

import numpy as np
import pytest

from autovoi import InputError
from autovoi.cohort.bids import BidsScan
from autovoi.cohort.folder import write_tables
from autovoi.cohort.outliers import outliers
from autovoi.cohort.own_files import own_file
from autovoi.cohort.page import in_order, write_index
from autovoi.cohort.participants import Participants, read_participants
from autovoi.cohort.tables import Joiner
from autovoi.core.columns import COLUMNS, Column
from autovoi.io.tables import read_csv, write_csv
from release.pins import PINNED, read_json, rows
from support import browser
from support.cohorts import copy_tables, simulated_group


def with_faults(count, seed=0):
    """Scan 3 has a focal lesion, and scan 8 has moved."""
    scans, group = simulated_group(count, 55, seed)
    group.tracts["T7"].profiles[3, 0, 40:52] *= 0.55
    scans[8]["motion_mm"] = 4.2
    for name, reason in outliers(scans, group).items():
        scans[group.scans.index(name)] |= {"outlier": reason.text, "outlier_score": reason.score}
        scans[group.scans.index(name)]["outlier_place"] = reason.place
    return scans, group


@pytest.mark.parametrize("seed", range(5))
def test_of_twelve_a_lesion_and_motion_come_first_with_their_reasons(seed):
    scans = with_faults(12, seed)[0]
    scans[0]["status"] = "doubtful"
    assert {scan["scan"] for scan in in_order(scans)[:2]} == {"sub-0003", "sub-0008"}
    drop, node = map(
        int, re.match(r"FA of T7 is (\d+)% below the usual around node (\d+)", scans[3]["outlier"]).groups()
    )
    assert 35 < drop < 55 and 40 < node < 53
    assert scans[8]["outlier"].startswith("The head moved 4.2 mm")
    assert sum("outlier" in scan for scan in scans) <= 3


def test_a_focal_lesion_shows_across_two_scanners_and_a_tract_that_is_cut_off_is_no_outlier():
    scans, group = simulated_group(12, 5)
    group.tracts["T1"].profiles[3, 0, 40:52] *= 0.6
    group.tracts["T1"].profiles[::2] *= 1.25
    for scan in (0, 1):
        group.tracts["T2"].rows[scan]["status"] = "partly_covered"
        group.tracts["T2"].profiles[scan, 0, :10] *= 2
    assert {scan: reason.place for scan, reason in outliers(scans, group).items()} == {"sub-0003": ("T1", "fa")}


def test_outliers_are_judged_within_an_acquisition():
    scans, group = simulated_group(15, 5)
    for number, scan in enumerate(scans):
        scan["b_values"] = "1000" if number < 9 else "2500" if number < 14 else "700"
        scan["snr"] *= 0.4 if number >= 9 else 1
        for tract in group.tracts.values():
            tract.rows[number]["md"] *= 0.7 if number >= 9 else 1
    group.tracts["T1"].profiles[11, 0, 40:52] *= 0.5
    assert {scan: reason.place for scan, reason in outliers(scans, group).items()} == {"sub-0011": ("T1", "fa")}


def test_noise_of_another_kind_does_not_hide_a_drop_in_fa():
    scans, group = simulated_group(12, 5)
    group.tracts["T1"].profiles[3, 0, 40:52] *= 0.65
    for scan, rise in enumerate(np.linspace(1, 1.5, 12)):  # everyone has fluid at another place
        group.tracts["T2"].profiles[scan, 1, 8 * scan : 8 * scan + 8] *= rise
    assert {scan: reason.place for scan, reason in outliers(scans, group).items()} == {"sub-0003": ("T1", "fa")}


def test_too_few_scans_and_identical_ones_have_no_outlier():
    scans, group = simulated_group(4, 3)
    scans[0]["motion_mm"] = 9
    assert outliers(scans, group) == {}
    scans, group = simulated_group(12, 3)
    for tract in group.tracts.values():
        tract.profiles[:] = tract.profiles[0] * np.linspace(1, 1.001, 12)[:, None, None]
    assert outliers(scans, group) == {}


@pytest.mark.long
def test_the_page_of_a_thousand_scans_shows_an_outlier_among_them_and_keeps_text_as_text(tmp_path):
    scans, group = with_faults(1000)
    typed = "</script><img src=x onerror=alert(1)>"
    for number, scan in enumerate(scans):
        scan["group"] = (typed, "control")[number % 2]
    column = Column("group", "group", typed)
    write_index(tmp_path / "index.html", scans, [], group, [column], COLUMNS | {"group": column})
    assert (tmp_path / "index.html").stat().st_size < 15e6
    assert sum("outlier" in scan for scan in scans) < 20
    with browser.opened(tmp_path / "index.html") as page:
        page.click('#findings a[data-key="sub-0003"]')
        assert page.input_value("#tract") == "T7" and "FA of T7" in page.inner_text("#chosen")
        line = page.evaluate("(({name, x, y}) => ({name, x, y}))(plot.data.at(-1))")
        assert line["name"] == "sub-0003"
        assert line["y"][:-1] == pytest.approx(
            group.tracts["T7"].profiles[3, 0, np.array(line["x"][:-1]) - 1], abs=0.002
        )
        page.select_option("#grouping", "group")
        assert f"{typed} (500)" in page.text_content("#group-profile .legend")
        page.fill("#search", "sub-0999")
        assert page.locator("#scan-table tbody tr:visible").count() == 1


def test_a_cohort_of_the_first_release_gets_the_new_tables_and_its_participants(tmp_path):
    out = shutil.copytree(PINNED / "cohort", tmp_path / "derivatives" / "out")
    text = "participant_id\tstatus\tscore\tnote\r\n01\tpatient\t-1.5\t=1+1\r\nsub-02\tn/a\t\t\r\n"
    (tmp_path / "participants.tsv").write_text(text, "utf-16")
    (tmp_path / "participants.json").write_text('{"score": {"Description": "Grip.", "Units": "kg"}}')
    write_tables(out, [], read_participants(out))
    for table in ("measures.csv", "profiles.csv", "scans.csv", "subjects.csv"):
        row = rows(out / table)[0]
        assert [row[name] for name in ("participant_status", "score", "note")] == [
            "patient",
            "-1.5",
            "'=1+1",
        ]
    node, (scan,) = rows(out / "profiles.csv")[-1], rows(out / "scans.csv")
    assert (node["tract"], node["hemisphere"], node["nodes_on"]) == ("upright", "left", "fibres")
    assert (scan["found"], scan["tracts_found"], scan["tracts_sought"]) == ("1 of 1", "1", "1")
    assert list(rows(out / "nodes.csv")[-1].values())[:5] == ["sub-01", "unknown", "upright_L", "99", node["fa"]]
    described = {(row["table"], row["column"]): row for row in rows(out / "data_dictionary.csv")}
    assert all((file.name, name) in described for file in out.glob("[!dl]*.csv") for name in rows(file)[0])
    assert (described["measures.csv", "score"]["unit"], described["measures.csv", "score"]["meaning"]) == (
        "kg",
        "Grip.",
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no column participant_id"),
        ("participant_id\tage\nsub-1\t3\n1\t4", "two different lines for sub-1"),
        ("participant_id\tage\nsub-1\t3\t4", "more cells than"),
        ("participant_id\tage\tage", "two columns 'age'"),
    ],
)
def test_a_faulty_participants_file_is_refused(tmp_path, text, said):
    (tmp_path / "participants.tsv").write_text(text)
    with pytest.raises(InputError, match=said):
        read_participants(tmp_path)


@pytest.mark.parametrize(
    ("typed", "separator", "unit", "is_decimal"),
    [
        ("1,2 3", "\t", "", False),
        ("1,2 1,2,3", "\t", "years", False),
        ("1,2 none", ";", "", False),
        ("1,2 0.5", "\t", "", False),
        ("1,200 980", ";", "ml", False),
        ("1,2 -0,25 n/a", "\t", "", True),
        ("0,125 1,200", "\t", "", True),
        ("54,5 49", "\t", "years", True),
        ("54,5 49", ";", "", True),
    ],
)
def test_a_comma_is_kept_unless_the_whole_column_is_decimal(tmp_path, typed, separator, unit, is_decimal):
    lines = [f"{name}{separator}{cell}" for name, cell in (("participant_id", "x"), *enumerate(typed.split()))]
    (tmp_path / "participants.tsv").write_text("\n".join(lines))
    (tmp_path / "participants.json").write_text(f'{{"x": {{"Units": "{unit}"}}}}')
    found = " ".join(row["x"] or "n/a" for row in read_participants(tmp_path).rows.values())
    assert found == (typed.replace(",", ".") if is_decimal else typed)


def test_each_scant_tract_is_called_by_its_own_status_in_the_message(three):
    file = three / "sub-03/dwi/sub-03_run.json"
    record = read_json(file)
    statuses = {"CST_L": "partly_covered", "AF_R": "few_fibres", "CST_R": "partly_covered"}
    record["bundles"] = [{"name": name, "status": status, "fibres": 9} for name, status in statuses.items()]
    file.write_text(json.dumps(record))
    message = write_tables(three, [], Participants()).rows["sub-03"]["message"]
    assert message == "Too few fibres: AF_R. Only partly covered by the scan: CST_L, CST_R."


def test_a_guess_at_the_letters_of_participants_is_told(tmp_path):
    text = 'participant_id\tgroup\tnote\nsub-01\tt\xe9moin\t"two\nlines"\n'
    out = shutil.copytree(PINNED / "cohort", tmp_path / "out")
    for encoding, warnings in (("utf-8", 0), ("cp1252", 1)):
        (tmp_path / "participants.tsv").write_text(text, encoding)
        cohort = write_tables(out, [], read_participants(tmp_path))
        assert [(row["group"], row["note"]) for row in cohort.rows.values()] == [("t\xe9moin", "two lines")]
        assert sum("not Unicode" in finding.cause for finding in cohort.findings) == warnings


def test_a_pattern_never_finds_another_person_s_file(tmp_path):
    for name in ("[n]/sub-1_ses-a_odi.nii", "[n]/sub-1_ses-b_odi.nii", "[n]/sub-10_ses-a_odi.nii", "[n]/sub-2_odi.nii"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    scan = BidsScan(tmp_path, tmp_path / "sub-1/ses-a/dwi/sub-1_ses-a_dwi.nii")
    for pattern in (
        "[n]/*_odi.nii",
        "[n]/{participant_id}*",
        "[n]/sub-{sub}_ses-{ses}_odi.nii",
        f"{tmp_path}/*/{{scan}}*",
    ):
        assert own_file(pattern, scan) == tmp_path / "[n]/sub-1_ses-a_odi.nii"
    assert own_file("[n]/sub-2_odi.nii", scan) is None
    with pytest.raises(InputError, match="is not known"):
        own_file("{name}.nii", scan)


@pytest.fixture
def three(tmp_path):
    """A joined cohort of three scans."""
    out = shutil.copytree(PINNED / "cohort", tmp_path / "out")
    for label in ("03", "05"):
        copy_tables(out, "01", label)
    write_tables(out, [], Participants())
    return out


def joined(out, participants):
    write_tables(out, [], participants)
    return {file.name: file.read_bytes() for file in (*out.glob("*.csv"), out / "index.html")}


@pytest.mark.parametrize("change", ["added", "removed", "redone", "participants", "edited table", "cut index"])
def test_tables_that_reuse_earlier_lines_are_those_joined_afresh(three, change):
    participants, profiles = Participants(), three / "sub-03/dwi/sub-03_profiles.csv"
    if change == "added":
        copy_tables(three, "01", "02")
    elif change == "removed":
        shutil.rmtree(three / "sub-03")
    elif change == "redone":
        profiles.write_text(profiles.read_text().replace("7", "8"))
    elif change == "participants":
        participants = Participants([Column("age", "age", "")], {"sub-03": {"age": "40"}})
    else:
        file = three / ("profiles.csv" if change == "edited table" else ".joined")
        file.write_bytes(file.read_bytes()[:-500])
    reused = joined(three, participants)
    (three / ".joined").unlink()
    assert reused == joined(three, participants)


def test_only_a_new_scan_s_tables_are_read(three, monkeypatch):
    read, real = [], Joiner._read
    monkeypatch.setattr(
        Joiner, "_read", lambda self, scan, session: read.append(scan.name) or real(self, scan, session)
    )
    copy_tables(three, "01", "02")
    write_tables(three, [], Participants())
    assert read == ["sub-02"]
    assert [row["scan"] for row in rows(three / "profiles.csv")[::100]] == ["sub-01", "sub-02", "sub-03", "sub-05"]


@pytest.mark.parametrize("typed", ["a,b", 'the "c"', "two\nlines", "NA", "007"])
def test_the_joined_nodes_have_the_cells_that_were_written(three, typed):
    for table in ("bundles", "profiles"):
        file = three / f"sub-03/dwi/sub-03_{table}.csv"
        own = list(read_csv(file))
        write_csv(file, [row | {"name": typed} for row in own], list(own[0]))
    write_tables(three, [], Participants([Column("note", "note", "")], {"sub-03": {"note": typed}}))
    found = [row for row in read_csv(three / "profiles.csv") if row["scan"] == "sub-03"]
    assert [(row["name"], row["note"], row["md"]) for row in found] == [(typed, typed, row["md"]) for row in own]
