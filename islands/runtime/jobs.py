"""Independent jobs, on either executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from islands._checks import choice, whole
from islands._session import running, shared
from islands.runtime import machine
from islands.runtime.ray import cluster
from islands.runtime.staffing import MAX_WORKERS


def spread(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    executor: str,
    workers: int | None = None,
    gpus_each: float = 0.0,
) -> Iterator[tuple[int, Any]]:
    """Each item's place and ``function(item)``, in any order. A session must be open."""
    if workers == -1:
        workers = None if executor == "ray" else machine.usable_cpus()
    if workers is not None:
        workers = whole("workers", workers, 1, MAX_WORKERS)
    if choice("executor", executor, ("local", "ray")) == "ray":
        shared("ray", cluster.connect)
        if coordinator := running("coordinator"):  # its spare actors hold the CPUs
            coordinator.close()
        from islands.runtime.ray import tasks

        yield from tasks.spread(function, items, workers, gpus_each)
    elif (workers or 1) == 1:
        yield from enumerate(map(function, items))
    else:
        threads = ThreadPoolExecutor(workers)
        try:
            yield from enumerate(threads.map(function, items))
        finally:
            threads.shutdown(cancel_futures=True)
