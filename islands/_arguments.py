"""Checking the arguments that ``minimize`` and ``Optimizer`` share."""

import contextlib
import dataclasses
import inspect
import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from islands._checks import SettingError, choice, shown, suggestion, whole
from islands.archipelago.migration import Migration
from islands.archipelago.setup import (
    DEFAULT_SEASON_LENGTH,
    MAX_ISLANDS,
    Kind,
    Setup,
    Steering,
    deal,
)
from islands.archipelago.stopping import Limits
from islands.kernels.cuda.mapping import Cuda
from islands.methods import PSO, Auto, resolve
from islands.problems.objective import Objective

# The keywords of SciPy's differential_evolution that have another name or form here.
_COUNTERPARTS = {
    "func": "pass the function first, or as fun",
    "maxiter": "use max_iter, or max_evals",
    "popsize": "use island_size, the individuals on each of n_islands islands",
    "tol": "use stall and stall_tol, or target",
    "atol": "use stall and stall_tol, or target",
    "strategy": "use method; 'lshade' is our differential evolution",
    "mutation": "use method='lshade', which adapts it",
    "recombination": "use method='lshade', which adapts it",
    "disp": "use progress=True",
    "polish": "method='auto' includes local search; or pass result.x to scipy.optimize.minimize",
    "init": "use x0, which may hold several points",
    "updating": "use migration=Migration(..., asynchronous=True); within an island it is deferred",
    "vectorized": "use batch=True, where fun takes (points, dim), the transpose of SciPy's",
    "K": "use n_islands",
    "nu": "use island_size",
    "T_mig": "use season_length",
}


class KeywordError(SettingError, TypeError):
    """There is no such keyword."""


def refuse_unknown(keywords: dict[str, Any], function: Callable[..., Any]) -> None:
    """Name the counterpart of the first keyword that ``function`` does not have."""
    for name in keywords:
        known = list(inspect.signature(function).parameters)[:-1]
        hint = f": {_COUNTERPARTS[name]}" if name in _COUNTERPARTS else suggestion(name, known)
        raise KeywordError(f"islands has no keyword {name!r}{hint}")


def parse_dtype(dtype: Any) -> np.dtype:
    """float64 or float32."""
    with contextlib.suppress(TypeError, ValueError):
        dtype = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    return np.dtype(choice("dtype", dtype, ("float64", "float32")))


def parse_seed(seed: Any, rng: Any) -> int | None:
    """The seed under either name; None if none is given."""
    if seed is not None and rng is not None:
        raise SettingError("seed and rng are two names for one setting; give only one")
    given = rng if seed is None else seed
    if isinstance(given, np.random.Generator | np.random.RandomState):
        return int.from_bytes(given.bytes(4), "little")
    return None if given is None else whole("seed", given, 0, 2**128)


def parse_setup(
    objective: Objective,
    limits: dict[str, Any],
    seed: int | None,
    *,
    method: Any,
    n_islands: Any,
    island_size: Any,
    season_length: Any,
    migration: Any,
    devices: list[Cuda | None],
    islands_per_worker: int | None = None,
    earlier: dict[str, Any] | None = None,
) -> Setup:
    """The archipelago for ``objective``. ``earlier`` are the notes of a checkpoint to resume."""
    dim, auto, steering = objective.box.dim, None, None
    planned = Limits(**limits).max_evals if earlier is None else earlier["planned"]
    method = resolve(method) if isinstance(method, str) else method
    if isinstance(method, Auto):
        auto, is_steered = method, not getattr(migration, "asynchronous", False)
        portfolio = auto.portfolio(
            dim,
            planned,
            bool(objective.integers or objective.constraints),
            n_islands if n_islands is None else whole("n_islands (K)", n_islands, 1, MAX_ISLANDS),
            island_size if isinstance(island_size, int) else None,
            len(objective.guesses),
            is_steered,
        )
        method, sizes, claims = zip(*portfolio.parts, strict=True)
        island_size = sizes if island_size is None else island_size
        limits = limits | {"max_evals": portfolio.budget} if _is_unlimited(limits) else limits
        if is_steered:
            lengthens, guesses = season_length is None, len(objective.guesses)
            steering = Steering(claims, portfolio.opening, auto.steer, lengthens, guesses)
    kinds, n_islands = deal(dim, method, island_size, devices, n_islands)
    length = DEFAULT_SEASON_LENGTH if season_length is None else season_length
    if steering and steering.lengthens:
        length = max(1, round(portfolio.season / sum(kind.size for kind in kinds)))
    if migration is None:
        defaults = {kind.method.default_migration for kind in kinds}
        migration = defaults.pop() if len(defaults) == 1 else "replicate"
    setup = Setup(
        kinds=kinds,
        n_islands=n_islands,
        season_length=whole("season_length (T_mig)", length, 1),
        migration=migration if isinstance(migration, Migration) else Migration(migration),
        limits=_limits(limits, kinds),
        seed=secrets.randbits(32) if seed is None else seed,
        dim=dim,
        horizon=earlier["horizon"] if earlier else None,
        planned=planned,
        auto=auto,
        steering=steering,
        islands_per_worker=islands_per_worker,
    )
    room = int(setup.guesses_held(len(objective.guesses)).sum()) if len(objective.guesses) else 0
    if len(objective.guesses) > room:
        raise SettingError(
            f"x0 has {len(objective.guesses):,} points, but the islands hold {room:,}; "
            "raise island_size or n_islands"
        )
    if is_fixed(objective):  # there is one point, and one evaluation of it
        alone = (Kind(PSO(), 1, kinds[0].cuda),)
        once = Limits(max_iter=0)
        return dataclasses.replace(
            setup, steering=None, kinds=alone, n_islands=1, migration=Migration("none"), limits=once
        )
    return setup


def _is_unlimited(limits: dict[str, Any]) -> bool:
    return all(value is None for name, value in limits.items() if name != "stall_tol")


def _limits(given: dict[str, Any], kinds: tuple[Kind, ...]) -> Limits:
    """With no rule at all, a method's own stall applies beside the default budget."""
    limits, stalls = Limits(**given), {kind.method.default_stall for kind in kinds}
    if _is_unlimited(given) and len(stalls) == 1 and (stall := stalls.pop()):
        return dataclasses.replace(limits, stall=stall[0], stall_tol=stall[1])
    return limits


def is_fixed(objective: Objective) -> bool:
    """Whether the bounds leave no choice."""
    return not (objective.box.lower < objective.box.upper).any()


def parse_callback(callback: Any) -> Callable[[Any], bool] | None:
    """A function that calls ``callback`` as SciPy would, and says if the run is to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise SettingError(f"callback must be callable, got {shown(callback)}")
    by_keyword = _takes_keyword(callback)

    def stops(state: Any) -> bool:
        try:
            return bool(callback(intermediate_result=state) if by_keyword else callback(state))
        except StopIteration:
            return True

    return stops


def _takes_keyword(callback: Callable[..., Any]) -> bool:
    """Whether the callback's one argument must be passed by name."""
    try:
        signature = inspect.signature(callback)
    except ValueError:  # some built-in functions have no signature
        return False
    if "convergence" not in signature.parameters:  # SciPy's older form
        with contextlib.suppress(TypeError):
            signature.bind(None)
            return False
        with contextlib.suppress(TypeError):
            signature.bind(intermediate_result=None)
            return True
    raise SettingError(f"callback must take one argument, intermediate_result, not {signature}")
