"""The scale of an open range: even near its centre, and ever coarser away from it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]


def stretch(coordinate: float) -> float:
    """A third of an open range lies within four sizes of x0."""
    return math.sinh(math.sinh(coordinate))


def stretch_from(origin: float, coordinate: float) -> float:
    """``stretch(origin + coordinate) - stretch(origin)``, with no loss of digits near 0."""
    rise = 2 * math.cosh(origin + coordinate / 2) * math.sinh(coordinate / 2)
    return 2 * math.cosh(math.sinh(origin) + rise / 2) * math.sinh(rise / 2)


def unstretched(offsets: Matrix) -> Matrix:
    """The reverse of :func:`stretch`."""
    return np.arcsinh(np.arcsinh(offsets))


def elementwise(function: Callable[[float], float], table: Matrix) -> Matrix:
    """NumPy's own functions may round a number differently in an array of another shape."""
    return np.array(list(map(function, table.ravel().tolist()))).reshape(table.shape)
