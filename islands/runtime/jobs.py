"""Independent jobs, on any executor."""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from islands._session import running
from islands.runtime import machine
from islands.runtime.backends.ray import cluster
from islands.runtime.deployment import Workers
from islands.runtime.resources import Resources
from islands.runtime.transport.errors import original_errors

_GPU_SHARE = 0.25  # of a job whose islands are on a GPU


def spread(
    function: Callable[[Any], Any], items: Sequence[Any], workers: Workers, on_gpu: bool = False
) -> Iterator[tuple[int, Any]]:
    """Each item's index and ``function(item)``, in any order. A session must be open."""
    count = workers.count or (1 if workers.executor == "local" else machine.usable_cpus())
    with original_errors():
        if workers.on_ray:
            cluster.connect(workers.runtime_env)
            if coordinator := running("coordinator"):  # its spare actors hold the CPUs
                coordinator.close()
            from islands.runtime.backends.ray import tasks

            yield from tasks.spread(
                function, items, workers.count, workers.resources, _GPU_SHARE * on_gpu
            )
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


def spread_on_gpus(
    function: Callable[[Any], Any], items: Sequence[Any], workers: Workers
) -> Iterator[tuple[int, Any]]:
    """As :func:`spread`, for jobs of about equal length whose islands are on a GPU.

    Ray ends a process after one task with a GPU, since a process cannot change its card. So that
    the jobs need not each pay for a process and a CUDA context, each task has many of them.
    """
    if not workers.on_ray:
        yield from spread(function, items, workers)
        return
    each = (workers.resources or Resources()).with_gpu(_GPU_SHARE)
    n_workers = workers.count or each.fit_in(workers.site().nodes()) or round(1 / _GPU_SHARE)
    shares = [items[first::n_workers] for first in range(min(n_workers, len(items)))]
    for first, values in spread(functools.partial(_each, function), shares, workers, on_gpu=True):
        yield from zip(range(first, len(items), n_workers), values, strict=True)


def _each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return list(map(function, items))
