"""The points that an ``Optimizer`` has given out, and what was told beside them.

A laboratory rounds its points, loses samples, knows of earlier ones and wants a full tray each
time. The search sees none of that: it gets a value for each point that it proposed, and the best
of the other points as a migrant.
"""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.evaluation import scores, screening
from islands.evaluation.caller import CallerEvaluator
from islands.evaluation.memo import Memo
from islands.evaluation.records import Record, Status
from islands.problems.objective import Objective

Matrix = NDArray[np.float64]

# A told point takes the place of a due one within this share of every range.
_NEAR = 0.01
_MOST_DECIMALS = 6
_SPREADSHEET = 1e-14  # the share of a number by which writing 15 digits changes it, at most
_FILLING_ATTEMPTS = 50


@dataclass
class Ticket:
    """A point that was given out, and has not been told."""

    point: list[float]
    is_extra: bool  # it filled a tray, and the search does not wait for it
    tray: int  # the number of the call that gave it out
    patience: int  # it counts as lost once so many points of later trays have been told


@dataclass
class Notebook:
    """All that has to be saved."""

    tickets: list[Ticket] = field(default_factory=list)
    trays: int = 0
    told: int = 0  # points that were given out
    extras: int = 0  # those of them that the search did not propose
    given_up: int = 0
    others: int = 0  # the told points that the search did not propose, earlier data included
    is_exact: bool = True  # whether only due points were told, as they were given
    best: list[float] | None = None  # of all told points: the score, then the numbers
    newcomer: list[float] | None = None  # one for the islands: the score, then the coordinates


