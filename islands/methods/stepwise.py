"""Methods written for one island in plain NumPy: MEC, HMEC, and a user's own."""

import functools
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands.methods import bookkeeping
from islands.methods.base import (
    POINT,
    SCORE,
    Cohort,
    CohortContext,
    Counts,
    Method,
    State,
    Trace,
    migrant_width,
    scored_width,
)
from islands.problems.box import Box

Array = NDArray[np.float64]


class IslandState:
    """One island, as its method sees it.

    The method keeps all that changes in ``points``, ``values`` and ``state``, and draws random
    numbers from ``rng`` alone. Budgets, checkpoints, recovery and every executor then work.

    Attributes:
        points: The population, as (individual, dim). Migrants leave from it and arrive in it.
        values: Its values; lower is better and NaN is last. They are only to be compared: an
            infeasible point's is above every feasible one's.
        state: The method's other arrays and numbers, by name.
        proxies: With proxy migration, two rows of (value, *point); NaN until they are known.
        lower: The lower bounds.
        upper: The upper bounds.
        size: The island's size.
        number: The island's number in the archipelago.
        n_islands: The number of islands that the run began with.
        share: The island's index among those of them that have its method, and their number.
        generation: The batches that have been evaluated.
        evaluations: The points that have been evaluated.
        horizon: The iterations that the run was first given, if that is known.
        budget: The island's share of the first ``max_evals``, if there was one.
    """

    def __init__(self, context: CohortContext, row: int) -> None:
        self.lower, self.upper = (
            each.astype(np.float64) for each in (context.box.lower, context.box.upper)
        )
        self.size, self.n_islands, self.horizon = context.size, context.n_islands, context.horizon
        self.budget = context.budget
        self.number, self.key = int(context.ids[row]), int(context.keys[row])
        self.share = context.share_of_method(self.number)
        self.points: Array = np.tile(self.lower, (context.size, 1))
        self.values: Array = np.full(context.size, np.nan)
        self.state: dict[str, Any] = {}
        self.proxies = np.full((2, scored_width(context.box.dim)), np.nan)
        self.generation = self.evaluations = 0
        self._generator = np.random.Generator(np.random.Philox(key=self.key))
        self._blank, self._phase = self._generator.bit_generator.state, 0

    @property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the seed, the island and the generation alone."""
        if self._phase:  # the first draw of a call
            self._blank["state"]["counter"][2:] = self.generation, self._phase
            self._generator.bit_generator.state, self._phase = self._blank, 0
        return self._generator


class Stepwise(Method):
    """A method that proposes a batch of points for one island, and then learns their values.

    A subclass is a frozen dataclass with a ``name``. Pass an instance to ``minimize``.
    """

    def default_size(self, dim: int) -> int:
        """32."""
        return 32

    def island_bytes(self, size: int, box: Box) -> int:
        """A guess: four points for each individual."""
        return 4 * 8 * size * (box.dim + 1)

    def warm_up_size(self, size: int) -> int:
        """The real size, since a method need not work at any other."""
        return size

    def create(self, context: CohortContext) -> Cohort:
        """New islands, each with its first batch proposed."""
        return StepwiseCohort(self, context)

    @abstractmethod
    def propose(self, island: IslandState) -> Array:
        """At least one point, as (points, dim); in generation 0, at least ``island.size``.

        Points are clipped to the bounds, and the user's ``x0`` replaces some of the very first.
        """

    @abstractmethod
    def update(self, island: IslandState, points: Array, values: Array) -> None:
        """Learn the values of a whole batch. Migrants may have arrived since it was proposed."""

    def receive(self, island: IslandState, slot: int, point: Array, value: float) -> None:
        """Put a migrant in the place of individual ``slot``."""
        island.points[slot], island.values[slot] = point, value


class _Progress:
    """What the cohort keeps for one island, out of the method's sight."""

    def __init__(self, island: IslandState, box: Box) -> None:
        self.island = island
        self.batch: NDArray[Any] = np.empty((0, box.dim), box.dtype)
        self.told = np.empty(0)
        self.own_best = np.full(scored_width(box.dim), np.nan)
        self.nonfinite = 0
        self.slots = (0, 0)  # the best and the worst of the last summary


