"""What a modelling method has at hand while it proposes: the log, the unit box and its state."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._ranking import first_ranked
from islands.methods.base import POINT, SCORE, CohortContext
from islands.methods.modelling.log import Array, Log
from islands.methods.stepwise import IslandState

# Nearly all of an open range is far beyond any size that the user has in mind.
_STRETCHED_REACH = 0.15
_LOG = "known."  # the prefix of its columns in a saved state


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

    def __init__(self, island: IslandState, context: CohortContext) -> None:
        self._island, self.context, self._lower = island, context, island.lower
        self.size, self.dim, self.state = island.size, context.box.dim, island.state
        self.cache: dict[str, Any] = {}
        self.is_free = island.lower < island.upper
        self._widths = np.where(self.is_free, island.upper - island.lower, 1.0)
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
        self.log = Log.of_scores(np.empty((0, self.dim)), np.empty(0), np.empty(0))
        if _LOG + "scores" in self.state:
            self.log = Log.restored(self.state, _LOG)
        self._unread: list[Log] = []

    def note(self, details: Log) -> None:
        """Take evaluations at points of the search's box. They join the log with the next batch."""
        self._unread.append(replace(details, points=self.to_unit(details.points)))
        self.state["new"] += len(details)

    def save(self) -> None:
        """Write the log into the island's state."""
        self._read()
        self.state.update(self.log.saved(_LOG))

    def begin_batch(self) -> None:
        """Read the new evaluations, and take the island's counts, random numbers and migrant."""
        island = self._island
        self._read()
        self.evaluations, self.rng, self.new = island.evaluations, island.rng, self.state["new"]
        arrivals = np.concatenate([self.state["migrant"][None], island.proxies])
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
        self.log = self.log[rows]

    def use_up_migrant(self) -> None:
        """The migrant has served as a start."""
        if self.migrant:
            self.state["own_best"] = self.migrant[1]
        self.migrant = None

    def to_unit(self, points: Array) -> Array:
        """The reverse of :meth:`to_box`."""
        return np.asarray((points - self._lower) / self._widths)

    def _read(self) -> None:
        self.log, self._unread = Log.join([self.log, *self._unread]), []
