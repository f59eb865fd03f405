"""A method for one objective, on weighted combinations of several.

In an *episode*, a few runs of the method go side by side, each with its own weights. The first
episode has a run for each objective alone. Weights apply to objectives that are scaled by the
front's extent when the episode begins, so no unit matters.
"""

import copy
import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands import _pareto
from islands._checks import SettingError, settle, whole
from islands._ranking import CLIFF
from islands.methods.base import WORST, Cohort, Method, Trace, at_rest, scored_width
from islands.methods.modelling import Modelling, Workbench
from islands.methods.modelling.log import Array
from islands.methods.trade_off.filling import FrontFilling

_NO_TRACE = Trace(np.empty(0), 0)
_LEAST_WEIGHT = 1e-4  # so that a run on one objective does not end at a dominated point
# A later episode has from 4 to 16 runs: as many as take this share of the island's budget.
_RUNS, _EPISODES_SHARE = (4, 16), 0.6
_GENERATIONS = 60, 12  # of a run with a population: at least, and for each variable
_LEAST_RUNS_IN_BUDGET, _ALWAYS_AFFORDABLE = 25, 150  # the latter is in generations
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
            data = b"".join(run.tobytes() for run in cache["runs"].export())
            state["runs"] = np.frombuffer(data, np.uint8)

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        state = bench.state
        if not bench.log.objectives.size:  # as when kernels are compiled ahead of the search
            self._create(bench, np.zeros(1), self._inner.default_size(bench.dim))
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

    def _create(self, bench: Workbench, keys: NDArray[Any], size: int) -> Cohort:
        """An island for each run."""
        length, inner = bench.state.get("length", size), self._inner
        context = dataclasses.replace(
            bench.context,
            ids=np.arange(len(keys)),
            rows=np.arange(len(keys)),
            keys=keys.astype(np.uint64),
            size=size,
            n_islands=len(keys),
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
        runs = bench.cache["runs"] = self._create(bench, state["keys"], state["size"])
        stored = np.frombuffer(state["runs"].tobytes(), runs.export()[0].dtype)
        runs.restore(list(stored.copy()[:, None]))

    def _ask(self, bench: Workbench) -> bool:
        """Say if the episode has more points."""
        state = bench.state
        points, state["counts"] = bench.cache["runs"].ask(
            np.full(len(state["keys"]), state["length"])
        )
        state["asked"], state["first"] = points.astype(np.float64), bench.evaluations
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
        runs = bench.cache["runs"]
        runs.tell(_combined(scores, state, owners), counts, _NO_TRACE)
        for n in range(len(counts) if self._inner.learns_from_others else 0):
            others = owners != n
            runs.show(n, np.column_stack([_combined(scores[others], state, n), asked[others]]))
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
        state["length"] = self.length or size * self._generations(bench)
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
        bench.cache["runs"] = self._create(bench, state["keys"], size)
        self._seed_runs(bench)

    def _seed_runs(self, bench: Workbench) -> None:
        """A model is shown the best points known. Half of other runs start from the very best."""
        runs, is_model = bench.cache["runs"], self._inner.learns_from_others
        points, count = bench.to_box(bench.log.points), len(bench.state["keys"])
        sources, starts = np.full((count, 2), -1), np.empty((count, 2, scored_width(bench.dim)))
        for n in range(count):
            values = _combined(bench.log.objectives, bench.state, n)
            best = values.argsort(kind="stable")[:_MOST_SHOWN]
            scored = np.column_stack([values[best], points[best]])
            starts[n] = scored[0]
            if is_model:
                runs.show(n, scored[::-1])
            if values[best[0]] < np.inf and (is_model or bench.rng.random() < 0.5):
                sources[n, WORST] = 0
        runs.summarise()
        runs.admit(sources, at_rest(starts))

    def _generations(self, bench: Workbench) -> int:
        """Those of a run with a population, which must leave the budget enough for other runs."""
        size = self._inner.default_size(bench.dim)
        affordable = (bench.context.budget or math.inf) / (_LEAST_RUNS_IN_BUDGET * size)
        wanted = max(_GENERATIONS[0], _GENERATIONS[1] * bench.dim)
        return int(min(wanted, max(affordable, _ALWAYS_AFFORDABLE)))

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
