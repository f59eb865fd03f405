"""The kinds of named variable that a search space is made of."""

import functools
import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from islands._checks import SettingError, flag, real, settle, shown

MAX_OPTIONS = 1_000
_READ_AS_MISSING = {"", "None", "nan", "NaN", "-nan", "-NaN", "NA", "<NA>", "N/A", "n/a", "#N/A"}
_READ_AS_MISSING |= {"#NA", "null", "NULL"}


@dataclass(frozen=True)
class Real:
    """A number from ``low`` to ``high``.

    With ``log``, each tenfold range gets an equal share of the search. A side that is None or
    infinite is open, which needs ``x0``. With ``step``, the values are ``low``, ``low + step`` and
    so on, as far as ``high``.
    """

    low: float | None = None
    high: float | None = None
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        low, high = _side("low", self.low, -math.inf), _side("high", self.high, math.inf)
        settle(self, low=low, high=high, log=flag("log", self.log))
        if low > high:
            raise SettingError(f"{self!r}: low is above high")
        if self.log and not 0 < low <= high < math.inf:
            raise SettingError(f"{self!r}: a log scale needs finite limits above 0")
        if self.step is not None:
            settle(self, step=real("step", self.step, 0, open_low=True))
            if self.log or not (high - low) / self.step < 1e15:
                raise SettingError(f"{self!r}: a step needs finite limits, and an even scale")

    @property
    def steps(self) -> int:
        """How many times ``step`` fits between the limits."""
        low, high, step = (Decimal(repr(each)) for each in (self.low, self.high, self.step))
        return int((high - low) / step + Decimal("1e-9"))

    @property
    def decimals(self) -> int:
        """Those of the values on its grid, so that three steps of 0.1 make 0.3."""
        return max(-int(Decimal(repr(each)).as_tuple().exponent) for each in (self.low, self.step))


@dataclass(frozen=True)
class Integer(Real):
    """A whole number from ``low`` to ``high``, both included. See :class:`Real`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None and (self.step % 1 or (self.low or 0) % 1):
            raise SettingError(f"{self!r}: low and step must be whole numbers")


@dataclass(frozen=True)
class Choice:
    """One of ``options``, which may be any objects. Their order means nothing.

    In a dict, each option brings its own variables, such as ``{"svr": {"C": Real(1, 100)}, "knn":
    {}}``. A point then has the chosen option's variables, and none of the others'.
    """

    options: Any  # a list or a dict, which becomes a tuple
    #: For each option, its variables by name; empty if none has any.
    branches: tuple[dict[str, "Real | Choice"], ...] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        options = self.options.tolist() if isinstance(self.options, np.ndarray) else self.options
        if isinstance(options, Mapping):
            settle(self, branches=tuple(map(_branch, options, options.values())))
            options = list(options)
        if not isinstance(options, list | tuple | range) or not 0 < len(options) <= MAX_OPTIONS:
            raise SettingError(
                f"{type(self).__name__} needs a list of 1 to {MAX_OPTIONS:,} options, "
                f"got {shown(options)}"
            )
        if any(map(_holds_variable, options)):
            raise SettingError(
                "options that bring their own variables go in a dict, such as "
                "Choice({'svr': {'C': Real(1, 100)}, 'knn': {}})"
            )
        settle(self, options=tuple(options))

    def labels(self) -> list[Any]:
        """The options as tables and files have them. No two can be taken for each other."""
        return list(self._labels)

    def index(self, value: Any) -> int | None:
        """The index of the option that is ``value``, or else has it as its label."""
        for index, option in enumerate(self.options):
            if option is value or (
                type(value) in (str, int) and type(option) is type(value) and option == value
            ):
                return index
        return self.index_of_cell(value)

    def index_of_cell(self, value: Any) -> int | None:
        """The index of the option that is written so in a table."""
        wanted = label(value)
        if wanted is not value and not isinstance(value, np.generic):
            alike = [n for n, option in enumerate(self.options) if label(option) == wanted]
            for index in (n for n in alike if self.options[n] is value):
                return index
            if len(alike) > 1:  # it is a copy, as from a pickle
                return next(
                    (n for n in alike if _pickled(self.options[n]) == _pickled(value)), None
                )
        # A cell that a spreadsheet would run as a formula was written with an apostrophe.
        bare = wanted.removeprefix("'") if isinstance(wanted, str) else wanted
        keys = repr(wanted), repr(bare), _as_read(bare), _folded(bare)
        found = (indices.get(key) for indices, key in zip(self._indices, keys, strict=True))
        return next((each[0] for each in found if each and len(each) == 1), None)

    @functools.cached_property
    def _labels(self) -> tuple[Any, ...]:
        labels: dict[Any, Any] = {}
        for option in self.options:
            own, copies = label(option), 1
            while _as_read(own) in labels:
                copies += 1
                own = f"{label(option)} #{copies}"
            labels[_as_read(own)] = own
        return tuple(labels.values())

    @functools.cached_property
    def _indices(self) -> list[dict[Any, list[int]]]:
        """The options' indices by their labels, in ever looser spellings."""
        tables: list[dict[Any, list[int]]] = []
        for spelled in (repr, repr, _as_read, _folded):
            tables.append({})
            for index, own in enumerate(self._labels):
                tables[-1].setdefault(spelled(own), []).append(index)
        return tables


