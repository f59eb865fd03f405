"""The choice of executor, checked against the machine before anything starts."""

from contextlib import AbstractContextManager

from islands._checks import choice, whole
from islands.archipelago.setup import Setup
from islands.problems.objective import Objective
from islands.runtime import local, machine
from islands.runtime.driver import Loop

MAX_WORKERS = 10_000


class Placement:
    """Where a run will take place. Creating one refuses a run that cannot fit or travel."""

    def __init__(
        self, objective: Objective, setup: Setup, executor: str, workers: int | None, baseline: bool
    ) -> None:
        self._objective, self._setup = objective, setup
        self.executor = choice("executor", executor, ("local", "ray"))
        if workers == -1:
            workers = None if executor == "ray" else machine.usable_cpus()
        self._workers = None if workers is None else whole("workers", workers, 1, MAX_WORKERS)
        self._state_bytes, result_bytes = machine.memory_needed(setup, objective.box)
        state_is_here, actors = True, 0
        if executor == "ray":
            from islands.runtime.ray import cluster, shipping

            self._parcel = shipping.Parcel.pack(objective)
            state_is_here = baseline or cluster.is_embedded()
            if cluster.is_embedded():
                actors = min(self._workers or machine.usable_cpus(), setup.n_islands)
        needed = result_bytes + state_is_here * self._state_bytes
        machine.require_memory(needed, setup, actors=actors)

    def launch(self) -> AbstractContextManager[tuple[Loop, int]]:
        """Start the workers. The context gives the season loop and the number of workers."""
        if self.executor == "local":
            return local.launch(self._objective, self._setup, self._workers)
        from islands.runtime.ray.launch import launch

        return launch(self._parcel, self._setup, self._workers, self._state_bytes)
