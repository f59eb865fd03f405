"""Checks of single settings. Each returns the value in its plain Python type."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np


class SettingError(ValueError):
    """A setting cannot be honoured. The message is one line that names the cause."""


def shown(value: object) -> str:
    """A short, one-line form of a value for a message."""
    return " ".join(reprlib.repr(value).split())


def _is_real(value: object) -> bool:
    if type(value) in (int, float):  # the abstract class is slow to ask
        return True
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(name: str, value: Any, low: int, high: float = 2**62) -> int:
    """A whole number from ``low`` to ``high``. ``1e6`` counts as one."""
    if not (_is_real(value) and abs(value) < math.inf and value == int(value)):
        raise SettingError(f"{name} must be a whole number, got {shown(value)}")
    if value < low:
        raise SettingError(f"{name} must be at least {low:,}, got {int(value)}")
    if value > high:
        raise SettingError(f"{name} must be at most {high:,}, got {shown(value)}")
    return int(value)


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, open_low: bool = False
) -> float:
    """A finite number in [low, high], or in (low, high] with ``open_low``."""
    if not (_is_real(value) and abs(value) < math.inf):
        raise SettingError(f"{name} must be a finite number, got {shown(value)}")
    if value < low or value > high or (open_low and value == low):
        allowed = f"above {low:g}" if open_low else f"at least {low:g}"
        if high < math.inf:
            allowed += f" and at most {high:g}"
        raise SettingError(f"{name} must be {allowed}, got {value:g}")
    return float(value)


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise SettingError(f"{name} must be True or False, got {shown(value)}")
    return bool(value)


def suggestion(value: object, allowed: Collection[str]) -> str:
    """The end of a message: the nearest of ``allowed`` if one is near, else nothing."""
    by_lower_case = {name.lower(): name for name in allowed}
    near = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1)
    return f" (did you mean {by_lower_case[near[0]]!r}?)" if near else ""


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """One of the names ``allowed``."""
    if not (isinstance(value, str) and value in allowed):
        raise SettingError(
            f"{name} must be one of {', '.join(allowed)}; got {shown(value)}"
            + suggestion(value, allowed)
        )
    return value


def settle(settings: object, **values: object) -> None:
    """Store checked values in a frozen dataclass, from its ``__post_init__``."""
    for name, value in values.items():
        object.__setattr__(settings, name, value)
