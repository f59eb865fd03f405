"""What makes a run with xdist quicker: compiling once, and starting the long files first."""

import compileall
import subprocess
import sys

from tests.support.processes import ROOT

# Most have few tests, so xdist's own order would leave them to the end, with a core idle.
# Those that start a cluster are spaced out, since a node gives up if its start takes too long.
LONG_FILES = [
    "test_real_clusters.py",
    "test_studies.py",
    "test_pools.py",
    "test_autoscaling.py",
    "test_journal.py",
    "test_elastic.py",
    "test_failures.py",
    "test_job_submission.py",
    "test_examples.py",
    "test_shared_cluster.py",
    "test_cluster.py",
    "test_ray.py",
]
WARM_UP = """
import sys, islands
for method in sys.argv[1:]:
    islands.minimize(sum, [(0, 1)] * 2, method=method, max_evals=999)
    islands.minimize(islands.problems.sphere(2), method=method, max_evals=999)
"""


def pytest_sessionstart(session):
    """Or else each actor would compile the same kernels, and each process the same sources."""
    if getattr(session.config.option, "numprocesses", None):
        compileall.compile_dir(ROOT / "islands", quiet=1)  # even with PYTHONDONTWRITEBYTECODE
        with subprocess.Popen([sys.executable, "-c", WARM_UP, "auto"], cwd=ROOT):
            subprocess.run([sys.executable, "-c", WARM_UP, "pso"], cwd=ROOT)


def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):
        places = {name: place for place, name in enumerate(LONG_FILES)}
        items.sort(key=lambda item: places.get(item.path.name, len(places)))
