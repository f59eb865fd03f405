"""What a run tells those who follow it."""

import contextlib
import dataclasses
import functools
import inspect
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands.archipelago.progress import Progress
from islands.archipelago.setup import Setup
from islands.problems.forms import PerWorker
from islands.problems.objective import Objective
from islands.reporting.store import without_password

# How much of an objective's `args` is reported.
_LISTED_ITEMS, _LISTED_DEPTH, _LISTED_CHARACTERS = 50, 3, 1000
_WORKER_NAMES = {"ray": ("Ray actor", "Ray actors"), "processes": ("process", "processes")}


def workers_label(executor: str, *counts: int) -> str:
    """Such as "2 Ray actors", or for several ``counts`` "1 to 8 threads"."""
    one, several = _WORKER_NAMES.get(executor, ("thread", "threads"))
    span = " to ".join(map(str, sorted({min(counts), max(counts)})))
    return f"{span} {one if span == '1' else several}"


@dataclass(frozen=True)
class Run:
    """What is about to be run."""

    objective: Objective
    setup: Setup
    executor: str
    keywords: dict[str, Any]  # those that are logged as they were given
    notes: dict[str, Any]  # what a listener puts here on entry is kept with the checkpoint

    @property
    def f_opt(self) -> float | None:
        """The known minimum. Only reports look at it."""
        objective, problem = self.objective, self.objective.problem
        as_published = (
            problem
            and objective.bounds is problem.box
            and not (objective.constraints or objective.integers or objective.sign < 0)
        )
        return problem.f_opt if problem and as_published else None

    @property
    def problem(self) -> str:
        """The function's name, with its number in a suite."""
        parameters = self.objective.problem.parameters if self.objective.problem else {}
        number = f" F{parameters['function']}" if "function" in parameters else ""
        return f"{self.objective.name}{number}"

    @property
    def method(self) -> str:
        """The names of the methods."""
        methods = dict.fromkeys(spec.method for spec in self.setup.specs)
        return "auto" if self.setup.auto else ",".join(method.name for method in methods)

    @property
    def title(self) -> str:
        """A one-line name."""
        setup = self.setup
        if setup.auto or setup.trade_off:  # the islands are not the user's choice
            return f"{self.problem}, {self._variables} variable{'s' * (self._variables != 1)}"
        return f"{self.problem} dim={self._variables} K={setup.n_islands} nu={setup.island_size}"

    def caption(self, result: OptimizeResult) -> str:
        """The title of a plot of this run."""
        return f"{self.title}\n{self.method} on {workers_label(self.executor, result.workers)}"

    @property
    def _variables(self) -> int:
        space = self.objective.space
        return len(space.variables) if space else self.setup.dim

    def parameters(self) -> dict[str, Any]:
        """Every setting, under its name on the command line."""
        objective, setup = self.objective, self.setup
        pairs = objective.bounds.pairs()
        methods = list(dict.fromkeys(spec.method for spec in setup.specs))
        parameters = {
            "problem": objective.name,
            "dim": self._variables,
            "K": setup.n_islands,
            "nu": setup.island_size,
            "T_mig": setup.season_length,
            "concurrency": setup.concurrency,
            "method": self.method,
            "migration": setup.migration.kind,
            "seed": setup.seed,
            "executor": self.executor,
            "device": setup.device,
            "dtype": objective.box.dtype.name,
            "problem.bounds": list(pairs[0]) if len(set(pairs)) == 1 else list(map(list, pairs)),
            **dataclasses.asdict(setup.limits.signed(objective.sign)),
            **json.loads(json.dumps(self.keywords)),  # with lists for tuples
        }
        if objective.space:
            parameters["problem.bounds"] = objective.space.description()["variables"]
        problem = objective.problem
        groups = {
            "problem": problem.parameters if problem else _own_problem(objective),
            "migration": {k: v for k, v in vars(setup.migration).items() if k != "kind"},
        }
        for number, method in enumerate(methods):
            groups["method" if len(methods) == 1 else f"method.{number}"] = {
                "name": method.name,
                **vars(method),
            }
        for group, values in groups.items():
            parameters.update({f"{group}.{name}": value for name, value in values.items()})
        return parameters


def _own_problem(objective: Objective) -> dict[str, Any]:
    fun: Any = objective.fun
    args = fun.args if isinstance(fun, PerWorker) else objective.args
    if isinstance(fun, PerWorker):
        fun = fun.factory
    while isinstance(fun, functools.partial):
        fun = fun.func
    fun = getattr(fun, "py_func", fun)  # a Numba function
    named = fun if inspect.isroutine(fun) or inspect.isclass(fun) else type(fun)
    try:
        source = inspect.getfile(inspect.unwrap(named))
    except (TypeError, OSError):  # it is built in, or a class that was typed at a prompt
        source = str(named.__module__)
    name = getattr(named, "__qualname__", objective.name)
    return {"batch": objective.batch, "objective": f"{source}:{name}", "args": _described(args)}


def _described(value: Any, depth: int = 0) -> Any:
    """``value`` as JSON can have it. What is large, or is not plain data, is only described."""
    if isinstance(value, np.generic | np.ndarray) and value.size <= _LISTED_ITEMS:
        value = value.tolist()
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str | os.PathLike):
        return without_password(str(value)[:_LISTED_CHARACTERS])
    is_small = isinstance(value, list | tuple | dict) and len(value) <= _LISTED_ITEMS
    if is_small and depth < _LISTED_DEPTH and isinstance(value, dict):
        return {str(key): _described(each, depth + 1) for key, each in value.items()}
    if is_small and depth < _LISTED_DEPTH:
        return [_described(each, depth + 1) for each in value]
    size = len(value) if isinstance(value, list | tuple | dict) else getattr(value, "shape", None)
    return f"<{type(value).__name__}{'' if size is None else f' of {size}'}>"


class Listener(contextlib.AbstractContextManager["Listener"]):
    """Follows a run from its own entry to its exit. No call may hold the run up."""

    def stage(self, name: str) -> None:
        """The run has moved on to compiling, starting, searching or timing the baseline."""

    def progressed(self, progress: Progress) -> None:
        """The search has got this far."""

    def baseline_progressed(self, progress: Progress) -> None:
        """The repeat of the search on one core has got this far."""

    def interrupted(self, result: OptimizeResult) -> None:
        """A signal has come, and the process may be killed before :meth:`finished`.

        This is called from another thread, but never during another call.
        """

    def finished(self, result: OptimizeResult) -> None:
        """The run is over."""

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        """``error`` is what ended the run, if it failed."""


class Audience(Listener):
    """Several listeners as one."""

    def __init__(self) -> None:
        self._members: list[Listener] = []
        self._stack = contextlib.ExitStack()

    def add(self, member: Listener) -> None:
        """Enter ``member``, which hears all from now on."""
        self._members.append(self._stack.enter_context(member))

    def stage(self, name: str) -> None:
        """Tell every member."""
        for member in self._members:
            member.stage(name)

    def progressed(self, progress: Progress) -> None:
        """Tell every member."""
        for member in self._members:
            member.progressed(progress)

    def baseline_progressed(self, progress: Progress) -> None:
        """Tell every member."""
        for member in self._members:
            member.baseline_progressed(progress)

    def interrupted(self, result: OptimizeResult) -> None:
        """Tell every member."""
        for member in self._members:
            member.interrupted(result)

    def finished(self, result: OptimizeResult) -> None:
        """Tell every member."""
        for member in self._members:
            member.finished(result)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self._stack.__exit__(kind, error, traceback)
