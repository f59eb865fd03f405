"""Bringing the contents of an older checkpoint to the present format, one version at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.checkpoint import frames
from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.methods.base import POINT, SCORE
from islands.problems.space import Space

Meta = dict[str, Any]
Arrays = dict[str, NDArray[Any]]

#: The note of a run that began with format 1. See ``rescaling.py``.
UNSCALED = "is_unscaled"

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
    meta["notes"]["first_format"] = 1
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


def _from_2(meta: Meta, arrays: Arrays) -> None:
    """Format 3 has an archive and lists the islands that ``auto`` chose.

    Failed points are given by their variables' numbers, not by their coordinates.
    """
    identity, notes, loop = meta["identity"], meta["notes"], meta["loop"]
    identity.pop("is_adapted", None)
    notes[UNSCALED] = notes.pop("first_format", None) == 1
    notes["chosen"] = _chosen_by_auto(meta, arrays) if identity["auto"] else []
    loop.update(order_end=loop.pop("round_last"), has_outsiders=False)
    settled, seen = arrays.pop("best"), arrays.pop("seen")
    is_seen_lower = seen[SCORE] < settled[SCORE] or (
        np.isnan(settled[SCORE]) and not np.isnan(seen[SCORE])
    )
    arrays.update(settled=settled, leader=seen if is_seen_lower else settled)
    for island in meta["islands"]:
        island.insert(-1, 0)  # its count of infeasible points without a value
    space = identity.get("space") and Space.from_description(identity["space"])
    if space:  # options that shared a label have one each now
        identity["space"] = space.description()
    for *_, failures in meta["islands"] if space else ():
        failures[:] = [(space.numbers(np.array([x]))[0].tolist(), why) for x, why in failures]
    if "limits" in notes:
        _optimizer_from_2(meta, arrays)


def _chosen_by_auto(meta: Meta, arrays: Arrays) -> list[dict[str, Any]]:
    """The identity has the islands' methods, and their states show their sizes."""
    methods, count = meta["identity"]["method"], meta["identity"]["n_islands"]
    sizes = {
        number: arrays[f"states.{where[0]}"].dtype["best_value"].shape[0]
        for number, where, *_ in meta["islands"]
        if where
    }
    return [
        {"method": methods[number % len(methods)], "size": sizes.get(number), "width": None}
        for number in range(count)
    ]


def _optimizer_from_2(meta: Meta, arrays: Arrays) -> None:
    """An ``Optimizer``'s notes have other names, and its best told point goes to the archive."""
    notes = meta["notes"]
    notes["answers"] = [
        {"due": point, "point": None, "value": value, "limits": limits, "outputs": {}}
        for point, value, *limits in notes.pop("told", [])
    ]
    old = notes.pop("laboratory", None)
    if old is None:  # format 1 does not say which of the due points were given out
        notes["pending"] = {"all_are_out": True}
        return
    points = [ticket | {"batch": ticket["tray"]} for ticket in old.pop("tickets")]
    for point in points:
        del point["tray"]
    best, meta["loop"]["has_outsiders"] = old.pop("best"), old.pop("newcomer") is not None
    notes["pending"] = {"points": points, "batches": old.pop("trays"), **old}
    if best and not meta["identity"].get("noisy"):
        score, point = best[SCORE], np.array([best[POINT:]])
        told = Evaluations.blank(Proposals.unasked(point), point)
        told["objectives"][:] = -score if meta["identity"].get("maximize") else score
        told["violation"][:] = scores.to_violation(score)
        arrays["front"] = np.frombuffer(frames.entries(told), np.uint8)
        arrays["scores"] = np.array([[score]])


def _with_fields(states: NDArray[Any], added: dict[str, Any]) -> NDArray[Any]:
    kept = {name: states[name] for name in states.dtype.names or ()}
    fields = [(name, states.dtype[name]) for name in kept]
    wider = np.empty(len(states), fields + [(n, np.asarray(v).dtype) for n, v in added.items()])
    for name, values in (kept | added).items():
        wider[name] = values
    return wider


#: By the version that each starts from.
STEPS: dict[int, Callable[[Meta, Arrays], None]] = {1: _from_1, 2: _from_2}
