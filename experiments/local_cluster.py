"""A real multi-node Ray on this machine's loopback, and ways to break it."""

import contextlib
import os
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}
# Ray notices a dead node in 15 s by default.
_HEALTH_CHECKS = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_failure_threshold": 4,
    "enable_metrics_collection": False,
}


class LocalCluster:
    """A head without CPUs, and worker nodes."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self.nodes: list[Any] = []

    @property
    def address(self) -> str:
        """What ``RAY_ADDRESS`` would be."""
        return str(self._cluster.address)

    def add_node(
        self, cpus: int = 1, gpus: int = 0, resources: Any = None, **variables: str
    ) -> None:
        """Start a node, whose workers see the environment ``variables``."""
        custom = {"TPU": 0, **(resources or {})}
        self.nodes.append(
            self._cluster.add_node(
                num_cpus=cpus,
                num_gpus=gpus,
                resources=custom,
                env_vars=variables,
                include_log_monitor=False,
            )
        )

    def kill_node(self, number: int = 0) -> None:
        """End a node and its workers without warning."""
        node = self.nodes.pop(number)
        raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
        family = raylet.children(recursive=True)
        self._cluster.remove_node(node, allow_graceful=False)
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()

    def resize(self, count: int, cpus: int = 1) -> None:
        """Have ``count`` worker nodes."""
        while len(self.nodes) > count:
            self.kill_node(-1)
        while len(self.nodes) < count:
            self.add_node(cpus)


def actors(kind: str) -> list[psutil.Process]:
    """The running actors of class ``kind`` that descend from this process."""
    found = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            is_running = process.status() not in (psutil.STATUS_ZOMBIE, psutil.STATUS_STOPPED)
            if is_running and " ".join(process.cmdline()).startswith(f"ray::{kind}"):
                found.append(process)
    return found


def signal_actor(kind: str, number: int = 0, how: int = signal.SIGKILL) -> bool:
    """Signal one such actor, and say if there was one."""
    found = actors(kind)
    with contextlib.suppress(psutil.Error, ZeroDivisionError):
        found[number % len(found)].send_signal(how)
        return True
    return False


@contextlib.contextmanager
def local_cluster(**system_config: Any) -> Iterator[LocalCluster]:
    """Start a head and connect to it. Everything that was started ends with the context."""
    before = dict(os.environ)
    with tempfile.TemporaryDirectory(prefix="isl", dir="/tmp", ignore_cleanup_errors=True) as home:
        # A head probes cloud metadata addresses unless its HOME has this file.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        os.environ.update(ENVIRONMENT, HOME=home, RAY_TMPDIR=home)
        Path(home, "ray").mkdir()  # the head notes its address there
        import ray
        from ray._private import ray_constants
        from ray.cluster_utils import Cluster

        ray_constants.ENABLE_RAY_CLUSTER = False  # in case Ray was imported earlier
        head = {
            "num_cpus": 0,
            "resources": {"TPU": 0},
            "include_dashboard": False,
            "include_log_monitor": False,
            "no_monitor": True,
            "temp_dir": home,
        }
        cluster = Cluster(
            True, head_node_args={**head, "_system_config": _HEALTH_CHECKS | system_config}
        )
        try:
            ray.init(address=cluster.address, logging_level="ERROR", log_to_driver=False)
            yield LocalCluster(cluster)
        finally:
            ray.shutdown()
            cluster.shutdown()
            os.environ.clear()
            os.environ.update(before)
