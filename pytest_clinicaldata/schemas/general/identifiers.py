"""Checks of every dataset: that its records belong to this study and this domain."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.arrays import Mask
from pytest_clinicaldata.errors import ReadError
from pytest_clinicaldata.model import Findings, Note, check, flag
from pytest_clinicaldata.rules.conventions import FEWEST_FOR_A_PATTERN, SHARE_FOR_A_CONVENTION
from pytest_clinicaldata.schemas.general.variables import topic
from pytest_clinicaldata.study import Study, fact
from pytest_clinicaldata.study.facts.groups import counts
from pytest_clinicaldata.tables.dataset import Dataset


@fact
def _usual_study(study: Study) -> str | None:
    """The STUDYID that most datasets have, if nearly all of their records do. DM settles a tie."""
    datasets, agreeing, records = Counter[str](), Counter[str](), Counter[str]()
    for name in sorted(study, key=lambda name: study.domain_of(name) != "DM"):
        with suppress(ReadError):
            if study.entry(name).settings.role or not study.has(name, "STUDYID"):
                continue
            text = study.dataset(name)["STUDYID"].text
            each = counts(text.codes, text.codes >= 0)
            if each.any():
                value = arrays.distinct(text)[each.argmax()]
                datasets[value] += 1
                agreeing[value] += int(each.max())
                records[value] += int(each.sum())
    for value, _ in datasets.most_common(1):
        others = records[value] - agreeing[value]
        slips = others < FEWEST_FOR_A_PATTERN and 2 * others <= agreeing[value]
        if slips or agreeing[value] >= SHARE_FOR_A_CONVENTION * records[value]:
            return value
    return None


@check("GE022", needs="STUDYID|DOMAIN", optional=True, reads_all=True, owner="programmer")
def wrong_study_or_domain(data: Dataset, study: Study) -> Iterator[Findings | Note]:
    """STUDYID is not the study's usual one, or DOMAIN is not the dataset's.

    The parts of a split domain carry its code. The usual STUDYID is that of most datasets, unless
    more than a few of their records, and over a tenth, have another, as in pooled studies. The
    record may be from another study or form, and a merge on these variables loses it.
    """
    expected: dict[str, tuple[str, Mask]] = {}
    if "STUDYID" in data and (usual := _usual_study(study)):
        expected["STUDYID"] = usual, arrays.where(data["STUDYID"].text, usual.__eq__)
    if "DOMAIN" in data and data.domain:
        right = data["DOMAIN"].among(data.domain)
        # A form that is mapped to another domain keeps the name that it came with.
        if right.any() or study.entry(data.name).settings.domain is None:
            expected["DOMAIN"] = data.domain, right
    yield Note(among=np.full(len(data), bool(expected)))
    for name, (value, right) in expected.items():
        yield flag(
            data,
            ~right & data[name].present.any(),
            f"{{{name}:name}} is {{{name}}}, and should be {{Expected}}. "
            "Please correct it, or remove the record if it does not belong here.",
            about=[name],
            show=topic(data),
            context={"Expected": value},
        )
