import pytest

from pytest_clinicaldata.config.datasets import DatasetSettings
from pytest_clinicaldata.config.study import Assignment, CheckSettings, Config

TABLES = [type(table) for _, table in Config() if hasattr(table, "unstated")]


@pytest.mark.parametrize("table", [Config, DatasetSettings, CheckSettings, Assignment, *TABLES])
def test_an_absent_table_is_an_empty_one(table):
    assert table.unstated() == table.model_validate({})
