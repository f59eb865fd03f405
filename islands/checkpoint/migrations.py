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
    """Format 2 has other names for some fields, and the goals of asynchronous islands."""
    meta["loop"] = meta.pop("books")
    meta["loop"]["round_last"] = meta["loop"].pop("leg_last")
    arrays["buffers"] = arrays.pop("berths")
    arrays["credits"] = arrays.pop("ledger")
    arrays["goals"] = np.empty(0, np.int64)
    for name, states in arrays.items():
        if name.startswith("states."):
            fields = [(_FIELDS_OF_1.get(f, f), states.dtype[f]) for f in states.dtype.names or ()]
            arrays[name] = states.view(fields)


#: By the version that each starts from.
STEPS: dict[int, Callable[[Meta, Arrays], None]] = {1: _from_1}
