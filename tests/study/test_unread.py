from zipfile import ZipFile

import pytest

from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.unread import left_out
from tests.studies import write_study

TABLE = "USUBJID,X\n1,a\n"
ODM = '<?xml version="1.0"?><ODM xmlns="http://www.cdisc.org/ns/odm/v1.3"'


def study_with(folder, *paths, toml="", transfer=None, **texts):
    """A path that ends in a slash is a transfer of three datasets."""
    files = {}
    for path in paths:
        names = [f"{path}{name}.csv" for name in ("ae", "dm", "lb")] if path[-1] == "/" else [path]
        files |= dict.fromkeys(names, TABLE)
    return Study(write_study(folder, f"[study]\n{toml}", files | texts), transfer)


@pytest.mark.parametrize(
    "path", ["t2/late/ae_addendum.csv", "t2/late/ae.csv", "t2/a/b/lb.csv", "t3/sdtm/ae.csv"]
)
def test_a_dataset_in_a_subfolder_is_not_read(tmp_path, path):
    found = left_out(study_with(tmp_path, "t1/", "t1/late/x.csv", "t2/", path))
    assert found.unread == (path,)
    assert path in found.reasons[-1]
    assert "ignore" in found.reasons[-1]


@pytest.mark.parametrize("transfer", [None, "current"])
def test_a_subfolder_of_loose_datasets_is_no_earlier_transfer(tmp_path, transfer):
    study = study_with(tmp_path, "./", "late/ae.csv", transfer=transfer)
    assert (left_out(study).unread, study.previous) == (("late/ae.csv",), None)


def test_a_file_of_an_unknown_kind_is_not_read(tmp_path):
    texts = {"vs.xyz": "\1\2\3", "eg": "\1\2\3", "lab.xml": "<results><r/></results>"}
    assert left_out(study_with(tmp_path, "./", **texts)).unread == ("eg", "lab.xml", "vs.xyz")


def test_what_a_zip_holds_is_accounted_for(tmp_path):
    with ZipFile(tmp_path / "export.zip", "w") as archive:
        for name, text in {
            "ae.csv": TABLE,
            "dm.csv": TABLE,
            "a/lb.xyz": "\1",
            "a.pdf": "%",
        }.items():
            archive.writestr(name, text)
    found = left_out(study_with(tmp_path, toml='ignore = "dm"'))
    assert (found.unread, found.ignored) == (("export.zip/a/lb.xyz",), ("export.zip/dm.csv",))


def test_a_file_whose_name_another_file_took_is_not_read(tmp_path):
    study = study_with(tmp_path, "./", "ae_v1.csv", toml='[datasets.ae]\nfile = "ae_v1.csv"')
    assert left_out(study).unread == ("ae.csv",)


def test_a_stray_dataset_beside_the_chosen_transfer_is_not_read(tmp_path):
    study = study_with(tmp_path, "t1/", "ae_late.csv", transfer="t1")
    assert left_out(study).unread == ("ae_late.csv",)


@pytest.mark.parametrize(
    ("pattern", "listed"),
    [
        ("late", "t1/late/"),
        ("late/", "t1/late/"),
        ("late/*", "t1/late/more.csv"),
        ("t1/late/more.csv", "t1/late/more.csv"),
        ("MORE", "t1/late/more.csv"),
    ],
)
def test_what_is_ignored_is_listed(tmp_path, pattern, listed):
    toml = f'ignore = ["{pattern}", "lb"]'
    found = left_out(study_with(tmp_path, "t1/", "t1/late/more.csv", toml=toml))
    assert (found.reasons, found.ignored) == ((), (listed, "t1/lb.csv"))
    assert listed in found.notices[0]


def test_a_file_that_a_dataset_names_is_read(tmp_path):
    toml = '[datasets.ae]\nfile = ["ae.csv", "late/*.csv"]'
    assert left_out(study_with(tmp_path, "./", "late/more.csv", toml=toml)).reasons == ()


def test_the_studys_own_files_are_not_data(tmp_path):
    toml = 'schemas = ["ae.schema"]\n[standards]\nterminology = "ct.txt"\nmeddra = "dict/meddra"'
    texts = {
        "define.xml": f'{ODM} xmlns:def="http://www.cdisc.org/ns/def/v2.1"/>',
        "LICENSE": "MIT",
        "docs/dictionary.csv": "field_name,form_name,section_header,field_type,choices\n",
        "docs/acrf.pdf": "%PDF",
        "define2-1.xsl": "<xsl:stylesheet/>",
        "README.txt": "About the study, in words.",
        "lock/summary.json": "{}",
    }
    own = ["ct.txt", "ae.schema", "dict/meddra/llt.asc", "standards/x.csv", "review/x.csv"]
    own += ["history/x.csv", "clinicaldata-reports/a/b/x.csv", "lock/findings.csv", "lock/q.csv"]
    study = study_with(tmp_path, "./", *own, toml=toml, **texts)
    assert (list(study), len(study.transfers)) == (["ae", "dm", "lb"], 1)
    assert left_out(study).reasons == ()


@pytest.mark.parametrize(
    ("paths", "toml", "previous"),
    [
        ("./ Previous/", "", "Previous"),
        ("Current/ Previous/", "", "Previous"),
        ("data/ Previous/", 'data = "data"', "Previous"),
        ("t2/ t2/old/", "", "old"),
        ("01OCT2025/ archive/30SEP2025/ archive/01SEP2025/", "", "30SEP2025"),
        ("./ 2025-09-01/", "transfer_date = 2025-10-01", "2025-09-01"),
    ],
)
def test_an_earlier_transfer_that_was_put_aside_is_used(tmp_path, paths, toml, previous):
    study = study_with(tmp_path, *paths.split(), toml=toml)
    assert (study.previous.transfer.name, left_out(study).reasons) == (previous, ())


def test_one_that_is_not_the_one_before_is_named_with_how_to_use_it(tmp_path):
    (notice,) = left_out(study_with(tmp_path, "t1/", "t2/", "Previous/")).notices
    assert notice.endswith("clinicaldata transfers STUDY --old Previous")


@pytest.mark.parametrize(
    "paths",
    [
        "2025-09-30/ final/",
        "./ 2025-09-30/",
        "Previous/",
        "t1/ t2/cover.md",
        "2025-09-30/ archive/2025-10-30/",
    ],
)
def test_doubt_about_the_latest_is_settled_by_naming_it(tmp_path, paths):
    study = study_with(tmp_path, *paths.split())
    (reason,) = left_out(study).reasons
    assert "--study-transfer" in reason
    assert left_out(Study(tmp_path, study.transfer.name)).reasons == ()
