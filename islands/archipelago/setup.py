"""The checked description of an archipelago."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, settle
from islands.archipelago.messages import within
from islands.archipelago.migration import Migration
from islands.archipelago.stopping import Limits
from islands.kernels.cuda.mapping import Cuda
from islands.kernels.philox import run_key
from islands.methods import Auto, Method
from islands.methods.part import Weights
from islands.methods.resampling import LEAST_EVALUATIONS
from islands.problems.objective import Objective

_UNLIMITED = 2**31
_MOST_REMEMBERED_WITH_REALS = 100_000  # evaluations


@dataclass(frozen=True)
class IslandSpec:
    """What islands must have in common to share a cohort."""

    method: Method
    size: int
    cuda: Cuda | None = None  # None is the CPU
    width: int = 0  # with concurrency: the points of each batch, or if steered the most
    follows_load: bool = False  # the width is only a limit, as the run is asynchronous

    def iteration_cost(self, dim: int) -> int:
        """The evaluations that count as one iteration of such an island."""
        return self.width * (not self.follows_load) or self.method.iteration_cost(self.size, dim)


@dataclass(frozen=True)
class Steering:
    """How the evaluations of each season are shared out."""

    weights: tuple[Weights, ...]  # for each spec
    opening: int  # the evaluations that the opening lasts
    last_from: int  # the count from which the last weights hold
    by_progress: bool
    lengthens: bool  # seasons grow with the run, from season_length
    chose_sizes: bool  # else every island starts at once, so that its population is whole
    guesses: int  # the rows of x0
    shared: int  # of each island's latest points, so many go to the islands that learn from others
    longest: int | None = None  # the most evaluations of a season, if less than an iteration


@dataclass(frozen=True)
class Asynchrony:
    """What limits the points that an asynchronous run has under evaluation at once."""

    most_pending: int | None  # the user's concurrency
    adds_islands: bool  # K was left open


@dataclass(frozen=True)
class TradeOff:
    """How a run with several objectives is measured, and whether its islands share their finds."""

    corner: tuple[float, ...] | None  # the user's reference point, as scores
    shares_news: bool

    @property
    def reference(self) -> NDArray[np.float64] | None:
        """That as an array."""
        return None if self.corner is None else np.array(self.corner)


@dataclass(frozen=True)
class Setup:
    """Everything but the objective that decides a run's result.

    Island i is built to ``specs[i % len(specs)]``.
    """

    specs: tuple[IslandSpec, ...]
    n_islands: int
    season_length: int
    migration: Migration
    limits: Limits
    seed: int
    dim: int
    horizon: int | None = None  # t_max of the methods' schedules; by default the first budget
    planned: int | None = None  # the first max_evals, which some methods plan by
    auto: Auto | None = None  # what chose the specs and the steering, if not the user
    steering: Steering | None = None
    concurrency: int | None = None
    enumerates: bool = field(default=False, kw_only=True)  # its one batch is the whole space
    is_noisy: bool = field(default=False, kw_only=True)
    islands_per_worker: int | None = None  # if set, K follows the number of workers
    asynchrony: Asynchrony | None = None  # None unless the run is asynchronous
    trade_off: TradeOff | None = None  # None with one objective

    def __post_init__(self) -> None:
        if self.migration.kind == "move" and any(spec.size < 2 for spec in self.specs):
            raise SettingError(
                "migration 'move' trades an island's best and worst particles, "
                "so island_size (nu) must be at least 2, got 1"
            )
        if len(self.specs) > self.n_islands:
            raise SettingError(
                f"{len(self.specs)} kinds of island are listed, "
                f"but n_islands (K) is only {self.n_islands}"
            )
        if self.horizon is None:
            limits, budgets = self.limits, [self.limits.max_iter]
            budgets.append(limits.max_evals and limits.max_evals // self.per_iteration)
            settle(self, horizon=min((max(1, b) for b in budgets if b is not None), default=None))
        for spec in self.specs:
            spec.method.check(spec.size, self.dim, self.horizon)
            if spec.width:
                spec.method.check_width(spec.size, self.dim, spec.width)
            if self.is_noisy and (sure := self.sure_evaluations(spec)) < LEAST_EVALUATIONS:
                raise SettingError(
                    f"noisy=True needs at least {LEAST_EVALUATIONS} evaluations on each island, "
                    f"and the budget leaves one with {sure:g}; raise it, or use fewer islands"
                )
            if self.migration.kind == "proxy" and not spec.method.takes_proxies:
                raise SettingError(
                    f"{spec.method.name} has no use for proxies; use another migration"
                )

    @functools.cached_property
    def key(self) -> int:
        """The run's random key."""
        return run_key(self.seed)

    @property
    def round_size(self) -> int | None:
        """The concurrency, if it is above 1. A *round* is one evaluation on each such worker."""
        return self.concurrency if self.concurrency != 1 else None

    @property
    def per_iteration(self) -> int:
        """The evaluations of one iteration of the first islands."""
        return self.round_size if self.round_size and self.steering else int(self.sizes().sum())

    @property
    def points_at_once(self) -> int:
        """The most points that the first islands usually have under evaluation together."""
        if self.asynchrony:
            return self._most_pending(self.asynchrony)
        if self.round_size and self.steering:
            return self.round_size
        batches = [s.width or s.method.batch_size(s.size, self.dim) for s in self.specs]
        return int(np.resize(batches, self.n_islands).sum())

    def _most_pending(self, asynchrony: Asynchrony) -> int:
        most = min(asynchrony.most_pending or _UNLIMITED, self.limits.max_evals or _UNLIMITED)
        if asynchrony.adds_islands:
            return most
        # With half of all batches out, there is always one that has half of its values.
        batches = [s.width or s.method.batch_size(s.size, self.dim) for s in self.specs]
        return min(most, max(1, int(np.resize(batches, self.n_islands).sum()) // 2))

    @property
    def island_size(self) -> int | list[int]:
        """The size of the islands, or the sizes that are dealt out over them."""
        sizes = [spec.size for spec in self.specs]
        return sizes if len(set(sizes)) > 1 else sizes[0]

    @property
    def device(self) -> str:
        """``"cpu"``, ``"cuda"`` or ``"cpu,cuda"``."""
        return ",".join(sorted({"cuda" if spec.cuda else "cpu" for spec in self.specs}))

    def sizes(self, ids: NDArray[np.int64] | None = None) -> NDArray[np.int64]:
        """The evaluations of an iteration of the islands ``ids``, by default the first ones."""
        sizes = np.array([spec.iteration_cost(self.dim) for spec in self.specs], np.int64)
        return sizes[(np.arange(self.n_islands) if ids is None else ids) % len(sizes)]

    def sure_evaluations(self, spec: IslandSpec) -> float:
        """How many such an island has made at least, if the run ends at its budget."""
        cost, limits = spec.iteration_cost(self.dim), self.limits
        iterations = math.inf if limits.max_iter is None else limits.max_iter + 1
        if limits.max_evals is None:
            return iterations * cost
        whole_iterations = limits.max_evals // self.per_iteration * cost
        return min(iterations * cost, limits.max_evals if self.n_islands == 1 else whole_iterations)

    def remembers(self, objective: Objective) -> bool:
        """Whether a point that comes again is looked up. With real variables too, that pays only
        if the budget is small, since it needs the queue."""
        if not (objective.integers or objective.space):
            return False
        limits = self.limits
        iterations = math.inf if limits.max_iter is None else limits.max_iter + 1
        budget = min(self.planned or math.inf, iterations * self.per_iteration)
        is_small = budget <= _MOST_REMEMBERED_WITH_REALS or (budget == math.inf and limits.max_time)
        may_repeat = objective.is_discrete or (is_small and objective.discrete_coordinates())
        return bool(may_repeat) and not (self.enumerates or objective.is_noisy or self.uses_gpu)

    def guesses_held(self, count: int) -> NDArray[np.int64]:
        """How many of ``count`` rows of ``x0`` each island has. The first islands fill first."""
        sizes = np.resize([spec.size for spec in self.specs], self.n_islands)
        return within(count, sizes)

    def share_of_method(self, number: int) -> tuple[int, int]:
        """An island's index among the first islands that have its method, and their number."""
        method = self.specs[number % len(self.specs)].method
        alike = [spec.method == method for spec in self.specs]

        def before(island: int) -> int:
            return island // len(alike) * sum(alike) + sum(alike[: island % len(alike)])

        return before(number) % before(self.n_islands), before(self.n_islands)

    def on_cpu(self) -> "Setup":
        """The same islands, all on the CPU."""
        return replace(self, specs=tuple(replace(spec, cuda=None) for spec in self.specs))

    @property
    def uses_cpu(self) -> bool:
        """Whether any island lives on a CPU."""
        return any(spec.cuda is None for spec in self.specs)

    @functools.cached_property
    def uses_gpu(self) -> bool:
        """Whether any island lives on a GPU."""
        return any(spec.cuda is not None for spec in self.specs)

    def on_gpu(self, ids: NDArray[np.int64] | None = None) -> NDArray[np.bool_]:
        """Which of those islands live on a GPU."""
        flags = np.array([spec.cuda is not None for spec in self.specs])
        return flags[(np.arange(self.n_islands) if ids is None else ids) % len(flags)]
