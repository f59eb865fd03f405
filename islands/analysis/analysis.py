"""``analyze``: the front door."""

import math
from dataclasses import dataclass
from typing import Any

from islands.analysis.bounds import at_bounds
from islands.analysis.importance import CannotTellError, importance
from islands.analysis.minima import distinct_minima
from islands.analysis.study import Study
from islands.checkpoint.table import Table


@dataclass(frozen=True)
class Analysis:
    """What :func:`analyze` found. Printing it gives a summary in words.

    Attributes:
        minima: The distinct minima, the best first, as columns: the variables and ``fun``, and
            after a multistart how many ``starts`` ended there. Empty with several objectives.
        importance: Each variable's share in how the objective varies over the search space, the
            largest first. Empty if the data cannot tell; ``notes`` then says why.
        at_bounds: The variables that ended on a bound.
        errors: After a fit with ``residuals=True``, each real variable's standard error; else None.
        undetermined: The variables that the data do not determine: their error is infinite, or is
            larger than their whole range.
        notes: What could not be told, and why.
    """

    minima: Table
    importance: dict[str, float]
    at_bounds: list[str]
    errors: dict[str, float] | None
    undetermined: list[str]
    notes: list[str]

    def sentences(self) -> list[str]:
        """The findings in words."""
        lines, values = [], self.minima.get("fun", ())
        if len(values) > 1:
            listed = ", ".join(f"{value:.6g}" for value in values[:5]) + ", ..." * (len(values) > 5)
            lines.append(f"{len(values)} distinct optima were found, with the values {listed}.")
        if shares := [f"{n} ({s:.0%})" for n, s in self.importance.items() if s >= 0.01]:
            lines.append(f"The variables that matter are {', '.join(shares)}.")
        if self.at_bounds:
            lines.append(
                f"On a bound, beyond which there may be better: {', '.join(self.at_bounds)}."
            )
        if self.undetermined:
            lines.append(f"The data do not determine {', '.join(self.undetermined)}.")
        return lines + self.notes

    def __str__(self) -> str:
        errors = [
            f"{name}: standard error {error:.3g}" for name, error in (self.errors or {}).items()
        ]
        return "\n".join(self.sentences() + errors)


def analyze(source: Any) -> Analysis:
    """Say what a run found, without a further evaluation.

    Args:
        source: A result of :func:`minimize`, :func:`multistart` or an :class:`Optimizer`, or a
            run's output or checkpoint folder. Most is learnt from a run with ``record=True``.
    """
    return analysis_of(Study.of(source))


def analysis_of(study: Study) -> Analysis:
    """See :func:`analyze`."""
    notes, shares, errors = [], {}, study.result.get("standard_errors")
    try:
        shares = importance(study)
    except CannotTellError as error:
        notes.append(f"The data cannot tell which variables matter: {error}.")
    if errors:  # JSON has null for infinity
        errors = {name: math.inf if error is None else error for name, error in errors.items()}
    elif study.problem["residuals"]:
        notes.append(
            "There are no standard errors, since 'gauss_newton' did not reach the best point."
        )
    widths = dict(zip(study.space.names, study.space.high - study.space.low, strict=True))
    undetermined = [name for name, error in (errors or {}).items() if not error < widths[name]]
    minima = distinct_minima(study) if len(study.signs) == 1 else {}
    return Analysis(minima, shares, at_bounds(study), errors, undetermined, notes)
