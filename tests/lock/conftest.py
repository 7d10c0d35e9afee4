from tests.plugin.conftest import small
from tests.review.conftest import trial

__all__ = ["small", "trial"]
