"""A search space that is more than a box: names, log scales, choices and open sides.

A point has three forms. Methods have its *coordinates* in a finite box. Its *numbers*
are one for each variable, in the user's units, with an index for a choice; journals have those.
Its *value* is what the objective gets: those numbers, or a dict if the variables have names.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.problems import conditions
from islands.problems.box import Box
from islands.problems.dimensions import Choice, Integer, Ordered, Real, described, parse_variable
from islands.problems.stretching import elementwise, stretch, stretch_from, unstretched

Matrix = NDArray[np.float64]

# An open side ends this many times that size away.
_REACH = 1e15


class Space:
    """``variables`` by name. Unless ``is_named``, the objective gets an array.

    Variables in ``centres`` are searched on a scale that is even near that number, and grows ever
    coarser away from it. Those that are ``anchored`` have a bound of 0, which is at coordinate 0,
    so that the steps there get as fine as doubles are.

    A choice's coordinate is its option's index. Only a run that an earlier release stored is not
    ``indexed``: it has a coordinate for each option, and the largest wins. An inactive variable has
    its lowest number, so points that differ only in such variables have the same numbers.
    """

    def __init__(
        self,
        variables: dict[str, Real | Choice],
        is_named: bool,
        centres: dict[str, float],
        anchored: Sequence[str] = (),
        indexed: bool = True,
    ) -> None:
        self._given, self.is_named, self.centres = variables, is_named, centres
        self.anchored, self._slots = list(anchored), conditions.flattened(variables)
        each = [slot.variable for slot in self._slots]
        #: All of them, nested ones too. ``names`` are the user's for them, which may repeat.
        self.variables = variables = dict(
            zip(conditions.unique_keys(self._slots), each, strict=True)
        )
        self.names = [slot.name for slot in self._slots]
        self.is_conditional = np.array([slot.parent >= 0 for slot in self._slots])
        self._has_conditions = bool(self.is_conditional.any())
        self._choices = {d: v for d, v in enumerate(each) if isinstance(v, Choice)}
        self._one_hot = {} if indexed else self._choices
        self._grids = {d: v for d, v in enumerate(each) if isinstance(v, Real) and v.step}
        widths = [
            len(self._one_hot[d].options) if d in self._one_hot else 1 for d in range(len(each))
        ]
        self._first = np.cumsum([0, *widths])
        ranges = [Integer(0, len(v.options) - 1) if isinstance(v, Choice) else v for v in each]
        self.is_whole = np.array([isinstance(v, Integer) for v in ranges])
        self.has_step = np.isin(np.arange(len(each)), list(self._grids))
        self.is_discrete = self.is_whole | self.has_step
        self._has_whole = bool(self.is_whole.any())
        low, high = np.array([(v.low, v.high) for v in ranges], np.float64).T
        self.low = np.where(self.is_whole, np.ceil(low), low)
        self.high = np.where(self.is_whole, np.floor(high), high)
        for d, grid in self._grids.items():
            self.high[d] = _on_grid(grid, np.array(grid.steps))
        self._logs = np.flatnonzero([v.log for v in ranges])
        self._stretched = np.flatnonzero([name in centres for name in variables])
        self._centre = np.array([centres[name] for name in variables if name in centres])
        self._scale = np.where(self._centre == 0, 1.0, np.abs(self._centre))
        self._scale = np.maximum(self._scale, np.where(self.is_whole[self._stretched], 1, 1e-100))
        self._is_open = np.isinf([self.low, self.high])
        reach, far = _REACH * np.maximum(self._scale, 1), self._stretched
        self.low[far] = np.where(self._is_open[0, far], self._centre - reach, self.low[far])
        self.high[far] = np.where(self._is_open[1, far], self._centre + reach, self.high[far])
        is_anchored = np.array([name in anchored for name in variables if name in centres], bool)
        self._origin = np.where(is_anchored, unstretched(-self._centre / self._scale), 0.0)

    def description(self) -> dict[str, Any]:
        """As plain data. Options that are not plain data become their labels."""
        variables = {name: described(each) for name, each in self._given.items()}
        description = {"variables": variables, "is_named": self.is_named, "centres": self.centres}
        description |= {"indexed": True} if self._choices and not self._one_hot else {}
        return description | ({"anchored": self.anchored} if self.anchored else {})

    @classmethod
    def from_description(cls, data: dict[str, Any]) -> "Space":
        """The reverse of :meth:`description`."""
        variables = {name: parse_variable(name, each) for name, each in data["variables"].items()}
        return cls(variables, data["is_named"], data["centres"], *_layout(data))

    def anchored_as(self, description: dict[str, Any]) -> "Space":
        """The same variables, with the coordinates of a stored run."""
        return Space(self._given, self.is_named, self.centres, *_layout(description))

    def is_even(self, d: int) -> bool:
        """Whether each part of a variable's range gets the same share of the search."""
        return d not in self._logs and d not in self._stretched

    def labelled(self, value: Mapping[str, Any]) -> dict[str, Any]:
        """A named point with labels for its options, as files have it."""
        if any(isinstance(each, float) and math.isnan(each) for each in value.values()):
            return dict(value)  # no point has been evaluated
        (numbers,) = self.read(value, "a point")
        is_active = self.active(numbers[None])[0]
        labels = {
            self.names[d]: v.labels()[int(numbers[d])]
            for d, v in self._choices.items()
            if is_active[d]
        }
        return {**value, **labels}

    @property
    def has_open_side(self) -> bool:
        """Whether a variable has no limit on some side."""
        return bool(self._is_open.any())

    def box(self) -> Box:
        """The limits of the coordinates."""
        return self._box

    @functools.cached_property
    def _box(self) -> Box:
        half = 0.5 * (self.is_whole & (self.low < self.high)) * ~self._plain_integers()
        lower, upper = self._scaled(np.array([self.low - half, self.high + half]))
        widths = np.diff(self._first)
        lower, upper = lower.repeat(widths), upper.repeat(widths)
        for d, choice in self._one_hot.items():
            lower[self._own(d)], upper[self._own(d)] = len(choice.options) == 1, 1
        return Box.parse(np.column_stack([lower, upper]))

    def integrality(self) -> NDArray[np.bool_]:
        """The coordinates that are themselves whole numbers."""
        return self._plain_integers().repeat(np.diff(self._first))

    def discrete_coordinates(self) -> tuple[int, ...]:
        """Those of integers and choices."""
        return tuple(np.flatnonzero(self.is_discrete.repeat(np.diff(self._first))).tolist())

    def choice_coordinates(self) -> tuple[int, ...]:
        """Those of choices."""
        unordered = [d for d, choice in self._choices.items() if not isinstance(choice, Ordered)]
        return tuple(c for d in unordered for c in range(self._first[d], self._first[d + 1]))

    def stretched_coordinates(self) -> tuple[int, ...]:
        """Those of the variables in ``centres``."""
        return tuple(self._first[self._stretched].tolist())

    def numbers(self, points: NDArray[Any]) -> Matrix:
        """Those of rows of coordinates."""
        numbers = (points[:, self._first[:-1]] if self._one_hot else points).astype(np.float64)
        if len(self._logs):
            numbers[:, self._logs] = elementwise(math.exp, numbers[:, self._logs])
        for d, centre, scale, origin in zip(
            self._stretched.tolist(), self._centre, self._scale, self._origin, strict=True
        ):
            outwards = functools.partial(stretch_from, origin) if origin else stretch
            numbers[:, d] = (0.0 if origin else centre) + scale * elementwise(
                outwards, numbers[:, d]
            )
        for d in self._one_hot:
            numbers[:, d] = points[:, self._own(d)].argmax(axis=1)
        for d, grid in self._grids.items():
            numbers[:, d] = _on_grid(grid, np.floor(numbers[:, d] + 0.5))
        if self._has_whole:
            numbers = np.where(self.is_whole, np.floor(numbers + 0.5), numbers)
        return self.settled(np.minimum(np.maximum(numbers, self.low), self.high) + 0.0)

    def active(self, numbers: Matrix) -> NDArray[np.bool_]:
        """Which variables are, in each row."""
        return conditions.active(self._slots, numbers)

    def settled(self, numbers: Matrix) -> Matrix:
        """With each inactive variable at its lowest number, and near misses of a grid mended."""
        for d, grid in self._grids.items():
            steps = _steps_to(grid, numbers[:, d])
            is_near = np.abs(steps - np.round(steps)) < 1e-6
            numbers[:, d] = np.where(is_near, _on_grid(grid, np.round(steps)), numbers[:, d])
        return (
            np.where(self.active(numbers), numbers, self.low) if self._has_conditions else numbers
        )

    def is_on_steps(self, numbers: Matrix) -> NDArray[np.bool_]:
        """The rows whose discrete variables all have one of their values."""
        stepped = np.where(self.is_whole, np.floor(numbers), numbers)
        for d, grid in self._grids.items():
            stepped[:, d] = _on_grid(grid, np.round(_steps_to(grid, numbers[:, d])))
        return np.asarray((stepped == numbers).all(axis=1))

    @functools.cached_property
    def size(self) -> float:
        """The number of distinct points."""
        return conditions.count_points(self._slots, self._counts())

    def every_number(self) -> Matrix:
        """The numbers of all those points."""
        indices = conditions.every_index(self._slots, self._counts())
        numbers = self.low + indices
        for d, grid in self._grids.items():
            numbers[:, d] = _on_grid(grid, indices[:, d])
        return np.asarray(numbers)

    def _counts(self) -> list[float]:
        counts = np.where(
            self.is_whole, self.high - self.low + 1, np.where(self.low < self.high, np.inf, 1)
        )
        for d, grid in self._grids.items():
            counts[d] = grid.steps + 1
        return list(counts.tolist())

    def coordinates(self, numbers: Matrix) -> Matrix:
        """Those of rows of numbers, which must be in range."""
        points = self._scaled(numbers).repeat(np.diff(self._first), axis=1)
        for d, choice in self._one_hot.items():
            # Not at a wall, so that a search from here soon tries the other options too.
            points[:, self._own(d)] = 0.4 + 0.2 * (numbers[:, [d]] == range(len(choice.options)))
        box = self._box
        if self._has_conditions:  # a search that makes one active should not find it at a wall
            points = np.where(self.active(numbers), points, (box.lower + box.upper) / 2)
        return np.clip(points, box.lower, box.upper)

    def rescaled(self, point: Matrix, factors: Matrix) -> Matrix:
        """The coordinates at which ``point``'s numbers are multiplied by each row of factors."""
        numbers = self.numbers(point[None]) * factors[:, self._first[:-1]]
        return self.coordinates(np.clip(numbers, self.low, self.high))

    def values(self, numbers: Matrix) -> Any:
        """What the user sees of rows of numbers: those rows, or a list of dicts."""
        return list(self._dicts(numbers)) if self.is_named else numbers

    def each_value(self, points: NDArray[Any]) -> Iterable[Any]:
        """What a function is given for each row of coordinates."""
        numbers = self.numbers(points)
        return self._dicts(numbers) if self.is_named else numbers.astype(points.dtype)

    def batch_value(self, points: NDArray[Any]) -> Any:
        """What a batch function is given for rows of coordinates. With names, a dict of arrays."""
        numbers = self.numbers(points)
        if not self.is_named:
            return numbers.astype(points.dtype)
        return self.columns(numbers, lambda choice: choice.options)

    def columns(
        self, numbers: Matrix, options: Callable[[Choice], Sequence[Any]] = Choice.labels
    ) -> dict[str, NDArray[Any]]:
        """Rows of numbers as a table's columns. An inactive one is NaN, or None if a choice."""
        columns: dict[str, NDArray[Any]] = {}
        is_active = self.active(numbers) if self._has_conditions else numbers
        for d, (name, column) in enumerate(zip(self.names, numbers.T.copy(), strict=True)):
            if self.is_named and self.is_whole[d]:
                column = column.astype(int)
            if d in self._choices:
                known = options(self._choices[d])
                column = np.fromiter(known, object, len(known))[column]
            if self.is_conditional[d]:
                empty: Any = None if d in self._choices else np.nan
                column = np.where(is_active[:, d], column, columns.get(name, empty))
            columns[name] = column
        return columns

    def read(self, given: Any, what: str) -> Matrix:
        """The numbers of one value or of several. They may be out of range."""
        return self.settled(conditions.numbers_in(self._slots, given, what))

    def runaway(self, numbers: Matrix) -> str | None:
        """The name of a variable that has gone most of the way along an open side."""
        for d, centre, scale in zip(self._stretched, self._centre, self._scale, strict=True):
            is_far = abs(numbers[d] - centre) > 0.5 * _REACH * max(scale, 1)
            if is_far and self._is_open[int(numbers[d] > centre), d]:
                return str(list(self.variables)[d])
        return None

    def _dicts(self, numbers: Matrix) -> Iterable[dict[str, Any]]:
        columns = numbers.T.tolist()
        for d in np.flatnonzero(self.is_whole).tolist() if self._has_whole else ():
            known = self._choices[d].options if d in self._choices else None
            columns[d] = [
                x if x != x else int(x) if known is None else known[int(x)] for x in columns[d]
            ]
        if self._has_conditions:
            rows = zip(zip(*columns, strict=True), self.active(numbers).tolist(), strict=True)
            return (dict(itertools.compress(zip(self.names, x, strict=True), a)) for x, a in rows)
        return map(_dict_maker(tuple(self.variables)), *columns)

    def _own(self, d: int) -> slice:
        return slice(self._first[d], self._first[d + 1])

    def _plain_integers(self) -> NDArray[np.bool_]:
        plain = self.is_discrete.copy()
        plain[[*self._logs, *self._stretched, *self._one_hot]] = False
        return plain

    def _scaled(self, numbers: Matrix) -> Matrix:
        scaled, far = np.array(numbers, np.float64), self._stretched
        scaled[:, self._logs] = np.log(scaled[:, self._logs])
        for d, grid in self._grids.items():
            scaled[:, d] = np.round(_steps_to(grid, scaled[:, d]), 6)
        sizes = scaled[:, far] / self._scale
        stretched = unstretched((scaled[:, far] - self._centre) / self._scale) - self._origin
        # Near an anchor that difference is all rounding error, and the scale is even.
        slopes = np.cosh(self._origin) * np.cosh(np.sinh(self._origin))
        is_near = (self._origin != 0) & (np.abs(sizes) < 1e-8)
        scaled[:, far] = np.where(is_near, sizes / slopes, stretched)
        return scaled


