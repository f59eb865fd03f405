"""The points that an ``Optimizer`` has given out, and what was told beside them.

A laboratory rounds its points, loses samples, knows of earlier ones and wants a full batch each
time. The search sees none of that: it gets a value for each point that it proposed, and the best
of the other points as a migrant.
"""

import math
import warnings
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.api.matching import match
from islands.archipelago.setup import Setup
from islands.evaluation import screening
from islands.evaluation.caller import CallerEvaluator
from islands.evaluation.evaluations import Evaluations, Proposals, Status
from islands.evaluation.memo import Memo
from islands.problems.objective import Objective, Told

Matrix = NDArray[np.float64]

_FILLING_ATTEMPTS = 50
_MOSTLY = 4  # told points of a batch, for each that is missing
# After so many asks in a row that gave nothing, the caller seems to wait for what will not come.
_IDLE_ASKS = 100


@dataclass
class PendingPoint:
    """A point that was given out, and has not been told."""

    point: list[float]
    is_extra: bool  # it filled a batch, and the search does not wait for it
    batch: int  # the number of the call that gave it out
    patience: int  # it counts as lost once so many points of later batches have been told
    is_omitted: bool = False  # nearly all of its batch has come back at once, without it

    @property
    def seems_lost(self) -> bool:
        """If so, another point may take its place in the budget."""
        return self.patience <= 0 or self.is_omitted


@dataclass
class PendingState:
    """All that has to be saved."""

    points: list[PendingPoint] = field(default_factory=list)
    batches: int = 0
    told: int = 0  # points that were given out
    extras: int = 0  # those of them that the search did not propose
    given_up: int = 0
    others: int = 0  # the told points that the search did not propose, earlier data included
    is_exact: bool = True  # whether only due points were told, as they were given
    all_are_out: bool = False  # every point that is due at the next load counts as given out