class Laboratory:
    """Works in the numbers of the variables; see ``problems/space.py``."""

    def __init__(
        self,
        objective: Objective,
        caller: CallerEvaluator,
        memo: Memo | None,
        seed: int,
        saved: Any,
    ) -> None:
        self._memo = memo
        self._objective, self._caller, self._seed = objective, caller, seed
        self.notes = Notebook(**saved or {})
        self.notes.tickets = [Ticket(**each) for each in (saved or {}).get("tickets", [])]

    def release_stale(self) -> None:
        """After a load with a smaller budget, the search may not want all that was given out."""
        for ticket in self.notes.tickets:
            ticket.is_extra |= not self._caller.is_due(self._array([ticket.point])[0])

    def saved(self) -> dict[str, Any]:
        """As plain data."""
        return asdict(self.notes)

    def fresh(self) -> NDArray[Any]:
        """The due points that have not been given out."""
        due = self._caller.due()
        out = self._array([t.point for t in self.notes.tickets if not t.is_extra])
        counts = Counter(point.tobytes() for point in out)
        rows = []
        for row, point in enumerate(due):
            counts[point.tobytes()] -= 1
            if counts[point.tobytes()] < 0:
                rows.append(row)
        return due[rows]

    def give_out(self, proposed: NDArray[Any], extras: NDArray[Any]) -> None:
        """Note one tray."""
        notes = self.notes
        notes.trays += 1
        patience = len(notes.tickets) + len(proposed) + len(extras)
        for points, is_extra in ((proposed, False), (extras, True)):
            notes.tickets += [Ticket(x, is_extra, notes.trays, patience) for x in points.tolist()]

    def give_up_lost(self) -> bool:
        """Let the search go on without the samples that seem lost, and say if there were any."""
        notes = self.notes
        lost = [ticket for ticket in notes.tickets if ticket.patience <= 0 and not ticket.is_extra]
        for ticket in lost:
            ticket.is_extra = True
            self._caller.post(self._array([ticket.point])[0], math.nan)
        notes.given_up += len(lost)
        return bool(lost)

    def extras(self, count: int, beside: NDArray[Any]) -> NDArray[Any]:
        """Up to ``count`` new feasible points: some anywhere, and most near the best one."""
        objective, notes = self._objective, self.notes
        box, random = objective.box, np.random.default_rng([self._seed, notes.trays])
        taken = np.concatenate([beside, self._array([t.point for t in notes.tickets])])
        seen = {row.tobytes() for row in objective.numbers(taken)}
        found: list[NDArray[Any]] = []
        for _ in range(_FILLING_ATTEMPTS):
            if len(found) >= count:
                break
            points = random.uniform(box.lower, box.upper, (2 * count, box.dim))
            if notes.best:
                seen.add(np.array(notes.best[1:]).tobytes())
                centre = objective.coordinates(np.array([notes.best[1:]]))
                points = centre + (points - centre) * random.random((len(points), 1)) ** 3
            screened = screening.screen(objective, np.clip(points, box.lower, box.upper))
            for point in screened.points[screened.feasible]:
                key = objective.numbers(point[None]).tobytes()
                if key not in seen and not (self._memo and point in self._memo):
                    seen.add(key)
                    found.append(point)
        return self._array(found[:count])

    def take(self, numbers: Matrix, outcomes: Matrix) -> list[Record]:
        """Take rows of a value and its constraints, and return the records of those not due."""
        objective, notes = self._objective, self.notes
        tickets = self._match(numbers)
        is_inside = objective.contains(numbers)
        points = objective.coordinates(np.clip(numbers, *objective.ranges()))
        violations = objective.violation(outcomes[:, 1:])
        unasked = [row for row, ticket in enumerate(tickets) if ticket is None and is_inside[row]]
        measured = np.empty((len(numbers), 0))
        if objective.constraints and unasked:
            values, excess = objective.constraints.measure(points[unasked])
            measured = np.full((len(numbers), values.shape[1]), np.nan)
            measured[unasked] = values
            violations[unasked] += objective.screened_violation(excess)
        ranked = scores.of(objective, outcomes[:, 0], violations)
        self._close([ticket for ticket in tickets if ticket])
        records = []
        for row, ticket in enumerate(tickets):
            is_due = ticket is not None and not ticket.is_extra
            if is_due:
                self._post(ticket, numbers[row], points[row], outcomes[row])  # type: ignore[arg-type]
            else:
                notes.is_exact = False
            if not (ticket or is_inside[row]):
                continue
            if ranked[row] < (notes.best[0] if notes.best else math.inf):
                notes.best = [float(ranked[row]), *numbers[row].tolist()]
                if not (is_due or objective.is_noisy):
                    notes.newcomer = [notes.best[0], *points[row].tolist()]
            if not is_due:
                limits = np.concatenate([measured[row], outcomes[row, 1:]])
                status = Status.OK if ticket else Status.EARLIER
                value, violation = float(outcomes[row, 0]), float(violations[row])
                records.append(
                    Record(
                        -1,
                        notes.others,
                        0,
                        0,
                        points[row],
                        value,
                        violation,
                        limits,
                        status,
                        0.0,
                        "",
                    )
                )
                notes.others += 1
                if self._memo and is_inside[row]:
                    self._memo.learn(points[row], value, violation)
        return records

    def _post(self, ticket: Ticket, numbers: Matrix, point: NDArray[Any], outcome: Matrix) -> None:
        due = self._array([ticket.point])
        is_exact = bool((self._objective.numbers(due)[0] == numbers).all())
        self.notes.is_exact &= is_exact
        self._caller.post(due[0], float(outcome[0]), outcome[1:], None if is_exact else point)

    def _close(self, told: list[Ticket]) -> None:
        notes, closed = self.notes, set(map(id, told))
        notes.told += len(told)
        notes.extras += sum(ticket.is_extra for ticket in told)
        notes.tickets = [ticket for ticket in notes.tickets if id(ticket) not in closed]
        trays = np.sort([ticket.tray for ticket in told])
        for ticket in notes.tickets:
            ticket.patience -= len(trays) - int(trays.searchsorted(ticket.tray, "right"))

    def _match(self, numbers: Matrix) -> list[Ticket | None]:
        """The ticket of each told point: an equal one if there is any, else the nearest."""
        objective, tickets = self._objective, self.notes.tickets
        given = objective.numbers(self._array([ticket.point for ticket in tickets]))
        places: dict[bytes, list[int]] = {}
        for place, row in enumerate(given + 0.0):
            places.setdefault(row.tobytes(), []).append(place)
        equal = [places.get(row.tobytes()) for row in numbers + 0.0]
        found = [own.pop(0) if own else None for own in equal]
        is_in_order = given.shape == numbers.shape and np.allclose(numbers, given, _SPREADSHEET, 0)
        if is_in_order and None in found:  # points so near each other could be taken for another
            return list(tickets)
        is_free = np.ones(len(tickets), bool)
        is_free[[place for place in found if place is not None]] = False
        low, high = objective.ranges()
        for row in (row for row, place in enumerate(found) if place is None and is_free.any()):
            # On a log scale or an open range, the size of the number is the better measure.
            size = np.minimum(high - low, np.abs(numbers[row])) if objective.space else high - low
            allowed = np.maximum(_NEAR * size, _rounding(numbers[row], high - low))
            distances = (np.abs(given - numbers[row]) / np.maximum(allowed, 1e-300)).max(axis=1)
            nearest = int(np.where(is_free, distances, np.inf).argmin())
            if distances[nearest] <= 1:
                found[row], is_free[nearest] = nearest, False
        return [None if place is None else tickets[place] for place in found]

    def _array(self, points: list[Any]) -> NDArray[Any]:
        box = self._objective.box
        return np.array(points, box.dtype).reshape(-1, box.dim)


def _rounding(numbers: Matrix, ranges: Matrix) -> Matrix:
    """How far rounding may have moved each of these, if they have few decimals."""
    for decimals in range(1, _MOST_DECIMALS + 1):
        if (numbers.round(decimals) == numbers).all():
            return np.minimum(0.501 * 10.0**-decimals, 0.1 * ranges)
    return np.zeros(len(numbers))
