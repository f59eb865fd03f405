"""Finding a Ray to run on: the caller's, the one at ``RAY_ADDRESS``, or an embedded one."""

import contextlib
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
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from islands._checks import SettingError
from islands.kernels.cuda import gpu
from islands.runtime.machine import usable_cpus

_EMBEDDED_ENVIRONMENT = {
    # Despite its name, this is what makes every Ray server bind to loopback on Linux too.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": None,  # it would take precedence over our own token
    "RAY_USAGE_STATS_ENABLED": "0",
    # Under `uv run`, Ray would upload the working folder and rebuild the environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# A socket's path may have 103 bytes, and Ray adds about 65 to its temporary folder's.
_LONGEST_TEMP_ROOT = 20


def is_embedded() -> bool:
    """Whether :func:`connect` would start a Ray of its own."""
    return not _is_connected() and os.environ.get("RAY_ADDRESS", "") in ("", "local")


@contextlib.contextmanager
def connect() -> Iterator[bool]:
    """Be connected to Ray, and say if it is an embedded one. The caller's own stays open."""
    if _is_connected():
        yield False
    elif is_embedded():
        with _embedded():
            yield True
    else:
        with _joined(os.environ["RAY_ADDRESS"]):
            yield False


def resources() -> dict[str, float]:
    """All that the connected cluster has."""
    return dict(sys.modules["ray"].cluster_resources())


def _is_connected() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    _require_listener(address)
    with _process_state_kept():
        import ray

        ray.init(address=address, configure_logging=False)
    try:
        yield
    finally:
        ray.shutdown()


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
            cleanup.callback(ray.shutdown, wait_for_processes=True)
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
                    num_gpus=gpu.count() if "cupy" in sys.modules else None,
                    resources={"TPU": 0},  # detecting TPUs asks a metadata server too
                    include_dashboard=False,
                    configure_logging=False,
                    _temp_dir=str(folder),
                    # Nothing reads the metrics, and their exporter would go through http_proxy.
                    _system_config={"enable_metrics_collection": False},
                )
        yield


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
