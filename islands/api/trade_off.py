"""The search for several objectives, and what a result says of their front."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands import _pareto, methods
from islands._checks import SettingError
from islands.archipelago.progress import Progress
from islands.archipelago.volumes import LARGEST_FRONT
from islands.checkpoint.contents import Contents
from islands.checkpoint.table import Table, description_of, table_of
from islands.methods import Auto, Method
from islands.methods.part import Case
from islands.methods.trade_off import FrontFilling, Weighted, portfolio
from islands.problems.objective import Objective


def methods_for(given: list[Any], case: Case, objectives: int) -> list[Method]:
    """A method for one objective works on weighted combinations, beside an island that fills."""
    if isinstance(auto := given[0], Auto):
        if auto != Auto(budget=auto.budget):
            raise SettingError("with several objectives, auto takes neither parts nor steer")
        return portfolio.chosen_by_auto(case, objectives)
    if all(method.trades_off for method in given):
        return given
    return [FrontFilling(), *(each if each.trades_off else _weighted(each) for each in given)]


def _weighted(method: Method) -> Weighted:
    name = next((name for name, make in methods.METHODS.items() if make() == method), None)
    if name is None:
        raise SettingError(
            f"with several objectives, method {method.name!r} takes no settings of your own; "
            "give a method's name"
        )
    return Weighted(method=name)


def history_of(progress: Progress, objective: Objective) -> Any:
    """The rows of ``progress``, with the hypervolume as the best value."""
    rows, reference = progress.history.copy(), _reference(progress, objective)
    if objective.reference is None and reference is not None:
        rows["best_f"] = progress.volumes.curve(rows["evaluations"], reference)
    else:
        rows["best_f"] = np.nan_to_num(0.0 - rows["best_f"])
    return rows


def add_front(result: OptimizeResult, progress: Progress, objective: Objective) -> None:
    """``front``, ``reference`` and ``hypervolume``. The population is the front's points."""
    front, reference = progress.archive.front, _reference(progress, objective)
    has_points = front is not None and front.has_several
    result.front = _table(progress, objective)
    result.reference = None if reference is None else reference * objective.signs + 0.0
    result.hypervolume = 0.0
    if front and has_points and reference is not None:
        result.hypervolume = _pareto.hypervolume(front.scores, reference)


def remarks_on(result: OptimizeResult, progress: Progress) -> str:
    """What the message adds."""
    size = len(result.front["status"])
    text = f" The front has {size:,} point{'s' * (size != 1)}." * bool(size)
    if progress.archive.is_thinned:
        text += f" It grew past {LARGEST_FRONT:,}, and was thinned evenly."
    if size and not result.hypervolume:
        text += " None of them is better than the reference point in every objective."
    return text


def _reference(progress: Progress, objective: Objective) -> Any:
    front = progress.archive.front
    if objective.reference is not None:
        return np.multiply(objective.reference, objective.signs)
    return _pareto.reference_for(front.scores) if front and front.has_several else None


def _table(progress: Progress, objective: Objective) -> Table:
    """In the order of the first objective, from its best value on."""
    front, description = progress.archive.front, description_of(objective)
    if front is None or not front.has_several:
        return table_of(Contents([[front.evaluations]] if front else []), description, 0)
    ordered = front.evaluations[np.arange(len(front.scores))]
    ordered["season"][:] = np.arange(len(ordered))  # by which a table is sorted
    return table_of(Contents([[ordered]]), description)
