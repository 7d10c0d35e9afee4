import json

from pytest_clinicaldata.files import sha256
from pytest_clinicaldata.reports.folder import clear_reports


def test_a_site_workbook_that_was_edited_is_kept_once(tmp_path):
    (tmp_path / "queries").mkdir()
    names = ("queries.csv", "queries/71.xlsx", "queries/72.xlsx")
    for name in names:
        (tmp_path / name).write_text("as written")
    hashes = {name: sha256(tmp_path / name) for name in names}
    (tmp_path / "summary.json").write_text(json.dumps({"sha256": {"reports": hashes}}))
    (tmp_path / "queries/72.xlsx").write_text("answered")
    (notice,) = clear_reports(tmp_path)
    assert clear_reports(tmp_path) == []
    (kept,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert kept.read_text() == "answered"
    assert notice == f"queries/72.xlsx had been edited, and is kept as {kept.name}."
