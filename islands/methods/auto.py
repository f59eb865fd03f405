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
from islands.methods.quadratic import Quadratic
from islands.methods.retry import Retry


class Weights(NamedTuple):
    """An island's weights in sharing out a season. The opening is the first part of a run."""

    improving: float  # in the opening, while it holds the best value or is catching up with it
    opening: float  # in the opening, otherwise
    later: float
    last: float  # in a long run, past the nominal budget

    def times(self, factor: float) -> "Weights":
        """All four, scaled."""
        return Weights(*(factor * weight for weight in self))


# In the order of the islands, so that x0 goes to the local search.
_WEIGHTS = {
    "quadratic": Weights(100.0, 1.0, 0.002, 0.002),
    "bfgs": Weights(5.0, 0.15, 0.15, 0.2),
    "coordinate": Weights(2.5, 0.05, 0.03, 0.03),
    "cmaes": Weights(1.2, 0.8, 0.68, 0.45),
    "lshade": Weights(0.0, 0.0, 0.35, 0.32),
    "retry": Weights(0.0, 0.0, 0.02, 5.0),
}
_RUGGED_WEIGHTS = _WEIGHTS | {
    "bfgs": Weights(5.0, 0.15, 0.02, 0.02),
    "cmaes": Weights(1.2, 0.8, 0.45, 0.45),
    "lshade": Weights(0.0, 0.0, 0.5, 0.5),
    "retry": Weights(0.0, 0.0, 0.1, 5.0),
}
# Only the retries try the next value of an integer with the other variables searched anew.
_WITH_INTEGER_STEPS = {
    "cmaes": Weights(1.2, 0.8, 0.2, 0.45),
    "lshade": Weights(0.0, 0.0, 0.3, 0.5),
    "retry": Weights(0.0, 0.0, 0.7, 5.0),
}
# What the model does not solve is rough, or has many variables.
_BESIDE_QUADRATIC = {
    "bfgs": Weights(10.0, 0.5, 0.2, 0.2),
    "coordinate": Weights(4.0, 0.2, 0.03, 0.03),
    "cmaes": Weights(2.0, 2.0, 0.45, 0.45),
}
PARTS = tuple(_WEIGHTS)
# For when there are fewer islands.
_BY_WORTH = ("quadratic", "cmaes", "lshade", "bfgs", "coordinate", "retry")
_BY_ROOM = ("lshade", "coordinate", "bfgs", "retry", "quadratic", "cmaes")  # for rows of x0
_LEAST_SIZES = {"cmaes": 2, "lshade": FINAL_SIZE}
_MOST_WITHOUT_JSO, _MOST_FOR_QUADRATIC, _MOST_FOR_BFGS = 15, 40, 1_000  # variables
_LARGEST_NOMINAL = 1_000_000
_HOPS = 0.45  # fewer than BFGS makes alone, since its new starts are what the other parts lack
_MOST_SHARED = 256  # points of an island, in a season

# All in evaluations for each variable.
_OPENING = 800  # about what CMA-ES needs for a smooth valley
_LEAST_FOR_LSHADE, _LEAST_IF_RUGGED = 1_500, 300
_LEAST_FOR_RETRY, _MOST_WITH_QUADRATIC = 3_000, 300
_SEASON = 10

# With concurrency. Islands wait for each other at a season's end, which costs about half a round.
_ROUNDS_A_SEASON = 8
_OPENING_ROUNDS = 60  # at least
_LEAST_ROUNDS, _ROUNDS_IF_RUGGED = 400, 60  # for L-SHADE
_ROUNDS_FOR_RETRY = 2_000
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
    last_from: int  # where the last weights take over
    season: int
    shared: int  # of each island's latest points, those that the others may learn from


