"""Small operations on vectors. They never allocate, and never reorder a sum."""

import numpy as np

from islands.kernels.jit import helper
from islands.kernels.structs import Indices, Vector


@helper
def fill(target: Vector, value: float) -> None:
    """Set every element."""
    for i in range(len(target)):
        target[i] = value


@helper
def copy(target: Vector, source: Vector) -> None:
    """``source`` may be the longer."""
    for i in range(len(target)):
        target[i] = source[i]


@helper
def scale(target: Vector, factor: float, count: int) -> None:
    """Multiply the first ``count`` elements."""
    for i in range(count):
        target[i] *= factor


@helper
def add(target: Vector, factor: float, source: Vector, count: int) -> None:
    """Add a multiple of ``source`` to the first ``count`` elements."""
    for i in range(count):
        target[i] += factor * source[i]


@helper
def dot(a: Vector, b: Vector) -> float:
    """``b`` may be the longer."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def largest(a: Vector) -> float:
    """The largest magnitude."""
    most = 0.0
    for i in range(len(a)):
        most = max(most, abs(a[i]))
    return most


@helper
def is_better(a: float, b: float) -> bool:
    """NaN ranks last."""
    return a < b or (b != b and a == a)


@helper
def best_of(values: Vector, count: int) -> int:
    """The index that :func:`rank` would put first."""
    best = 0
    for i in range(count):
        best = i if is_better(values[i], values[best]) else best
    return best


@helper
def worst_of(values: Vector, count: int) -> int:
    """The index that it would put last."""
    worst = 0
    for i in range(count):
        worst = worst if is_better(values[i], values[worst]) else i
    return worst


@helper
def rank(values: Vector, order: Indices, count: int) -> None:
    """Sort the first ``count`` indices into ``order``: NaN last, ties by index. Shell's method."""
    for i in range(count):
        order[i] = i
    gap = count
    while gap > 1:
        gap = (gap + 1) // 3 | 1
        for i in range(gap, count):
            moved, j = order[i], i
            while j >= gap:
                other = order[j - gap]
                if is_better(values[other], values[moved]) or (
                    other < moved and not is_better(values[moved], values[other])
                ):
                    break
                order[j], j = other, j - gap
            order[j] = moved


@helper
def _sift(values: Vector, heap: Indices, size: int, index: int, from_last: bool) -> None:
    """Put ``index`` in the root of a heap whose root ranks last, and let it sink."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and _precedes(values, heap[child], heap[child + 1]) != from_last
        if _precedes(values, heap[child], index) != from_last:
            break
        heap[at], at = heap[child], child
    heap[at] = index


@helper
def _precedes(values: Vector, i: int, j: int) -> bool:
    a, b = values[np.uint64(i)], values[np.uint64(j)]
    if (a < b) | (a > b):
        return bool(a < b)
    return i < j if (a == a) == (b == b) else bool(a == a)


@helper
def rank_some(values: Vector, order: Indices, count: int, wanted: int, from_last: bool) -> None:
    """Only the first ``wanted`` indices that :func:`rank` gives, or the last ones, backwards."""
    rank(values, order, wanted)
    for i in range(0 if from_last else wanted // 2):  # a list in falling order is a heap
        order[i], order[wanted - 1 - i] = order[wanted - 1 - i], order[i]
    for index in range(wanted, count):
        if _precedes(values, index, order[0]) != from_last:
            _sift(values, order, wanted, index, from_last)
    for size in range(wanted - 1, 0, -1):
        index, order[size] = order[size], order[0]
        _sift(values, order, size, index, from_last)
