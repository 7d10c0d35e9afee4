"""The database-lock gate."""

from collections.abc import Iterator, Sequence

from pytest_clinicaldata.config.study import FILE_NAME
from pytest_clinicaldata.lock.run import DatasetInfo, Verdict
from pytest_clinicaldata.model.result import Result
from pytest_clinicaldata.phrases import counted, some


def judge(
    results: Sequence[Result],
    datasets: Sequence[DatasetInfo],
    obstacles: Sequence[str],
    listed: bool,
) -> Verdict:
    """``ready`` only if nothing stands against it.

    ``obstacles`` are those that the runner saw. ``listed`` says whether the study names the
    datasets that it expects.
    """
    reasons = (*_dataset_reasons(datasets, listed), *obstacles, *_result_reasons(results))
    return Verdict("not ready", reasons) if reasons else Verdict("ready")


def _dataset_reasons(datasets: Sequence[DatasetInfo], listed: bool) -> Iterator[str]:
    if not listed:
        names = ", ".join(f'"{info.name}"' for info in datasets)
        cure = (
            f"datasets = [{names}] under [study]" if names else "[double_entry.files.NAME] tables"
        )
        yield (
            f"{FILE_NAME} does not list the expected datasets, so a lost one would go unnoticed. "
            f"Add {cure}."
        )
    for info in datasets:
        if info.error:
            yield f"Dataset {info.name} was not read whole: {info.error}"
    if unread := [info.name for info in datasets if info.records is None and not info.error]:
        yield f"{counted(len(unread), 'dataset')} not read: {some(unread)}."


def _result_reasons(results: Sequence[Result]) -> Iterator[str]:
    unexplained = [result for result in results if result.relaxed and not result.reason]
    groups = {
        "failed": [r for r in results if r.outcome == "failed"],
        "ended in an error": [r for r in results if r.outcome == "error"],
        "skipped, though required for the lock": [
            r for r in results if r.outcome == "skipped" and r.severity == "error"
        ],
        "switched off with no reason": [r for r in unexplained if r.outcome == "disabled"],
        "lowered in severity with no reason": [r for r in unexplained if r.outcome != "disabled"],
    }
    for what, found in groups.items():
        if found:
            yield f"{counted(len(found), 'test')} {what}: {some([r.check for r in found])}."
    if not any(result.looked for result in results):
        yield "No check ran."
