"""What a transfer holds, even where study.toml does not fit it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from pytest_clinicaldata.errors import ClinicalDataError, ReadError
from pytest_clinicaldata.mapping.columns import Mapper
from pytest_clinicaldata.mapping.entry import Entry
from pytest_clinicaldata.mapping.items import gather_items
from pytest_clinicaldata.mapping.stacking import read_files
from pytest_clinicaldata.study import Study, fact
from pytest_clinicaldata.study.entries import find_entries
from pytest_clinicaldata.study.transfers import data_sources
from pytest_clinicaldata.tables.column import Column
from pytest_clinicaldata.tables.dataset import Dataset


def transfer_name(study: Study) -> str:
    """What messages call a transfer."""
    return study.transfer.folder.name


@fact
def delivered(study: Study) -> dict[str, Entry]:
    """The datasets that there are files for. Of a list of files, one may be new, or lost."""
    config, entries = study.config, study.entries
    datasets = dict(config.datasets)

    def entries_with(name: str, files: Sequence[str]) -> dict[str, Entry]:
        datasets[name] = datasets[name].model_copy(update={"file": tuple(files)})
        sources = data_sources(study.transfer.folder, study.folder, config)
        return find_entries(config.model_copy(update={"datasets": datasets}), sources)

    for name, settings in config.datasets.items():
        if len(settings.file) > 1 and not entries[name.lower()].sources:
            sent = [
                file for file in settings.file if entries_with(name, [file])[name.lower()].sources
            ]
            entries = entries_with(name, sent or settings.file)
    return {name: entry for name, entry in entries.items() if entry.sources}


def as_read(name: str, study: Study) -> tuple[Dataset, bool]:
    """A delivered dataset, and whether study.toml fits it so that its filters were applied."""
    with suppress(ClinicalDataError):
        return study.dataset(name), True
    return unfiltered(name, study), False


def unfiltered(name: str, study: Study) -> Dataset:
    """Every record of a dataset, with those of its mappings that can be made."""
    entry = delivered(study)[name]
    try:
        dataset = read_files(entry, study)
        if entry.settings.items:
            dataset = gather_items(dataset, entry.settings.items, entry)
    except ClinicalDataError as error:
        raise ReadError(f"In transfer {transfer_name(study)}: {error}") from None
    columns = study.config.all_datasets.columns | entry.settings.columns
    mapped: dict[str, Column] = {}
    for variable in columns:
        with suppress(ClinicalDataError):
            mapped |= Mapper(dataset, columns, study, str).mapped([variable]).mapped
    return replace(dataset, mapped=mapped)
