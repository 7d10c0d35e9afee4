"""Running one check on a study of a few inline tables."""

from tests.studies import results_of, write_study


def run(folder, code, toml=None, on=None, **datasets):
    """The check's result on the dataset ``on``, which is the first one given unless named."""
    results = results_of(write_study(folder, toml, **datasets), code)
    return results[code, on or next(iter(datasets))]


def subjects(result):
    """The subjects at fault, for findings that are not one record's."""
    assert result.looked, result.detail
    return sorted(result.findings["subject"])


def messages(result):
    return list(result.findings["message"])
