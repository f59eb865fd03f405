"""The kinds of named variable that a search space is made of."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands._checks import SettingError, flag, real, settle, shown

MAX_OPTIONS = 1_000


@dataclass(frozen=True)
class Real:
    """A number from ``low`` to ``high``.

    With ``log``, each tenfold range gets an equal share of the search. A side that is None or
    infinite is open, which needs ``x0``.
    """

    low: float | None = None
    high: float | None = None
    log: bool = False

    def __post_init__(self) -> None:
        low, high = _side("low", self.low, -math.inf), _side("high", self.high, math.inf)
        settle(self, low=low, high=high, log=flag("log", self.log))
        if low > high:
            raise SettingError(f"{self!r}: low is above high")
        if self.log and not 0 < low <= high < math.inf:
            raise SettingError(f"{self!r}: a log scale needs finite limits above 0")


@dataclass(frozen=True)
class Integer(Real):
    """A whole number from ``low`` to ``high``, both included. See :class:`Real`."""


@dataclass(frozen=True)
class Choice:
    """One of ``options``, which may be any objects. Their order means nothing."""

    options: Sequence[Any]

    def __post_init__(self) -> None:
        options = self.options.tolist() if isinstance(self.options, np.ndarray) else self.options
        if not isinstance(options, list | tuple | range) or not 0 < len(options) <= MAX_OPTIONS:
            raise SettingError(
                f"Choice needs a list of 1 to {MAX_OPTIONS:,} options, got {shown(options)}"
            )
        settle(self, options=tuple(options))

    def labels(self) -> list[Any]:
        """The options as they appear in tables and files."""
        return list(map(label, self.options))

    def index(self, value: Any) -> int | None:
        """The index of the option that is ``value``, or is written so in a table."""
        for index, option in enumerate(self.options):
            if option is value:
                return index
        wanted = label(value)
        for spelled in (repr, str, _folded):
            for index, own in enumerate(self.labels()):
                if spelled(own) == spelled(wanted):
                    return index
        return None


def label(option: Any) -> Any:
    """Plain data as it is, and any other object as text that is the same in every process."""
    option = option.item() if isinstance(option, np.generic) else option
    if option is None or isinstance(option, bool | int | float | str):
        return option
    is_default_text = type(option).__repr__ is object.__repr__
    return getattr(option, "__name__", type(option).__name__ if is_default_text else str(option))


def _folded(value: Any) -> Any:
    text = unicodedata.normalize("NFKC", str(value)).strip().removeprefix("'").casefold()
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
        if isinstance(given, Mapping) and given.keys() == {"choice"}:
            return Choice(given["choice"])
        if isinstance(given, Mapping) and given.keys() <= {"low", "high", "log", "integer"}:
            kind = Integer if flag("integer", given.get("integer", False)) else Real
            return kind(given.get("low"), given.get("high"), given.get("log", False))
        is_pair = isinstance(given, list | tuple | np.ndarray) and len(given) == 2
        if is_pair and not any(isinstance(side, str) for side in given):
            return Real(*given)
        raise SettingError(
            "it must be a Real, an Integer, a Choice or a (low, high) pair; in a file, "
            f"{{low, high, log, integer}} or {{choice: [...]}}; got {shown(given)}"
        )
    except SettingError as error:
        raise SettingError(f"variable {name!r}: {error}") from None


def described(variable: Real | Choice) -> dict[str, Any]:
    """The mapping that :func:`parse_variable` reads."""
    if isinstance(variable, Choice):
        return {"choice": variable.labels()}
    sides = {"low": variable.low, "high": variable.high}
    sides = {
        name: None if side is None or math.isinf(side) else side for name, side in sides.items()
    }
    return {**sides, "log": variable.log, "integer": isinstance(variable, Integer)}
