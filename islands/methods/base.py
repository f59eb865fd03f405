"""What a search method provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.kernels.cuda.gpu import Gpu
from islands.kernels.cuda.mapping import Cuda
from islands.kernels.cuda.sources import DeviceFunction
from islands.kernels.tiles import CompiledObjective
from islands.problems.box import Box

if TYPE_CHECKING:
    from islands.methods.modelling.log import Log

Counts = NDArray[np.int64]
# One island as plain data: a structured array of length 1. Whatever its method, it has the fields
#   evaluations    how many it has made
#   position       (points, dim); a new island evaluates these first
#   best_position  (individuals, dim): its population
#   best_value     (individuals,)
State = NDArray[Any]

# The two individuals of an island that migration can take or replace.
BEST, WORST = 0, 1
# In a route: the best of all islands, unless that is the island's own.
FROM_LEADER = -2


# A *scored point* is a row of float64: a score, and then the point. A *migrant* is a longer row:
# its best point p and its position x, each as a scored point, and then its velocity.
SCORE, POINT = 0, 1


def scored_width(dim: int) -> int:
    """The length of a scored point."""
    return POINT + dim


def migrant_width(dim: int) -> int:
    """The length of a migrant."""
    return 2 * scored_width(dim) + dim


def point_in(rows: NDArray[np.float64], dim: int) -> NDArray[np.float64]:
    """A view of the points of scored points, or of the best points of migrants."""
    return rows[..., POINT : POINT + dim]


def position_in(migrants: NDArray[np.float64], dim: int) -> NDArray[np.float64]:
    """A view of the migrants' positions, as scored points."""
    return migrants[..., scored_width(dim) : 2 * scored_width(dim)]


