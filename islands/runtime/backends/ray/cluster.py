"""Finding a Ray to run on: the caller's, the one at ``RAY_ADDRESS``, or an embedded one."""

import contextlib
import inspect
import logging
import os
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from islands._checks import SettingError
from islands._session import running, shared
from islands.kernels.cuda import cards
from islands.runtime.machine import usable_cpus
from islands.runtime.transport.errors import RemoteError

_EMBEDDED_ENVIRONMENT = {
    # Despite its name, this is what makes every Ray server bind to loopback on Linux too.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": None,  # it would take precedence over our own token
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would upload the working folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_HOW_TO_SEND = (
    "on a worker of the cluster; send files and packages there with "
    "runtime_env={'working_dir': '.', 'pip': [...]}, as docs/cluster.md shows"
)
# A socket's path may have 103 bytes, and Ray adds about 65 to its temporary folder's.
_LONGEST_TEMP_ROOT = 20


def is_embedded() -> bool:
    """Whether :func:`connect` has started a Ray of its own, or would."""
    if connection := running("ray"):
        return bool(connection.is_embedded)
    return not _is_connected() and os.environ.get("RAY_ADDRESS", "") in ("", "local")


_TRIES_TO_JOIN = 5


class Connection(NamedTuple):
    """The Ray that a session uses."""

    is_embedded: bool
    runtime_env: dict[str, Any] | None = None


def connect(runtime_env: dict[str, Any] | None = None) -> Connection:
    """Connect the open session to Ray, unless it is connected. The caller's own Ray stays open."""
    connection = shared("ray", lambda: _connection(runtime_env))
    if runtime_env not in (None, connection.runtime_env):
        raise SettingError(
            "runtime_env is for joining the cluster at RAY_ADDRESS, and Ray is connected "
            "already; give it to ray.init(), or to the first call of the session"
        )
    return connection


@contextlib.contextmanager
def _connection(runtime_env: dict[str, Any] | None) -> Iterator[Connection]:
    if _is_connected():
        yield Connection(False)
    elif not is_embedded():
        with _joined(os.environ["RAY_ADDRESS"], runtime_env):
            yield Connection(False, runtime_env)
    elif runtime_env is None:
        with _embedded():
            yield Connection(True)
    else:
        raise SettingError("runtime_env is for joining a cluster; set RAY_ADDRESS, or leave it out")


@contextlib.contextmanager
def explaining_missing_files() -> Iterator[None]:
    """Add to a worker's error how to send it the file or package that it lacks."""
    try:
        yield
    except RemoteError as error:
        if not is_embedded():
            error.advice_if_missing = _HOW_TO_SEND
        raise


def _is_connected() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextlib.contextmanager
def _joined(address: str, runtime_env: dict[str, Any] | None) -> Iterator[None]:
    _require_listener(address)
    with _process_state_kept():
        import ray

        _join(address, runtime_env)
    try:
        yield
    finally:
        ray.shutdown()


def _join(address: str, runtime_env: dict[str, Any] | None) -> None:
    """Ray starts a process for each ray:// client, and about one such start in ten crashes."""
    import ray

    for tries_left in reversed(range(_TRIES_TO_JOIN)):
        try:
            ray.init(address=address, configure_logging=False, runtime_env=deepcopy(runtime_env))
            return
        except (
            ConnectionAbortedError,
            ValueError,
            TypeError,
            ray.exceptions.RuntimeEnvSetupError,
        ) as error:
            ray.shutdown()
            if not (tries_left and isinstance(error, ConnectionAbortedError)):
                raise SettingError(f"cannot join the Ray at {address}: {error}") from None


def _require_listener(address: str) -> None:
    """Ray itself would retry a dead address for minutes."""
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.port is None:
            raise ValueError("it has no port")
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except (OSError, ValueError) as error:
        raise SettingError(
            f"no Ray answers at RAY_ADDRESS={address} ({error}); unset it to use an embedded Ray"
        ) from None


@contextlib.contextmanager
def _embedded() -> Iterator[None]:
    """A one-node Ray on loopback, with a token of its own, that contacts no other host."""
    root = tempfile.gettempdir()
    if len(root) > _LONGEST_TEMP_ROOT or not root.replace("/", "").isalnum() or not root.isascii():
        root = "/tmp"
    folder = Path(tempfile.mkdtemp(prefix="isl", dir=root))
    (folder / "token").write_text(secrets.token_hex(32))
    settings = {**_EMBEDDED_ENVIRONMENT, "RAY_AUTH_TOKEN_PATH": str(folder / "token")}
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        with _process_state_kept():
            # Imported first, so that the caller's own later use of Ray gets the usual defaults.
            import ray
            from ray._private import node, ray_constants

            cleanup.callback(_reload_authentication)
            cleanup.callback(_shut_down)
            _update_environment(settings)
            _reload_authentication()
            with (
                _replaced(ray_constants, "ENABLE_RAY_CLUSTER", False),
                _replaced(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
                # The API server probes cloud metadata addresses, and has no switch against it.
                _replaced(node.Node, "start_api_server", lambda *args, **options: None),
            ):
                ray.init(
                    address="local",
                    num_cpus=usable_cpus(),
                    num_gpus=cards.count_for_others(),
                    resources={"TPU": 0},  # detecting TPUs asks a metadata server too
                    include_dashboard=False,
                    configure_logging=False,
                    _temp_dir=str(folder),
                    # Nothing reads the metrics, and their exporter would go through http_proxy.
                    _system_config={"enable_metrics_collection": False},
                )
        yield


def _shut_down() -> None:
    """End the embedded Ray, and wait until its processes have gone."""
    import ray

    if "wait_for_processes" in inspect.signature(ray.shutdown).parameters:
        ray.shutdown(wait_for_processes=True)
        return
    node = ray._private.worker._global_node
    started = (
        [each.process for kind in node.all_processes.values() for each in kind] if node else []
    )
    ray.shutdown()
    for process in started:
        process.wait()


def _reload_authentication() -> None:
    """Make Ray read its mode and token from the environment again; it caches both."""
    from ray import _raylet

    _raylet.Config.initialize("")
    _raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    # If a later Ray drops the name, this raises, and Ray does not start unprotected.
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _update_environment(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        elif os.environ.get(name) != value:
            os.environ[name] = value


@contextlib.contextmanager
def _process_state_kept() -> Iterator[None]:
    """Undo what importing and starting Ray does to the process, and keep it from chatting."""
    environment, hook = dict(os.environ), sys.excepthook
    records, terminate = logging.getLogRecordFactory(), signal.getsignal(signal.SIGTERM)
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.INFO))
    try:
        yield
    finally:
        logging.disable(disabled)
        _update_environment({**dict.fromkeys(os.environ), **environment})
        sys.excepthook = hook
        logging.setLogRecordFactory(records)
        if terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, terminate)
