"""Independent jobs, spread over Ray."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle
import ray

from islands._checks import SettingError
from islands.runtime.transport.errors import pickled_outcome, unpickled
from islands.runtime.transport.payload import Payload

# A job whose worker is lost is run again, this many times at most.
_RETRIES = 3


def _job(payload: Payload, item: bytes) -> bytes:
    return pickled_outcome(lambda: payload.unpack()(cloudpickle.loads(item)))


def spread(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    workers: int | None,
    gpus_each: float = 0.0,
) -> Iterator[tuple[int, Any]]:
    """Each item's place and ``function(item)``, as they finish. Ray must be connected."""
    payload = ray.put(Payload.for_jobs(function))
    has = ray.cluster_resources()
    if not has.get("CPU") or (gpus_each and not has.get("GPU")):
        raise SettingError(f"a job needs a CPU{' and a GPU' * bool(gpus_each)}, but Ray has {has}")
    task = ray.remote(num_cpus=1, num_gpus=gpus_each, max_retries=_RETRIES)(_job)
    waiting = enumerate(items)
    running: dict[Any, int] = {}
    try:
        while True:
            room = (workers or 2 * int(ray.cluster_resources().get("CPU", 1)) + 1) - len(running)
            for place, item in itertools.islice(waiting, max(0, room)):
                running[task.remote(payload, cloudpickle.dumps(item))] = place
            if not running:
                return
            (done,), _ = ray.wait(list(running))
            yield running.pop(done), unpickled(ray.get(done))
    finally:
        for call in running:
            ray.cancel(call, force=True)
