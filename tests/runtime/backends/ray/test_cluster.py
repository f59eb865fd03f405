"""Which Ray a run uses, and how private the embedded one is."""

import json
import os
import socket
import urllib.request

import pytest

from islands import SettingError, minimize, problems
from tests.support.processes import OFFLINE, private_home, python

pytestmark = pytest.mark.slow

WATCHED_RUN = """
    import json, logging, os, signal, subprocess, sys
    import psutil
    import islands

    def fun(x):
        assert os.environ["HOME"] == home and os.environ["MY_SETTING"] == "mine"
        assert os.environ["http_proxy"].startswith("http://127.0.0.1")
        return float(x @ x)

    def is_let_in(token_path):
        import ray

        address = ray.get_runtime_context().gcs_address
        client = f"from ray._raylet import GcsClient; GcsClient({address!r})"
        env = {**os.environ, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": token_path}
        env["RAY_py_gcs_connect_timeout_s"] = "2"
        return subprocess.run([sys.executable, "-c", client], env=env).returncode == 0

    def watch(state):
        family[:] = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [s for process in family for s in process.net_connections("inet")]
        seen["addresses"] = sorted({end.ip for s in sockets for end in (s.laddr, s.raddr) if end})
        raylet = next(process for process in family if process.name() == "raylet")
        with open("wrong", "w") as file:
            file.write("0" * 64)
        seen["let_in"] = [is_let_in(raylet.environ()["RAY_AUTH_TOKEN_PATH"]), is_let_in("wrong")]

    def state():
        hooks = signal.getsignal(signal.SIGTERM), sys.excepthook, logging.getLogRecordFactory()
        return dict(os.environ), hooks, logging.root.level

    home, seen, family, before = os.environ["HOME"], {}, [], state()
    islands.minimize(fun, [(0, 1)], executor="ray", max_iter=5, tracking=True, callback=watch)
    assert state() == before
    left = psutil.wait_procs(family[1:], timeout=20)[1]
    seen["left"] = [p.cmdline() for p in left if p.status() != psutil.STATUS_ZOMBIE]
    print(json.dumps(seen))
"""


def test_embedded_ray_and_mlflow_stay_on_loopback_behind_a_token(tmp_path, proxy):
    # Without our own protections, and without the signs of a test that silence MLflow.
    dropped = {*OFFLINE, "CI", "PYTEST_CURRENT_TEST"}
    env = {name: value for name, value in os.environ.items() if name not in dropped}
    env |= proxy.variables
    (tmp_path / "home").mkdir()
    env |= {"HOME": str(tmp_path / "home"), "MY_SETTING": "mine", "RAY_AUTH_MODE": "disabled"}
    env["TMPDIR"] = str(tmp_path)  # too long for Ray's sockets

    seen = json.loads(python(WATCHED_RUN, tmp_path, env).splitlines()[-1])

    assert proxy.requests == []
    assert seen["addresses"]
    assert set(seen["addresses"]) <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert seen["let_in"] == [True, False]
    assert seen["left"] == []
    assert not (tmp_path / "home" / ".ray").exists()
    through_proxy = urllib.request.Request("http://127.0.0.1:9/control")
    through_proxy.set_proxy(proxy.variables["http_proxy"].removeprefix("http://"), "http")
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(through_proxy).close()
    assert proxy.requests == ["GET http://127.0.0.1:9/control HTTP/1.1"]


CALLERS_RAY = """
    import os, subprocess, sys, time
    import ray
    import islands

    ray.init(address="local", num_cpus=2, include_dashboard=False, resources={"TPU": 0})
    problem = islands.problems.sphere(2)
    print(islands.minimize(problem, method="pso", executor="ray", max_iter=9, seed=1).fun)
    assert ray.is_initialized()
    deadline = time.monotonic() + 30
    while ray.available_resources().get("CPU") != 2:
        assert time.monotonic() < deadline, "the CPUs were not freed"
        time.sleep(0.1)

    os.mkdir("elsewhere")
    with open("elsewhere/sibling.py", "w") as file:
        file.write("import islands\\nfun = islands.problems.sphere(2).__call__\\n")
        file.write("def cost(x): return fun(x)\\n")
    client = '''
    import islands, ray, sibling
    box = [(-100, 100)] * 2
    result = islands.minimize(sibling.cost, box, method="pso", executor="ray", max_iter=9, seed=1)
    print(result.fun)
    assert not ray.is_initialized()
    '''
    env = {**os.environ, "RAY_ADDRESS": ray.get_runtime_context().gcs_address}
    sys.stdout.flush()
    subprocess.run([sys.executable, "-c", client], cwd="elsewhere", env=env, check=True)
    print(len(ray._private.state.jobs()), "jobs")
"""


def test_the_callers_ray_and_ray_address_are_used_and_left_running(tmp_path):
    lines = python(CALLERS_RAY, tmp_path, {**os.environ, "HOME": private_home(tmp_path)})
    expected = str(minimize(problems.sphere(2), method="pso", max_iter=9, seed=1).fun)
    assert lines.splitlines()[-3:] == [expected, expected, "2 jobs"]


def test_a_dead_ray_address_is_reported_at_once(monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("RAY_ADDRESS", f"127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(SettingError, match="no Ray answers"):
            minimize(problems.sphere(2), method="pso", executor="ray")
