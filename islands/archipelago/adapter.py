"""The adapter between whole evaluations and the methods, which compare one score."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from typing_extensions import override

from islands._ranking import first_ranked
from islands.archipelago import samples
from islands.archipelago.archive import Front
from islands.archipelago.details import details_of
from islands.archipelago.messages import Island, Order, Rows
from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations, Proposals, Status
from islands.evaluation.searcher import Searcher
from islands.kernels.cuda.gpu import Gpu, is_device_array
from islands.methods.base import BEST, SCORE, WORST, Cohort, CohortContext, Counts, Trace, point_in
from islands.problems.objective import Objective

# Each island lists this many of its failed points. All are counted.
_LISTED_FAILURES = 100


class CohortSearcher(Searcher):
    """A cohort as a :class:`Searcher`. ``rows`` are its islands' indices in their shard.

    An island is told its scores in the order of its proposals, so the order of completion changes
    nothing. ``islands`` are without their states; their counts are kept up to date here.
    """

    def __init__(
        self,
        objective: Objective,
        cohort: Cohort,
        context: CohortContext,
        rows: Rows,
        islands: list[Island],
    ) -> None:
        self._objective = objective
        self.cohort, self.context, self.rows, self.islands = cohort, context, rows, islands
        self.unevaluated = sum(island.unevaluated for island in islands)
        self.failed = sum(island.failed for island in islands)
        self.valueless = np.array([island.valueless for island in islands])
        #: Evaluations that wait for an earlier point of their island.
        self.early: Evaluations | None = None
        self._front: Front | None = None
        self._news: list[Evaluations] = []  # that are yet to be compared with the front

    def begin(self, order: Order, trace: Trace) -> None:
        """Admit the migrants of an order for these islands, and take on its goals."""
        self.goals, self.trace, self._season = order.goals, trace, order.season
        self.forget_news()
        if order.plan is not None and order.migrants is not None:
            self.cohort.admit(order.plan, order.migrants)
        if order.samples is not None:
            self.cohort.learn(order.samples)
        if order.widths is not None:
            self.cohort.set_widths(order.widths)
        if order.outsiders is not None:
            self.admit(order.outsiders)

    def forget_news(self) -> None:
        """With several objectives, the archive has what was reported, and it is not sent again."""
        if len(self._objective.signs) > 1:
            self._front, self._news = None, []

    @override
    def ask(self, count: int, pending: Mapping[int, Proposals]) -> Proposals:
        goals = self.goals
        if pending:
            goals = np.where([island.id in pending for island in self.islands], 0, goals)
        proposals = self.proposals(*self.cohort.ask(goals))
        if self.early and proposals:
            told = set(self.early.ids())
            proposals = proposals[np.array([each not in told for each in proposals.ids()])]
        return proposals[:count] if count < len(proposals) else proposals

    def proposals(self, points: Any, counts: Counts) -> Proposals:
        """What the cohort has just asked for, with ids."""
        firsts = self.cohort.evaluations() - (counts.cumsum() - counts)
        numbers = firsts.repeat(counts) + np.arange(len(points))
        points = Gpu.download(points) if is_device_array(points) else points
        return Proposals(self.context.ids.repeat(counts), numbers, self._season, points)

    @override
    def tell(self, done: Evaluations) -> None:
        self._note_front(done)
        done, counts = self._next_in_order(done)
        if not done:
            return
        if self.cohort.takes_details:
            details, rows = details_of(self._objective, done), np.arange(len(counts)).repeat(counts)
            for row in np.flatnonzero(counts).tolist():
                self.cohort.observe(row, details[rows == row] if len(counts) > 1 else details)
        self.cohort.tell(scores.first_of(self._objective, done), counts, self.trace)
        if self._objective.returns_constraints or done["status"].any():
            self._count_mishaps(done, np.arange(len(counts)).repeat(counts))
        if self._objective.returns_more and self._objective.is_noisy:
            self.keep_samples(done, counts)

    def count(self, done: Evaluations, rows: Rows) -> None:
        """Keep the books for evaluations of the islands ``rows``, but tell the method nothing."""
        self._note_front(done)
        self._count_mishaps(done, rows)

    @override
    def emigrants(self, count: int) -> Evaluations | None:
        """Only outputs and constraints make them worth keeping. With noise they are a mean."""
        if self._news:
            news = Front.of(self._objective, Evaluations.join(self._news))
            self._front, self._news = Front.join(self._front, news), []
        if not (self._objective.returns_more and self._objective.is_noisy):
            return self._front and self._front.evaluations[:count]
        checked = self.cohort.own_bests()
        assert checked is not None
        row = first_ranked(checked[:, SCORE])
        return samples.mean_at(self._objective, self.islands[row].samples, checked[row])

    @override
    def admit(self, migrants: Evaluations) -> None:
        """The best of them replaces each island's worst, if it beats the island's best.

        With several objectives, each island is shown all those of the others.
        """
        if len(self._objective.signs) > 1:
            details = details_of(self._objective, migrants, are_own=False)
            for row, island in enumerate(self.islands):
                self.cohort.observe(row, details[migrants["island"] != island.id])
            return
        ranked, dim = scores.of(self._objective, migrants)[:, 0], self.context.box.dim
        best = first_ranked(ranked)
        counts, arrivals = self.cohort.summarise()
        arrivals = np.ascontiguousarray(arrivals[:, [BEST, BEST]])
        is_better = (counts[:, 0] > 0) & ~(arrivals[:, BEST, SCORE] <= ranked[best])
        numbers = migrants["point"][best : best + 1]
        arrivals[:, :, SCORE] = ranked[best]
        point_in(arrivals, dim)[:] = self._objective.coordinates(numbers)
        sources = np.full((len(counts), 2), -1)
        sources[is_better, WORST] = self.rows[is_better]
        self.cohort.admit(sources, arrivals)

    def _note_front(self, done: Evaluations) -> None:
        if self._objective.returns_more and not self._objective.is_noisy:
            self._news.append(done)

    def _count_mishaps(self, done: Evaluations, rows: Rows) -> None:
        if self._objective.returns_constraints and not np.isfinite(done["objectives"]).all():
            self._count_valueless(done, rows)
        if done["status"].any():
            self._count_failures(done, rows)

    def _next_in_order(self, done: Evaluations) -> tuple[Evaluations, Counts]:
        """Those of ``done`` and ``early`` that follow on from what each island has been told."""
        if self.early:
            done, self.early = Evaluations.join([self.early, done]), None
        rows, made = self.context.ids.searchsorted(done["island"]), self.cohort.evaluations()
        counts = np.bincount(rows, minlength=len(made))
        # Where each row belongs, if no island has a gap.
        indices = done["number"] + (counts.cumsum() - counts - made)[rows]
        if (indices == np.arange(len(done))).all() and (rows[:-1] <= rows[1:]).all():
            return done, counts
        order = np.lexsort((indices, rows))
        is_next = indices[order] == np.arange(len(done))
        self.early = done[order[~is_next]]
        return done[order[is_next]], np.bincount(rows[order[is_next]], minlength=len(made))

    def _count_failures(self, done: Evaluations, rows: Rows) -> None:
        for row in rows[~done.reached_objective()].tolist():
            self.islands[row].unevaluated += 1
            self.unevaluated += 1
        for index in np.flatnonzero(done.failed()).tolist():
            island = self.islands[rows[index]]
            island.failed += 1
            self.failed += 1
            if len(island.failures) < _LISTED_FAILURES:
                island.failures += ((done["point"][index].tolist(), done.reason(index)),)

    def _count_valueless(self, done: Evaluations, rows: Rows) -> None:
        is_hidden = (done["status"] == Status.OK) & (done["violation"] > 0)
        for row in rows[is_hidden & ~np.isfinite(done["objectives"]).all(axis=1)].tolist():
            self.islands[row].valueless += 1
            self.valueless[row] += 1

    def keep_samples(self, done: Evaluations, counts: Counts) -> None:
        """With noise, keep what ``samples.py`` needs of so many evaluations of each island."""
        checked, ends = self.cohort.own_bests(), counts.cumsum()
        assert checked is not None
        for row in np.flatnonzero(counts).tolist():
            island, own = self.islands[row], done[ends[row] - counts[row] : ends[row]]
            island.samples = samples.kept(self._objective, island.samples, own, checked[row])
