import pytest

from pytest_clinicaldata.config.load import load_config
from pytest_clinicaldata.errors import ConfigError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_reads_the_file_as_editors_save_it(tmp_path, encoding, newline):
    text = newline.join(["[checks.AE001]", 'note = "Größe"', ""])
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert load_config(tmp_path).checks["AE001"].note == "Größe"


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'data = "C:\Users\data"', "single quotes"),
        (r'data = "raw\transfers"', "study.data: in double quotes, a backslash"),
        ('[[rules]]\nregex = "\\bmg"', r"rules\[1\].regex: in double quotes"),
        ("id = \u201cproto\u201d", "straight quotes"),
        ('id\xa0= "proto"', "invisible character"),
        ("builtin_checks = False", "lower case"),
        ("id = proto", "text in quotes"),
        ('missing = "-99", "-98"', "square brackets"),
        ("transfer_date = 15/03/2024", "2024-03-15"),
        ("[protocol]\nmin_age = 17,5", "decimal point"),
        ('[rules]\ncode = "A"', r"\[\[rules\]\]"),
        ('[rules]\ncode = "A"\n[rules]', r"\[\[rules\]\]"),
        ('id: "proto"', "key = value"),
    ],
)
def test_names_the_usual_slips(tmp_path, line, advice):
    (tmp_path / "study.toml").write_text(f"[study]\n{line}\n", encoding="utf-8")
    with pytest.raises(ConfigError, match=advice):
        load_config(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("study.toml", "# Größe".encode("cp1252"), "line 1 is not UTF-8"),
        ("study.toml", "[study]".encode("utf-16-le"), "Save the file as UTF-8"),
        ("study.toml", b"format = 99", "Upgrade"),
        ("study.toml.txt", b"", "must be named study.toml"),
    ],
)
def test_refuses_a_file_that_it_would_misread(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ConfigError, match=message):
        load_config(tmp_path)
