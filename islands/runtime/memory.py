"""Refusing a run that would not fit in memory."""

from islands._checks import SettingError
from islands.archipelago.setup import Setup
from islands.methods.base import migrant_width
from islands.problems.box import Box
from islands.runtime.machine import free_memory

# The resident size of an idle island actor, most of it Numba's.
_ACTOR_BYTES = 200 * 2**20
_ISLAND_OVERHEAD = 500  # its Python objects
_SURELY_FREE = 16 * 2**20


def memory_needed(setup: Setup, box: Box) -> tuple[int, int]:
    """The bytes of all islands' state, and of what a run holds beside copies of that."""
    state = points = 0
    for first, spec in enumerate(setup.specs):
        islands = len(range(first, setup.n_islands, len(setup.specs)))
        state += islands * (spec.method.island_bytes(spec.size, box) + _ISLAND_OVERHEAD)
        points += islands * spec.size * (box.dim * box.dtype.itemsize + 8)
    # Migrants exist leaving, merged and arriving.
    return state, points + 3 * setup.n_islands * 2 * migrant_width(box.dim) * 8


def require_memory(needed: int, setup: Setup, free: int | None = None, actors: int = 0) -> None:
    """Refuse a run that needs more than ``free`` bytes, by default this machine's."""
    needed += actors * _ACTOR_BYTES
    if free is None and needed < _SURELY_FREE:
        return
    free = free_memory() if free is None else free
    if needed > free:
        size = max(spec.size for spec in setup.specs)
        raise SettingError(
            f"{setup.n_islands:,} islands of {size:,} in {setup.dim:,} dimensions"
            + (f" on {actors:,} actors" if actors else "")
            + f" need {needed / 2**30:,.1f} GiB of memory, but {free / 2**30:,.1f} GiB is free; "
            + f"lower n_islands (K){', workers' if actors else ''} or island_size (nu)"
        )
