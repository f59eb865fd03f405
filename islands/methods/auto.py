"""The default: which islands a problem gets, and each one's claim on the budget."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from islands._checks import SettingError, choice, flag, settle, shown, whole
from islands.methods.base import Method
from islands.methods.cmaes import CMAES
from islands.methods.coordinate import Coordinate
from islands.methods.lshade import FINAL_SIZE, LSHADE

_LEAST_SIZES = {"cmaes": 2, "lshade": FINAL_SIZE, "coordinate": 1}
PARTS = tuple(_LEAST_SIZES)

# All in evaluations for each variable.
_NOMINAL_BUDGET = 10_000
_OPENING = 800  # about what CMA-ES needs for a smooth valley
_LEAST_FOR_LSHADE = 1_500
_SEASON = 30


class Part(NamedTuple):
    """A kind of island, with its weights during the opening and after it."""

    method: Method
    size: int
    opening_weight: float
    weight: float


class Portfolio(NamedTuple):
    """What ``auto`` chose. ``opening`` and ``season`` are in evaluations."""

    parts: list[Part]
    opening: int
    season: int


@dataclass(frozen=True, kw_only=True)
class Auto:
    """CMA-ES, L-SHADE and a coordinate search, on an island each, sharing their best points.

    CMA-ES opens, since it is the quickest where it works at all. After that each island has a
    fixed claim on the budget, and the one that last lowered the best value fastest is served first.

    Attributes:
        parts: Any of ``"cmaes"``, ``"lshade"`` and ``"coordinate"``.
        steer: Serve the island that is making progress first.
        budget: The evaluations to plan for. By default it is the first ``max_evals``, else 10,000
            for each variable.
    """

    name: ClassVar[str] = "auto"

    parts: tuple[str, ...] = PARTS
    steer: bool = True
    budget: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.parts, list | tuple) or not self.parts:
            raise SettingError(
                f"parts must list some of {', '.join(PARTS)}; got {shown(self.parts)}"
            )
        parts = tuple(dict.fromkeys(choice("a part", name, PARTS) for name in self.parts))
        settle(self, parts=parts, steer=flag("steer", self.steer))
        if self.budget is not None:
            settle(self, budget=whole("budget", self.budget, 1))

    def portfolio(
        self,
        dim: int,
        max_evals: int | None,
        is_rugged: bool,
        n_islands: int | None,
        island_size: int | None = None,
        guesses: int = 0,
    ) -> Portfolio:
        """``is_rugged`` says that there are integers or constraints, which suit L-SHADE better.

        A part that cannot run at the user's ``island_size`` is left out. The sizes that are chosen
        have room for ``guesses`` rows of ``x0``.
        """
        budget = self.budget or max_evals or _NOMINAL_BUDGET * dim
        weights = {"cmaes": 0.3, "lshade": 0.65} if is_rugged else {"cmaes": 0.5, "lshade": 0.45}
        names = [n for n in self.parts if (island_size or FINAL_SIZE) >= _LEAST_SIZES[n]]
        names = names or list(self.parts)
        if (
            "lshade" in names
            and len(names) > 1
            and budget < _LEAST_FOR_LSHADE * dim / (1 + 4 * is_rugged)
        ):
            names.remove("lshade")
        names = names[:n_islands]
        weights = {name: weights.get(name, 0.05) for name in names}
        opening = min(_OPENING * dim, budget // 4 if "lshade" in names else budget) * (
            "cmaes" in names
        )
        copies = math.ceil((n_islands or 1) / len(names))
        own = max(
            1, round((budget - opening) * weights.get("lshade", 0) / sum(weights.values()) / copies)
        )
        shade = LSHADE(budget=own, closed_for=0.75)
        size = max(
            3 * FINAL_SIZE, min(shade.default_size(dim), round(1.2 * math.sqrt(own) / 2), 600)
        )
        parts = {
            "cmaes": Part(CMAES(), CMAES().default_size(dim), 0.9, weights.get("cmaes", 0)),
            "lshade": Part(shade, size, 0.0, weights.get("lshade", 0)),
            "coordinate": Part(Coordinate(), Coordinate().default_size(dim), 0.1, 0.05),
        }
        dealt = (names * copies)[:n_islands]
        if (short := guesses - sum(parts[name].size for name in dealt)) > 0:
            roomy = "lshade" if "lshade" in names else names[-1]
            more = math.ceil(short / dealt.count(roomy))
            parts[roomy] = parts[roomy]._replace(size=parts[roomy].size + more)
        return Portfolio(
            [parts[name] for name in names], opening, min(_SEASON * dim, max(1, budget // 10))
        )