def _layout(description: dict[str, Any]) -> tuple[Sequence[str], bool]:
    return description.get("anchored", ()), description.get("indexed", False)


def _steps_to(grid: Real, numbers: Matrix) -> Matrix:
    return np.asarray((numbers - grid.low) / grid.step)  # type: ignore[operator]


def _on_grid(grid: Real, steps: Matrix) -> Matrix:
    values = np.asarray(grid.low + steps * grid.step)  # type: ignore[operator]
    return values.round(grid.decimals) if grid.decimals < 15 else values


@functools.lru_cache(maxsize=8)
def _dict_maker(names: tuple[str, ...]) -> Callable[..., dict[str, Any]]:
    """A function from a value for each name to their dict, three times as fast as ``dict(zip())``.

    Its source has only numbered stand-ins, so no name is ever read as code.
    """
    values = ", ".join(f"v{n}" for n in range(len(names)))
    items = ", ".join(f"k{n}: v{n}" for n in range(len(names)))
    keys = {f"k{n}": name for n, name in enumerate(names)}
    return eval(f"lambda {values}: {{{items}}}", keys)


@dataclass(frozen=True)
class InSpace:
    """A function of the user's values, as one of a point's coordinates."""

    fun: Callable[..., Any]
    space: Space

    @property
    def __name__(self) -> str:
        return str(getattr(self.fun, "__name__", type(self.fun).__name__))

    def __call__(self, point: NDArray[Any], *args: Any) -> Any:
        """``fun`` at one point."""
        (value,) = self.space.each_value(point[None])
        return self.fun(value, *args)
