import os

import pytest
from hypothesis import HealthCheck, settings

import islands
from tests.support.processes import OFFLINE

pytest_plugins = ["tests.support.cuda.fixtures"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

os.environ.update(OFFLINE)
for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "MLFLOW_TRACKING_URI"):
    os.environ.pop(name, None)


@pytest.fixture(scope="module")
def shared_session():
    """One embedded Ray and one MLflow writer for a module's tests."""
    with islands.session():
        yield
