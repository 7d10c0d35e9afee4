"""File names such as ABC123_AdverseEvents_20240315, of which only a part names the form."""

import glob
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePath

from pytest_clinicaldata.drafting.forms import Form
from pytest_clinicaldata.drafting.words import words_of
from pytest_clinicaldata.mapping.entry import Entry

_STAMP = re.compile(
    r"[ _.-]*(?<!\d)(20\d\d[-_.]?[01]\d[-_.]?[0-3]\d([-_t]?\d{4,6})?|\d\d[a-z]{3}20\d\d)(?!\d)",
    re.IGNORECASE,
)


def give_titles(forms: list[Form], entries: Mapping[str, Entry]) -> None:
    """Title each form with the words of its file or sheet, less those that all start with."""
    titles = [words_of(_STAMP.sub("", _as_written(form, entries))) for form in forms]
    while len(titles) > 1 and all(len(t) > 1 and t[0] == titles[0][0] for t in titles):
        titles = [title[1:] for title in titles]
    for form, title in zip(forms, titles, strict=True):
        form.title = title


def _as_written(form: Form, entries: Mapping[str, Entry]) -> str:
    """A dataset's name has lost the capitals that show where its words start."""
    sources = entries[form.name].sources if form.name in entries else ()
    written = (source.member or PurePath(source.file_name).stem for source in sources)
    return next((name for name in written if name.lower() == form.name), form.name)


def on_any_date(name: str) -> str:
    """A glob for a name, and for the same name with another transfer's date."""
    return _STAMP.sub(lambda stamp: re.sub(r"[^\W_]", "?", stamp[0]), glob.escape(name))


def drop_dates(forms: list[Form]) -> None:
    """Name the datasets so that the draft, and the findings' ids, hold for the next transfer."""
    names = [_STAMP.sub("", form.name).strip(" _.-") for form in forms]
    counts = Counter(names)
    for form, name in zip(forms, names, strict=True):
        if name and name != form.name and counts[name] == 1 and "file" not in form.settings:
            form.set("file", on_any_date(form.name))
            form.rename(name)
