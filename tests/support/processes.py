"""Running Python and the installed command in other processes."""

import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
COMMAND = str(Path(sys.executable).with_name("islands"))

# For the Ray clusters and MLflow clients that tests start themselves.
OFFLINE = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}


def private_home(folder):
    """A HOME in which a Ray head does not probe for cloud metadata."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    return str(folder)


def run(words, cwd, env=None, timeout=240):
    return subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True, timeout=timeout)


def command(*words, cwd, **variables):
    return run([COMMAND, *words], cwd, {**os.environ, **variables})


def python(program, cwd, env=None):
    """The output of a program that must succeed."""
    Path(cwd, "program.py").write_text(textwrap.dedent(program))
    done = run([sys.executable, "program.py"], cwd, env)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def alive(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if running(process)]
