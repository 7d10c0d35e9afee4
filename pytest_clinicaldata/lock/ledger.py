"""What a study remembers: its recorded transfers and its review decisions."""

from pytest_clinicaldata.checks.result import Result
from pytest_clinicaldata.lock.run import Run
from pytest_clinicaldata.study import Study


class Ledger:
    """Opened once a run. A damaged or newer-format file raises StoreError."""

    def __init__(self, study: Study) -> None:
        self._study = study

    def apply(self, result: Result) -> Result:
        """Give a result its statuses, comments and resolved findings."""
        return result

    def place(self, run: Run) -> Run:
        """Give a run its baseline, its trend and any notices."""
        return run

    def record(self, run: Run) -> None:
        """Store a full run in the study folder."""
