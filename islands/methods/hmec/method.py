"""Hybrid MEC (Sakharov, Karpenko and Velisevich): local searches in place of random draws."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from islands._checks import SettingError, choice, flag, settle, shown, whole
from islands.methods.base import State, scored_width
from islands.methods.hmec import memes
from islands.methods.mec import SMALLEST_SPREAD, Groups
from islands.methods.stepwise import Array, IslandState
from islands.problems.box import Box

MEMES = ("nelder-mead", "hooke-jeeves", "monte-carlo")

# A simplex spans this many variables at most, drawn at random, so that it fits in an iteration.
_SIMPLEX_VARIABLES = 10


@dataclass(frozen=True, kw_only=True)
class HMEC(Groups):
    """Every meme searches from every individual but the winners; each group keeps the best meme's.

    An iteration is ``steps`` evaluations of each search. All searches of an island advance in
    step, so each step is one batch. Evaluating new groups comes on top, and counts towards the
    following iteration.

    Attributes:
        memes: Any of ``"nelder-mead"``, ``"hooke-jeeves"`` and ``"monte-carlo"``.
        steps: By default 4 (n + 1), and 44 at most.
        split: Cut one variable's range into equal parts, one for each island.
        split_variable: Which.
    """

    name: ClassVar[str] = "hmec"
    default_migration: ClassVar[str] = "none"
    default_stall: ClassVar[tuple[int, float]] = (30, 1e-6)

    memes: tuple[str, ...] = MEMES
    steps: int | None = None
    split: bool = True
    split_variable: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        listed = [self.memes] if isinstance(self.memes, str) else self.memes
        if (
            not isinstance(listed, list | tuple)
            or not listed
            or len(set(map(str, listed))) < len(listed)
        ):
            raise SettingError(
                f"memes must be distinct names among {', '.join(MEMES)}; got {shown(listed)}"
            )
        settle(self, memes=tuple(choice("a meme", name, MEMES) for name in listed))
        settle(
            self,
            split=flag("split", self.split),
            split_variable=whole("split_variable", self.split_variable, 0),
        )
        if self.steps is not None:
            settle(self, steps=whole("steps", self.steps, 1, 10**6))
        if self.split_variable and not self.split:
            raise SettingError("split_variable needs split=True")

    def default_size(self, dim: int) -> int:
        """Two groups of four: each individual costs dozens of evaluations an iteration."""
        return 8

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """Also that the variable to split exists."""
        super().check(size, dim, horizon)
        whole("split_variable", self.split_variable, 0, dim - 1)

    def size_for(self, points: int, dim: int) -> int:
        """Each individual but the winners has a search for every meme."""
        size = max(self.default_size(dim), points // len(self.memes))
        while self.batch_size(size + 1, dim) <= points:
            size += 1
        return size

    def batch_size(self, size: int, dim: int) -> int:
        """One step of every search."""
        return (size - self.counts(size)[1]) * len(self.memes)

    def iteration_cost(self, size: int, dim: int) -> int:
        """The evaluations of one similar-taxis."""
        return self.batch_size(size, dim) * self._steps(dim)

    def island_bytes(self, size: int, box: Box) -> int:
        """Some fourteen points and a simplex for each individual."""
        return 8 * size * (14 * box.dim + (_SIMPLEX_VARIABLES + 3) ** 2)

    def statistics(self, states: list[State]) -> dict[str, Any]:
        """``meme_wins``: how often each meme did better than the others in a group."""
        wins = sum((state["own.wins"][0] for state in states), np.zeros(len(self.memes), int))
        return {"meme_wins": dict(zip(self.memes, wins.tolist(), strict=True))}

    def domain(self, island: IslandState) -> tuple[Array, Array]:
        """The island's slice of the box."""
        lower, upper, d = island.lower.copy(), island.upper.copy(), self.split_variable
        if self.split:
            part, parts = island.share
            edges = np.linspace(lower[d], upper[d], parts + 1)
            lower[d], upper[d] = edges[part : part + 2]
        return lower, upper

    def _steps(self, dim: int) -> int:
        return self.steps or 4 * (min(dim, _SIMPLEX_VARIABLES) + 1)

    def _is_drawing(self, island: IslandState) -> bool:
        return bool(island.state["drawing"])

    def propose(self, island: IslandState) -> Array:
        """The members of new groups if there are any, else the next step of every search."""
        state = island.state
        if island.generation == 0:
            self._begin(island)
            state.update(
                step=0, scales=np.full(island.size, self.sigma), wins=np.zeros(len(self.memes), int)
            )
            state["lower"], state["upper"] = self.domain(island)
        state["drawing"] = state["step"] == 0 and bool(state["fresh"].any())
        if state["drawing"]:
            return self._new_groups(island)[state["fresh"][self._membership(island)]]
        if state["step"] == 0:
            self._start_searches(island)
        for number, name in enumerate(self.memes):
            self._advance(island, number, name)
        trials = state["trial"].reshape(-1, len(island.lower))
        return np.minimum(np.maximum(trials, state["lower"]), state["upper"])

    def update(self, island: IslandState, points: Array, values: Array) -> None:
        """Note each search's best. After the last step come the greedy choice and dissimilation."""
        state = island.state
        if state["drawing"]:
            new = state["fresh"][self._membership(island)]
            island.points[new], island.values[new], state["scales"][new] = (
                points,
                values,
                self.sigma,
            )
            state["fresh"][:] = state["drawing"] = False
            if island.generation == 0:
                self._dissimilate(island)
            return
        memes.note(
            points, values, state["trial"], state["value"], state["found"], state["found_value"]
        )
        state["step"] = (state["step"] + 1) % self._steps(len(island.lower))
        if state["step"] == 0:
            self._choose(island)
            self._dissimilate(island)

    def _start_searches(self, island: IslandState) -> None:
        state, dim, count = island.state, len(island.lower), len(self.memes)
        state["who"] = who = np.delete(
            np.arange(island.size), self._extremes(island, island.values)[0]
        )
        scales = np.where(state["scales"][who] < SMALLEST_SPREAD, self.sigma, state["scales"][who])
        starts = {
            "trial": island.points[who],
            "value": np.fmin(island.values[who], np.inf),
            "scale": scales,
        }
        state.update({name: np.stack([each] * count) for name, each in starts.items()})
        state.update(found=state["trial"].copy(), found_value=state["value"].copy())
        state["marks"] = np.zeros((count, len(who), 3), np.int64)
        state["marks"][..., memes.SIGN] = island.rng.choice([-1, 1], len(who))
        state["variables"] = island.rng.permuted(np.tile(np.arange(dim), (len(who), 1)), axis=1)
        span = min(dim, _SIMPLEX_VARIABLES)
        state["nelder-mead"] = np.zeros((len(who), span + 2, 1 + span))
        state["hooke-jeeves"], state["monte-carlo"] = (
            np.zeros((len(who), rows, scored_width(dim))) for rows in (2, 1)
        )
        state["spanned"], state["width"] = (
            state["variables"][:, :span].copy(),
            state["upper"] - state["lower"],
        )

    def _advance(self, island: IslandState, number: int, name: str) -> None:
        state = island.state
        searches = memes.Searches(
            state["trial"][number],
            state["value"][number],
            state["scale"][number],
            state["marks"][number],
            state["spanned" if name == "nelder-mead" else "variables"],
            state[name],
            state["width"],
        )
        if name == "monte-carlo":
            memes.monte_carlo(searches, island.rng.standard_normal(searches.trial.shape))
        else:
            (memes.nelder_mead if name == "nelder-mead" else memes.hooke_jeeves)(searches)

    def _choose(self, island: IslandState) -> None:
        """The greedy rule: each group takes the results of the meme that reached its best value."""
        state, who = island.state, island.state["who"]
        group, searches = self._membership(island)[who], np.arange(len(who))
        reached = np.full((len(state["fresh"]), len(self.memes)), np.inf)
        np.minimum.at(reached, group, state["found_value"].T)
        chosen = reached.argmin(axis=1)
        outright = (reached == reached.min(axis=1, keepdims=True)).sum(axis=1) == 1
        state["wins"] += np.bincount(chosen[outright], minlength=len(self.memes))
        results = chosen[group], searches
        state["scales"][who] = np.minimum(state["scale"][results], 1.0)
        better = state["found_value"][results] < np.fmin(island.values[who], np.inf)
        island.points[who[better]] = state["found"][results][better]
        island.values[who[better]] = state["found_value"][results][better]
