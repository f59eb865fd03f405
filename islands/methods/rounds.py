"""Dividing a round, which is one evaluation on each worker, among islands."""

import numpy as np
from numpy.typing import NDArray

from islands.methods.base import Counts

# An island waits for the slowest point of its batch, while the others keep the workers busy. That
# works if none has more than this share of a round, or a batch so small that it is soon done.
_LARGEST_SHARE, _SMALL_BATCH = 0.4, 12


def widest_batch(round_size: int) -> int:
    """The most points of a round that one of several islands should have."""
    return min(round_size, max(_SMALL_BATCH, round(_LARGEST_SHARE * round_size)))


def divide_round(
    round_size: int, wanted: NDArray[np.float64], fallback: NDArray[np.float64], widest: Counts
) -> Counts:
    """Widths in proportion to ``wanted``, none above ``widest``, that add up to ``round_size``.

    Points that the wanted islands cannot take go to the others by ``fallback``, and then evenly.
    """
    widths = np.zeros(len(widest))
    for weights in (wanted, fallback, np.ones(len(widest))):
        while (left := round_size - widths.sum()) > 1e-6 and (weights * (widths < widest)).any():
            shares = weights * (widths < widest)
            widths = np.minimum(widths + left * shares / shares.sum(), widest)
    whole = np.floor(widths + 1e-6).astype(np.int64)
    by_remainder = np.argsort(whole - widths, kind="stable")
    whole[by_remainder[: round(widths.sum()) - whole.sum()]] += 1
    return whole
