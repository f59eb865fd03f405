"""What a run tells those who follow it."""

import contextlib
import dataclasses
from dataclasses import dataclass
from typing import Any

from scipy.optimize import OptimizeResult

from islands.archipelago.loop import Progress
from islands.archipelago.setup import Setup
from islands.problems.objective import Objective


@dataclass(frozen=True)
class Run:
    """What is about to be run."""

    objective: Objective
    setup: Setup
    executor: str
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
    def title(self) -> str:
        """A one-line name."""
        setup, problem = self.setup, self.objective.problem
        number = (
            f" F{problem.parameters['function']}"
            if problem and "function" in problem.parameters
            else ""
        )
        sizes = f"dim={self._variables} K={setup.n_islands} nu={setup.island_size}"
        return f"{self.objective.name}{number} {sizes}"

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
            "method": "auto" if setup.auto else ",".join(method.name for method in methods),
            "migration": setup.migration.kind,
            "seed": setup.seed,
            "executor": self.executor,
            "device": setup.device,
            "on_error": "skip" if objective.skips_errors else "raise",
            "eval_timeout": objective.timeout,
            "dtype": objective.box.dtype.name,
            "problem.bounds": list(pairs[0]) if len(set(pairs)) == 1 else list(map(list, pairs)),
            **dataclasses.asdict(setup.limits.signed(objective.sign)),
            "maximize": objective.sign < 0,
            "n_constraints": objective.n_constraints,
        }
        if objective.space:
            parameters["problem.bounds"] = objective.space.description()["variables"]
        problem = objective.problem
        groups = {
            "problem": problem.parameters if problem else {"batch": objective.batch},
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
