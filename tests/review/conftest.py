import pytest

from tests.review.reviewing import Trial


@pytest.fixture
def trial(tmp_path):
    return Trial(tmp_path / "trial").configure()
