"""The default: which islands a problem gets, and each one's share of the budget."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from islands._checks import SettingError, choice, flag, settle, shown, whole
from islands.methods import rounds
from islands.methods.base import Method
from islands.methods.bfgs import BFGS
from islands.methods.cmaes import CMAES
from islands.methods.coordinate import Coordinate
from islands.methods.lshade.kernel import FINAL_SIZE
from islands.methods.lshade.settings import LSHADE, NOMINAL_BUDGET


class Weights(NamedTuple):
    """An island's weights in sharing out a season. The opening is the first part of a run."""

    improving: float  # in the opening, while it holds the best value or is catching up with it
    opening: float  # in the opening, otherwise
    later: float

    def times(self, factor: float) -> "Weights":
        """All three, scaled."""
        return Weights(*(factor * weight for weight in self))


# In the order of the islands, so that x0 goes to the local search.
_WEIGHTS = {
    "bfgs": Weights(5.0, 0.15, 0.2),
    "coordinate": Weights(2.5, 0.05, 0.03),
    "cmaes": Weights(1.2, 0.8, 0.45),
    "lshade": Weights(0.0, 0.0, 0.32),
}
PARTS = tuple(_WEIGHTS)
_BY_WORTH = ("cmaes", "lshade", "bfgs", "coordinate")  # for when there are fewer islands
_RUGGED_WEIGHTS = {**_WEIGHTS, "bfgs": Weights(5.0, 0.15, 0.02), "lshade": Weights(0.0, 0.0, 0.5)}
_LEAST_SIZES = {"cmaes": 2, "lshade": FINAL_SIZE}
_MOST_WITHOUT_JSO, _MOST_FOR_BFGS = 15, 1_000  # variables
_LARGEST_NOMINAL = 1_000_000

# All in evaluations for each variable.
_OPENING = 800  # about what CMA-ES needs for a smooth valley
_LEAST_FOR_LSHADE, _LEAST_IF_RUGGED = 1_500, 300
_SEASON = 10

# With concurrency. Islands wait for each other at a season's end, which costs about half a round.
_ROUNDS_A_SEASON = 8
_OPENING_ROUNDS = 60  # at least
_LEAST_ROUNDS, _ROUNDS_IF_RUGGED = 400, 60  # for L-SHADE
_PLACES_FOR_STARTS, _MOST_STARTS = 0.3, 16  # BFGS runs side by side on this share of a round
_FILLERS_WEIGHT = 0.05  # of an island that takes the places which the others cannot


class Part(NamedTuple):
    """A kind of island."""

    method: Method
    size: int
    weights: Weights
    width: int = 0  # with concurrency, the most points of a batch


class Portfolio(NamedTuple):
    """What ``auto`` chose. All but ``parts`` are in evaluations."""

    parts: list[Part]
    budget: int
    opening: int
    season: int


