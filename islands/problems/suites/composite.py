"""Simple, hybrid and composition functions, built from the basic ones."""

import itertools
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.kernels import basics, composite
from islands.kernels.cuda.sources import DeviceFunction, file
from islands.kernels.lanes import WIDTH
from islands.kernels.tiles import CompiledObjective, aligned_empty
from islands.problems.box import Box
from islands.problems.problem import Problem

Array = NDArray[np.float64]

# The share of the variables that each basic function gets, in tenths.
HYBRIDS = {
    "H1": {"Schwefel": 3, "Rastrigin": 3, "Elliptic": 4},
    "H2": {"Cigar": 3, "HGBat": 3, "Rastrigin": 4},
    "H3": {"Griewank": 2, "Weierstrass": 2, "Rosenbrock": 3, "SchafferF6": 3},
    "H4": {"HGBat": 2, "Discus": 2, "GrieRosen": 3, "Rastrigin": 3},
    "H5": {"SchafferF6": 1, "HGBat": 2, "Rosenbrock": 2, "Schwefel": 2, "Elliptic": 3},
    "H6": {"Katsuura": 1, "HappyCat": 2, "GrieRosen": 2, "Schwefel": 2, "Ackley": 3},
}


@dataclass(frozen=True)
class Recipe:
    """A function: ``parts`` names basic functions or hybrids, with a star if not rotated."""

    parts: str
    sigmas: Sequence[float] = (0.0,)
    factors: Sequence[float] = (1.0,)

    @property
    def names(self) -> list[str]:
        """One for each component."""
        return self.parts.split()

    @property
    def has_hybrid(self) -> bool:
        """Whether it needs a permutation."""
        return any(name in HYBRIDS for name in self.names)


class Transform(NamedTuple):
    """A component's own data. The permutation counts from 0, and only a hybrid has one."""

    shift: Array
    matrix: Array
    permutation: NDArray[np.int64] | None


def segment_edges(hybrid: str, dim: int) -> list[int]:
    """Where a hybrid's segments start, and where the last ends."""
    lengths = [math.ceil(tenths * dim / 10) for tenths in HYBRIDS[hybrid].values()]
    return [0, *itertools.accumulate(lengths[:-1]), dim]


def member(what: str, value: Any, allowed: Sequence[int]) -> int:
    """``value`` if it is one of ``allowed``, else an error that lists them."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.number)
        or value not in allowed
    ):
        runs = [
            list(run) for _, run in itertools.groupby(enumerate(allowed), lambda p: p[1] - p[0])
        ]
        parts = [
            f"{r[0][1]} to {r[-1][1]}" if len(r) > 2 else ", ".join(str(v) for _, v in r)
            for r in runs
        ]
        raise SettingError(f"{what} must be one of {', '.join(parts)}; got {shown(value)}")
    return int(value)


def _table(recipe: Recipe, transforms: Sequence[Transform], bias: float) -> tuple[Array, list[int]]:
    """The table that the kernels read, and where its segments' entries are."""
    dim = len(transforms[0].shift)
    head = np.zeros(composite.HEADER + len(transforms) * composite.COMPONENT)
    pieces, segments = [head], []

    def put(values: Any) -> int:
        pieces.append(np.ravel(values).astype(np.float64))
        return sum(map(len, pieces[:-1]))

    entries = head[composite.HEADER :].reshape(len(transforms), -1)
    for k, (name, (shift, matrix, permutation)) in enumerate(
        zip(recipe.names, transforms, strict=True)
    ):
        is_hybrid, bare = name in HYBRIDS, name.rstrip("*")
        edges = segment_edges(name, dim) if is_hybrid else [0, dim]
        rows = []
        for part, start, stop in zip(HYBRIDS.get(name, [bare]), edges, edges[1:], strict=False):
            if (size := stop - start) > 0:
                basic = basics.BASICS[part]
                weights = put(basic.weights(np.arange(1.0, size + 1), size))
                scale = basic.scale if is_hybrid else 1.0  # else it comes before the rotation
                rows.append(
                    [
                        basics.KERNELS.index(basic.kernel),
                        0,
                        start,
                        size,
                        scale,
                        basic.offset,
                        weights,
                    ]
                )
        matrix = np.pad(
            matrix[permutation] if is_hybrid else matrix, ((0, -dim % composite.ROWS), (0, 0))
        )
        prescale = 1.0 if is_hybrid else basics.BASICS[bare].scale
        offsets = put(shift), put(matrix) if name == bare else 0, put(rows)
        entries[k] = recipe.sigmas[k], recipe.factors[k], prescale, *offsets, len(rows)
        segments += [offsets[2] + number * composite.SEGMENT for number in range(len(rows))]
    put(np.zeros(-sum(map(len, pieces)) % WIDTH))  # so that scratch memory after it is aligned
    head[: composite.HEADER] = sum(map(len, pieces)), len(transforms), bias
    return np.concatenate(pieces), segments


class Composite(Problem):
    """A function of CEC 2014 or cuROB. It carries its data, so a worker needs no files."""

    def __init__(
        self,
        name: str,
        recipe: Recipe,
        transforms: Sequence[Transform],
        bias: float,
        **parameters: Any,
    ) -> None:
        best = transforms[0].shift
        super().__init__(name, Box.parse((-100, 100), len(best)), best.copy(), bias)
        self.recipe, self._parameters = recipe, parameters
        self._table, self._segments = _table(recipe, transforms, bias)
        self._working = threading.local()

    @property
    def parameters(self) -> dict[str, Any]:
        """The function's number, and for cuROB the instance."""
        return self._parameters

    def compiled(self, dtype: np.dtype) -> CompiledObjective:
        """Each thread gets a table of its own, since scratch memory follows it."""
        if not hasattr(self._working, "table"):
            scratch = composite.scratch_length(self.dim, len(self.recipe.names))
            table = aligned_empty((len(self._table) + scratch,), np.float64)
            table[: len(self._table)] = self._table
            for at in self._segments:
                table[at + composite.ADDRESS] = basics.compiled(
                    int(table[at + composite.KERNEL])
                ).address
            self._working.table = table
        return CompiledObjective(composite.compiled(dtype).address, self._working.table)

    def device_function(self) -> DeviceFunction:
        """One device function serves both suites."""
        data = np.concatenate([self._table, self._table.astype(np.float32).view(np.float64)])
        return DeviceFunction(
            "islands::composite", file("basics.cuh") + file("composite.cuh"), data
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_working": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _working=threading.local())
