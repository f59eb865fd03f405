"""One run of Levenberg and Marquardt's method, from a start to a minimum.

The Jacobian comes from finite differences. Each step then corrects it (Broyden, 1965), and it is
measured again only once a step disappoints. A poor step with a fresh Jacobian is first bent by the
error that it showed, which follows a curved valley or constraint (Transtrum and Sethna, 2012).
"""

import numpy as np
from numpy.typing import NDArray

from islands.methods.gauss_newton.step import Linearisation
from islands.methods.modelling import Log
from islands.methods.modelling.local_run import LocalRun
from islands.methods.modelling.log import Array

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-14, 1e6
_LONGEST_STEP = 0.3  # as a share of a variable's range
_GOOD, _POOR = 0.6, 0.25  # shares of the expected gain
_BRISK = 0.05  # a fall by this share of the value shows that the run is getting on
_PROBE, _SHORTEST_PROBE = 1e-7, 1e-10  # as a share of a variable's range
_MOST_PROBES = 2  # for one column; the second goes the other way


class Run(LocalRun):
    """*Outputs* are all that is modelled."""

    point: Array
    outputs: Array
    length: float  # the number of residuals
    value: float
    score: float
    jacobian: Array  # (output, variable)
    probes_left: Array  # for each column; 0 once it is measured
    is_probing: bool  # in the last batch
    is_fresh: bool  # the Jacobian was measured at the point
    reach: float  # of a probe
    damping: float
    scales: Array  # of the variables: the largest that their columns have been
    bend: Array  # what the last step's outputs were beyond the model's; empty if it is not used
    longest: float  # the most that the next step may be, in the scales
    is_held: NDArray[np.bool_]  # the variables that stay, since a step that moved them failed
    mark: float  # the value when it last fell by a good share
    slow_for: int  # the evaluations since then
    iterations: int

    def begin(self, start: Log, damping: float = _FIRST_DAMPING) -> None:
        """At the one row of ``start``."""
        self.jacobian = np.zeros((_outputs_of(start).shape[1], len(self._free)))
        self.reach = max(_PROBE, self._bench.resolution**0.5)
        self.damping, self.scales = damping, np.zeros(len(self._free))
        self.longest, self.mark, self.slow_for, self.iterations = np.inf, start.scores.item(), 0, 0
        self.is_held = np.zeros(len(self._free), bool)
        self.length = start.lengths.item()
        self._move_to(start)
        self._measure_again()

    @property
    def has_converged(self) -> bool:
        """Whether no step can gain any more."""
        return self.damping > _MOST_DAMPING

    def learn(self, new: Log) -> None:
        """Take the evaluations of the last batch, and any late ones."""
        self.slow_for += len(new)
        outputs, steps = _outputs_of(new), new.points - self.point
        is_valid = np.isfinite(outputs).all(axis=1) & (outputs.shape[1] == len(self.outputs))
        is_probe = np.abs(steps).max(axis=1) <= 1.01 * self.reach
        if self.is_probing:
            if (rows := is_valid & is_probe).any():
                self._take_probes(steps[rows][:, self._free], outputs[rows] - self.outputs)
        elif len(new):
            self._take_step(new, np.argsort(new.scores, kind="stable")[0], is_valid)

    def propose(self, count: int) -> Array:
        """Probes, or else steps with ever more different dampings."""
        self.is_probing = bool(self.probes_left.any())
        if self.is_probing:
            return self._probes(count)
        model, here = self._model(), self.point[self._free]
        self.scales = np.maximum(0.9 * self.scales, np.linalg.norm(model.jacobian, axis=0))
        level = max(self.scales.max(), np.linalg.norm(model.slope) ** 0.5 * 3, 1e-150)
        scales = np.maximum(self.scales, (1e-9 if self.scales.any() else 1) * level)
        longest = _LONGEST_STEP * self._bench.reaches[self._free] * ~self.is_held
        bounds = np.maximum(-here, -longest), np.minimum(1 - here, longest)
        self._note_sensitivities(model.jacobian)
        step = model.damped_step(self.damping * scales, *bounds)
        while np.linalg.norm(scales * step) > self.longest and self.damping <= _MOST_DAMPING:
            self.damping *= 2
            step = model.damped_step(self.damping * scales, *bounds)
        self.longest = float(np.linalg.norm(scales * step))
        points = np.tile(self.point, (min(count, 12), 1))
        points[0, self._free] += step
        for row, point in enumerate(points[1:], 1):
            damping = self.damping * 2.5 ** ((row + 1) // 2 * (-1) ** row)
            point[self._free] += model.damped_step(damping * scales, *bounds)
        return points

    def _note_sensitivities(self, jacobian: Array) -> None:
        """Keep the measured Jacobian of the best point, for the standard errors."""
        state = self._bench.state
        if self.is_fresh and jacobian.size and self.score <= state.get("fit.score", np.inf):
            factor = np.zeros((min(jacobian.shape), self._bench.dim))
            factor[:, self._free] = np.linalg.qr(jacobian, mode="r")
            state.update(
                {"fit.score": self.score, "fit.residuals": self.length, "fit.factor": factor}
            )

    def _model(self) -> Linearisation:
        count = self._bench.log.residuals.shape[1]
        outputs = self.outputs + (self.bend if len(self.bend) else 0.0)
        limits, normals = outputs[count + 1 :], self.jacobian[count + 1 :]
        margins = 1e-10 * np.abs(normals).sum(axis=1)
        if len(self.bend):
            margins += 0.1 * np.abs(self.bend[count + 1 :])
        return Linearisation(
            outputs[:count], self.jacobian[:count], self.jacobian[count], limits + margins, normals
        )

    def _probes(self, count: int) -> Array:
        columns = np.argsort(-self.probes_left, kind="stable")[
            : min(count, (self.probes_left > 0).sum())
        ]
        points, coordinates = np.tile(self.point, (len(columns), 1)), self._free[columns]
        inwards = np.where(self.point[coordinates] < 0.5, 1.0, -1.0)
        signs = np.where(self.probes_left[columns] == _MOST_PROBES, inwards, -inwards)
        points[np.arange(len(columns)), coordinates] += signs * self._reaches()[columns]
        self.probes_left = self.probes_left.copy()
        self.probes_left[columns] -= 1
        return points

    def _reaches(self) -> Array:
        """Shorter along a variable on which the residuals depend steeply."""
        if self.reach > _PROBE:
            return np.full(len(self._free), self.reach)
        model = self._model()
        reaches = 1e-4 * np.linalg.norm(model.residuals) / np.linalg.norm(model.jacobian, axis=0)
        return np.asarray(np.clip(np.nan_to_num(reaches, nan=_PROBE), _SHORTEST_PROBE, _PROBE))

    def _take_probes(self, steps: Array, changes: Array) -> None:
        """An equality may have moved a probe, so the differences are solved for."""
        errors = changes - steps @ self.jacobian.T
        self.jacobian = self.jacobian + np.linalg.lstsq(steps, errors, rcond=1e-6)[0].T
        self.probes_left = self.probes_left.copy()
        self.probes_left[np.abs(steps).argmax(axis=1)] = 0
        is_first = not (self.iterations or self.probes_left.any())
        if (
            is_first
            and self.reach < 1e-4
            and len(self.outputs) > 8
            and (self.jacobian[:-1] == 0).mean() > 0.75
        ):
            self.reach *= 100  # the outputs have few digits
            self._measure_again()

    def _take_step(self, new: Log, row: int, is_valid: Array) -> None:
        step, was_bent = (new.points[row] - self.point)[self._free], len(self.bend) > 0
        self.bend, length, self.longest = np.empty(0), self.longest, np.inf
        was_held, self.is_held = self.is_held.any(), np.zeros(len(step), bool)
        if not is_valid[row]:  # a shorter step may do, or one along the edge of the failures
            if was_held or len(step) == 1:
                self.damping, self.longest = 2 * self.damping, 0.4 * length
            else:
                self.is_held = self._bench.rng.permutation(len(step)) < len(step) // 2
            return
        if was_held and not new.scores[row] < self.score:
            self.damping *= 2
            return
        error = _outputs_of(new)[row] - self.outputs - self.jacobian @ step
        gain, expected = self.value - new.values[row], self._model().gain(step)
        is_better, was_fresh = new.scores[row] < self.score, self.is_fresh
        ratio = 1.0 if self.score != self.value else gain / expected if expected > 0 else 0.0
        if (
            was_fresh
            and expected <= 1e-15 * abs(self.value)
            and not is_better
            and self.score == self.value
            and abs(gain) <= 1e-13 * abs(self.value)
        ):
            self.damping = np.inf
        elif is_better:
            weighted = step * (self.scales + 1e-300) ** 2 if self.scales.any() else step
            self.jacobian = self.jacobian + np.outer(error, weighted / (weighted @ step + 1e-300))
            self.iterations += 1
            self._move_to(new[row : row + 1])
            if not self.score > self.mark - _BRISK * abs(self.mark):
                self.mark, self.slow_for = self.score, 0
            factor = 0.3 if ratio > _GOOD else 1.0 if ratio > _POOR or not was_fresh else 1.5
            self.damping = max(self.damping * factor, _LEAST_DAMPING)
            if ratio < _GOOD or was_bent or not np.isfinite(self.jacobian).all():
                self._measure_again()
        elif not was_fresh:
            self._measure_again()
        elif was_bent:
            self.damping, self.longest = 2 * self.damping, 0.3 * length
        else:
            self.bend, self.longest = error, 2 * length

    def _move_to(self, row: Log) -> None:
        self.point, self.outputs = row.points[0], _outputs_of(row)[0]
        self.value, self.score, self.is_fresh = row.values.item(), row.scores.item(), False

    def _measure_again(self) -> None:
        self.jacobian = np.nan_to_num(self.jacobian, nan=0.0, posinf=0.0, neginf=0.0)
        self.probes_left = np.full(len(self._free), float(_MOST_PROBES))
        self.is_fresh, self.bend = True, np.empty(0)


def can_start_at(log: Log) -> Array:
    """The rows that have all outputs."""
    return np.asarray(np.isfinite(_outputs_of(log)).all(axis=1))


def _outputs_of(log: Log) -> Array:
    """The residuals, the rest of the value, and the constraints. An equality makes two."""
    rest = log.values - (log.residuals**2).sum(axis=1)
    rest[np.abs(rest) <= 1e-14 * np.abs(log.values)] = 0.0
    sides = log.equalities - 0.5, -log.equalities - 0.5
    return np.column_stack([log.residuals, rest, log.limits, *sides])
