"""Dividing the places of one round of evaluations among islands."""

import numpy as np
from numpy.typing import NDArray

from islands.methods.base import Counts

# An island waits for the slowest point of its batch, while the others keep the workers busy. That
# works if none has more than this share of the places, or a batch so small that it is soon done.
_LARGEST_SHARE, _SMALL_BATCH = 0.4, 12


def widest_batch(places: int) -> int:
    """The most places of a round that one of several islands should have."""
    return min(places, max(_SMALL_BATCH, round(_LARGEST_SHARE * places)))


def divide_round(
    places: int, wanted: NDArray[np.float64], fallback: NDArray[np.float64], widest: Counts
) -> Counts:
    """Widths in proportion to ``wanted``, none above ``widest``, that add up to ``places``.

    Places that the wanted islands cannot take go to the others by ``fallback``, and then evenly.
    """
    widths = np.zeros(len(widest))
    for weights in (wanted, fallback, np.ones(len(widest))):
        while (left := places - widths.sum()) > 1e-6 and (weights * (widths < widest)).any():
            shares = weights * (widths < widest)
            widths = np.minimum(widths + left * shares / shares.sum(), widest)
    whole = np.floor(widths + 1e-6).astype(np.int64)
    by_remainder = np.argsort(whole - widths, kind="stable")
    whole[by_remainder[: round(widths.sum()) - whole.sum()]] += 1
    return whole
