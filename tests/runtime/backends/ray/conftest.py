import pytest

import islands
from experiments.local_cluster import local_cluster


@pytest.fixture(scope="module")
def head():
    """One cluster and one session for a module's tests, which add the nodes that they need."""
    # Ray would end an idle worker after a second, and start another for the next task.
    with local_cluster(idle_worker_killing_time_threshold_ms=20_000) as cluster, islands.session():
        yield cluster
