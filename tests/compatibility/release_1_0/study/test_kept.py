from pytest_clinicaldata import assert_no_records, expect


def test_men(study):
    dm = study["dm"]
    assert set(dm.COUNTRY) == {"CHE"}
    assert_no_records(dm[dm.SEX == "M"], "A man", columns=["SEX"], severity="warning", note="Ask.")


def test_ages():
    expect("dm").range("AGE", min=18, max=90, where="SEX = 'F'")
