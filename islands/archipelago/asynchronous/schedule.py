"""The schedule of an asynchronous run, whose orders say no more than how much is left."""

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands.archipelago.messages import Order, Report
from islands.archipelago.schedule import Unaligned
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState


class Streaming(Unaligned):
    """An order has one goal, which is for all islands together."""

    def __init__(self, setup: Setup, state: LoopState, ids: NDArray[np.int64]) -> None:
        super().__init__(setup, state, setup.per_iteration)

    @override
    def next_order(self, report: Report) -> Order:
        return Order(np.array([self.budget()]), range(0), report.evaluations)