class PendingPoints:
    """Matches what is told to what was given out. It works in the variables' numbers."""

    def __init__(
        self,
        objective: Objective,
        caller: CallerEvaluator,
        memo: Memo | None,
        setup: Setup,
        saved: Any,
    ) -> None:
        self._memo = memo
        self._idle_asks = 0
        self._objective, self._caller, self._seed = objective, caller, setup.seed
        self._is_patient = setup.asynchrony is not None  # a slow point is not taken for a lost one
        self.state = PendingState(**saved or {})
        self.state.points = [PendingPoint(**each) for each in (saved or {}).get("points", [])]

    @property
    def spent(self) -> int:
        """The points that have been told, or are out and do not seem lost."""
        return self.state.told + sum(not pending.seems_lost for pending in self.state.points)

    def note_idle_ask(self) -> None:
        """Points were asked for, and the rest of the budget is out."""
        self._idle_asks += 1
        if self._idle_asks == _IDLE_ASKS:
            warnings.warn(
                f"the last {self.spent - self.state.told} points of max_evals are out. Tell their "
                "values, or NaN for those that are lost; ask() lists those that are due",
                stacklevel=3,
            )

    def lose_all_if_idle(self) -> None:
        """A loop of asks and tells has come round with nothing, so no more values will come."""
        for pending in self.state.points if self._idle_asks else ():
            pending.patience = 0

    def release_stale(self) -> None:
        """After a load with a smaller budget, the search may not want all that was given out."""
        for pending in self.state.points:
            pending.is_extra |= not self._caller.is_due(pending.point)

    def saved(self) -> dict[str, Any]:
        """As plain data."""
        return asdict(self.state)

    def fresh(self) -> NDArray[Any]:
        """The due points that have not been given out."""
        due = self._caller.due()
        out = self._array([t.point for t in self.state.points if not t.is_extra])
        counts = Counter(point.tobytes() for point in out)
        rows = []
        for row, point in enumerate(due):
            counts[point.tobytes()] -= 1
            if counts[point.tobytes()] < 0:
                rows.append(row)
        return due[rows]

    def give_out(self, proposed: NDArray[Any], extras: NDArray[Any]) -> None:
        """Note one batch."""
        state = self.state
        state.batches += 1
        patience = len(state.points) + len(proposed) + len(extras)
        for points, is_extra in ((proposed, False), (extras, True)):
            state.points += [
                PendingPoint(x, is_extra, state.batches, patience) for x in points.tolist()
            ]

    def give_up_lost(self) -> bool:
        """Let the search go on without the samples that seem lost, and say if there were any."""
        state = self.state
        lost = [
            pending for pending in state.points if pending.patience <= 0 and not pending.is_extra
        ]
        for pending in lost:
            pending.is_extra = True
            unknown = [math.nan] * self._objective.n_constraints
            self._caller.post(
                {
                    "due": pending.point,
                    "point": None,
                    "value": [math.nan] * len(self._objective.signs),
                    "limits": unknown,
                    "outputs": {},
                }
            )
        state.given_up += len(lost)
        return bool(lost)

    def extras(self, count: int, beside: NDArray[Any], best: Matrix | None) -> NDArray[Any]:
        """Up to ``count`` new feasible points: some anywhere, most near the numbers ``best``."""
        objective, state = self._objective, self.state
        box, random = objective.box, np.random.default_rng([self._seed, state.batches])
        taken = np.concatenate([beside, self._array([t.point for t in state.points])])
        seen = {row.tobytes() for row in objective.numbers(taken)}
        found: list[NDArray[Any]] = []
        for _ in range(_FILLING_ATTEMPTS):
            if len(found) >= count:
                break
            points = random.uniform(box.lower, box.upper, (2 * count, box.dim))
            if best is not None:
                seen.add(best.tobytes())
                centre = objective.coordinates(np.clip(best, *objective.ranges()))
                points = centre + (points - centre) * random.random((len(points), 1)) ** 3
            proposals = Proposals.unasked(np.clip(points, box.lower, box.upper))
            screened, decoded = screening.screen(objective, proposals)
            for row in np.flatnonzero(screened["status"] == Status.OK).tolist():
                numbers = screened["point"][row]
                if numbers.tobytes() not in seen and not (self._memo and numbers in self._memo):
                    seen.add(numbers.tobytes())
                    found.append(decoded[row])
        return self._array(found[:count])

    def take(self, numbers: Matrix, told: Told) -> tuple[list[Evaluations], Evaluations | None]:
        """Take what was told. Return the evaluations of the due points, and those of the others."""
        self._idle_asks = 0
        matches = self._match(numbers)
        is_due = np.array([bool(pending and not pending.is_extra) for pending in matches], bool)
        is_given = np.array([pending is not None for pending in matches], bool)
        rows = np.flatnonzero(~is_due & (is_given | self._objective.contains(numbers)))
        others = self._others(numbers[rows], told.part(rows), is_given[rows]) if len(rows) else None
        self._close([pending for pending in matches if pending])
        self.state.is_exact &= bool(is_due.all())
        answered = [
            self._post(pending, numbers[row], told.part(np.array([row])))
            for row, pending in enumerate(matches)
            if pending and is_due[row]
        ]
        return answered, others

    def _others(self, numbers: Matrix, told: Told, is_given: NDArray[np.bool_]) -> Evaluations:
        """The evaluations of points that only filled a batch, or were never given out."""
        objective = self._objective
        points = objective.coordinates(np.clip(numbers, *objective.ranges()))
        proposals = Proposals.unasked(points, self.state.others)
        done = screening.given(objective, proposals, numbers, told)
        done["status"][is_given] = Status.OK
        self.state.others += len(done)
        if self._memo:
            self._memo.learn(done[objective.contains(numbers)])
        return done

    def _post(self, pending: PendingPoint, numbers: Matrix, told: Told) -> Evaluations:
        is_exact = bool((self._objective.numbers(self._array([pending.point]))[0] == numbers).all())
        self.state.is_exact &= is_exact
        outputs = {name: column.tolist()[0] for name, column in told.outputs.items()}
        return self._caller.post(
            {
                "due": pending.point,
                "point": None if is_exact else numbers.tolist(),
                "value": told.values[0].tolist(),
                "limits": told.limits[0].tolist(),
                "outputs": {name: each for name, each in outputs.items() if each is not None},
            }
        )

    def _close(self, told: list[PendingPoint]) -> None:
        state, closed = self.state, set(map(id, told))
        state.told += len(told)
        state.extras += sum(pending.is_extra for pending in told)
        state.points = [pending for pending in state.points if id(pending) not in closed]
        if self._is_patient:
            return
        batches = np.sort([pending.batch for pending in told])
        came, left = Counter(batches.tolist()), Counter(pending.batch for pending in state.points)
        for pending in state.points:
            pending.is_omitted |= came[pending.batch] >= max(2, _MOSTLY * left[pending.batch])
            pending.patience -= len(batches) - int(batches.searchsorted(pending.batch, "right"))

    def _match(self, numbers: Matrix) -> list[PendingPoint | None]:
        """The pending point for each told one."""
        out = self.state.points
        given = self._objective.numbers(self._array([pending.point for pending in out]))
        batches = np.array([pending.batch for pending in out])
        is_lost = np.array([pending.seems_lost for pending in out])
        found = match(self._objective, numbers, given, batches, is_lost)
        return [None if index is None else out[index] for index in found]

    def _array(self, points: list[Any]) -> NDArray[Any]:
        box = self._objective.box
        return np.array(points, box.dtype).reshape(-1, box.dim)