class StepwiseCohort(Cohort):
    """The islands of such a method."""

    def __init__(self, method: Stepwise, context: CohortContext) -> None:
        self._method, self._context = method, context
        self._cost = context.width or method.iteration_cost(context.size, context.box.dim)
        self._each = [
            _Progress(IslandState(context, row), context.box) for row in range(len(context.keys))
        ]
        self.islands = [each.island for each in self._each]
        for each in self._each:
            self._propose(each)
            if len(each.batch) < context.size:
                raise ValueError(
                    f"{method.name} must first propose {context.size} points, not {len(each.batch)}"
                )
            each.island.points = each.batch[: context.size].astype(np.float64)

    def proposed(self, island: IslandState) -> Array:
        """The island's next batch, before it is checked."""
        return self._method.propose(island)

    def _propose(self, each: _Progress) -> None:
        box, island = self._context.box, each.island
        island._phase = 1
        points = np.asarray(self.proposed(island), np.float64)
        if points.ndim != 2 or points.shape[1] != box.dim or not len(points):
            raise ValueError(
                f"{self._method.name} must propose (points, {box.dim}), not {points.shape}"
            )
        inside = np.fmin(np.fmax(points, island.lower), island.upper)  # NaN becomes a bound too
        each.batch, each.told = inside.astype(box.dtype, copy=False), each.told[:0]

    @override
    def ask(self, goals: Counts) -> tuple[NDArray[Any], Counts]:
        counts, parts = [], []
        for each, goal in zip(self._each, goals.tolist(), strict=True):
            left = max(0, goal - each.island.evaluations)
            if left and not len(each.batch):
                self._propose(each)
            parts.append(each.batch[len(each.told) : len(each.told) + left])
            counts.append(len(parts[-1]))
        return np.concatenate(parts), np.array(counts)

    @override
    def tell(self, values: Array, counts: Counts, trace: Trace) -> None:
        for each, count in zip(self._each, counts.tolist(), strict=True):
            own, values = values[:count], values[count:]
            if not len(own):
                continue
            self._note(each, own, trace)
            each.told = np.concatenate([each.told, own]) if len(each.told) else own
            if len(each.told) == len(each.batch):
                island, island._phase = each.island, 2
                self._method.update(island, each.batch.astype(np.float64), each.told.copy())
                island.generation += 1
                each.batch, each.told = each.batch[:0], each.told[:0]

    @override
    def evaluations(self) -> Counts:
        return np.array([each.island.evaluations for each in self._each], np.int64)

    def _note(self, each: _Progress, values: Array, trace: Trace) -> None:
        """Count ``values``, and follow the best through each iteration that they reach into."""
        island = each.island
        nonfinite, index = bookkeeping.account_from_python(
            values, each.own_best[SCORE], island.evaluations, self._cost, trace.best, trace.start
        )
        each.nonfinite += nonfinite
        island.evaluations += len(values)
        if index >= 0:
            each.own_best[SCORE] = values[index]
            each.own_best[POINT:] = each.batch[len(each.told) + index]

    @override
    def summarise(self) -> tuple[Counts, Array]:
        migrants = np.zeros((len(self._each), 2, migrant_width(self._context.box.dim)))
        for rows, each in zip(migrants, self._each, strict=True):
            # A user's method may have left arrays of another type or layout.
            population = each.island.points, each.island.values
            points, values = (np.require(a, np.float64, ["C", "W"]) for a in population)
            each.slots = bookkeeping.pack_from_python(rows, points, values)
        counts = [(each.island.evaluations, each.nonfinite) for each in self._each]
        return np.array(counts, np.int64), migrants

    @override
    def own_bests(self) -> Array:
        return np.array([each.own_best for each in self._each])

    @override
    def admit(self, sources: Counts, migrants: Array) -> None:
        for row, rank in np.argwhere(sources >= 0).tolist():
            each, arrival = (
                self._each[row],
                migrants[row, rank, : scored_width(self._context.box.dim)],
            )
            if self._context.proxies:
                each.island.proxies[rank] = arrival
            else:
                each.island._phase = 3 + rank
                self._method.receive(
                    each.island, each.slots[rank], arrival[POINT:].copy(), arrival[SCORE]
                )

    @override
    def export(self) -> list[State]:
        return list(map(_exported, self._each))

    @override
    def restore(self, states: list[State]) -> None:
        for each, (state,) in zip(self._each, states, strict=True):
            island, fields = each.island, {name: state[name].copy() for name in state.dtype.names}
            island.evaluations, island.generation, each.nonfinite = (
                int(fields.pop(name)) for name in ("evaluations", "generation", "nonfinite")
            )
            island.points, island.values = fields.pop("best_position"), fields.pop("best_value")
            each.batch, each.told = fields.pop("position"), fields.pop("told")
            island.proxies, each.own_best = fields.pop("proxies"), fields.pop("own_best")
            island.state = {
                name.removeprefix("own."): value if value.ndim else value.item()
                for name, value in fields.items()
            }


@functools.lru_cache(maxsize=256)
def _state_type(fields: tuple[tuple[str, np.dtype, tuple[int, ...]], ...]) -> np.dtype:
    return np.dtype(list(fields))


def _exported(each: _Progress) -> State:
    island = each.island
    fields = {
        "evaluations": island.evaluations,
        "generation": island.generation,
        "nonfinite": each.nonfinite,
        "best_position": island.points,
        "best_value": island.values,
        "position": each.batch,
        "told": each.told,
        "proxies": island.proxies,
        "own_best": each.own_best,
        **{f"own.{name}": value for name, value in island.state.items()},
    }
    arrays = {name: np.asarray(value) for name, value in fields.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in "biuf":
            raise TypeError(f"island.state[{name[4:]!r}] must be a number or an array of numbers")
    state = np.empty(1, _state_type(tuple((name, a.dtype, a.shape) for name, a in arrays.items())))
    for name, array in arrays.items():
        state[name] = array
    return state
