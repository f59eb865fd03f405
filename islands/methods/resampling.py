"""Any method on a noisy function: what an island reports comes from fresh evaluations.

The lowest value that a search has seen is a lucky draw. So from time to time an island stops, and
evaluates the point that its method recommends many times over. That is a *check*. Half of a check's
values decide between points. The other half decide nothing, so their mean has no bias.

The rest of the run sees only the checked point, with a value that it is very likely to be below.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands._ranking import CLIFF
from islands.methods.base import BEST, POINT, Cohort, CohortContext, Counts, State, Trace, at_rest

#: An island needs so many evaluations to check anything.
LEAST_EVALUATIONS = 12

#: The most evaluations of one check.
LARGEST_CHECK = 400
_SMALLEST = 6
_GROWTH = 0.25  # checks are this share of the island's run so far apart
_SHARE = 0.05  # of the evaluations, for the checks on the way
_FINAL_SHARE = 0.02  # for the check that ends a budget
_MARGIN = 3.0  # in standard errors
_PREFIX = "check."  # of the fields that are added to the method's state


class Estimate(NamedTuple):
    """What a check found."""

    bound: float  # the deciding half's mean, plus the margin
    deciding_mean: float
    size: float  # of the deciding half
    deviation: float  # of one value
    mean: float  # of the other half
    error: float  # the standard error of that

    @classmethod
    def of(cls, scores: NDArray[np.float64]) -> "Estimate":
        """A point that mostly fails, or is mostly infeasible, has its median score."""
        good = scores[np.abs(scores) < CLIFF]
        if 2 * len(good) <= len(scores):
            median = float(np.sort(scores)[len(scores) // 2])
            return cls(median, median, len(scores), 0.0, median, math.nan)
        first = float(good[0])
        unit = float(np.abs(good - first).max()) or 1.0  # so that no square overflows
        rises = (good - first) / unit
        deciding, other = rises[::2], rises[1::2]
        deviation = unit * float(rises.std(ddof=1))
        mean = first + unit * float(deciding.mean())
        return cls(
            bound=mean + _MARGIN * deviation / math.sqrt(len(deciding)),
            deciding_mean=mean,
            size=len(deciding),
            deviation=deviation,
            mean=first + unit * float(other.mean()),
            error=deviation / math.sqrt(len(other)),
        )

    def is_clearly_above(self, other: "Estimate") -> bool:
        """Whether its point is worse beyond doubt. NaN is worse than any number."""
        deviation = max(self.deviation, other.deviation)
        doubt = _MARGIN * deviation * math.sqrt(1 / self.size + 1 / other.size)
        is_above = not self.deciding_mean <= other.deciding_mean + doubt
        return is_above and not math.isnan(other.deciding_mean)


def estimate_in(state: State) -> Estimate:
    """That of an island's checked point."""
    return Estimate(*state[_PREFIX + "estimate"][0].tolist())


