"""Variables that belong to an option of a choice, and are inactive unless that is chosen."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.problems.box import as_reals
from islands.problems.dimensions import Choice, Real


class Slot(NamedTuple):
    """A variable in the flat list of all. Options of one choice may each have one of some name."""

    name: str
    variable: Real | Choice
    parent: int  # the index of its choice, which comes before it; -1 if it is always active
    option: int


def flattened(variables: Mapping[str, Real | Choice]) -> list[Slot]:
    """Each variable, followed by those of its options."""
    slots: list[Slot] = []

    def add(own: Mapping[str, Real | Choice], parent: int, option: int) -> set[str]:
        """Return the names that may be active together with these."""
        names: set[str] = set()
        for name, variable in own.items():
            index, below = len(slots), set()
            slots.append(Slot(name, variable, parent, option))
            for number, branch in enumerate(getattr(variable, "branches", ())):
                below |= add(branch, index, number)
            if twice := names & ({name} | below) or {name} & below:
                raise SettingError(
                    f"two variables that can be active together are both named {min(twice)!r}"
                )
            names |= {name} | below
        return names

    add(variables, -1, 0)
    return slots


def unique_keys(slots: list[Slot]) -> list[str]:
    """Their names, with a number after each that has come before."""
    counts: dict[str, int] = {}
    keys = []
    for slot in slots:
        counts[slot.name] = counts.get(slot.name, 0) + 1
        keys.append(slot.name if counts[slot.name] == 1 else f"{slot.name} #{counts[slot.name]}")
    return keys


def active(slots: list[Slot], numbers: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which variables are, in each row of numbers."""
    is_active = np.ones(numbers.shape, bool)
    for d, (_, _, parent, option) in enumerate(slots):
        if parent >= 0:
            is_active[:, d] = is_active[:, parent] & (numbers[:, parent] == option)
    return is_active


def count_points(slots: list[Slot], counts: list[float]) -> float:
    """The distinct points, if each variable alone has ``counts`` values."""
    below: dict[int, dict[int, float]] = {}
    for d in reversed(range(len(slots))):
        own = counts[d] + sum(count - 1 for count in below.get(d, {}).values())
        siblings = below.setdefault(slots[d].parent, {})
        siblings[slots[d].option] = siblings.get(slots[d].option, 1.0) * own
    return below[-1][0]


def every_index(slots: list[Slot], counts: list[float]) -> NDArray[np.float64]:
    """A row for each distinct point: the index of each variable's value, or 0 if inactive."""
    rows = np.zeros((1, len(slots)))
    for d, count in enumerate(counts):
        is_active = active(slots, rows)[:, d] if slots[d].parent >= 0 else np.ones(len(rows), bool)
        copies = np.tile(rows[is_active], (int(count), 1))
        copies[:, d] = np.arange(int(count)).repeat(is_active.sum())
        rows = np.concatenate([copies, rows[~is_active]])
    return rows


def numbers_in(slots: list[Slot], given: Any, what: str = "x0") -> NDArray[np.float64]:
    """With NaN for the inactive variables, which a point may have or lack."""
    rows = [given] if isinstance(given, Mapping) else given
    rows = rows.to_dict("records") if hasattr(rows, "to_dict") else rows
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
        raise SettingError(f"{what} must be a dict by name, or a list of them; got {shown(given)}")
    if what == "x0" and not rows:
        raise SettingError("x0 has no points")
    numbers, names = np.full((len(rows), len(slots)), np.nan), {slot.name for slot in slots}
    for index, row in enumerate(rows):
        for name in row.keys() - names:
            raise SettingError(f"{what} has the unknown {name!r}")
        for d, (name, variable, parent, option) in enumerate(slots):
            if parent >= 0 and numbers[index, parent] != option:
                continue
            if name not in row:
                raise SettingError(f"{what} lacks {name!r}")
            number = variable.index(row[name]) if isinstance(variable, Choice) else row[name]
            if number is None or as_reals(number).shape or np.isnan(as_reals(number)):
                raise SettingError(f"{what} has {shown(row[name])} for {name!r}, a {variable!r}")
            numbers[index, d] = number
    return numbers
