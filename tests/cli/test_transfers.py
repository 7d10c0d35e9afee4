import pytest
from openpyxl import load_workbook

from tests.compare.writing import clinicaldata, lines, sheets, write_xpt
from tests.studies import write_study

DM = "SUBJID,AGE,SEX\nS1,30,M\nS2,40,F\n"


@pytest.fixture
def trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"t1/dm.csv": DM, "t2/dm.csv": DM + "S3,50,=1+1\n", "t3/dm.csv": DM, "t3/ae.csv": DM}
    return write_study(tmp_path / "trial", files=files)


def test_the_latest_two_transfers_go_to_a_workbook_with_links(trial, tmp_path):
    result = clinicaldata("transfers", trial)
    assert result.exit_code == 1
    assert {"fails Lost subjects: 1", "dm 3 2 -1 -33.3", "ae 2 added"} <= set(lines(result.output))
    path = tmp_path / "clinicaldata-reports/trial/t3/transfers.xlsx"
    assert sheets(path)["Lost subjects"][1][:2] == ("dm", "S3")
    book = load_workbook(path)
    links = [cell.hyperlink.location for cell in book["Contents"]["D"] if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in book.sheetnames[1:]]
    assert {cell.data_type for cell in book["Frequencies"]["D"] if cell.value == "=1+1"} == {"s"}
    assert (tmp_path / "clinicaldata-reports/.gitignore").exists()


def test_each_dataset_has_a_sheet_of_its_variables_in_colour(tmp_path):
    write_xpt(tmp_path / "t1/form.xpt", KEPT=["a"], GONE=["b"], TERM=["Headache"], SITE=["1"])
    write_xpt(tmp_path / "t2/form.xpt", KEPT=["a"], TERM=["Head"], SITE=[1.0], NEW=[2.0])
    clinicaldata("transfers", tmp_path / "t1", tmp_path / "t2", "--out", tmp_path / "out.xlsx")
    _, *rows = load_workbook(tmp_path / "out.xlsx")["Variables of form"].rows
    assert [[cell.value for cell in row[:7]] for row in rows] == [
        ["KEPT", None, None, "text", "text", 1, 1],
        ["GONE", "lost", None, "text", None, 1, None],
        ["TERM", "changed", "length", "text", "text", 8, 4],
        ["SITE", "changed", "type", "text", "number", 1, 8],
        ["NEW", "added", None, None, "number", None, 8],
    ]
    fills = [{cell.fill.fgColor.rgb[2:] for cell in row} for row in rows]
    assert fills == [{"000000"}, {"F8D7DA"}, {"FFF3CD"}, {"FFF3CD"}, {"D4EDDA"}]


def test_a_lost_serious_event_fails(tmp_path):
    for name, serious in (("t1", "Y"), ("t2", "N")):
        write_study(tmp_path / name, ae=f"USUBJID,AETERM,AESER\nS1,Sepsis,{serious}\n")
    result = clinicaldata(
        "transfers", tmp_path / "t1", tmp_path / "t2", "--out", tmp_path / "o.txt"
    )
    assert result.exit_code == 1
    assert "fails Lost serious events and deaths: 1" in lines(result.output)


def test_the_transfers_can_be_chosen(trial):
    assert clinicaldata("transfers", trial, "--old=t1").exit_code == 0
    assert "has no transfer before t1" in clinicaldata("transfers", trial, "--new=t1").stderr


def test_the_study_s_own_settings_apply(trial):
    write_study(trial, '[checks.TC002]\nseverity = "warning"\n[checks.TC009]\nenabled = false')
    result = clinicaldata("transfers", trial)
    assert result.exit_code == 0
    assert {"warns Lost subjects: 1", "Switched off Statistics"} <= set(lines(result.output))


def test_two_folders_with_limits_on_the_values(trial, tmp_path):
    command = "transfers", trial / "t1", trial / "t3", "--out=out.xlsx"
    assert clinicaldata(*command, "--max-values=1").exit_code == 0
    assert {"Frequencies", "Statistics"} & sheets(tmp_path / "out.xlsx").keys() == {"Statistics"}
    clinicaldata(*command, "--datasets=ae")
    assert {row[0] for row in sheets(tmp_path / "out.xlsx")["Frequencies"][1:]} == {"ae"}
    assert "No dataset matches dmm" in clinicaldata(*command, "--datasets=dmm").stderr


def test_an_unreadable_dataset_exits_2(trial):
    write_study(trial / "t1", dm=DM + "S3\nS4,1,M\n")
    result = clinicaldata("transfers", trial / "t1", trial / "t2")
    assert result.exit_code == 2
    assert "error Not compared: 1" in lines(result.output)
