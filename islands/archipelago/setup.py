"""The checked description of an archipelago."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands import methods
from islands._checks import SettingError, whole
from islands.archipelago.migration import Migration
from islands.archipelago.stopping import Limits
from islands.kernels.philox import run_key
from islands.methods import Method

MAX_ISLANDS = 1_000_000
MAX_ISLAND_SIZE = 10_000_000
DEFAULT_ISLANDS = 4
DEFAULT_SEASON_LENGTH = 50


@dataclass(frozen=True)
class Kind:
    """What islands must have in common to share a cohort."""

    method: Method
    size: int


@dataclass(frozen=True)
class Setup:
    """Everything but the objective that decides a run's result.

    Island i is of kind ``kinds[i % len(kinds)]``.
    """

    kinds: tuple[Kind, ...]
    n_islands: int
    season_length: int
    migration: Migration
    limits: Limits
    seed: int
    dim: int

    def __post_init__(self) -> None:
        if self.migration.kind == "move" and any(kind.size < 2 for kind in self.kinds):
            raise SettingError(
                "migration 'move' trades an island's best and worst particles, "
                "so island_size (nu) must be at least 2, got 1"
            )
        if len(self.kinds) > self.n_islands:
            raise SettingError(
                f"{len(self.kinds)} kinds of island are listed, "
                f"but n_islands (K) is only {self.n_islands}"
            )

    @functools.cached_property
    def key(self) -> int:
        """The run's random key."""
        return run_key(self.seed)

    @property
    def island_size(self) -> int | list[int]:
        """The size of the islands, or the sizes that are dealt out over them."""
        sizes = [kind.size for kind in self.kinds]
        return sizes if len(set(sizes)) > 1 else sizes[0]

    def sizes(self) -> NDArray[np.int64]:
        """The size of every island."""
        sizes = np.array([kind.size for kind in self.kinds], np.int64)
        return sizes[np.arange(self.n_islands) % len(sizes)]


def deal(dim: int, method: Any, island_size: Any, n_islands: Any) -> tuple[tuple[Kind, ...], int]:
    """The kinds and the number of islands. A list is dealt out over the islands in turn."""
    chosen = [methods.resolve(each) for each in _as_list("method", method)]
    sizes = [
        None if each is None else whole("island_size (nu)", each, 1, MAX_ISLAND_SIZE)
        for each in _as_list("island_size (nu)", island_size)
    ]
    longest = max(len(chosen), len(sizes))
    if n_islands is None:
        n_islands = longest * math.ceil(DEFAULT_ISLANDS / longest)
    n_islands = whole("n_islands (K)", n_islands, 1, MAX_ISLANDS)
    kinds = []
    for i in range(max(longest, min(n_islands, math.lcm(len(chosen), len(sizes))))):
        each = chosen[i % len(chosen)]
        kinds.append(Kind(each, sizes[i % len(sizes)] or each.default_size(dim)))
    return tuple(kinds), n_islands


def _as_list(name: str, value: Any) -> list[Any]:
    listed = list(value) if isinstance(value, list | tuple) else [value]
    if not listed:
        raise SettingError(f"{name} is an empty list")
    return listed
