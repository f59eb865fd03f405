"""What one worker, a thread or an actor, holds during a run."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from islands.archipelago.legs import Island, Order, Report, Rows
from islands.archipelago.setup import Setup
from islands.kernels.cuda.gpu import Gpu
from islands.problems.objective import Objective
from islands.problems.scorer import Findings, Points, Scorer, Scoring
from islands.runtime.host import Host
from islands.runtime.sharing import Helper, SharedScoring


class Workshop:
    """Hosts groups of islands, each under a number, or scores points for another worker's.

    ``gpu`` is the number of the device for GPU islands. ``connect`` turns the address of a helper
    into a line to it.
    """

    def __init__(
        self,
        objective: Objective,
        setup: Setup,
        gpu: int | None = None,
        connect: Callable[[Any], Helper] = lambda helper: helper,
    ) -> None:
        self._objective, self._setup, self._connect = objective, setup, connect
        self._gpu = None if gpu is None else Gpu(gpu)
        self._hosts: dict[int, Host] = {}
        self._scorers: dict[tuple[bool, bool], Scoring] = {}
        self._shared: SharedScoring | None = None
        self._guarded = objective.timeout is not None

    def warm_up(self) -> None:
        """Compile what the run needs, or load it from disk, without calling the objective."""
        kinds = [kind for kind in self._setup.kinds if not kind.cuda]
        if kinds:
            smaller = tuple(
                dataclasses.replace(k, size=k.method.warm_up_size(k.size)) for k in kinds
            )
            setup = dataclasses.replace(self._setup, kinds=smaller, n_islands=len(kinds))
            objective = dataclasses.replace(self._objective, guesses=self._objective.guesses[:0])
            rows = np.arange(len(kinds))
            Host(objective, setup, list(map(Island, rows.tolist())), rows, self.scoring).warm_up()
            if objective.problem:
                objective.problem(objective.box.lower[None][:0])

    def load(
        self, unit: int, islands: list[Island], rows: Rows, helpers: list[Any], guarded: bool
    ) -> Report:
        """Host ``islands``. ``guarded`` moves evaluations to a process that may be lost."""
        self._guarded |= guarded
        if helpers:
            self._shared = SharedScoring(self._own_scoring, list(map(self._connect, helpers)))
        may_fuse = not self._guarded or self._objective.problem is not None
        host = Host(self._objective, self._setup, islands, rows, self.scoring, self._gpu, may_fuse)
        self._hosts[unit] = host
        return host.report()

    def host(self, unit: int) -> Host:
        """The group that was loaded as ``unit``."""
        return self._hosts[unit]

    def work(self, unit: int, seconds: float, order: Order | None) -> Report:
        """See :meth:`Host.work`."""
        return self._hosts[unit].work(seconds, order)

    def export(self, unit: int) -> tuple[Report, list[Island]]:
        """See :meth:`Host.export`."""
        return self._hosts[unit].export()

    def clear(self) -> None:
        """Let go of all islands and helpers."""
        self._hosts.clear()
        if self._shared:
            self._shared.close()
        self._shared = None

    def score(self, points: Points, guarded: bool) -> Findings:
        """As a helper: the scores of all ``points``."""
        self._guarded |= guarded
        found = Findings()
        self._own_scoring()[0].score(points, [len(points)], math.inf, found)
        return found

    def scoring(self, gpu: Gpu | None) -> Scoring:
        """What scores the points of islands on ``gpu``, or on the CPU."""
        return self._own_scoring(gpu)[0] if gpu or not self._shared else self._shared

    def _own_scoring(self, gpu: Gpu | None = None) -> tuple[Scoring, bool]:
        key = gpu is not None, self._guarded and gpu is None
        if key not in self._scorers:
            from islands.runtime.guard import Guard  # it needs cloudpickle

            self._scorers[key] = Guard(self._objective) if key[1] else Scorer(self._objective, gpu)
        return self._scorers[key], key[1]

    def close(self) -> None:
        """End the run."""
        self.clear()
        with contextlib.ExitStack() as stack:
            while self._scorers:
                stack.callback(self._scorers.popitem()[1].close)
