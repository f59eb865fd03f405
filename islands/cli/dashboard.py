"""``islands dashboard``: MLflow's pages, on loopback and with its outside calls turned off."""

import argparse
import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from islands._checks import SettingError, whole
from islands.reporting import store

DEFAULT_PORT = 5000

_SERVER_ENVIRONMENT = {
    **store.MLFLOW_ENVIRONMENT,
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
}
_START_SECONDS = 120.0
_KEEP_VIEW = "Click 'Override saved view' there once, and the table stays so after a reload."


def main(words: list[str]) -> int:
    """Serve until interrupted."""
    parser = argparse.ArgumentParser("islands dashboard", description="Show the logged runs.")
    parser.add_argument(
        "store", nargs="?", help="a URI, a file or its folder [MLFLOW_TRACKING_URI, else mlflow.db]"
    )
    parser.add_argument("--port", type=int, help=f"[{DEFAULT_PORT}, or a free one if it is taken]")
    options = parser.parse_args(words)
    is_folder = options.store and Path(options.store).expanduser().is_dir()
    uri = store.resolve_uri(str(Path(options.store, "mlflow.db")) if is_folder else options.store)
    database = store.sqlite_path(uri)
    if database and not database.is_file():
        raise SettingError(f"there is no MLflow store at {database}; run islands first")
    page = _latest_page(uri)
    if uri.startswith(("http://", "https://")):
        print(f"Open {store.without_password(uri).rstrip('/')}{page}")
        return 0
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        _serve(uri, _free_port(options.port), page)
    return 0


def _latest_page(uri: str) -> str:
    """The path of the runs table that has the newest run."""
    with store.opened(uri) as opened:
        try:
            latest = opened.wait(opened.send("latest_experiment"), _START_SECONDS)
        except store.StoreError as error:
            raise SettingError(f"cannot read {store.without_password(uri)}: {error}") from None
        try:
            opened.wait(opened.send("save_view", experiment_id=latest), _START_SECONDS)
        except store.StoreError:  # the store is read-only
            return store.runs_table_url("", latest, has_view=False)
        return store.runs_table_url("", latest)


def _free_port(asked: int | None) -> int:
    for port in (DEFAULT_PORT, 0) if asked is None else (whole("--port", asked, 0, 65535),):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    raise SettingError(f"port {asked} is taken; choose another with --port")


def _serve(uri: str, port: int, page: str) -> None:
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--workers", "1"]
    environment = {**os.environ, **_SERVER_ENVIRONMENT}
    environment["MLFLOW_BACKEND_STORE_URI"] = store.for_sqlalchemy(uri)
    environment.pop("MLFLOW_TRACKING_URI", None)
    address = f"http://127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        server = subprocess.Popen(
            [*command, "--port", str(port)],
            cwd=folder,
            env=environment,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            if _comes_up(server, address):
                print(
                    f"Open {address}{page}\n{_KEEP_VIEW}\nCtrl-C stops the dashboard.", flush=True
                )
                server.wait()
            log.seek(0)
            last = (log.read().strip() or "it gave no answer").splitlines()[-1]
            raise SettingError(f"MLflow's server stopped: {store.without_password(last)}")
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGTERM)  # the server and its workers
            server.wait()


def _comes_up(server: subprocess.Popen[bytes], address: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), direct.open(f"{address}/health", timeout=5):
            return True
        time.sleep(0.3)
    return False
