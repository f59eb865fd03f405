"""Independent jobs, spread over Ray."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle
import ray

from islands._checks import SettingError
from islands.runtime.answers import CarriedError, answered, opened
from islands.runtime.shipping import Parcel

# A job whose worker is lost is run again, this many times at most.
_RETRIES = 3


def _job(parcel: Parcel, item: bytes) -> bytes:
    return answered(lambda: parcel.unpack()(cloudpickle.loads(item)))


def spread(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    workers: int | None,
    gpus_each: float = 0.0,
) -> Iterator[tuple[int, Any]]:
    """Each item's place and ``function(item)``, as they finish. Ray must be connected."""
    try:
        parcel = ray.put(Parcel.of(cloudpickle.dumps(function)))
    except Exception as error:
        raise SettingError(
            f"the problem cannot be pickled for Ray ({error}); use islands.PerWorker(factory)"
        ) from error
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
                running[task.remote(parcel, cloudpickle.dumps(item))] = place
            if not running:
                return
            (done,), _ = ray.wait(list(running))
            yield running.pop(done), opened(ray.get(done))
    except CarriedError as carried:
        failure = carried.original()
    finally:
        for call in running:
            ray.cancel(call, force=True)
    raise failure
