"""What all modelling methods share: the log, the unit box, the population and the first points.

A method is shown nothing as it comes. It reads the log when it next proposes, and so it does not
matter whose evaluations those are, nor whether some of its own are late.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands._checks import SettingError
from islands._ranking import CLIFF, first_ranked
from islands.methods.base import (
    POINT,
    SCORE,
    Cohort,
    CohortContext,
    Counts,
    State,
    Trace,
    scored_width,
)
from islands.methods.modelling import blas
from islands.methods.modelling.log import Array, Log
from islands.methods.stepwise import IslandState, Stepwise, StepwiseCohort

_GROWTH = 25  # of a batch, in points, for each further `singly_up_to` evaluations
# Nearly all of an open range is far beyond any size that the user has in mind.
_STRETCHED_REACH = 0.15


class Workbench:
    """An island as its method sees it while it proposes. Points are in the box [0, 1].

    Attributes:
        log: What is known. The method may replace it with a part of itself.
        new: How many of the log's last rows have come since the last batch was proposed.
        state: The method's own arrays and numbers.
        cache: Objects that it can rebuild from those; see :meth:`Modelling.store`.
        evaluations: Those of the island so far, which is also the next one's number.
        is_free: The coordinates that can move.
        is_smooth: Those of them that take any real number.
        is_choice: Those of them whose values have no order.
        reaches: For each coordinate, the share of its range that a local search should look at.
        has_guesses: Whether the island's first points were the user's.
        spacings: For each coordinate, the distance between its values; 0 unless they are even.
        resolution: The smallest difference of a coordinate that the points' type can hold.
        migrant: The last point that arrived, and its score, if the island has none as good.
    """

    def __init__(self, island: IslandState, context: CohortContext, cache: dict[str, Any]) -> None:
        self.context, self.cache, self._lower = context, cache, island.lower
        self.size, self.evaluations = island.size, island.evaluations
        self.is_free = island.lower < island.upper
        self._widths = np.where(self.is_free, island.upper - island.lower, 1.0)
        self.dim, self.rng, self.state = context.box.dim, island.rng, island.state
        self.is_smooth = self.is_free & ~np.isin(np.arange(self.dim), context.discrete)
        self.is_choice = self.is_free & np.isin(np.arange(self.dim), context.choices)
        self.reaches = np.where(
            np.isin(np.arange(self.dim), context.stretched), _STRETCHED_REACH, 1.0
        )
        self.has_guesses = bool(context.guess) and island.number == 0
        self.spacings = np.where(
            np.isin(np.arange(self.dim), context.integers), 1 / self._widths, 0.0
        )
        self.resolution = float(np.finfo(context.box.dtype).eps)
        log = Log.restored(island.state, "log.")
        self.log, self.new = replace(log, points=self.to_unit(log.points)), island.state["new"]
        arrivals = np.vstack([island.state["migrant"], island.proxies])
        arrival = arrivals[first_ranked(arrivals[:, SCORE])]
        is_improving = arrival[SCORE] < island.state["own_best"]
        self.migrant = (self.to_unit(arrival[POINT:]), arrival[SCORE]) if is_improving else None

    def scattered(self, count: int) -> Array:
        """A Latin hypercube. In an open range, points are near x0, or are multiples of it."""
        strata = self.rng.permuted(np.tile(np.arange(count), (self.dim, 1)), axis=1).T
        points = (strata + self.rng.random((count, self.dim))) / max(count, 1)
        if self.context.stretched and self.context.guess and self.context.rescale:
            guess, rng = np.array(self.context.guess), self.rng
            middle = self.to_unit(guess)
            near = middle + (points - middle) * rng.uniform(0, 0.5, (count, 1))
            decades = rng.uniform(-2.5, 1, (count, 1)) + rng.normal(0, 0.4, points.shape)
            multiples = self.to_unit(self.context.rescale(guess, 10**decades))
            near = np.where(rng.random((count, 1)) < 0.3, near, multiples)
            points = np.where(self.reaches < 1, near, points)
        return np.asarray(points * self.is_free)

    def snapped(self, points: Array) -> Array:
        """The points that would be evaluated for these: within the box, and on the steps."""
        points = np.clip(points, 0, 1) * self.is_free
        if not self.context.discrete:
            return points
        return self.to_unit(self.context.snap(self.to_box(points)))

    def renewed(self, points: Array) -> Array:
        """If all variables are discrete, a point that the log has gets some of them redrawn.

        Mostly that is one, but it may be any number, so that no search stays among known points.
        """
        if self.is_smooth.any() or not self.context.has_memo:
            return points
        known = set(map(bytes, self.snapped(self.log.points)))
        is_known = np.array([bytes(point) in known for point in self.snapped(points)], bool)
        counts = is_known / self.rng.uniform(0.5 / self.dim, 1, len(points))
        ranks = self.rng.random(points.shape).argsort(axis=1)
        return np.where(ranks + 1 <= counts[:, None], self.rng.random(points.shape), points)

    def to_box(self, points: Array) -> Array:
        """In the coordinates of the search."""
        return np.asarray(self._lower + points * self._widths)

    def keep(self, rows: NDArray[Any]) -> None:
        """Forget all but these rows of the log."""
        kept = Log.restored(self.state, "log.")[rows]
        self.log = replace(kept, points=self.log.points.take(rows, axis=0))
        self.state.update(kept.saved("log."))

    def use_up_migrant(self) -> None:
        """The migrant has served as a start."""
        if self.migrant:
            self.state["own_best"] = self.migrant[1]
        self.migrant = None

    def to_unit(self, points: Array) -> Array:
        """The reverse of :meth:`to_box`."""
        return np.asarray((points - self._lower) / self._widths)


class Modelling(Stepwise):
    """A subclass has only to :meth:`suggest`. Its population is the best points it has seen."""

    default_islands: ClassVar[int] = 1
    takes_width: ClassVar[bool] = True
    takes_proxies: ClassVar[bool] = True
    runs_asynchronously: ClassVar[bool] = True
    #: Its fits would take too long with more.
    most_variables: ClassVar[int] = 100
    #: Past so many evaluations an island's batches grow with its run, which bounds its own time.
    singly_up_to: ClassVar[int] = 1_000

    @abstractmethod
    def suggest(self, bench: Workbench, count: int) -> Array:
        """Up to ``count`` points. Scattered ones fill the batch."""

    def batch_length(self, bench: Workbench) -> int:
        """The points to ask for, unless batches have a width. With 0, any number will do."""
        return max(1, (bench.evaluations - self.singly_up_to) * _GROWTH // self.singly_up_to)

    def store(self, cache: dict[str, Any], state: dict[str, Any]) -> None:
        """The island is about to be saved, so write what is in its cache into its state."""

    @override
    def default_size(self, dim: int) -> int:
        return 6

    @override
    def batch_size(self, size: int, dim: int) -> int:
        return 1

    @override
    def check(self, size: int, dim: int, horizon: int | None) -> None:
        if dim > self.most_variables:
            raise SettingError(
                f"{self.name} takes up to {self.most_variables} variables, got {dim:,}"
            )

    @override
    def create(self, context: CohortContext) -> Cohort:
        return _Islands(self, context)

    @override
    def propose(self, island: IslandState) -> Array:
        raise TypeError("a modelling method's cohort proposes for it")

    @override
    def update(self, island: IslandState, points: Array, values: Array) -> None:
        points, values = np.concatenate([island.points, points]), np.append(island.values, values)
        best = values.argsort(kind="stable")[: island.size]
        island.points, island.values = points[best], values[best]
        island.state["own_best"] = np.fmin(
            island.state["own_best"], np.fmin.reduce(values[island.size :])
        )

    @override
    def receive(self, island: IslandState, slot: int, point: Array, value: float) -> None:
        super().receive(island, slot, point, value)
        if value < island.state["own_best"] and not value >= island.state["migrant"][SCORE]:
            island.state["migrant"] = np.append(value, point)


class _Islands(StepwiseCohort):
    _method: Modelling
    takes_details = True

    def __init__(self, method: Modelling, context: CohortContext) -> None:
        self._caches: dict[int, dict[str, Any]] = {number: {} for number in context.ids.tolist()}
        super().__init__(method, context)

    @override
    def export(self) -> list[State]:
        for island in self.islands:
            self._method.store(self._caches[island.number], island.state)
        return super().export()

    @override
    def set_widths(self, widths: Counts) -> None:
        for island, width in zip(self.islands, widths.tolist(), strict=True):
            island.state["width"] = width

    @override
    def ask(self, goals: Counts) -> tuple[NDArray[Any], Counts]:
        """The first points go out in batches of the island's width, as all later ones do."""
        for each, goal in zip(self._each, goals.tolist(), strict=True):
            state = each.island.state
            if goal > 0 == each.island.evaluations and state["width"] and not state["is_divided"]:
                state.update(unsent=each.batch.astype(np.float64), is_divided=True)
                each.batch = each.batch[:0]
        return super().ask(goals)

    @override
    def observe(self, row: int, details: Log) -> None:
        state = self.islands[row].state
        state.update((Log.restored(state, "log.") + details).saved("log."))
        state["new"] += len(details)

    @override
    def learn(self, samples: Array) -> None:
        for row, index in enumerate(
            self._context.rows.tolist() if self._method.learns_from_others else ()
        ):
            scored = samples[samples[:, 0] != index, 1:]
            scores = scored[:, SCORE]
            values = np.where(scores < CLIFF, scores, np.nan)
            self.observe(row, Log.of_scores(scored[:, POINT:], scores, values))

    @override
    def recent(self) -> Array | None:
        return (
            np.array([each.state["recent"] for each in self.islands])
            if self._context.shared
            else None
        )

    @override
    def tell(self, values: Array, counts: Counts, trace: Trace) -> None:
        if self._context.shared:
            points, _ = self.ask(self.evaluations() + counts)
            rows, ends = np.arange(len(counts)).repeat(counts), counts.cumsum()
            for at, (row, value) in enumerate(zip(rows.tolist(), values.tolist(), strict=False)):
                island = self.islands[row]
                number = island.evaluations + at - (ends[row] - counts[row])
                island.state["recent"][number % self._context.shared] = np.append(value, points[at])
        super().tell(values, counts, trace)

    @override
    def proposed(self, island: IslandState) -> Array:
        if not island.state:
            self._begin(island)
        bench, state = Workbench(island, self._context, self._caches[island.number]), island.state
        if not (island.generation or len(state["unsent"])):
            return bench.to_box(bench.scattered(island.size))
        if len(unsent := state["unsent"]):
            count = state["width"] or len(unsent)
            state["unsent"], more = unsent[count:], bench.scattered(max(count - len(unsent), 0))
            return np.concatenate([unsent[:count], bench.to_box(more)])
        count = state["width"] or self._method.batch_length(bench)
        with blas.one_thread(), np.errstate(all="ignore"):
            points = self._method.suggest(bench, count)
        points = points[np.isfinite(points).all(axis=1)][: count or None]
        count = count or len(points) or island.size
        state["new"] = 0
        if len(points) < count:
            points = np.concatenate([points, bench.scattered(count - len(points))])
        return bench.to_box(points)

    def _begin(self, island: IslandState) -> None:
        dim, nothing = self._context.box.dim, np.empty(0)
        island.state.update(Log.of_scores(np.empty((0, dim)), nothing, nothing).saved("log."))
        island.state.update(
            new=0,
            unsent=np.empty((0, dim)),  # of its first points
            is_divided=False,
            width=0 if self._context.has_gaps else self._context.width,
            own_best=np.inf,
            migrant=np.full(scored_width(dim), np.nan),
            recent=np.full((self._context.shared, scored_width(dim)), np.nan),
        )
