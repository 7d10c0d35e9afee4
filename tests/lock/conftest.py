from tests.review.conftest import trial

__all__ = ["trial"]
