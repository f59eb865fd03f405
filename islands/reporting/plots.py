"""Plots, as PNG bytes. They are drawn without pyplot, so no global state is touched."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

# Matplotlib's scales overflow on values much beyond these.
_LARGEST, _SMALLEST = 1e100, 1e-100


def literal(text: str) -> str:
    """``text`` such that Matplotlib shows it as it is, and never reads it as mathematics."""
    return text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """The figure as a picture."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def drawable(values: ArrayLike) -> NDArray[np.float64]:
    """``values`` with NaN, which is left out of a plot, for those that cannot be drawn."""
    values = np.asarray(values, np.float64)
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def scale_values(axes: Axes, values: NDArray[np.float64]) -> None:
    """A logarithmic y axis where that helps. An exact zero gets a place at its foot."""
    positive = values[values > 0]
    if not len(positive) or (values < 0).any():
        return
    if (values == 0).any() or positive.min() < _SMALLEST:
        foot = 10 ** np.floor(np.log10(max(positive.min(), _SMALLEST)))
        decades = max(1.0, np.log10(positive.max() / foot))
        axes.set_yscale("symlog", linthresh=foot, linscale=max(1.0, decades / 10))
        step = int(decades // 7) + 1
        axes.set_yticks([0, *(foot * 10.0 ** np.arange(0, decades + 1, step))])
        axes.set_ylim(-0.2 * foot, max(foot, positive.max()) * 10 ** (decades / 25))
    elif positive.max() > 10 * positive.min():
        axes.set_yscale("log")


def value_label(f_opt: float | None) -> str:
    """The name of the y axis of a convergence plot."""
    return "best value \N{MINUS SIGN} minimum" if f_opt else "best value"


def convergence(history: NDArray[Any], f_opt: float | None, title: str) -> bytes:
    """The best value of one run, against the iteration and against the evaluations."""
    figure = Figure(figsize=(8.4, 3.8), layout="constrained")
    values = drawable(history["best_f"] - (f_opt or 0.0))
    if f_opt is not None:
        values = np.maximum(values, 0.0)  # rounding can lead just below the minimum
    marker = "o" if len(values) == 1 else None
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, against in ((left, "iteration"), (right, "evaluations")):
        axes.plot(history[against], values, drawstyle="steps-post", marker=marker)
        axes.set_xlabel(against)
        axes.grid(alpha=0.3)
    if history["evaluations"].max(initial=0) > 0:
        right.set_xscale("log")
    scale_values(left, values)
    left.set_ylabel(value_label(f_opt))
    figure.suptitle(literal(title), fontsize=10)
    return png(figure)
