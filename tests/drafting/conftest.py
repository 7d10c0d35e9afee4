import pytest

from pytest_clinicaldata.study import Study
from tests.drafting.drafts import init
from tests.studies import write_study


@pytest.fixture
def drafted(tmp_path):
    """The study that a draft makes of some datasets."""

    def draft(**datasets):
        result = init(write_study(tmp_path, **datasets))
        assert result.exit_code == 0, result.output
        return Study(tmp_path)

    return draft
