"""From the keywords that describe the islands to a :class:`Setup`."""

import dataclasses
import math
import secrets
from typing import Any

from islands._checks import SettingError, choice, whole
from islands.archipelago.migration import Migration
from islands.archipelago.setup import Kind, Setup, Steering
from islands.archipelago.stopping import Limits
from islands.kernels.cuda.mapping import Cuda
from islands.methods import PSO, Auto, resolve
from islands.problems.objective import Objective

MAX_ISLANDS = 1_000_000
MAX_ISLAND_SIZE = 10_000_000
DEFAULT_SEASON_LENGTH = 50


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
            _one_size(island_size),
            len(objective.guesses),
            is_steered,
        )
        method, sizes, claims = zip(*portfolio.parts, strict=True)
        chose_sizes = island_size is None
        island_size = sizes if chose_sizes else island_size
        limits = limits | {"max_evals": portfolio.budget} if _is_unlimited(limits) else limits
        if is_steered:
            lengthens, guesses = season_length is None, len(objective.guesses)
            steering = Steering(
                claims, portfolio.opening, auto.steer, lengthens, chose_sizes, guesses
            )
    kinds, n_islands = _deal(dim, method, island_size, devices, n_islands)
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
    if objective.is_fixed:  # there is one point, and one evaluation of it
        alone = (Kind(PSO(), 1, kinds[0].cuda),)
        once = Limits(max_iter=0)
        return dataclasses.replace(
            setup, steering=None, kinds=alone, n_islands=1, migration=Migration("none"), limits=once
        )
    return setup


def _one_size(island_size: Any) -> int | None:
    """The size that all islands are to have, if there is one."""
    first, *others = _as_list("island_size (nu)", island_size)
    is_one = first is not None and not others
    return whole("island_size (nu)", first, 1, MAX_ISLAND_SIZE) if is_one else None


def _is_unlimited(limits: dict[str, Any]) -> bool:
    return all(value is None for name, value in limits.items() if name != "stall_tol")


def _limits(given: dict[str, Any], kinds: tuple[Kind, ...]) -> Limits:
    """With no rule at all, a method's own stall applies beside the default budget."""
    limits, stalls = Limits(**given), {kind.method.default_stall for kind in kinds}
    if _is_unlimited(given) and len(stalls) == 1 and (stall := stalls.pop()):
        return dataclasses.replace(limits, stall=stall[0], stall_tol=stall[1])
    return limits


def _deal(
    dim: int, method: Any, island_size: Any, devices: list[Cuda | None], n_islands: Any
) -> tuple[tuple[Kind, ...], int]:
    """The kinds and the number of islands. A list is dealt out over the islands in turn."""
    chosen: list[Any] = [resolve(each) for each in _as_list("method", method)]
    if any(isinstance(each, Auto) for each in chosen):
        raise SettingError("method 'auto' chooses all islands, so it cannot be in a list")
    sizes = [
        None if each is None else whole("island_size (nu)", each, 1, MAX_ISLAND_SIZE)
        for each in _as_list("island_size (nu)", island_size)
    ]
    lengths = len(chosen), len(sizes), len(devices)
    if n_islands is None:
        n_islands = max(lengths) * math.ceil(chosen[0].default_islands / max(lengths))
    n_islands = whole("n_islands (K)", n_islands, 1, MAX_ISLANDS)
    kinds = []
    for i in range(max(*lengths, min(n_islands, math.lcm(*lengths)))):
        each = chosen[i % len(chosen)]
        size = sizes[i % len(sizes)] or each.default_size(dim)
        kinds.append(Kind(each, size, devices[i % len(devices)]))
    return tuple(kinds), n_islands


def parse_devices(device: Any) -> tuple[list[Cuda | None], bool]:
    """The devices to deal out, and whether the CPU may stand in for a GPU."""
    if isinstance(device, str) and device == "auto":
        return [Cuda()], True
    named = {"cpu": None, "cuda": Cuda()}
    allowed = [*named, "auto"] if isinstance(device, str) else named
    return [
        each if isinstance(each, Cuda) else named[choice("device", each, allowed)]
        for each in _as_list("device", device)
    ], False


def _as_list(name: str, value: Any) -> list[Any]:
    listed = list(value) if isinstance(value, list | tuple) else [value]
    if not listed:
        raise SettingError(f"{name} is an empty list")
    return listed
