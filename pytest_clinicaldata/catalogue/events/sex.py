"""Conditions and procedures that only one sex can have."""

from pytest_clinicaldata.model import Findings, check, flag
from pytest_clinicaldata.study import Study
from pytest_clinicaldata.study.facts.enrolment import FEMALE, MALE, from_dm
from pytest_clinicaldata.study.facts.events import first_of_each_event, is_reported
from pytest_clinicaldata.study.facts.records import says
from pytest_clinicaldata.tables.dataset import Dataset

_OF_WOMEN = (
    r"\bOVAR(Y|IES|IAN|IECT)|OOPHOR|\b(INTRA)?UTER(US|INE)|HYSTER(ECT|OSC)|ENDOMETRI|\bCERVIX|FALLOPIAN"
    r"|\bTUBAL LIG|\bVAGIN(A\b|AL\b|IT|OS)|\bVULV|MENSTRUA|MENORRH|METRORRH|MENOPAUS|PREGNAN(T|CY)"
    r"|ABORTION|MISCARRIAGE|ECLAMPSIA|POSTPARTUM"
)
_OF_MEN = (
    r"PROSTAT(E|IC|ITIS|ECT|ISM|OMEG)|\bTEST(IS|ICLE|ICULAR)|\bSCROT|\bPENI(S|LE)\b|ERECTILE|ERECTION"
    r"|EJACULAT|\bORCHI|EPIDIDYM|VASECTOMY|BALANITIS|PHIMOSIS|PRIAPISM|SPERMIA"
)
_SOMEONE_ELSE = (
    r"PARTNER|SPOUSE|WIFE|FAMIL|MOTHER|FATHER|[MP]ATERNAL|F(O)?ETAL|EXPOSURE|GROWTH RE|\bTEST\b"
    r"|\bMALE MENOP|TRANSGENDER|GENDER"
)


@check(
    "DM016",
    ("AE", "CE", "MH", "PR"),
    severity="warning",
    needs="USUBJID --TERM|--TRT|--DECOD DM.SEX",
    optional=True,
)
def term_of_other_sex(
    data: Dataset,
    study: Study,
    *,
    female: str = _OF_WOMEN,
    male: str = _OF_MEN,
    unless: str = _SOMEONE_ELSE,
) -> Findings:
    """An event, condition or procedure is one that only the other sex can have.

    The reported or the coded term matches the regular expression `female` or `male`. Records whose
    term or category matches `unless`, such as a partner's pregnancy, are exempt. The sex is wrong,
    the record is another subject's, or the term is miscoded.
    """
    names, sex = data.existing("--TERM", "--TRT", "--DECOD"), from_dm(data, study, "SEX")
    hers, his = says(data, female, *names), says(data, male, *names)
    man, woman = sex.among(*MALE), sex.among(*FEMALE)
    wrong = is_reported(data) & ((man & hers) | (woman & his))
    if wrong.any():
        wrong &= ~says(data, unless, *names, "--CAT", "--SCAT")
    return flag(
        data,
        first_of_each_event(data, wrong),
        f'The term "{{{names[0]}}}" does not go with the sex {{Sex}}. '
        "Please check the term, its coding and the subject's sex.",
        about=names,
        show=["--STDTC"],
        against={"Sex": sex},
        undecided=(hers | his) & ~man & ~woman,
    )
