"""Independent jobs, spread over local processes."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any

import cloudpickle

from islands.runtime.backends.forker import Forker, described
from islands.runtime.machine import usable_cpus
from islands.runtime.transport.errors import ConnectionLostError
from islands.runtime.transport.payload import Payload
from islands.runtime.transport.rpc import RpcClient


class _Jobs:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def run(self, item: bytes) -> Any:
        return self._function(cloudpickle.loads(item))


def spread(
    function: Callable[[Any], Any], items: Sequence[Any], count: int
) -> Iterator[tuple[int, Any]]:
    """Each item's index and ``function(item)``, as they finish on ``count`` processes."""
    waiting = enumerate(items)
    running: dict[futures.Future[Any], tuple[int, int, RpcClient[_Jobs]]] = {}

    def start_next(pid: int, client: RpcClient[_Jobs]) -> None:
        for index, item in itertools.islice(waiting, 1):
            running[client.submit(_Jobs.run, cloudpickle.dumps(item))] = index, pid, client

    with contextlib.ExitStack() as stack:
        forker = Forker(Payload.for_jobs(function), max(1, usable_cpus() // count))
        stack.callback(forker.close)
        for _ in range(count):
            pid, connection = forker.fork(_Jobs)
            client: RpcClient[_Jobs] = RpcClient.over(connection)
            stack.callback(client.close)
            start_next(pid, client)
        while running:
            for done in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                index, pid, client = running.pop(done)
                if isinstance(done.exception(), ConnectionLostError):
                    status = described(forker.exit_status(pid))
                    raise RuntimeError(f"job {index} ended its process ({status})")
                start_next(pid, client)
                yield index, done.result()
