"""What all modelling methods share: the population, the first points and the batches.

A method is shown nothing as it comes. It reads the log when it next proposes, and so it does not
matter whose evaluations those are, nor whether some of its own are late.
"""

import contextlib
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands._checks import SettingError
from islands._ranking import CLIFF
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
from islands.methods.modelling.workbench import Workbench
from islands.methods.stepwise import IslandState, Stepwise, StepwiseCohort

_GROWTH = 25  # of a batch, in points, for each further `singly_up_to` evaluations


class Modelling(Stepwise):
    """A subclass has only to :meth:`suggest`. Its population is the best points it has seen."""

    default_islands: ClassVar[int] = 1
    takes_width: ClassVar[bool] = True
    takes_proxies: ClassVar[bool] = True
    runs_asynchronously: ClassVar[bool] = True
    #: Whether it multiplies or factors matrices, which must then be done on one thread.
    uses_blas: ClassVar[bool] = True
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
        island.state["own_best"] = np.fmin(island.state["own_best"], np.fmin.reduce(values))
        rivals = np.flatnonzero(~(values >= island.values.max()))
        if len(rivals):
            points = np.concatenate([island.points, points.take(rivals, axis=0)])
            values = np.concatenate([island.values, values[rivals]])
            best = values.argsort(kind="stable")[: island.size]
            island.points, island.values = points[best], values[best]

    @override
    def receive(self, island: IslandState, slot: int, point: Array, value: float) -> None:
        super().receive(island, slot, point, value)
        if value < island.state["own_best"] and not value >= island.state["migrant"][SCORE]:
            island.state["migrant"] = np.append(value, point)


class _Islands(StepwiseCohort):
    _method: Modelling
    takes_details = True

    def __init__(self, method: Modelling, context: CohortContext) -> None:
        self._benches: dict[int, Workbench] = {}
        super().__init__(method, context)

    @override
    def export(self) -> list[State]:
        for bench in self._benches.values():
            bench.save()
            self._method.store(bench.cache, bench.state)
        return super().export()

    @override
    def restore(self, states: list[State]) -> None:
        super().restore(states)
        self._benches = {each.number: Workbench(each, self._context) for each in self.islands}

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
        self._benches[self.islands[row].number].note(details)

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
        bench, state = self._benches[island.number], island.state
        bench.begin_batch()
        if not (island.generation or len(state["unsent"])):
            return bench.to_box(bench.scattered(island.size))
        if len(unsent := state["unsent"]):
            count = state["width"] or len(unsent)
            state["unsent"], more = unsent[count:], bench.scattered(max(count - len(unsent), 0))
            return np.concatenate([unsent[:count], bench.to_box(more)])
        count = state["width"] or self._method.batch_length(bench)
        threads = blas.one_thread() if self._method.uses_blas else contextlib.nullcontext()
        with threads, np.errstate(all="ignore"):
            points = self._method.suggest(bench, count)
        if not np.isfinite(points).all():
            points = points[np.isfinite(points).all(axis=1)]
        points = points[: count or None]
        count = count or len(points) or island.size
        state["new"] = 0
        if len(points) < count:
            points = np.concatenate([points, bench.scattered(count - len(points))])
        return bench.to_box(points)

    def _begin(self, island: IslandState) -> None:
        dim, self._benches[island.number] = self._context.box.dim, Workbench(island, self._context)
        island.state.update(
            new=0,
            unsent=np.empty((0, dim)),  # of its first points
            is_divided=False,
            width=0 if self._context.has_gaps else self._context.width,
            own_best=np.inf,
            migrant=np.full(scored_width(dim), np.nan),
            recent=np.full((self._context.shared, scored_width(dim)), np.nan),
        )
