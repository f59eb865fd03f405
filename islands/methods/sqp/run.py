"""One run of the trust region, from a start to a minimum.

A step is judged by its value plus a price on each miss, so the centre may lie a little outside.
Steps keep a margin as wide as the models' last error, and so become feasible as they converge.
"""

from typing import Any

import numpy as np

from islands.methods.modelling import Log
from islands.methods.modelling.local_run import LocalRun
from islands.methods.modelling.log import Array
from islands.methods.sqp import quadratics
from islands.methods.sqp.quadratics import Quadratics
from islands.methods.sqp.subproblem import Subproblem

_LARGEST_RADIUS = 0.5
_MOST_FITTED = 150
_WELL_SPREAD = 0.25  # in radii, along every direction
_MOST_STEPS = 4  # of one batch; its other points are for the models' sake
_LEAPS = 8  # starts on the models, at the end of a run
_BEFORE_FAILURE = 0.6  # a step may go this share of the way to a point that failed


class Run(LocalRun):
    """*Outputs* are the value and the limits."""

    point: Array
    outputs: Array
    score: float
    radius: float
    # Of the last batch. Its outputs count in these units, and misses at these prices.
    units: Array
    prices: Array
    step: Array  # the models' best point; empty if the batch had only points to spread
    expected: Array  # the outputs there
    errors: Array  # of the limits' models, at the last step
    should_spread: bool  # the last step failed, perhaps because the points lay flat
    pace: float  # a fading sum of the gains
    age: int  # in evaluations

    def begin(self, start: Log, radius: float) -> None:
        """At the one row of ``start``."""
        self.point, self.outputs, self.score = (
            start.points[0],
            outputs_of(start)[0],
            start.scores[0],
        )
        self.radius, self.pace, self.age, self.should_spread = radius, 0.0, 0, False
        self.step = self.expected = self.units = self.prices = np.empty(0)
        self.errors = np.zeros(len(self.outputs) - 1)

    def is_over(self, best: float) -> bool:
        """Whether it has converged, or gains too slowly to catch up with the score ``best``."""
        n, value = len(self._free), self.outputs[0]
        is_slow = self.age > 4 * (n + 2) and self.radius < 0.02 and self.pace < 0.1 * (value - best)
        is_stuck = (
            self.radius < 1e-4
            and self.score > best
            and self.age > 2 * n
            and value > best + 1e3 * self.pace
        )
        return bool(
            is_slow or is_stuck or self.radius < 1e-8 + 10 * self._bench.resolution or not n
        )

    def learn(self, new: Log) -> None:
        """Take the evaluations of the last batch, and any late ones."""
        self.age += len(new)
        outputs = outputs_of(new)
        if not len(new) or outputs.shape[1] != len(self.outputs):
            return
        merits, before = (
            self._merits(outputs, new.scores),
            self._merits(self.outputs[None], self.score),
        )
        best = int(merits.argmin())
        gain = before[0] - merits[best] if merits[best] < np.inf else -np.inf
        if len(self.step):
            row = int(np.abs(new.points - self.step).sum(axis=1).argmin())
            self.errors = np.nan_to_num(np.abs(outputs[row] - self.expected)[1:])
            self._resize(gain, before[0] - self._merits(self.expected[None], np.nan)[0])
        self.pace *= np.exp(-len(new) / (2 * len(self._free) + 4))
        if gain > 0:
            self.pace += np.nan_to_num(abs(self.outputs[0] - outputs[best, 0]))
            self.point, self.outputs, self.score = new.points[best], outputs[best], new.scores[best]

    def propose(self, count: int) -> Array:
        """Steps, and points that spread the models' data where it is thinnest."""
        z, outputs, failed = self._neighbours()
        n, has_value = len(self._free), np.isfinite(outputs[:, 0])
        is_blind = not np.isfinite(self.outputs[0])  # the objective is called only where feasible
        spreads, directions = quadratics.least_known_directions(z if is_blind else z[has_value])
        is_early = (len(z) if is_blind else has_value.sum()) <= n and self.age < 3 * n
        problem, models = self._subproblem(quadratics.fit(z, outputs, self.radius), failed)
        steps, self.step = [], np.empty(0)
        if not (is_early or (self.should_spread and spreads[0] < _WELL_SPREAD)):
            steps = [
                problem.solve(size)
                for size in (1, 0.4, 2, 0.15)[: min(_MOST_STEPS, -(-count // 3))]
            ]
            self.prices = problem.prices(steps[0])[: len(self.errors)]
            self.step, self.expected = self._at(steps[0]), models(steps[0])
            if np.abs(z - steps[0]).max(axis=1).min() < 1e-3:  # it would teach nothing
                self.radius *= 0.1 if spreads[0] < _WELL_SPREAD else 0.03
                steps, self.step = [], np.empty(0)
                self.errors = self.errors / 10
                here = self.point[self._free]
                problem = problem._replace(low=-here / self.radius, high=(1 - here) / self.radius)
        self.should_spread = False
        is_hidden = not (is_blind or has_value.all())
        for k in range(count - len(steps)):
            direction = directions[k] if k < n else self._bench.rng.standard_normal(n)
            steps.append(self._spreading(problem, direction, is_hidden and k < n))
        return np.array(list(map(self._at, steps)))

    def leap(self, best: float) -> Array | None:
        """At its end: a point anywhere in the box that the models expect to beat ``best``."""
        self.radius, self.errors = 1.0, 0 * self.errors
        z, outputs, _ = self._neighbours()
        problem, models = self._subproblem(quadratics.fit(z, outputs, 1.0), z[:0])
        starts = self._bench.rng.uniform(problem.low, problem.high, (_LEAPS, len(self._free)))
        ends = [problem.solve(1.0, start) for start in starts]
        ends = [
            z for z in ends if problem.limits(z).max(initial=0) < 1e-6 and np.abs(z).max() > 0.05
        ]
        end = min(ends, key=lambda z: models(z)[0], default=None)
        return self._at(end) if end is not None and models(end)[0] < best else None

    def _merits(self, outputs: Array, scores: Any) -> Array:
        """Before there are models, the scores serve. A point without a value has no merit."""
        if not len(self.prices):
            return np.where(np.isnan(scores), np.inf, scores).reshape(-1)
        scaled = outputs / self.units
        misses = np.maximum(scaled[:, 1:], 0) @ self.prices
        if np.isfinite(self.outputs[0]):
            merits = (outputs[:, 0] - self.outputs[0]) / self.units[0] + misses
        else:
            merits = misses - np.isfinite(outputs[:, 0]) * ~np.isnan(scores)
        return np.where(np.isnan(merits), np.inf, merits)

    def _resize(self, gain: float, expected: float) -> None:
        length = np.abs(self.step - self.point).max()
        if gain > 0.5 * expected > 0:
            self.radius = min(max(2 * length, self.radius / 2), _LARGEST_RADIUS)
        elif gain > 0.1 * expected > 0:
            self.radius = max(length, self.radius / 2)
        else:
            self.should_spread = True
            self.radius *= 0.6 if length < self.radius / 2 else 0.75

    def _neighbours(self) -> tuple[Array, Array, Array]:
        """The nearest points with outputs, the centre first; their outputs; and near failures."""
        log, n = self._bench.log, len(self._free)
        offsets = log.points - self.point
        is_alike = ~np.delete(offsets, self._free, axis=1).any(axis=1)
        z, outputs = offsets[is_alike][:, self._free] / self.radius, outputs_of(log)[is_alike]
        order = (z * z).sum(axis=1).argsort(kind="stable")
        z, outputs = z[order], outputs[order]
        is_screened = (outputs[:, 1:] > 0).any(axis=1) & np.isfinite(outputs[:, 1:]).any(axis=1)
        is_valid = np.isfinite(outputs).all(axis=1) | (is_screened & np.isnan(outputs[:, 0]))
        most = min(_MOST_FITTED, (n + 1) * (n + 2) // 2 + 2 * n + 4)
        failed = z[~is_valid & (np.abs(z).max(axis=1) < 2)][: 2 * n]
        return z[is_valid][:most], outputs[is_valid][:most], failed

    def _subproblem(self, models: Quadratics, failed: Array) -> tuple[Subproblem, Quadratics]:
        n, here = len(self._free), self.point[self._free]
        models = models._replace(
            constants=np.where(np.isnan(self.outputs), models.constants, self.outputs)
        )
        sizes = (
            np.linalg.norm(models.slopes, axis=1) + np.linalg.norm(models.hessians, axis=(1, 2)) / n
        )
        self.units = np.where(sizes > 0, sizes, np.abs(models.constants) + 1e-300)
        scaled = models.scaled(1 / self.units)
        margins = np.minimum(self.errors / self.units[1:], 0.05) + 1e-11 / self.radius * (
            sizes[1:] > 0
        )
        paired = 2 * self._bench.log.equalities.shape[1]  # their two sides leave no room
        margins[len(margins) - paired :] = 0.0
        lengths, limits = np.linalg.norm(failed, axis=1), scaled.part(slice(1, None))
        limits = Quadratics(
            np.append(limits.constants + margins, -_BEFORE_FAILURE * lengths),
            np.vstack([limits.slopes, failed / (lengths[:, None] + 1e-300)]),
            np.concatenate([limits.hessians, np.zeros((len(failed), n, n))]),
        )
        bounds = -here / self.radius, (1 - here) / self.radius
        return Subproblem(scaled.part(slice(1)), limits, *bounds), models

    def _spreading(self, problem: Subproblem, direction: Array, is_kept_feasible: bool) -> Array:
        """A point far along ``direction`` or against it, downhill if there is room."""
        direction = direction / np.linalg.norm(direction)
        direction *= -1 if problem.objective.slopes[0] @ direction > 0 else 1
        if is_kept_feasible:
            flat = np.zeros((1, len(direction), len(direction)))
            lures = [Quadratics(np.zeros(1), sign * direction[None], flat) for sign in (-1, 1)]
            both = [problem._replace(objective=lure).solve(0.7) for lure in lures]
        else:
            both = [np.clip(sign * direction, problem.low, problem.high) for sign in (1, -1)]
        reaches = np.abs(np.array(both) @ direction)
        return np.asarray(both[int(reaches[1] > 1.5 * reaches[0])])

    def _at(self, z: Array) -> Array:
        point = self.point.copy()
        point[self._free] += self.radius * z
        return np.clip(point, 0, 1)


def outputs_of(log: Log) -> Array:
    """The value, and the limits. An equality makes two, which aim at the middle of its band."""
    return np.column_stack([log.values, log.limits, log.equalities - 0.3, -log.equalities - 0.3])
