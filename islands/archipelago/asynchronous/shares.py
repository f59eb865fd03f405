"""Which island gives the next point of an asynchronous run, and how wide its batches are.

Each point earns every island credit by its weight, and costs the island that gave it one. Of the
islands that have a point, the one with the most credit gives it. As in ``steering.py``, one that
has just lowered the best value comes first, for as long as its overdraft lasts. Islands that were
added to fill the workers come last.
"""

import math

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.asynchronous.lane import Lane
from islands.archipelago.setup import Setup
from islands.archipelago.steering import CATCHING_UP, OVERDRAFT
from islands.methods.base import SCORE
from islands.methods.part import Weights
from islands.methods.rounds import widest_batch

# A batch lasts longer than a mean evaluation, so the batches must add up to more than the workers.
_SURPLUS = 1.7
_BATCHES_JUDGED = 8  # an island's progress is that of so many


class Shares:
    """For the islands that the run began with, which are the first of ``lanes``."""

    def __init__(self, setup: Setup, lanes: list[Lane], guesses: int) -> None:
        self._steering, self._dim = setup.steering, setup.dim
        self._lanes, self._count = lanes, setup.n_islands
        self._guesses = setup.guesses_held(guesses).tolist()
        specs = np.arange(setup.n_islands) % len(setup.specs)
        if setup.steering:
            weights = np.resize(setup.steering.weights, (len(setup.specs), len(Weights._fields)))
            self._weights = Weights(*(weights[specs].T / np.bincount(specs)[specs]))
        else:
            self._weights = Weights(*[setup.sizes()] * len(Weights._fields))  # type: ignore[arg-type]

    def ranked(self, asked: int) -> list[Lane]:
        """All lanes, in the order in which they are to be served after so many points."""
        steering = self._steering
        overdraft = steering.opening / 2 + OVERDRAFT * asked if steering else 0.0

        def urgency(lane: Lane) -> tuple[bool, bool, float]:
            flight = lane.flight
            is_ahead = flight.is_leading and flight.credit > -overdraft
            return flight.asked < self._guesses[lane.row], is_ahead, flight.credit

        own = sorted(self._lanes[: self._count], key=urgency, reverse=True)
        return own + self._lanes[self._count :]

    def charge(self, lane: Lane, asked: int, load: float) -> None:
        """Account for a point of ``lane``. What an island cannot take is not saved up for long."""
        lane.flight.credit -= 1
        for each, share in zip(self._lanes, self._shares(asked).tolist(), strict=False):
            most = load + each.spec.size
            each.flight.credit = min(each.flight.credit + share, most)

    def width(self, lane: Lane, asked: int, load: float) -> int:
        """That of the lane's next batch, if ``load`` points are under evaluation at once."""
        spec, wanted = lane.spec, _SURPLUS * load
        widest = widest_batch(math.ceil(wanted)) if self._steering else wanted
        is_full = lane.row >= self._count or lane.flight.is_leading
        share = 1.0 if is_full else self._shares(asked)[lane.row]
        least = spec.method.least_width(spec.size, self._dim)
        return min(spec.width, max(least, int(min(widest, share * wanted))))

    def note_batch(self, lane: Lane, best: float) -> None:
        """A batch has been closed. The run's best score is now ``best``."""
        flight, own = lane.flight, lane.flight.best.item(SCORE)
        if self._steering and self._steering.by_progress:
            flight.recent_bests = [*flight.recent_bests[-_BATCHES_JUDGED:], own]
            gain = flight.recent_bests[0] - own if len(flight.recent_bests) > 2 else math.nan
            flight.is_leading = gain > 0 and own <= best
            flight.is_improving = own <= best or not gain * CATCHING_UP <= own - best

    def _shares(self, asked: int) -> NDArray[np.float64]:
        steering, weights = self._steering, self._weights
        chosen = weights.later
        if steering and asked >= steering.last_from:
            chosen = weights.last
        elif steering and asked < steering.opening and np.any(weights.opening):
            is_improving = [lane.flight.is_improving for lane in self._lanes[: self._count]]
            chosen = np.where(is_improving, weights.improving, weights.opening)  # type: ignore[assignment]
        return np.asarray(chosen / np.sum(chosen))
