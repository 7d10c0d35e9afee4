import re

import pytest
from openpyxl import load_workbook

from tests.compare.writing import clinicaldata, lines, sheets
from tests.studies import shared, write_study


@pytest.fixture
def double_entry(tmp_path):
    def run(first, second, *options):
        for folder, files in (("first", first), ("second", second)):
            files = {"exam.csv": files} if isinstance(files, str) else files
            write_study(tmp_path / folder, files=files)
        options = options if any("--on" in str(each) for each in options) else (*options, "--on=id")
        return clinicaldata("double-entry", tmp_path / "first", tmp_path / "second", *options)

    return run


def test_the_double_entry_case_in_order():
    case = shared("cases/double_entry")
    result = clinicaldata("double-entry", case / "first", case / "second", "--on", "id")
    expected = [
        "Lines of the wrong length: none",
        "Unreadable values: none",
        "Repeated ids: 2",
        "exam1 first 3 3",
        "Ids in one entry only: 2",
        "exam1 first 4 5",
        "exam1 second 5 4",
        "Gaps in the id sequence: 1",
        "exam1 6 6 1",
        "Differing values: 2",
        "exam1 2 2 plaque 1.0 7.0 6 600",
        "exam1 7 6 gum A",
        "exam1 plaque 4 1 25",
    ]
    assert [line for line in lines(result.output) if line in expected] == expected
    assert result.exit_code == 1


def test_a_huge_gap_is_one_row_and_fails_nothing(double_entry):
    entry = "id,x\n1,a\n999999999999999999,b\n"
    result = double_entry(entry, entry)
    assert "exam 2 999999999999999998 999999999999999997" in lines(result.output)
    assert result.exit_code == 0


def test_gaps_are_counted_within_each_prefix(double_entry):
    entry = "id,x\n01-008,a\n01-011,a\n02-001,a\n"
    output = lines(double_entry(entry, entry).output)
    assert {"Gaps in the id sequence: 1", "exam 01-009 01-010 2"} <= set(output)


def test_wrong_lines_and_unreadable_values(double_entry):
    first = "id,x,seen\n1,2.O,2024-01-01\n2,3,2024-02-30\n3,4\n4,5,2024-03-01\n,6,2024-03-01\n"
    second = "id,x,seen\n1,2.0,2024-01-01\n2,3,2024-02-03\n3,4,2024-01-01\n4,5,2024-03-01\n"
    assert {
        "exam first 4 has 2 fields where 3 are expected 3,4",
        "Unreadable values: 3",
        "exam first 1 1 x 2.O is not a number",
        "exam first 2 2 seen 2024-02-30 is not a date",
        "exam first 4 id is missing",
    } <= set(lines(double_entry(first, second).output))


def test_text_that_both_entries_have_is_unreadable_only_among_declared_numbers(double_entry):
    entry = "id,x\n1,4\n2,<5\n3,6\n"
    assert double_entry(entry, entry).exit_code == 0
    assert "Unreadable values: 2" in double_entry(entry, entry, "--numbers=x").output
    assert "No file has a variable xx" in double_entry(entry, entry, "--numbers=xx").stderr


def test_fixed_width_text(double_entry):
    first, second = {"exam.dat": "00125\n0023\n00340\n"}, {"exam.dat": "00126\n00230\n00340\n"}
    output = lines(double_entry(first, second, "--positions", "id=1-3,x=4-5").output)
    assert "exam first 2 has 4 characters where 5 are expected 0023" in output
    assert "exam 001 1 x 25 26 1 4" in output


def test_a_blind_listing_shows_neither_value_anywhere(double_entry, tmp_path):
    first, second = "id,x,y\n1,4711,kiwi\n2,8x8,a\n", "id,x,y\n1,5822,plum\n2,939,a\n"
    result = double_entry(first, second, "--blind", "--out", tmp_path / "blind.xlsx")
    book = sheets(tmp_path / "blind.xlsx")
    assert book["Values to enter again"][:2] == [
        ("File", "id", "Record", "Variable"),
        ("exam", "1", 1, "x"),
    ]
    everything = f"{result.output} {book}".replace(str(tmp_path), "")
    for secret in ("4711", "5822", "1111", "kiwi", "plum", "8x8", "939"):
        assert secret not in everything