def at_rest(scored: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scored points as migrants."""
    return np.concatenate([scored, scored, np.zeros_like(scored[..., POINT:])], axis=-1)


@dataclass(slots=True)
class Trace:
    """``best[t - start]`` is the lowest value held after iteration t; NaN until there is one."""

    best: NDArray[np.float64]
    start: int


class Sensitivities(NamedTuple):
    """Of so many ``residuals``, at a point whose score is given, in a box that is [0, 1]."""

    score: float
    residuals: int
    factor: NDArray[np.float64]  # R of the Jacobian's QR decomposition, with a column a variable


class Seasons(NamedTuple):
    """Whole seasons for a cohort that holds every island. Each begins with a migration.

    A route lists slots, as migration plans name them. The first-ranked occupant of those arrives,
    and none if the slot is -1.
    """

    seasons: int
    length: int  # of each, in iterations
    routes: NDArray[np.int64]  # (season, island, slot, source); one season's may stand for all
    target: float  # no season begins once the best value is this or less


@dataclass(frozen=True)
class CohortContext:
    """What a cohort is created for."""

    ids: Counts  # the islands' numbers, which are never reused
    rows: Counts  # their indices in the archipelago, which migration plans refer to
    keys: NDArray[np.uint64]
    size: int
    box: Box
    n_islands: int  # in the whole archipelago, at its start
    horizon: int | None  # the iterations that the run was first given, if that is known
    proxies: bool  # migrants are to attract, and replace nobody
    budget: int | None = None  # an island's share of the first max_evals, if there was one
    # For an island's number: its index among the islands of its method, and how many those are.
    share_of_method: Callable[[int], tuple[int, int]] = lambda number: (0, 1)
    width: int = 0  # with concurrency, the points of a batch; see Method.takes_width
    shared: int = 0  # the latest points that each island keeps for the others; see Cohort.recent
    integers: tuple[int, ...] = ()  # the variables that are rounded before they are evaluated
    discrete: tuple[int, ...] = ()  # those, and the others along which the function has steps
    choices: tuple[int, ...] = ()  # those of them whose values have no order
    snap: Callable[[NDArray[Any]], NDArray[Any]] = lambda points: points  # onto those steps
    stretched: tuple[int, ...] = ()  # those that are searched outwards from x0, ever more coarsely
    guess: tuple[float, ...] = ()  # the first row of x0, which is the first island's first point
    # For a point and rows of factors: the points with its numbers times those.
    rescale: Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]] | None = None
    has_memo: bool = False  # repeats are looked up, so an island that has converged must move on
    has_gaps: bool = False  # a value may be NaN only because it is late
    compiled: CompiledObjective | None = None
    gpu: Gpu | None = None
    cuda: Cuda | None = None
    device_function: DeviceFunction | None = None


class Cohort(ABC):
    """Islands of one method and size that one worker advances together.

    An island's course depends only on its key, the values it is told and the migrants it admits:
    not on which islands share its cohort, nor on how its work is cut into calls. ``goals`` are
    the numbers of evaluations that the islands are to have made in all.
    """

    #: Whether :meth:`advance` works, so that no point passes through Python.
    fused = False
    #: Whether :meth:`run_seasons` works.
    runs_seasons = False
    #: Whether it is to :meth:`observe` its evaluations.
    takes_details = False

    @abstractmethod
    def ask(self, goals: Counts) -> tuple[Any, Counts]:
        """The next points, island after island, and how many each island has.

        There are none once all goals are met. Points that were not told are given again.
        """

    @abstractmethod
    def tell(self, values: Any, counts: Counts, trace: Trace) -> None:
        """Take the scores of points that were asked for: the next ``counts`` of each island.

        If there are fewer ``values``, the last islands go short.
        """

    @abstractmethod
    def evaluations(self) -> Counts:
        """How many each island has made."""

    def set_widths(self, widths: Counts) -> None:
        """From each island's next batch on, propose so many points; at most the context's width."""
        raise TypeError(f"{type(self).__name__} has batches of its own size")

    def suffices(self, has_value: NDArray[np.bool_]) -> bool | None:
        """Whether its one island can do with these values of its batch; None if all count alike."""
        return None

    def advance(self, goals: Counts, allowance: int, trace: Trace) -> bool:
        """Ask, evaluate and tell for about ``allowance`` evaluations; say if the goals are met."""
        raise TypeError(f"{type(self).__name__} has no objective fused in")

    def run_seasons(self, seasons: Seasons, trace: Trace) -> NDArray[np.float64]:
        """Migrate and advance by turns. Return the best scored point as each season began."""
        raise TypeError(f"{type(self).__name__} cannot migrate by itself")

    @abstractmethod
    def summarise(self) -> tuple[Counts, NDArray[np.float64]]:
        """Each island's (evaluations, non-finite values), and its (best, worst) as migrants."""

    def own_bests(self) -> NDArray[np.float64] | None:
        """For a method that can lose its best: the best scored point of each island's own."""
        return None

    def recent(self) -> NDArray[np.float64] | None:
        """Each island's latest scored points, if shared. Number i is in row i % shared."""
        return None

    def learn(self, samples: NDArray[np.float64]) -> None:  # noqa: B027
        """Be shown evaluations, as (the island's row, score, *point). Few methods use them."""

    def show(self, row: int, scored: NDArray[np.float64]) -> None:
        """Have one island alone learn of scored points."""
        raise TypeError(f"{type(self).__name__} has no use for others' points")

    def observe(self, row: int, details: "Log") -> None:  # noqa: B027
        """Be shown all that is known of some evaluations of one island, before it is told them."""

    def recommendations(self, dim: int) -> NDArray[np.float64]:
        """Each island's guess at the minimum of a noisy function; by default its best point."""
        _, migrants = self.summarise()
        return point_in(migrants[:, BEST], dim)

    @abstractmethod
    def admit(self, sources: Counts, migrants: NDArray[np.float64]) -> None:
        """Replace the best or worst of the last summary, wherever ``sources`` is not negative."""

    @abstractmethod
    def export(self) -> list[State]:
        """Each island's state, the same on any device."""

    @abstractmethod
    def restore(self, states: list[State]) -> None:
        """Go on from exported states."""


class Method(ABC):
    """The settings of a search method, as a frozen dataclass that checks itself."""

    name: ClassVar[str]
    default_islands: ClassVar[int] = 4
    default_migration: ClassVar[str] = "replicate"
    #: The iterations and the tolerance of a stall that ends a run that was given no limit.
    default_stall: ClassVar[tuple[int, float] | None] = None
    takes_proxies: ClassVar[bool] = False
    #: What to try, if it has found nothing better than x0.
    advice_near_x0: ClassVar[str] = ""
    #: Whether it can propose batches of any width, whatever the island's size.
    takes_width: ClassVar[bool] = False
    #: Whether a size that the user gives is that of its batches all the same.
    size_sets_width: ClassVar[bool] = False
    #: Whether it is for several objectives, and not for one.
    trades_off: ClassVar[bool] = False
    #: Whether it has a use for the points that other islands have evaluated.
    learns_from_others: ClassVar[bool] = False
    #: Whether it can go on with NaN in place of a few values of a batch, and admit those later.
    runs_asynchronously: ClassVar[bool] = False

    @abstractmethod
    def default_size(self, dim: int) -> int:
        """A good island size for ``dim`` variables."""

    def size_for(self, points: int, dim: int) -> int:
        """A good size for an island that is to have ``points`` under evaluation at once."""
        return max(self.default_size(dim), 0 if self.takes_width else points)

    def useful_width(self, dim: int) -> float:
        """The most points at once that one island has a good use for."""
        return math.inf

    def batch_size(self, size: int, dim: int) -> int:
        """The points that an island of ``size`` usually proposes at once."""
        return size

    def least_width(self, size: int, dim: int) -> int:
        """The narrowest batch of an asynchronous run, in which a few values may go missing."""
        return self.batch_size(size, dim)

    def check(self, size: int, dim: int, horizon: int | None) -> None:  # noqa: B027
        """Raise a ``SettingError`` if the method cannot run at this size or for this long."""

    def check_width(self, size: int, dim: int, width: int) -> None:  # noqa: B027
        """Raise a ``SettingError`` if it cannot have batches of ``width`` points."""

    def iteration_cost(self, size: int, dim: int) -> int:
        """The evaluations that count as one iteration of an island."""
        return size

    def warm_up_size(self, size: int) -> int:
        """The size of a throwaway island that compiles what one of ``size`` needs."""
        return min(size, 8)

    def statistics(self, states: list[State]) -> dict[str, Any]:
        """Further fields of the result, from the final states of this method's islands."""
        return {}

    def run_ends(self, state: State) -> NDArray[np.float64] | None:
        """The scored points at which an island's runs have ended, if it keeps them."""
        return None

    def sensitivities(self, state: State) -> "Sensitivities | None":
        """What an island knows of the residuals' Jacobian at its best point."""
        return None

    @abstractmethod
    def island_bytes(self, size: int, box: Box) -> int:
        """The memory that one island's state takes."""

    @abstractmethod
    def create(self, context: CohortContext) -> Cohort:
        """New islands."""
