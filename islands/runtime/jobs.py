"""Independent jobs, on any executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from islands._session import running
from islands.runtime import machine
from islands.runtime.backends.ray import cluster
from islands.runtime.deployment import Workers
from islands.runtime.transport.errors import original_errors


def spread(
    function: Callable[[Any], Any], items: Sequence[Any], workers: Workers, on_gpu: bool = False
) -> Iterator[tuple[int, Any]]:
    """Each item's place and ``function(item)``, in any order. A session must be open."""
    count = workers.count or (1 if workers.executor == "local" else machine.usable_cpus())
    with original_errors():
        if workers.on_ray:
            cluster.connect(workers.runtime_env)
            if coordinator := running("coordinator"):  # its spare actors hold the CPUs
                coordinator.close()
            from islands.runtime.backends.ray import tasks

            yield from tasks.spread(function, items, workers.count, workers.resources, on_gpu)
        elif workers.executor == "processes":
            from islands.runtime.backends import process_jobs

            yield from process_jobs.spread(function, items, min(count, len(items)))
        elif count == 1:
            yield from enumerate(map(function, items))
        else:
            threads = ThreadPoolExecutor(count)
            try:
                yield from enumerate(threads.map(function, items))
            finally:
                threads.shutdown(cancel_futures=True)
