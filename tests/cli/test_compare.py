import zipfile

import pandas as pd
import pytest
from openpyxl import load_workbook

from tests.compare.writing import clinicaldata, lines, sheets, write_xpt
from tests.studies import shared, write_study


@pytest.fixture
def compare(tmp_path):
    def run(a, b, *options):
        write_study(tmp_path, a=a, b=b)
        return clinicaldata("compare", tmp_path / "a.csv", tmp_path / "b.csv", "--on=id", *options)

    return run


def test_the_two_datasets_case():
    case = shared("cases/two_datasets")
    result = clinicaldata("compare", case / "ptinfo.csv", case / "rptinfo.csv", "--on", "patient")
    assert result.exit_code == 1
    assert {
        "Variables in common 4",
        "Records in common 9",
        "Records only in the first 1",
        "Records only in the second 1",
        "Unequal values 3",
        "Records with unequal values 2",
        "Largest difference 40",
        "102 age 0 40 40",
        "102 sex Mal Male",
        "105 age -2 20 22 1100",
    } <= set(lines(result.output))


def test_the_pilot_s_adverse_events_reach_its_analysis_dataset_unchanged():
    ae, adae = shared("data/cdisc_pilot/ae.xpt"), shared("data/cdisc_pilot_adam/adae.xpt")
    output = lines(clinicaldata("compare", ae, adae, "--on", "USUBJID,AESEQ").output)
    assert {"Records in common 1,191", "Unequal values 0", "AETERM length 200 46"} <= set(output)


def test_a_change_of_format_alone_is_no_difference(tmp_path):
    xpt = write_xpt(tmp_path / "a.xpt", {"X": "Weight"}, ID=["01", "02"], X=[70.1, None])
    write_study(tmp_path, b="id;x\n02;\n01;70,10\n")
    result = clinicaldata("compare", xpt, tmp_path / "b.csv", "--on", "id")
    assert (result.exit_code, lines(result.output)[0]) == (0, "No differences found")


def test_attributes_that_differ(tmp_path):
    a = write_xpt(tmp_path / "a.xpt", {"X": "Weight"}, {"X": "8.1"}, ID=[1], X=[70], Y=["1"])
    b = write_xpt(tmp_path / "b.xpt", {"X": "Mass"}, {"X": "8.2"}, ID=[1], X=[70], Y=[1])
    result = clinicaldata("compare", a, b, "--on", "id")
    assert result.exit_code == 1
    assert {"X label Weight Mass", "X format 8.1 8.2", "Y type text number"} <= set(
        lines(result.output)
    )


def test_each_side_has_its_own_filter(compare):
    filters = "--where-first", "x < 10", "--where-second", "id <> 3"
    result = compare("id,x\n1,9\n2,10\n", "id,x\n1,9\n3,1\n", *filters)
    assert result.exit_code == 0
    assert "Filter on the first x < 10 (1 left out)" in lines(result.output)


@pytest.mark.parametrize(("tolerance", "exit_code"), [("0.05", 0), ("0.04", 1)])
def test_tolerance(compare, tolerance, exit_code):
    assert compare("id,x\n1,1\n", "id,x\n1,1.05\n", "--tolerance", tolerance).exit_code == exit_code


def test_the_terminal_is_capped_and_the_files_are_whole(compare, tmp_path):
    a, b = ("id,x\n" + "".join(f"{i},={i}+{n}\n" for i in range(50)) for n in (1, 2))
    assert "First 20 of 50 shown." in compare(a, b, "--out", tmp_path / "out/d.xlsx").output
    assert len(sheets(tmp_path / "out/d.xlsx")["Unequal values"]) == 51
    cell = load_workbook(tmp_path / "out/d.xlsx")["Unequal values"]["C2"]
    assert (cell.value, cell.data_type) == ("=0+1", "s")
    compare(a, b, "--out", tmp_path / "out/d.txt")
    assert "49 x =49+1 =49+2" in lines((tmp_path / "out/d.txt").read_text(encoding="utf-8"))


def test_sheets_are_chosen_by_name_and_the_data_is_never_overwritten(tmp_path):
    book = tmp_path / "both.xlsx"
    with pd.ExcelWriter(book, engine="openpyxl") as writer:
        for name, value in (("Old", 1), ("New", 2)):
            pd.DataFrame({"id": [1], "x": [value]}).to_excel(writer, sheet_name=name, index=False)
    command = "compare", book, book, "--on=id"
    assert "Choose one with --sheet-first" in clinicaldata(*command).output
    command += "--sheet-first=old", "--sheet-second=New"
    assert "1 x 1 2 1 100" in lines(clinicaldata(*command).output)
    assert clinicaldata(*command, "--out", book).exit_code == 2
    assert list(sheets(book)) == ["Old", "New"]


@pytest.mark.parametrize(
    ("a", "options", "message"),
    [
        ("id,x\n1,1\n", ["--columns", "xx"], "no variable xx. Did you mean x?"),
        ("id,x\n1,1\n", ["--where-first", "y = 1"], "y"),
        ("id,x\n1,1\n", ["--out", "result.pdf"], "must end in .xlsx or .txt"),
        ("id,x\n1,1\n2\n3,3\n", [], "line 3 has 1 field"),
        ('id,x\n1,"1,234"\n', [], "Give --decimal"),
    ],
)
def test_bad_input_exits_2_and_says_why(compare, a, options, message):
    result = compare(a, "id,x\n1,1\n", *options)
    assert result.exit_code == 2
    assert message in result.stderr


def test_with_no_key_and_with_a_heading(tmp_path):
    write_study(tmp_path, a="x,y,z\n1,a,p\n2,b,q\n", b="x,y,z\n9,c,r\n1,d,p\n")
    heads = "--organisation=Unit", "--study=D-1", "--title-first=March", "--title-second=April"
    result = clinicaldata("compare", tmp_path / "a.csv", tmp_path / "b.csv", *heads)
    output = lines(result.output)
    assert (result.exit_code, output[1][:-10]) == (1, "Unit | Study D-1 | ")
    assert [line.split()[1] for line in output[2:4]] == ["March", "April"]
    assert {"1 2 y a d", "2 2 b q", "1 9 c r"} <= set(output)


def test_a_dataset_in_an_archive_is_chosen_by_name(tmp_path):
    for name, age in (("old", 30), ("new", 31)):
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as archive:
            archive.writestr("ae.csv", "id,term\n1,Rash\n")
            archive.writestr("dm.csv", f"id,age\n1,{age}\n")
    command = "compare", tmp_path / "old.zip", tmp_path / "new.zip", "--on=id"
    assert "holds ae, dm. Choose one with --sheet-first" in clinicaldata(*command).output
    result = clinicaldata(*command, "--sheet-first=dm", "--sheet-second=DM")
    assert result.exit_code == 1
    assert "Unequal values 1" in lines(result.output)
    assert "old.zip/dm.csv" in result.output
    result = clinicaldata(*command, "--sheet-first=vs", "--sheet-second=vs")
    assert result.exit_code == 2
    assert "has no sheet or member vs" in result.output


def test_one_of_two_sheets_with_the_same_name_is_not_picked(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("site1/dm.csv", "id,age\n1,30\n")
        archive.writestr("site2/dm.csv", "id,age\n2,40\n")
    book = tmp_path / "all.zip"
    result = clinicaldata("compare", book, book, "--sheet-first=dm", "--sheet-second=dm")
    assert result.exit_code == 2
    assert "site1/dm.csv, all.zip/site2/dm.csv" in result.output
