"""Bringing the contents of an older checkpoint to the present format, one version at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Meta = dict[str, Any]
Arrays = dict[str, NDArray[Any]]

_FIELDS_OF_1 = {
    "record": "own_best",
    "record_value": "own_best_value",
    "leader": "incumbent",
    "lead": "incumbent_value",
    "has_guest": "has_improving_migrant",
    "is_guests": "is_from_migrant",
    "small_lead": "small_surplus",
}


def _from_1(meta: Meta, arrays: Arrays) -> None:
    """Format 2 has other names for some fields, the workers' time, goals and a memo.

    Compiled islands have gained fields. They get the bend that they were made with, and CMA-ES its
    present λ; the others start at zero, which a cohort sees to when it restores an island.
    """
    meta["notes"]["first_format"] = 1  # so auto keeps its parts, and FIPS its random numbers
    meta["loop"] = meta.pop("books")
    meta["loop"]["round_last"] = meta["loop"].pop("leg_last")
    meta["loop"].update(evaluation_seconds=0.0, worker_seconds=0.0, repeats=0)
    arrays["buffers"] = arrays.pop("berths")
    arrays["credits"] = arrays.pop("ledger")
    arrays["memo"] = np.empty(0, np.uint8)
    arrays["goals"] = np.empty(0, np.int64)
    for name, states in arrays.items():
        if name.startswith("states."):
            fields = [(_FIELDS_OF_1.get(f, f), states.dtype[f]) for f in states.dtype.names or ()]
            states = states.view(fields)
            added: dict[str, Any] = {"bend": 0.05} if "incumbent" in dict(fields) else {}
            added |= {"run_size": states["size"]} if "large_size" in dict(fields) else {}
            arrays[name] = _with_fields(states, added)


def _with_fields(states: NDArray[Any], added: dict[str, Any]) -> NDArray[Any]:
    kept = {name: states[name] for name in states.dtype.names or ()}
    fields = [(name, states.dtype[name]) for name in kept]
    wider = np.empty(len(states), fields + [(n, np.asarray(v).dtype) for n, v in added.items()])
    for name, values in (kept | added).items():
        wider[name] = values
    return wider


#: By the version that each starts from.
STEPS: dict[int, Callable[[Meta, Arrays], None]] = {1: _from_1}
