import re
import shutil
import subprocess

import pandas as pd
import pytest

from pytest_clinicaldata.lock.run import Verdict
from pytest_clinicaldata.reports.rtf import write_rtf
from tests.reports.runs import LOCK, findings, result, run
from tests.studies import write_study

MARKUP = r"{\rtf1 \par}} <b>=1+1"


def written(folder, *results, **fields):
    write_rtf(run(*results, **fields), folder / "findings.rtf")
    return (folder / "findings.rtf").read_text(encoding="ascii")


def test_markup_stays_text_wherever_it_comes_from(tmp_path):
    texts = dict.fromkeys(("title", "dataset", "condition", "note", "source"), MARKUP)
    found = result(MARKUP, 1, {MARKUP: [MARKUP]}, {"message": [MARKUP]}, **texts)
    text = written(tmp_path, found, study=MARKUP, notices=(MARKUP,))
    commands = re.sub(r"\\[\\{}]", "", text)
    assert text.count(r"\{\\rtf1 \\par\}\} <b>=1+1") == text.count("=1+1") >= 11
    assert commands.count(r"\rtf") == 1
    assert commands.count("{") == commands.count("}")


def test_characters_beyond_ascii_are_signed_utf_16(tmp_path):
    text = written(tmp_path, result(count=1, values={"AETERM": ["é頭😀\x00"]}))
    assert r"\u233?\u-26579?\u-10179?\u-8704?<U+0000>" in text


def test_a_line_break_is_a_line_break(tmp_path):
    found = result(count=1, values={"AETERM": ["Rash\r\non arm\nand leg"]}, note="One\ntwo")
    text = written(tmp_path, found)
    assert r"Rash\line on arm\line and leg" in text
    assert r"Note: One\line two" in text
    assert "<U+" not in text


def test_it_opens_with_the_verdict_the_rates_the_causes_and_the_contents(tmp_path):
    verdict = Verdict("ready", (), 2, 0, 1)
    results = (result(count=2, severity="warning"), result("AE002", judged=0))
    text = written(tmp_path, *results, verdict=verdict, **LOCK)
    plain = " ".join(re.sub(r"\{\\\*[^}]*\}|\\[a-z]+-?\d*|[{}]", " ", text).split())
    parts = [
        "ready (2 unreviewed warnings, 0 acceptances, 1 check switched off)",
        "Records affected 2 10 20%",
        "Sites: 2 causes, 2 findings",
        "Forms signed not given to the product",
        "71 3 4 75%",
        "ae AE 10 99.9% 12 1 AESPARE",
        "AE001 ae Adverse event is not coded warning 2 8 2 20%",
        "passed, no record judged",
        "Records passed: 8. Failed: 2. Percent failed: 20%.",
        "notes.txt",
    ]
    places = [plain.index(part) for part in parts]
    assert places == sorted(places)


def test_caps_are_stated(tmp_path):
    wide = {f"V{number}": ["x" * 300] for number in range(70)}
    text = written(tmp_path, result(count=2001), result("AE002", 1, wide, at_fault=("V69",)))
    assert "First 2,000 of 2,001 findings shown. findings.csv has them all." in text
    assert "60 of 70 variables shown. Long text is cut" in text
    assert "V69" in text


def test_a_run_writes_it_on_request(check_study, tmp_path):
    study = write_study(
        tmp_path / "trial", ae="USUBJID,AETERM,AEDECOD\n1001,Rash,\n1002,Ache,Pain\n"
    )
    checked = check_study(study, "--study-report=rtf", "-k", "AE001")
    text = (checked.out / "findings.rtf").read_text(encoding="ascii")
    assert all(part in text for part in ("Study trial", "not a full run", "AE001", "Rash"))


@pytest.mark.skipif(
    not (shutil.which("soffice") and shutil.which("pdftotext")),
    reason="LibreOffice and pdftotext are not both on PATH",
)
def test_the_pages_as_libreoffice_lays_them_out(tmp_path):
    written(
        tmp_path,
        result(
            count=60,
            values={"AETERM": [MARKUP, "Übelkeit"]},
            columns={"message": ["Please code this adverse event. " * 6, "Please check."]},
            variables=("AETERM", "AEDECOD"),
            condition="AEDECOD is present",
            note="Ask the coder.",
            source="built-in",
            resolved=findings(1, values=["AETERM=Cough"]),
        ),
        result("AE002"),
        result("AE003", fixed_outcome="disabled", reason="Not on the form."),
        result("LI001", listing=pd.DataFrame({f"VARIABLE{n}": [f"v{n}."] for n in range(30)})),
    )
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    for command in (
        ["soffice", profile, "--headless", "--convert-to", "pdf", "findings.rtf"],
        ["pdftotext", "-layout", "findings.pdf"],
    ):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    text = (tmp_path / "findings.txt").read_text(encoding="utf-8")
    pages = text.split("\f")[:-1]
    summary, contents, *failed, clean, listing, scope = pages
    assert "Database lock: not assessed" in summary
    for check, page in (("AE001", failed[0]), ("AE002", clean), ("LI001", listing)):
        assert int(re.search(rf"{check} .* (\d+)\n", contents)[1]) == pages.index(page) + 1

    title = ["Study proto", "Dataset: ae", "Variables: AETERM, AEDECOD", "AEDECOD is present"]
    footer = ["Ask the coder.", "built-in", "findings.rtf", "2026-03-04"]
    assert len(failed) > 1
    for page in failed:
        places = [page.index(part) for part in (*title, "Subject", *footer)]
        assert places == sorted(places)
    assert text.count(MARKUP) == text.count("Übelkeit") == 30
    assert "AETERM=Cough" in failed[-1]
    assert "No records found (10 records checked)" in clean
    assert "Ask the coder." not in clean
    assert all(f"v{n}." in listing for n in range(30))
    assert "Not on the form." in scope
