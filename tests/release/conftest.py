import pytest


@pytest.fixture
def any_auto():
    """The rules by which ``auto`` chooses its islands."""