class Resampled(Cohort):
    """``cohort`` with checks between its evaluations.

    ``cost`` is the evaluations of an iteration. A check ends at ``budget``, and no two are further
    apart than ``longest_gap``.
    """

    def __init__(
        self, cohort: Cohort, context: CohortContext, cost: int, budget: float, longest_gap: float
    ) -> None:
        self._cohort = cohort
        self.takes_details, self.observe = cohort.takes_details, cohort.observe  # type: ignore[method-assign]
        self._context = context
        self._cost = cost
        self._budget = budget
        self._longest_gap = longest_gap
        self._smallest = min(max(_SMALLEST, context.width), LARGEST_CHECK)
        dim = context.box.dim
        fields: list[Any] = [
            *((name, np.int64) for name in ("spent", "nonfinite", "last_end", "size", "told")),
            ("candidate", np.float64, (dim,)),
            ("scores", np.float64, (LARGEST_CHECK,)),
            ("point", np.float64, (dim,)),
            ("estimate", np.float64, (len(Estimate._fields),)),
        ]
        self._checks = np.zeros(len(context.keys), fields)  # `size` is 0 between checks
        self._checks["point"] = self._checks["estimate"] = np.nan

    @override
    def evaluations(self) -> Counts:
        counts: Counts = self._cohort.evaluations() + self._checks["spent"]
        return counts

    @override
    def set_widths(self, widths: Counts) -> None:
        self._cohort.set_widths(widths)

    def ask(self, goals: Counts) -> tuple[NDArray[Any], Counts]:
        """An island that has a check in hand gives copies of one point."""
        made, checks = self.evaluations(), self._checks
        starts = np.zeros(len(goals), np.int64)
        for row in np.flatnonzero((made < goals) & (checks["size"] == 0)).tolist():
            starts[row], size = self._next_check(int(checks["last_end"][row]), int(made[row]))
            if starts[row] == made[row]:
                checks["size"][row] = size
                checks["candidate"][row] = self._cohort.recommendations(self._context.box.dim)[row]
        points, counts = self._cohort.ask(np.minimum(goals, starts) - checks["spent"])
        copies = np.clip(goals - made, 0, checks["size"] - checks["told"])
        if not copies.any():
            return points, counts
        repeated = np.repeat(checks["candidate"], copies, axis=0).astype(points.dtype)
        rows = np.arange(len(goals))
        order = np.argsort([*rows.repeat(counts), *rows.repeat(copies)], kind="stable")
        return np.concatenate([points, repeated])[order], counts + copies

    def tell(self, values: NDArray[np.float64], counts: Counts, trace: Trace) -> None:
        """The trace gets the checked value that stands at the end of each iteration."""
        made, is_checking = self.evaluations(), self._checks["size"] > 0
        parts = np.split(values, counts.cumsum()[:-1])
        searched = np.array([len(part) for part in parts]) * ~is_checking
        own = np.concatenate([part[:count] for part, count in zip(parts, searched, strict=True)])
        self._cohort.tell(own, searched, Trace(np.empty(0), 0))
        for row in np.flatnonzero(counts).tolist():
            first, last = int(made[row]), int(made[row]) + len(parts[row])
            self._trace(trace, row, first, last - 1)
            if is_checking[row]:
                self._take_scores(row, parts[row], last)
            self._trace(trace, row, max(first, last - 1), last)

    def summarise(self) -> tuple[Counts, NDArray[np.float64]]:
        """An island's best migrant is its checked point."""
        counts, migrants = self._cohort.summarise()
        counts = counts + np.column_stack([self._checks["spent"], self._checks["nonfinite"]])
        migrants = migrants.copy()
        migrants[:, BEST] = at_rest(self.own_bests())
        return counts, migrants

    @override
    def own_bests(self) -> NDArray[np.float64]:
        return np.column_stack([self._checks["estimate"][:, 0], self._checks["point"]])

    def admit(self, sources: Counts, migrants: NDArray[np.float64]) -> None:
        """An island that has checked nothing yet sends nobody."""
        self._cohort.admit(np.where(np.isnan(migrants[:, :, POINT]), -1, sources), migrants)

    def export(self) -> list[State]:
        """The method's states, with the checks' fields added."""
        states = []
        for state, check in zip(self._cohort.export(), self._checks[:, None], strict=True):
            fields = _fields(state) | {_PREFIX + n: each for n, each in _fields(check).items()}
            states.append(_state(fields | {"evaluations": state["evaluations"] + check["spent"]}))
        return states

    @override
    def restore(self, states: list[State]) -> None:
        own = []
        for row, fields in enumerate(map(_fields, states)):
            for name in self._checks.dtype.names or ():
                self._checks[name][row] = fields.pop(_PREFIX + name)[0]
            fields["evaluations"] = fields["evaluations"] - self._checks["spent"][row]
            own.append(_state(fields))
        self._cohort.restore(own)

    def _next_check(self, last_end: int, made: int) -> tuple[int, int]:
        """The count at which the next check starts, and its size."""
        gap = min(max(_GROWTH * last_end, self._smallest / _SHARE), self._longest_gap)
        size = min(max(self._smallest, int(_SHARE * gap)), LARGEST_CHECK)
        start = last_end + int(gap) if last_end else min(self._context.size, int(gap))
        if made + _SMALLEST <= self._budget < math.inf:
            final = min(max(self._smallest, _FINAL_SHARE * self._budget), LARGEST_CHECK)
            final_start = max(made, int(self._budget - min(final, self._budget // 2)))
            if start + 2 * size > final_start:
                return final_start, int(self._budget) - final_start
        return max(start, made), size

    def _take_scores(self, row: int, scores: NDArray[np.float64], made: int) -> None:
        """A finished check's point replaces the last, unless it is clearly worse."""
        check = self._checks[row]
        check["scores"][check["told"] : check["told"] + len(scores)] = scores
        check["told"] += len(scores)
        check["spent"] += len(scores)
        check["nonfinite"] += np.count_nonzero(~np.isfinite(scores))
        if check["told"] == check["size"]:
            estimate = Estimate.of(check["scores"][: check["size"]])
            if not estimate.is_clearly_above(Estimate(*check["estimate"].tolist())):
                check["point"], check["estimate"] = check["candidate"], estimate
            check["size"], check["told"], check["last_end"] = 0, 0, made

    def _trace(self, trace: Trace, row: int, after: int, upto: int) -> None:
        """Lower the iterations that end between these two counts of the island's evaluations."""
        first, stop = (max(0, count // self._cost - trace.start) for count in (after, upto))
        trace.best[first:stop] = np.fmin(trace.best[first:stop], self._checks["estimate"][row, 0])


def _fields(state: State) -> dict[str, NDArray[Any]]:
    return {name: state[name] for name in state.dtype.names or ()}


def _state(fields: dict[str, NDArray[Any]]) -> State:
    state = np.empty(1, [(name, each.dtype, each.shape[1:]) for name, each in fields.items()])
    for name, each in fields.items():
        state[name] = each
    return state
