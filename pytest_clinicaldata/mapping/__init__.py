"""From a dataset's files to standard variables beside the delivered ones."""

from pytest_clinicaldata.mapping.building import build_dataset, declared_variables
from pytest_clinicaldata.mapping.checkboxes import ALL_TICKED

__all__ = ["ALL_TICKED", "build_dataset", "declared_variables"]
