"""Fitting a search to a GPU, and deciding what ``device="auto"`` stands for."""

import dataclasses
import warnings

from islands._checks import SettingError
from islands.api.search import MAX_CONCURRENCY
from islands.api.settings import Settings
from islands.checkpoint.format import Checkpoint
from islands.kernels.cuda import cards
from islands.kernels.cuda.gpu import Gpu
from islands.kernels.cuda.occupancy import WARP
from islands.methods import PSO
from islands.problems.forms import CudaObjective
from islands.problems.objective import Objective
from islands.runtime.deployment import Workers

#: The note of a checkpoint whose concurrency was chosen here.
FILLS_GPU = "fills_gpu"

_POINTS_A_MULTIPROCESSOR = 4 * WARP  # a warp for each of its schedulers
_MULTIPROCESSORS_IF_UNSEEN = 128  # of a card on another node
# Wide rounds are few, and a search needs many. With "auto" the CPU is at hand, so it asks for more.
_LEAST_ROUNDS, _LEAST_ROUNDS_IF_OPTIONAL = 50, 200
_MOST_COORDINATES = 2**24  # of a round, which bounds the memory that a long point takes


def settle_devices(
    settings: Settings,
    stored: Checkpoint | None = None,
    workers: Workers | None = None,
    stacklevel: int = 5,
) -> Settings:
    """``settings`` with a definite device, and with open sizes that fill it if it is a GPU.

    A run that resumes from ``stored`` keeps its sizes. ``workers`` are those who will carry the run
    out, if not its own.
    """
    if settings.is_settled:
        return settings
    workers = workers or settings.workers
    if stored and stored.notes.get(FILLS_GPU) and settings.search.concurrency is None:
        settings = settings.with_concurrency(stored.identity["concurrency"])
    if settings.setup.uses_cpu:
        return settings
    objective, is_optional = settings.objective, settings.gpu_is_optional
    reason = workers.gpu_obstacle(is_optional)
    if reason and not is_optional:
        return settings  # it is refused where it is deployed
    if not (reason or _can_use_gpu(objective)):
        reason = "the objective is evaluated on the CPU"
    sized = settings
    if not reason:
        multiprocessors = _multiprocessors(objective, workers)
        has_choice = is_optional and not _needs_gpu(objective)
        if not stored:
            rounds = _LEAST_ROUNDS_IF_OPTIONAL if has_choice else _LEAST_ROUNDS
            sized = _filled(settings, multiprocessors, rounds)
        reason = _shortfall(sized, multiprocessors) if has_choice else None
    if not (reason and is_optional):
        return dataclasses.replace(sized, gpu_is_optional=False, is_settled=True)
    warnings.warn(f"device='auto' uses the CPU: {reason}", stacklevel=stacklevel)
    search = dataclasses.replace(settings.search, devices=[None])
    return dataclasses.replace(
        settings, search=search, setup=settings.setup.on_cpu(), gpu_is_optional=False
    )


def _can_use_gpu(objective: Objective) -> bool:
    return bool(objective.device_function() or (objective.batch and not objective.problem))


def _needs_gpu(objective: Objective) -> bool:
    if isinstance(objective.fun, CudaObjective):
        return objective.fun.cpu is None
    return bool(cards.holding(objective.holdings))


def _multiprocessors(objective: Objective, workers: Workers) -> int:
    if not workers.are_here:
        return _MULTIPROCESSORS_IF_UNSEEN
    if workers.on_ray:
        return cards.survey_apart().multiprocessors
    return Gpu(cards.for_run(objective.holdings, 1)[0]).limits().multiprocessors


def _is_fused(settings: Settings) -> bool:
    """Whether each island is one block of one kernel, and so keeps to one multiprocessor."""
    objective = settings.objective
    are_swarms = all(isinstance(spec.method, PSO) for spec in settings.setup.specs)
    return are_swarms and objective.is_direct and objective.device_function() is not None


def _filled(settings: Settings, multiprocessors: int, least_rounds: int) -> Settings:
    """With the concurrency that fills the card, as far as the budget and the given sizes allow."""
    search, setup, objective = settings.search, settings.setup, settings.objective
    is_chosen = search.concurrency or settings.concurrency_follows_workers
    is_shaped = search.islands_per_worker or (search.n_islands and all(search.sizes))
    # Constraints are checked on the CPU, a point at a time.
    gains_nothing = objective.is_fixed or setup.enumerates or objective.is_screened
    if is_chosen or is_shaped or gains_nothing:
        return settings
    points = multiprocessors * _POINTS_A_MULTIPROCESSOR
    size = max(each or 0 for each in search.sizes)
    if _is_fused(settings):
        if search.n_islands and search.n_islands < multiprocessors:
            return settings  # larger islands would only take longer on the same multiprocessors
        points = max(points, multiprocessors * size)
    points = min(points, MAX_CONCURRENCY, _MOST_COORDINATES // setup.dim)
    if setup.limits.max_evals:
        points = min(points, setup.limits.max_evals // least_rounds)
    points -= points % (search.n_islands or size or 2 * WARP)  # islands alike share a launch
    if points <= setup.points_at_once:
        return settings
    try:
        filled = settings.with_concurrency(points)
    except SettingError:  # the method cannot be so wide at the sizes that were given
        return settings
    return dataclasses.replace(filled, fills_gpu=True)


def _shortfall(settings: Settings, multiprocessors: int) -> str | None:
    """Why the search would leave most of the card idle; None if it would not."""
    setup, objective = settings.setup, settings.objective
    if objective.timeout:
        return "eval_timeout cannot stop work on a GPU"
    if setup.points_at_once < multiprocessors * WARP:
        short = f"{setup.points_at_once:,} points at once"
    elif _is_fused(settings) and setup.n_islands < multiprocessors:
        short = f"{setup.n_islands:,} islands"
    else:
        return None
    return (
        f"{short} cannot fill a card of {multiprocessors} multiprocessors. Leave n_islands and "
        "island_size open and raise max_evals, or insist with device='cuda'"
    )
