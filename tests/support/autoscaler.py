"""Ray's fake autoscaling cluster, whose nodes are processes on this machine.

Ray's own helper for it would end every Ray process on the machine, so this starts the head itself.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from tests.support.processes import OFFLINE, private_home, wait_until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _config(address, most_nodes):
    node = {"resources": {"CPU": 1, "TPU": 0, "object_store_memory": 10**8}, "node_config": {}}
    lists = "cluster_synced_files initialization_commands setup_commands head_setup_commands"
    lists += " worker_setup_commands head_start_ray_commands worker_start_ray_commands"
    return {
        "cluster_name": "fake",
        "max_workers": most_nodes,
        "provider": {
            "type": "fake_multinode",
            "gcs_address": address,
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
        },
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "worker": {**node, "min_workers": 0, "max_workers": most_nodes},
        },
        "head_node_type": "ray.head.default",
        "upscaling_speed": 10,
        "idle_timeout_minutes": 0.1,
        "auth": {},
        "docker": {},
        "file_mounts": {},
        **{name: [] for name in lists.split()},
    }


@contextlib.contextmanager
def autoscaling_cluster(most_nodes):
    """A head without CPUs. Gives the environment for its drivers, and its ray:// address."""
    with tempfile.TemporaryDirectory(prefix="isl", dir="/tmp", ignore_cleanup_errors=True) as home:
        port, client_port = free_port(), free_port()
        Path(home, "config").write_text(json.dumps(_config(f"127.0.0.1:{port}", most_nodes)))
        env = {**os.environ, **OFFLINE, "HOME": private_home(Path(home)), "RAY_TMPDIR": home}
        env |= {"RAY_AUTH_MODE": "disabled"}
        words = [sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block"]
        words += ["--num-cpus=0", '--resources={"TPU": 0}', "--include-dashboard=false"]
        words += [f"--port={port}", f"--ray-client-server-port={client_port}"]
        words += [f"--autoscaling-config={home}/config", "--dashboard-agent-listen-port=0"]
        fake = {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
        with subprocess.Popen(words, env=env | fake, cwd=home) as head:
            try:
                wait_until(lambda: is_listening(client_port))
                yield env | {"RAY_ADDRESS": f"127.0.0.1:{port}"}, f"ray://127.0.0.1:{client_port}"
            finally:
                family = psutil.Process(head.pid).children(recursive=True)
                head.kill()
                for process in family:
                    with contextlib.suppress(psutil.Error):
                        process.kill()