@dataclass(frozen=True, kw_only=True)
class Auto:
    """BFGS, a coordinate search, CMA-ES and L-SHADE, on an island each, sharing their best points.

    The first two open, for as long as they make progress. Then each island has a fixed share of the
    budget, and the one that last lowered the best value fastest is served first.

    Attributes:
        parts: What it may choose from, among ``"bfgs"``, ``"coordinate"``, ``"cmaes"`` and
            ``"lshade"``. It leaves out those that the budget, the dimension or the islands' size
            and number do not suit.
        steer: Serve the islands that are making progress first.
        budget: The evaluations to plan for. By default it is the first ``max_evals``, else 10,000
            for each variable, up to a million.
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

    def planned_budget(self, dim: int, max_evals: int | None) -> int:
        """See ``budget``."""
        return self.budget or max_evals or min(NOMINAL_BUDGET * dim, _LARGEST_NOMINAL)

    def for_noise(self) -> Method:
        """The one part that can average noise away. No steering is left for a draw to fool."""
        if "cmaes" not in self.parts:
            raise SettingError("with noisy=True, auto needs 'cmaes' among its parts")
        return CMAES(restarts="grow")

    def portfolio(
        self,
        dim: int,
        max_evals: int | None,
        is_rugged: bool,
        n_islands: int | None,
        island_size: int | None = None,
        guesses: int = 0,
        is_steered: bool = True,
        places: int | None = None,
    ) -> Portfolio:
        """``is_rugged`` says that there are integers or constraints, which suit L-SHADE better.

        The sizes that are chosen have room for ``guesses`` rows of ``x0``. Unless ``is_steered``,
        the islands' shares will go by their sizes, not by their weights.
        ``places`` is the concurrency.
        """
        budget = self.planned_budget(dim, max_evals)
        names = self._fitting(dim, budget, is_rugged, island_size, places)[:n_islands]
        names.sort(key=PARTS.index)
        weights = dict(_RUGGED_WEIGHTS if is_rugged else _WEIGHTS)
        if dim == 1:  # the one line is the whole box
            weights["coordinate"] = Weights(2.5, 1.0, 1.0)
        dealt = (names * math.ceil((n_islands or 1) / len(names)))[:n_islands]
        opening = max(_OPENING * dim, _OPENING_ROUNDS * (places or 0))
        opening = min(opening, budget // 4 if "lshade" in names else budget)
        opening *= any(weights[name].opening for name in names)
        # A little less than its share, so that it has converged when the budget ends.
        share = 0.95 * weights["lshade"].later / sum(weights[name].later for name in names)
        own = max(1, int((budget - opening) * min(share, 1.0) / max(1, dealt.count("lshade"))))
        shade = LSHADE(jso=dim > _MOST_WITHOUT_JSO, budget=own, closed_for=0.75)
        methods: dict[str, Method] = {
            "bfgs": BFGS(),
            "coordinate": Coordinate(),
            "cmaes": CMAES(restarts="ramp"),
            "lshade": shade,
        }
        sizes = {name: methods[name].default_size(dim) for name in ("cmaes", "lshade")}
        sizes |= {"bfgs": 4, "coordinate": 4}
        sizes["lshade"] = max(3 * FINAL_SIZE, min(sizes["lshade"], round(0.6 * own**0.5), 600))
        if (short := guesses - sum(sizes[name] for name in dealt)) > 0:
            roomy = min(names, key=("lshade", "coordinate", "bfgs", "cmaes").index)
            sizes[roomy] += math.ceil(short / dealt.count(roomy))
        parts = [Part(methods[name], sizes[name], weights[name]) for name in names]
        if places:
            parts = _widened(parts, dim, places, n_islands)
        if not is_steered:
            parts = _with_fixed_widths(parts, places, n_islands) if places else parts
            costs = [part.width or part.size for part in parts]
            total = sum(costs[i % len(costs)] for i in range(n_islands or len(costs)))
            parts = [
                part._replace(method=replace(shade, budget=max(1, budget * cost // total)))
                if _is(part, "lshade")
                else part
                for part, cost in zip(parts, costs, strict=True)
            ]
        season = _ROUNDS_A_SEASON * places if places else _SEASON * dim
        return Portfolio(parts, budget, opening, season)

    def _fitting(
        self, dim: int, budget: int, is_rugged: bool, size: int | None, places: int | None
    ) -> list[str]:
        """The parts that can run and can pay, the worthiest first; failing that, all of them."""
        names = sorted(self.parts, key=_BY_WORTH.index)
        fitting = [n for n in names if (size or FINAL_SIZE) >= _LEAST_SIZES.get(n, 1)] or names
        for name, is_unfit in (
            ("bfgs", dim > _MOST_FOR_BFGS),
            ("lshade", budget < dim * (_LEAST_IF_RUGGED if is_rugged else _LEAST_FOR_LSHADE)),
            (
                "lshade",
                budget < (places or 0) * (_ROUNDS_IF_RUGGED if is_rugged else _LEAST_ROUNDS),
            ),
        ):
            if is_unfit and name in fitting and len(fitting) > 1:
                fitting.remove(name)
        return fitting


def _widened(parts: list[Part], dim: int, places: int, n_islands: int | None) -> list[Part]:
    """``parts`` with the widths for rounds of ``places`` points, and more islands if K is open."""
    widest = rounds.widest_batch(places)
    parts = [part._replace(width=int(min(widest, part.method.useful_width(dim)))) for part in parts]
    if n_islands is not None:
        is_short = sum(parts[i % len(parts)].width for i in range(n_islands)) < places
        least = math.ceil(places / n_islands) if is_short else 0
        return [part._replace(width=max(part.width, least)) for part in parts]
    islands: list[Part] = []
    for part in parts:
        starts = round(_PLACES_FOR_STARTS * places / part.width) if _is(part, "bfgs") else 1
        starts = min(max(starts, 1), _MOST_STARTS)
        islands += [part._replace(weights=part.weights.times(1 / starts))] * starts
    # The coordinate search is soon of no use, so the others must be able to fill a round.
    lasting = [part for part in islands if not _is(part, "coordinate")] or islands
    filler = min(parts, key=lambda part: _BY_WORTH.index(part.method.name))
    fillers = math.ceil((places - sum(part.width for part in lasting)) / filler.width)
    return islands + [filler._replace(weights=filler.weights.times(_FILLERS_WEIGHT))] * fillers


def _with_fixed_widths(parts: list[Part], places: int, n_islands: int | None) -> list[Part]:
    """Without steering, the places are divided once, between the opening's and later weights."""
    dealt = [parts[i % len(parts)] for i in range(n_islands or len(parts))]
    weights = np.array([part.weights.later + part.weights.improving / 10 for part in dealt])
    widths = rounds.divide_round(places, weights, weights, np.array([p.width for p in dealt]))
    return [part._replace(width=max(1, int(w))) for part, w in zip(parts, widths, strict=False)]


def _is(part: Part, name: str) -> bool:
    return part.method.name == name