@dataclass(frozen=True, init=False)
class Ordered(Choice):
    """One of ``values``, such as a catalogue's sizes. Neighbours in the list are taken as alike."""

    def __init__(self, values: Sequence[Any]) -> None:
        super().__init__(values)

    @property
    def values(self) -> Any:
        """As they were given."""
        return self.options


def _branch(option: Any, variables: Any) -> dict[str, Real | Choice]:
    if not isinstance(variables, Mapping | None):
        raise SettingError(
            f"option {shown(option)} needs a dict of its variables, or {{}}; got {shown(variables)}"
        )
    return {name: parse_variable(name, each) for name, each in (variables or {}).items()}


def _holds_variable(option: Any) -> bool:
    inner = option.values() if isinstance(option, Mapping) else option
    is_container = isinstance(option, Mapping | list | tuple)
    return isinstance(option, Real | Choice) or (is_container and any(map(_holds_variable, inner)))


def _pickled(option: Any) -> bytes:
    """Twice over, since the first copy of an object may share its parts differently."""
    import cloudpickle  # slow to import

    try:
        return bytes(cloudpickle.dumps(cloudpickle.loads(cloudpickle.dumps(option))))
    except Exception:
        return repr(id(option)).encode()


def _as_read(own: Any) -> Any:
    """What is left of a label once it has been written to a CSV file and read by pandas."""
    text = str(own).strip()
    if text in _READ_AS_MISSING:
        return None
    try:
        number = float(text)
    except ValueError:
        return text.casefold() if text.casefold() in ("true", "false") else text
    return number if abs(number) < 2**53 else text


def label(option: Any) -> Any:
    """Plain data as it is, and any other object as text that is the same in every process."""
    option = option.item() if isinstance(option, np.generic) else option
    if option is None or isinstance(option, bool | int | float | str):
        return option
    is_default_text = type(option).__repr__ is object.__repr__
    return getattr(option, "__name__", type(option).__name__ if is_default_text else str(option))


def _folded(value: Any) -> Any:
    text = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return text or "none"


def _side(name: str, value: Any, open_side: float) -> float:
    is_open = value is None or (isinstance(value, float) and value == open_side)
    return open_side if is_open else real(name, value)


def parse_variable(name: Any, given: Any) -> Real | Choice:
    """One entry of a space: a variable, a (low, high) pair, or a mapping as a YAML file has it."""
    try:
        if not isinstance(name, str) or not name:
            raise SettingError("its name must be text")
        if isinstance(given, Real | Choice):
            return given
        keys = given.keys() - {"branches"} if isinstance(given, Mapping) else {None}
        if keys in ({"choice"}, {"ordered"}):
            options = given[next(iter(keys))]
            if "branches" in given:
                options = dict(zip(options, given["branches"], strict=True))
            return Choice(options) if "choice" in given else Ordered(options)
        if keys <= {"low", "high", "log", "step", "integer"} and "branches" not in given:
            kind = Integer if flag("integer", given.get("integer", False)) else Real
            return kind(
                given.get("low"), given.get("high"), given.get("log", False), given.get("step")
            )
        is_pair = isinstance(given, list | tuple | np.ndarray) and len(given) == 2
        if is_pair and not any(isinstance(side, str) for side in given):
            return Real(*given)
        raise SettingError(
            "it must be a Real, an Integer, a Choice, an Ordered or a (low, high) pair; in a "
            "file, {low, high, log, step, integer}, {choice: [...]} or {ordered: [...]}; "
            f"got {shown(given)}"
        )
    except SettingError as error:
        raise SettingError(f"variable {name!r}: {error}") from None


def described(variable: Real | Choice) -> dict[str, Any]:
    """The mapping that :func:`parse_variable` reads."""
    if isinstance(variable, Choice):
        branches = [{n: described(v) for n, v in each.items()} for each in variable.branches]
        kind = "ordered" if isinstance(variable, Ordered) else "choice"
        return {kind: variable.labels()} | ({"branches": branches} if branches else {})
    sides = {"low": variable.low, "high": variable.high}
    sides = {
        name: None if side is None or math.isinf(side) else side for name, side in sides.items()
    }
    step = {} if variable.step is None else {"step": variable.step}
    return {**sides, "log": variable.log, "integer": isinstance(variable, Integer), **step}
