"""Independent jobs, spread over Ray."""

import itertools
import pickle
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle
import ray

from islands._checks import SettingError
from islands.runtime.backends.ray import cluster
from islands.runtime.backends.ray.site import Site, on_node
from islands.runtime.machine import set_threads
from islands.runtime.resources import Resources
from islands.runtime.scheduling.elastic import Elastic
from islands.runtime.transport.errors import RemoteError, unpickled
from islands.runtime.transport.payload import Payload

# A job whose worker is lost is tried this many times. Ray would try for ever if its memory
# monitor is the cause.
_TRIES = 3
_LOSSES = (
    ray.exceptions.WorkerCrashedError,
    ray.exceptions.OutOfMemoryError,
    ray.exceptions.NodeDiedError,
)
# So many jobs are submitted beyond those that can run.
_QUEUED = 256


def _job(payload: Payload, item: bytes, threads: int | None) -> tuple[str | None, bytes]:
    """This node's id if it cannot load the job, and the pickled outcome."""
    if threads:
        set_threads(threads)
    is_loaded = False
    try:
        function, argument = payload.unpack(), cloudpickle.loads(item)
        is_loaded = True
        return None, pickle.dumps(function(argument), pickle.HIGHEST_PROTOCOL)
    except BaseException as error:
        # An objective's factory makes its imports only once the job runs.
        is_unfit = not is_loaded or isinstance(error, ImportError)
        node = ray.get_runtime_context().get_node_id() if is_unfit else None
        return node, pickle.dumps(RemoteError.of(error))


def spread(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    workers: int | None,
    resources: Resources | None,
    gpu_share: float = 0.0,
) -> Iterator[tuple[int, Any]]:
    """Each item's index and ``function(item)``, as they finish. Ray must be connected.

    Tasks that wait for a place are what the autoscaler sees.
    """
    site = Site.of_caller(cluster.is_embedded())
    each = (resources or Resources()).with_gpu(gpu_share)
    threads = resources.threads if resources else None
    strategy = site.strategy()
    if site.callers_cpus and not (each.fit_in(site.bundles) or each.without_cpus().amounts):
        # The caller holds its group's CPUs, and only waits.
        workers = workers or max(1, int(site.callers_cpus / each["CPU"]))
        each, strategy = each.without_cpus(), on_node(site.home)
    task = ray.remote(**each.options(), max_retries=0, scheduling_strategy=strategy)(_job)
    payload, waiting = ray.put(Payload.for_jobs(function)), iter(range(len(items)))
    running: dict[Any, int] = {}
    losses: Counter[int] = Counter()
    unfit: set[str] = set()  # the nodes that cannot load the jobs

    def submit(index: int) -> None:
        elsewhere = {"ray.io/node-id": f"!in({','.join(unfit)})"}
        chosen = task.options(label_selector=elsewhere) if unfit else task
        running[chosen.remote(payload, cloudpickle.dumps(items[index]), threads)] = index

    try:
        while True:
            most = workers or each.fit_in(site.nodes()) + _QUEUED * bool(each.amounts) or 1
            for index in itertools.islice(waiting, max(0, most - len(running))):
                submit(index)
            if not running:
                return
            done = _next_done(list(running), each, site, unfit)
            index = running.pop(done)
            try:
                node, outcome = ray.get(done)
            except _LOSSES as error:
                losses[index] += 1
                if losses[index] >= _TRIES:
                    cause = str(error).strip().splitlines()[0][:300]
                    raise RuntimeError(
                        f"job {index} lost its worker {_TRIES} times: {cause}"
                    ) from None
                submit(index)
                continue
            if node and not site.group and each.fit_in(site.nodes(without={*unfit, node})):
                if node not in unfit:
                    cause = pickle.loads(outcome).summary
                    warnings.warn(f"a node cannot load the objective ({cause})", stacklevel=1)
                unfit.add(node)
                submit(index)
                continue
            with cluster.explaining_missing_files():
                value = unpickled(outcome)
            yield index, value
    finally:
        for call in running:
            ray.cancel(call, force=True)


def _next_done(calls: list[Any], each: Resources, site: Site, unfit: set[str]) -> Any:
    deadline = None
    while not (done := ray.wait(calls, timeout=1.0)[0]):
        shortage = each.shortage(site.nodes(without=unfit)) if each.amounts else None
        if shortage is None:
            deadline = None
        elif not site.can_grow or (deadline and time.monotonic() > deadline):
            raise SettingError(shortage)
        elif deadline is None:
            deadline = time.monotonic() + Elastic.wait
            warnings.warn(f"{shortage}; waiting up to {Elastic.wait:g} s for one", stacklevel=1)
    return done[0]
