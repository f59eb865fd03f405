"""Cutting a season into launches that are short.

A kernel cannot be interrupted, and the watchdog of a card with a display ends one after about two
seconds. So each launch is sized by the time that the last one took.
"""

import numpy as np
from numpy.typing import NDArray

from islands.kernels.cuda.mapping import Launch

LAUNCH_SECONDS = 0.02
_GROWTH = 16  # a launch has at most so many times the evaluations of one that has been timed


class Pace:
    """The evaluations of a launch. The first has one for each thread that the card holds."""

    def __init__(self, launch: Launch, size: int) -> None:
        self._size = size
        self._at_once = launch.at_once
        self._abreast = min(size, launch.threads)
        self._allowance = self._at_once * self._abreast
        self._last = 0

    def next_goals(self, made: NDArray[np.int64], goals: NDArray[np.int64]) -> NDArray[np.int64]:
        """How far each island is to go in the next launch, from ``made`` towards ``goals``."""
        due = np.flatnonzero(made < goals)
        if self._allowance < len(due) * self._size:  # those that are furthest behind go first
            count = max(self._at_once, self._allowance // self._size)
            due = due[made[due].argsort(kind="stable")[:count]]
        step = max(self._abreast, self._allowance // len(due))
        step -= step % (self._size if step >= self._size else self._abreast)
        reached = made.copy()
        reached[due] = np.minimum(goals[due], made[due] + step)
        self._last = int((reached - made).sum())
        return reached

    def took(self, seconds: float) -> None:
        """Learn from the last launch. A quick one that its goals cut short lowers nothing."""
        if not self._last:
            return
        fitting = int(self._last * min(_GROWTH, LAUNCH_SECONDS / max(seconds, 1e-9)))
        self._allowance = fitting if seconds > LAUNCH_SECONDS else max(fitting, self._allowance)

    def forget(self) -> None:
        """The next time will be that of other work, from which there is nothing to learn."""
        self._last = 0