def test_keys_by_file_and_what_was_entered_once(double_entry):
    first = {"a.csv": "id,x,y\n1,1,1\n", "b.csv": "pt,n,x\n1,1,1\n1,2,2\n", "c.csv": "id\n1\n"}
    second = {"A.CSV": "id,x\n1,2\n", "b.csv": "pt,n,x\n1,1,1\n1,2,3\n"}
    result = double_entry(first, second, "--on=id", "--on=b:pt,n")
    assert result.exit_code == 1
    assert {"b 1 2 2 x 2 3 1 50", "a first y", "c It is not in the second entry."} <= set(
        lines(result.output)
    )


def test_a_file_that_cannot_be_compared_hides_no_other_and_never_passes(double_entry):
    files = {"a.csv": "id,x\n1,1\n", "b.csv": "pt,x\n1,1\n"}
    result = double_entry(files, files)
    assert result.exit_code == 2
    assert "Files compared 1" in lines(result.stdout)
    assert "The first entry of b has no variable id" in result.stderr


def test_an_entry_is_not_compared_with_itself(tmp_path):
    write_study(tmp_path, exam="id\n1\n")
    assert clinicaldata("double-entry", tmp_path, tmp_path, "--on=id").exit_code == 2


def test_the_expected_ids_show_forms_missed_at_either_end(double_entry):
    entry = "id,x\n003,a\n004,a\n900,a\n"
    output = lines(double_entry(entry, entry, "--first-id=001", "--last-id=exam:005").output)
    assert {"Gaps in the id sequence: 2", "exam 001 002 2", "exam 005 005 1"} <= set(output)
    assert "exam first 900 3 id 900 is outside the expected ids" in output
    assert "is after the last" in double_entry(entry, entry, "--first-id=5", "--last-id=1").stderr


@pytest.mark.parametrize(
    ("files", "options", "problem"),
    [
        ({"exam.csv": "id,x\n1,abc\n2,secret\n"}, (), "3 has 8 characters where at most 7"),
        (
            {"exam.dat": "1 abc\n2 secret\n3 abcde\n"},
            ("--positions=id=1,x=3-7",),
            "2 has 8 characters where 5 to 7",
        ),
    ],
)
def test_a_line_outside_the_limits_is_shown_unless_blind(double_entry, files, options, problem):
    options = (*options, "--min-line-length=5", "--max-line-length=7")
    result = double_entry(files, files, *options)
    assert (result.exit_code, "Lines of the wrong length: 2" in result.output) == (1, True)
    assert any(problem in line and line.endswith("secret") for line in lines(result.output))
    assert "secret" not in double_entry(files, files, *options, "--blind").output


def test_error_rates_over_a_limit(double_entry):
    first, second = "id,x,y\n1,a,a\n2,a,a\n", "id,x,y\n1,b,b\n2,a,b\n"
    output = lines(double_entry(first, second, "--max-percent=50").output)
    assert output[-3::2] == ["Error rates over 50%: 1", "exam y 2 2 100"]


def test_the_listing_is_headed(double_entry, tmp_path):
    options = "--organisation=R&D Unit", "--study=D-1", "--title=exam:Visit 1: teeth"
    result = double_entry("id,x\n1,a\n", "id,x\n1,b\n", *options, "--out", tmp_path / "o.xlsx")
    assert re.fullmatch(r"R&D Unit \| Study D-1 \| \d{4}-\d\d-\d\d", lines(result.output)[1])
    assert "File exam Visit 1: teeth" in lines(result.output)
    sheet = load_workbook(tmp_path / "o.xlsx")["Differing values"]
    assert sheet.oddHeader.left.text.startswith("R&&D Unit | Study D-1 | ")
    assert sheet["B2"].value == "Visit 1: teeth"
