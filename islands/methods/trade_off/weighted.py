"""A method for one objective, on weighted combinations of several.

In an *episode*, a few runs of the method go side by side, each with its own weights. The first
episode has a run for each objective alone. Weights apply to objectives that are scaled by the
front's extent when the episode begins, so no unit matters.
"""

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from islands import _pareto
from islands._checks import SettingError, settle, whole
from islands._ranking import CLIFF
from islands.methods.base import WORST, Cohort, Method, Trace, at_rest
from islands.methods.modelling import Modelling, Workbench
from islands.methods.modelling.log import Array
from islands.methods.trade_off.filling import FrontFilling

_NO_TRACE = Trace(np.empty(0), 0)
_LEAST_WEIGHT = 1e-4  # so that a run on one objective does not end at a dominated point
# A later episode has from 4 to 16 runs: as many as take this share of the island's budget.
_RUNS, _EPISODES_SHARE = (4, 16), 0.6
_GENERATIONS = 60, 12  # of a run with a population: at least, and for each variable
_MOST_KEPT, _MOST_SHOWN = 2_000, 150


@dataclass(frozen=True, kw_only=True)
class Weighted(Modelling):
    """Runs of ``method``, each on a weighted sum or a weighted maximum of the objectives.

    Attributes:
        method: The name of a compiled method, or ``"pso"``.
        length: The evaluations of a run. By default they grow with each episode, as do populations.
    """

    name: ClassVar[str] = "weighted"
    trades_off: ClassVar[bool] = True
    uses_blas: ClassVar[bool] = False
    most_variables: ClassVar[int] = 10_000

    method: str = "cmaes"
    length: int | None = None

    def __post_init__(self) -> None:
        inner = self._inner if isinstance(self.method, str) else None
        if not getattr(inner, "runs_asynchronously", False) or isinstance(inner, Modelling):
            raise SettingError(
                f"method {self.method!r} does not take several objectives; 'auto', 'nsga2', "
                "'cmaes', 'lshade' and 'pso' are among those that do"
            )
        if self.length is not None:
            settle(self, length=whole("length", self.length, 1))

    @property
    def _inner(self) -> Any:
        from islands import methods  # which lists this one too

        return methods.resolve(self.method)

    @override
    def check(self, size: int, dim: int, horizon: int | None) -> None:
        self._inner.check(self._inner.default_size(dim), dim, 1)

    @override
    def batch_length(self, bench: Workbench) -> int:
        return 0

    @override
    def store(self, cache: dict[str, Any], state: dict[str, Any]) -> None:
        if "runs" in cache:
            data = b"".join(run.export()[0].tobytes() for run in cache["runs"])
            state["runs"] = np.frombuffer(data, np.uint8)

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        state = bench.state
        if not bench.log.objectives.size:  # as when kernels are compiled ahead of the search
            self._create(bench, 0, self._inner.default_size(bench.dim))
            return np.empty((0, bench.dim))
        if "keys" in state and "runs" not in bench.cache:
            self._restore(bench)
        if not len(state.get("waiting", ())):
            if "keys" in state:
                self._tell(bench)
            if "keys" not in state or not self._ask(bench):
                self._begin_episode(bench)
                self._ask(bench)
        points = state["waiting"][: count or None]
        state["waiting"] = state["waiting"][len(points) :]
        if len(points) < count:  # the runs cannot go on before they have these values
            spare = copy.copy(bench)
            spare.state = dict(state, first=0)
            points = np.concatenate([points, FrontFilling().suggest(spare, count - len(points))])
        return np.asarray(points)

    def _create(self, bench: Workbench, key: int, size: int) -> Cohort:
        length, inner = bench.state.get("length", size), self._inner
        first = np.zeros(1, np.int64)
        context = dataclasses.replace(
            bench.context,
            ids=first,
            rows=first,
            keys=np.array([key], np.uint64),
            size=size,
            n_islands=1,
            horizon=max(1, length // size),
            proxies=False,
            budget=length,
            share_of_method=lambda number: (0, 1),
            width=0,
            shared=0,
            has_gaps=False,
        )
        cohort: Cohort = inner.create(context)
        return cohort

    def _restore(self, bench: Workbench) -> None:
        state = bench.state
        runs = [self._create(bench, key, state["size"]) for key in state["keys"].tolist()]
        for run, data in zip(runs, np.split(state["runs"], len(runs)), strict=True):
            run.restore([np.frombuffer(data.tobytes(), run.export()[0].dtype).copy()])
        bench.cache["runs"] = runs

    def _ask(self, bench: Workbench) -> bool:
        """Say if the episode has more points."""
        state, goal = bench.state, np.array([bench.state["length"]])
        batches = [run.ask(goal)[0] for run in bench.cache["runs"]]
        state["counts"], state["first"] = np.array(list(map(len, batches))), bench.evaluations
        state["asked"] = np.concatenate(batches).astype(np.float64)
        state["waiting"] = bench.to_unit(state["asked"])
        return bool(len(state["waiting"]))

    def _tell(self, bench: Workbench) -> None:
        """A value that has not come is NaN. A run that fits a model sees the others' points too."""
        state, log = bench.state, bench.log
        asked, counts = state["asked"], state["counts"]
        scores = np.full((len(asked), log.objectives.shape[1]), np.nan)
        due = np.flatnonzero(log.numbers >= state["first"])
        rows = (log.numbers[due] - state["first"]).astype(int)
        scores[rows[rows < len(asked)]] = log.objectives[due[rows < len(asked)]]
        owners = np.arange(len(counts)).repeat(counts)
        own, ends = _combined(scores, state, owners), counts.cumsum().tolist()
        for n, run in enumerate(bench.cache["runs"]):
            run.tell(own[ends[n - 1] if n else 0 : ends[n]], counts[n : n + 1], _NO_TRACE)
        for n, run in enumerate(bench.cache["runs"] if self._inner.learns_from_others else ()):
            _show(run, _combined(scores[owners != n], state, n), asked[owners != n])
        if len(log) > _MOST_KEPT:
            front = _pareto.undominated(log.objectives)
            front = front[_pareto.thinned(log.objectives[front], _MOST_KEPT // 8)]
            bench.keep(np.append(front, log.scores.argsort(kind="stable")[0]))

    def _begin_episode(self, bench: Workbench) -> None:
        state, log, rng, inner = bench.state, bench.log, bench.rng, self._inner
        episode = state["episode"] = state.get("episode", -1) + 1
        count, front = log.objectives.shape[1], _pareto.undominated(log.objectives)
        known = log.objectives[front if len(front) > count else _pareto.is_valid(log.objectives)]
        known = known if len(known) else np.zeros((1, count))
        state["ideal"], extents = known.min(axis=0), np.ptp(known, axis=0)
        state["extents"] = np.where(extents > 0, extents, 1.0)
        state["size"] = size = self._size(inner, bench.dim, episode)
        state["length"] = self.length or size * max(_GENERATIONS[0], _GENERATIONS[1] * bench.dim)
        fitting = int(_EPISODES_SHARE * (bench.context.budget or 0) / state["length"])
        runs = min(max(_RUNS[0], fitting * (not self.length)), _RUNS[1])
        weights = rng.dirichlet(np.ones(count), runs)
        if episode == 0:
            weights = np.vstack([np.eye(count), np.ones(count)])
        elif count == 2:
            shares = (np.arange(runs) + rng.random(runs)) / runs
            weights = np.column_stack([shares, 1 - shares])
        state["weights"] = np.maximum(weights, _LEAST_WEIGHT)
        # A sum is smooth, as a model needs, but only a maximum reaches where a front bends inwards.
        state["by_maximum"] = (
            (rng.random(len(weights)) < 0.5) & (episode > 0) & (not inner.learns_from_others)
        )
        state["keys"] = rng.integers(2**63, size=len(weights))
        bench.cache["runs"] = [self._create(bench, key, size) for key in state["keys"].tolist()]
        points = bench.to_box(log.points)
        for n, run in enumerate(bench.cache["runs"]):
            values = _combined(log.objectives, state, n)
            best = values.argsort(kind="stable")[:_MOST_SHOWN]
            if inner.learns_from_others:
                _show(run, values[best[::-1]], points[best[::-1]])
            if values[best[0]] < np.inf and (inner.learns_from_others or rng.random() < 0.5):
                sources, scored = np.full((1, 2), -1), np.append(values[best[0]], points[best[0]])
                sources[0, WORST] = 0
                run.summarise()
                run.admit(sources, at_rest(np.array([[scored, scored]])))

    def _size(self, inner: Method, dim: int, episode: int) -> int:
        if inner.learns_from_others:
            return 2
        return int(inner.default_size(dim) * (1 if self.length else min(1.5**episode, 30)))


def _combined(scores: Array, state: dict[str, Any], runs: Any) -> Array:
    """A score for each row, by one run's weights or its own run's. An infeasible point's stays."""
    scores = np.asfortranarray(scores)  # which is quicker to reduce
    terms = (scores - state["ideal"]) / state["extents"] + 0.05
    terms *= state["weights"].take(runs, axis=0)
    worst, sums = scores.max(axis=1), terms.sum(axis=1)
    combined = np.where(state["by_maximum"][runs], terms.max(axis=1) + 0.02 * sums, sums)
    return np.where(worst < CLIFF, combined, worst)


def _show(run: Cohort, values: Array, points: Array) -> None:
    run.learn(np.column_stack([np.full(len(values), -1.0), values, points]))