@dataclass(frozen=True, kw_only=True)
class Auto:
    """Several methods, on an island each, which share their best points.

    BFGS and a coordinate search open, for as long as they make progress, and so does a quadratic
    model if the budget is small. Then each island has a fixed share of the budget, and the one that
    last lowered the best value fastest is served first. A long run goes mostly to short retries.

    Attributes:
        parts: What it may choose from, among ``"quadratic"``, ``"bfgs"``, ``"coordinate"``,
            ``"cmaes"``, ``"lshade"`` and ``"retry"``. It leaves out those that the budget, the
            dimension or the islands' size and number do not suit.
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

    def with_parts_of_format_1(self) -> "Auto":
        """Without the parts that no checkpoint of that format has."""
        parts = tuple(name for name in self.parts if name not in ("quadratic", "retry"))
        return replace(self, parts=parts or self.parts)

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
        has_integers: bool = False,
        is_of_format_1: bool = False,
    ) -> Portfolio:
        """``is_rugged`` says that there are integers or constraints, which suit L-SHADE better.

        The sizes that are chosen have room for ``guesses`` rows of ``x0``. Unless ``is_steered``,
        the islands' shares will go by their sizes, not by their weights.
        ``places`` is the concurrency. A run that ``is_of_format_1`` began with a checkpoint of that
        format, and goes on with the shares that it had.
        """
        budget = self.planned_budget(dim, max_evals)
        is_open_ended = not (self.budget or max_evals)
        unfit = _unfit(dim, budget, is_rugged, is_open_ended, is_steered, places)
        names = self._fitting(unfit, island_size)[:n_islands]
        names.sort(key=PARTS.index)
        weights = dict(_RUGGED_WEIGHTS if is_rugged else _WEIGHTS)
        if is_of_format_1:
            weights = {name: each._replace(later=each.last) for name, each in weights.items()}
        if has_integers and "retry" in names:
            weights |= _WITH_INTEGER_STEPS
        if "quadratic" in names:
            weights |= _BESIDE_QUADRATIC
        if dim == 1:  # the one line is the whole box
            weights["coordinate"] = Weights(2.5, 1.0, 1.0, 1.0)
        dealt = (names * math.ceil((n_islands or 1) / len(names)))[:n_islands]
        opening = max(_OPENING * dim, _OPENING_ROUNDS * (places or 0))
        opening = min(opening, budget // 4 if "lshade" in names else budget)
        opening *= any(weights[name].opening for name in names)
        # A little less than its share, so that it has converged when the budget ends.
        later, last = (
            min(0.95 * weights["lshade"][phase] / sum(weights[name][phase] for name in names), 1.0)
            for phase in (2, 3)
        )
        last_from = max(NOMINAL_BUDGET * dim, opening)
        own_share = (budget - opening) * later - max(budget - last_from, 0) * (later - last)
        own = max(1, int(own_share / max(1, dealt.count("lshade"))))
        shade = LSHADE(jso=dim > _MOST_WITHOUT_JSO, budget=own, closed_for=0.75)
        methods: dict[str, Method] = {
            "quadratic": Quadratic(),
            "bfgs": BFGS() if is_of_format_1 else BFGS(hops=_HOPS),
            "coordinate": Coordinate(),
            "cmaes": CMAES(restarts="ramp"),
            "lshade": shade,
            "retry": Retry(),
        }
        sizes = {name: methods[name].default_size(dim) for name in ("cmaes", "lshade")}
        sizes |= dict.fromkeys(("quadratic", "bfgs", "coordinate", "retry"), 4)
        sizes["lshade"] = max(3 * FINAL_SIZE, min(sizes["lshade"], round(0.6 * own**0.5), 600))
        if (short := guesses - sum(sizes[name] for name in dealt)) > 0:
            roomy = min(names, key=_BY_ROOM.index)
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
        shared = min(season, _MOST_SHARED) if "quadratic" in names and len(parts) > 1 else 0
        return Portfolio(parts, budget, opening, last_from, season, shared)

    def _fitting(self, unfit: list[str], size: int | None) -> list[str]:
        """The parts that can run and can pay, the worthiest first; failing that, any one."""
        names = sorted(self.parts, key=_BY_WORTH.index)
        fitting = [n for n in names if (size or FINAL_SIZE) >= _LEAST_SIZES.get(n, 1)] or names
        for name in unfit:
            if name in fitting and len(fitting) > 1:
                fitting.remove(name)
        return fitting


def _unfit(
    dim: int,
    budget: int,
    is_rugged: bool,
    is_open_ended: bool,
    is_steered: bool,
    places: int | None,
) -> list[str]:
    """The parts that would not pay, those that are the least use first."""
    least_for_lshade = max(
        dim * (_LEAST_IF_RUGGED if is_rugged else _LEAST_FOR_LSHADE),
        (places or 0) * (_ROUNDS_IF_RUGGED if is_rugged else _LEAST_ROUNDS),
    )
    least_for_retry = max(dim * _LEAST_FOR_RETRY, (places or 0) * _ROUNDS_FOR_RETRY)
    is_small = budget <= dim * _MOST_WITH_QUADRATIC and not is_open_ended
    is_long = budget >= least_for_retry or is_open_ended
    pays = {
        "quadratic": is_small and dim <= _MOST_FOR_QUADRATIC,
        "retry": is_long and (is_steered or budget > NOMINAL_BUDGET * dim),
        "bfgs": dim <= _MOST_FOR_BFGS,
        "lshade": budget >= least_for_lshade,
    }
    return [name for name in pays if not pays[name]]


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
    # The coordinate search and the model may soon be of no use, so the others must fill a round.
    lasting = [part for part in islands if part.method.name not in ("coordinate", "quadratic")]
    lasting = lasting or islands
    filler = min(parts, key=lambda p: (_is(p, "quadratic"), _BY_WORTH.index(p.method.name)))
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
