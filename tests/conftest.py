import os
import signal
import socketserver
import threading

import pytest
from hypothesis import HealthCheck, settings

import islands
from tests.support.processes import OFFLINE

pytest_plugins = ["tests.support.cuda.fixtures", "tests.support.parallel"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell's background job inherits an ignored SIGINT, and the tests interrupt runs.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ.update(OFFLINE)
# Ray lowers its workers' priority, so they would starve beside the tests of other xdist workers.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "MLFLOW_TRACKING_URI"):
    os.environ.pop(name, None)


@pytest.fixture(scope="module")
def shared_session():
    """One embedded Ray and one MLflow writer for a module's tests."""
    with islands.session():
        yield


class RecordingProxy(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.requests.append(self.rfile.readline().decode().strip())
        self.wfile.write(b"HTTP/1.0 204 No Content\r\n\r\n")


@pytest.fixture
def proxy():
    """A proxy on loopback that forwards nothing, and the variables that point at it."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), RecordingProxy) as server:
        names = [
            case(f"{kind}_proxy")
            for kind in ("http", "https", "all")
            for case in (str.lower, str.upper)
        ]
        server.variables = dict.fromkeys(names, f"http://127.0.0.1:{server.server_address[1]}")
        server.variables |= {"no_proxy": "", "NO_PROXY": ""}
        server.requests = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
