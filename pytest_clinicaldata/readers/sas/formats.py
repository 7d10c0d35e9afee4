"""SAS holds dates and times as numbers. Only a variable's format says which they are."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from pytest_clinicaldata.readers.columns import Column, Numbers, text_column
from pytest_clinicaldata.readers.numbers import clock_text, number_text
from pytest_clinicaldata.readers.table import Kind, Variable

_FORMATS: dict[Kind, str] = {
    "datetime": r"DATETIME|DATEAMPM|MDYAMPM|[BE]8601(D[NTXZ]|LX)|IS8601D[NTZ]|ND8601D[NTZ]"
    r"|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|[A-Z]{3}DFDT",
    "date": r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|NENGO|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]|WORDDAT[EX]"
    r"|(B|E|IS|ND)8601DA|NLDATE\w*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
    "time": r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS|ND)8601(T[MXZ]|LZ)|NLTIM(E|AP)",
}
_TIMES_OF_DAY = ("TOD", "TIMEAMPM")
"""These write the time of day, of a time or of a datetime."""
EPOCH = np.datetime64("1960-01-01")
_DAY = 86_400
_FIRST_DAY, _LAST_DAY = -138_061, 2_936_547  # SAS dates run from 1582, and ISO years end at 9999.
# SAS has no 29 February in 4000 and 8000. These are its numbers for 1 March of those years.
_AFTER_MISSING_LEAP_DAYS = (
    int((np.datetime64("4000-03-01") - EPOCH).astype(int)) - 1,
    int((np.datetime64("8000-03-01") - EPOCH).astype(int)) - 2,
)


def format_name(sas_format: str) -> str:
    """Leave out the width and the decimals: DATE9. is DATE."""
    return sas_format.upper().rstrip("0123456789.")


def kind_of_number(sas_format: str) -> Kind:
    name = format_name(sas_format)
    return next((kind for kind, names in _FORMATS.items() if re.fullmatch(names, name)), "number")


def sas_column(variable: Variable, numbers: Numbers) -> Column:
    """Return the numbers, or ISO 8601 text if they stand for dates or times."""
    if variable.kind == "number":
        return numbers
    codes, distinct = pd.factorize(numbers)
    if format_name(variable.format) in _TIMES_OF_DAY:
        distinct = distinct % _DAY
    if variable.kind == "time":
        texts = [clock_text(seconds) for seconds in distinct.tolist()]
    else:
        texts = _dates(distinct, variable.kind)
    indices = pa.array(codes, mask=codes < 0)
    return text_column(
        variable.name, pa.DictionaryArray.from_arrays(indices, pa.array(texts, pa.string()))
    )


def _dates(values: Numbers, kind: Kind | None) -> list[str]:
    days = np.floor(values if kind == "date" else values / _DAY)
    possible = (days >= _FIRST_DAY) & (days <= _LAST_DAY + 2)
    skipped = np.searchsorted(_AFTER_MISSING_LEAP_DAYS, days, side="right")
    # Other programs count those days, and write the last of 9999 two later than SAS does.
    skipped[days > _LAST_DAY] = 0
    if kind == "date":
        moments = EPOCH + np.where(possible, days + skipped, 0).astype("timedelta64[D]")
    else:
        seconds = np.where(possible, values + skipped * _DAY, 0)
        moments = EPOCH + np.rint(seconds * 1000).astype("timedelta64[ms]")
    texts: list[str] = (
        np.strings.replace(np.datetime_as_string(moments), ".000", "").tolist()
        if len(values)
        else []
    )
    for position in np.flatnonzero(~possible):
        # The words keep a number such as 20240315 from being taken for a date later.
        texts[position] = f"SAS {kind} {number_text(values[position])}"
    return texts
