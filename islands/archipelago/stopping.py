"""When a run ends."""

import math
from dataclasses import dataclass, replace

import numpy as np

from islands._checks import SettingError, real, settle, whole
from islands.methods.base import Trace

DEFAULT_MAX_ITER = 1_000
# A target or a stall may never come, so a run with no other limit has this one.
FALLBACK_MAX_ITER = 10_000

#: A run ends if so many calls have failed with one programming mistake, and none has returned.
FAILURES_OF_A_BUG = 50


@dataclass(frozen=True)
class Limits:
    """The stopping rules of ``minimize``. A run ends at whichever comes first."""

    max_iter: int | None = None
    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    stall: int | None = None
    stall_tol: float = 0.0

    def __post_init__(self) -> None:
        for name, low in (("max_iter", 0), ("max_evals", 1), ("stall", 1)):
            if getattr(self, name) is not None:
                settle(self, **{name: whole(name, getattr(self, name), low)})
        if self.max_time is not None:
            settle(self, max_time=real("max_time", self.max_time, 0, open_low=True))
        if self.target is not None:
            settle(self, target=real("target", self.target))
        settle(self, stall_tol=real("stall_tol", self.stall_tol, 0))
        if self.stall_tol and self.stall is None:
            raise SettingError("stall_tol needs stall, the number of iterations to wait for a gain")
        if self.max_iter is None and self.max_evals is None and self.max_time is None:
            open_ended = self.target is not None or self.stall is not None
            settle(self, max_iter=FALLBACK_MAX_ITER if open_ended else DEFAULT_MAX_ITER)

    def signed(self, sign: float) -> "Limits":
        """With the target of a maximum as that of a minimum, or the reverse."""
        return self if self.target is None else replace(self, target=sign * self.target + 0.0)

    def message(self, stop: str) -> str:
        """The sentence that names the rule ``stop``."""
        return {
            "max_iter": f"Stopped at max_iter = {self.max_iter} iterations.",
            "max_evals": f"Stopped at max_evals = {self.max_evals} evaluations.",
            "max_time": f"Stopped at max_time = {self.max_time} seconds.",
            "target": f"Reached the target of {self.target}.",
            "stall": f"Stall: no gain above {self.stall_tol} in {self.stall} iterations.",
            "callback": "Stopped by the callback.",
            "interrupted": "The run was interrupted.",
            "no_workers": "The run was interrupted: no worker was left, and none came in time.",
            "bug": "Stopped: every call has failed alike, as if by a mistake in the objective.",
            "retries": "The run was interrupted: the same work was lost too many times.",
            "exhausted": "Every point of the search space has been tried.",
            "fixed": "Every variable is fixed by its bounds.",
        }[stop]


@dataclass
class Stopping:
    """Applies the limits that do not depend on the clock, and remembers the last gain."""

    gain_value: float = math.inf
    gain_iteration: int | None = None  # the wait for a stall starts at the first finite value

    def horizon(self, limits: Limits, iteration: int, with_target: bool = True) -> float:
        """The last iteration that may be run, after ``iteration``, before the next check."""
        last = math.inf if limits.max_iter is None else limits.max_iter
        if limits.stall is not None:
            since = iteration + 1 if self.gain_iteration is None else self.gain_iteration
            last = min(last, since + limits.stall)
        if limits.target is not None and with_target:
            # A check is a round trip to every worker; this overshoots a target by a tenth at most.
            last = min(last, iteration + max(1, iteration // 10))
        return last

    def observe(self, limits: Limits, trace: Trace) -> None:
        """Take note of the gains in the iterations just run."""
        if limits.stall is None:
            return
        for row in np.flatnonzero(trace.best < self.gain_value).tolist():
            if trace.best[row] < self.gain_value - limits.stall_tol:
                self.gain_value, self.gain_iteration = float(trace.best[row]), trace.start + row

    def verdict(self, limits: Limits, iteration: int, evaluations: int, best: float) -> str | None:
        """The rule that ends the run here, if any."""
        if limits.target is not None and best <= limits.target:
            return "target"
        waited = 0 if self.gain_iteration is None else iteration - self.gain_iteration
        if limits.stall is not None and waited >= limits.stall:
            return "stall"
        if limits.max_iter is not None and iteration >= limits.max_iter:
            return "max_iter"
        if limits.max_evals is not None and evaluations >= limits.max_evals:
            return "max_evals"
        return None
