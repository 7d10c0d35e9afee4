"""Proposing ``missing``: the words and codes that an export has in place of an empty cell."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pytest_clinicaldata import arrays
from pytest_clinicaldata.drafting.fields import NO_END, Field
from pytest_clinicaldata.drafting.forms import Form
from pytest_clinicaldata.drafting.lines import Line, guess
from pytest_clinicaldata.drafting.words import phrase
from pytest_clinicaldata.readers.numbers import means_missing, number_text
from pytest_clinicaldata.tables.column import Column, as_text, make_column

_CODE = re.compile(r"-\d+|9{2,}[5-9]|99|8{3,}|7{3,}")
_NO_YEAR = re.compile(r"(?<!\d)(9999|8888|299[5-9]|1800|1900)(?!\d)|^9999\d{4}$")
_RARE = 0.1


def propose_missing(forms: list[Form]) -> None:
    """Find the export's spellings of a missing value, and read each form without them."""
    delivered = {form: [_as_delivered(form, each) for each in form.fields] for form in forms}
    everything = [each for fields in delivered.values() for each in fields]
    words = _words(everything)
    odd = {each: set(_impossible(each, words)) for each in everything}
    codes = _recurring(odd)
    fitting = {
        form: {word for word in words if _is_blank_in(word, fields)}
        # Elsewhere in the form, 999 may be a true result or the number of a subject.
        | {c for c in codes if all(c in odd[f] for f in fields if _holds(f, c) and f.is_number)}
        for form, fields in delivered.items()
    }
    everywhere = all(own == words | codes for own in fitting.values())
    for form, fields in delivered.items():
        # The next transfer may bring a code to another form, but 999 may come as a result too.
        own = {
            code
            for code in fitting[form]
            if (everywhere and not code.isdigit()) or any(_holds(each, code) for each in fields)
        }
        _reread(form, sorted(own), [sorted((odd[each] & codes) - own) for each in fields])


def _as_delivered(form: Form, found: Field) -> Field:
    text = as_text(form.dataset.delivered(found.name))
    known = form.dataset.missing_codes
    text = arrays.recode(text, lambda value: None if value in known else value) if known else text
    column = Column(found.name, text, decimal=form.dataset.table.decimal)
    return Field(found.name, column, found.label, found.choices)


def _words(fields: list[Field]) -> set[str]:
    """Text that fills columns of numbers and dates where an empty cell would be."""
    among: dict[str, list[Field]] = defaultdict(list)
    columns: Counter[str] = Counter()
    for each in fields:
        texts = [value for value in each.counts if not any(map(str.isdigit, value))]
        marked = [value for value in each.counts if "missing" in value.lower() and "_" in value]
        columns.update(texts[:30] + marked)
        if 0 < len(texts) <= 3 and len(each.counts) > len(texts):
            rest = _without(each, texts)
            if rest.is_number or rest.is_date:
                for value in texts:
                    among[value].append(each)
        for value in marked:
            among[value] += [each, each]
    return {
        word
        for word, holding in among.items()
        if not NO_END.fullmatch(phrase(word)) and not any(word in each.choices for each in holding)
        if columns[word] > 1 or len(holding) > 1
        if "_" in word or _replaces_blanks(word, holding)
    }


def _replaces_blanks(word: str, holding: list[Field]) -> bool:
    # "Negative" stands among the numbers of several tests too, but among no dates.
    dated = any(_without(each, [word]).is_date for each in holding)
    return (means_missing(word) or not phrase(word) or dated) and _has_few_blanks(word, holding)


def _without(found: Field, values: list[str]) -> Field:
    return found.take(~found.column.among(*values))


def _is_blank_in(word: str, fields: list[Field]) -> bool:
    """NA is also sodium, and beside empty cells N/A says that something is not required."""
    holding = [each for each in fields if word in each.counts]
    if word.upper() == "NA" and any({"K", "CL"} & each.counts.keys() for each in holding):
        return False
    return "_" in word or _has_few_blanks(word, holding)


def _has_few_blanks(word: str, holding: list[Field]) -> bool:
    empty = sum(int(each.column.missing.sum()) for each in holding)
    return empty <= _RARE * sum(each.counts[word] for each in holding)


def _impossible(found: Field, words: set[str]) -> Iterator[str]:
    """The values that look like codes, and lie far from all the others."""
    values = [value for value in found.counts if value not in words and value not in found.choices]
    numbers = {v: float(v.replace(",", ".")) for v in values if re.fullmatch(r"-?\d+([.,]\d+)?", v)}
    codes = {n for n in numbers.values() if _CODE.fullmatch(number_text(n))}
    others = np.array([n for n in numbers.values() if n not in codes])
    if len(numbers) >= len(values) / 2 and others.size:
        # A change or a study day is often below zero, and its values run on from there.
        signed = others.min() < 0 or {-1, -2} <= codes or sum(code < 0 for code in codes) > 6
        signed |= found.mentions("change, day, dy, difference, score")
        far = (code for code in codes if code > 3 * others.max() or (code < 0 and not signed))
        yield from map(number_text, far)
    elif len(numbers) < len(values) / 2:
        yield from (number_text(code) for code in codes if code < 0 or code > 900)
    if len(values) > 1 and any(map(_NO_YEAR.search, values)) and found.is_date:
        years = [value for value in values if _NO_YEAR.search(value)]
        yield from years if len(years) <= 6 else ()


def _recurring(odd: dict[Field, set[str]]) -> set[str]:
    """The impossible values that unrelated columns share. One alone would be a slip."""
    columns = Counter(code for name, code in {(f.code, c) for f in odd for c in odd[f]})
    records = Counter[str]()
    for each, codes in odd.items():
        records.update({code: each.counts.get(code, 0) for code in codes})
    found = {code for code, count in columns.items() if count > 1}
    dates = {code for code in columns if not _CODE.fullmatch(code)}
    found |= {code for code in dates if found or records[code] > 2}
    # Codes come in runs, such as -99, -98 and -97.
    numbers = [int(code) for code in found - dates]
    near = (code for code in columns.keys() - dates if any(abs(int(code) - n) < 5 for n in numbers))
    return found | set(near)


def _holds(found: Field, code: str) -> bool:
    return any(value in found.counts for value in (code, f"{code}.0", f"{code}.00", f"{code},0"))


def _reread(form: Form, codes: list[str], by_field: list[list[str]]) -> None:
    if codes:
        form.dataset = replace(form.dataset, missing_codes=(*form.dataset.missing_codes, *codes))
        doubt = "" if all(map(means_missing, codes)) else "these stand where no value can"
        form.settings["missing"] = Line("missing", codes, guess(), doubt=doubt)
    for at, (each, own) in enumerate(zip(list(form.fields), by_field, strict=True)):
        if codes or own:
            column = form.dataset.source(each.name)
            if own:
                column = make_column(
                    each.name, column.values, column.kind, missing=own, decimal=column.decimal
                )
            mapping = each.mapping | ({"missing": own} if own else {})
            form.fields[at] = replace(each, column=column, mapping=mapping)
