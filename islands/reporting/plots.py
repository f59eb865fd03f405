"""Plots, as PNG bytes. They are drawn without pyplot, so no global state is touched."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from islands import _pareto

# Matplotlib's scales overflow on values much beyond these.
_LARGEST, _SMALLEST = 1e100, 1e-100
_MOST_LINES = 300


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


def scale_counts(axes: Axes, counts: NDArray[Any]) -> None:
    """A logarithmic x axis, unless it would have too few tenfolds to label."""
    if counts.max(initial=0) >= 100 * counts[counts > 0].min(initial=2**60):
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def value_label(f_opt: float | None) -> str:
    """The name of the y axis of a convergence plot."""
    return "best value \N{MINUS SIGN} minimum" if f_opt else "best value"


def convergence(history: NDArray[Any], f_opt: float | None, title: str, label: str = "") -> bytes:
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
    left.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    scale_counts(right, history["evaluations"])
    if not label:
        scale_values(left, values)
    left.set_ylabel(label or value_label(f_opt))
    figure.suptitle(literal(title), fontsize=10)
    return png(figure)


def front(front: dict[str, NDArray[Any]], signs: Any, balanced: Any, title: str) -> bytes:
    """A scatter for two objectives. For more, each point is a line across an axis for each."""
    figure = Figure(figsize=(max(6.8, 1.1 * len(front)), 4.6), layout="constrained")
    axes, values = figure.add_subplot(), np.column_stack(list(front.values()))
    names = [
        literal(f"{n} ({'max' if s < 0 else 'min'})") for n, s in zip(front, signs, strict=True)
    ]
    if not len(values):
        axes.text(0.5, 0.5, "No feasible point was found", ha="center", transform=axes.transAxes)
    elif len(front) == 2:
        axes.plot(
            *drawable(values).T, ".", markersize=4, label=f"the front, {len(values):,} points"
        )
        axes.plot(*drawable(balanced), "*", markersize=15, color="C1", label="balanced point")
        axes.set(xlabel=names[0], ylabel=names[1])
        axes.grid(alpha=0.3)
    else:
        _parallel_axes(axes, values * signs, np.multiply(balanced, signs), signs)
        axes.set_xticks(range(len(names)), names)
    if len(values):
        figure.legend(loc="outside lower center", ncols=2)
    figure.suptitle(literal(title), fontsize=10)
    return png(figure)


def _parallel_axes(axes: Axes, scores: NDArray[Any], balanced: NDArray[Any], signs: Any) -> None:
    """The best of each objective is at the top. A line's colour is its first objective's rank."""
    *heights, middle = 1 - _pareto.normalised(np.vstack([scores, balanced]))
    for row in _pareto.thinned(scores, _MOST_LINES).tolist():
        axes.plot(heights[row], color=colormaps["viridis"](heights[row][0]), alpha=0.35, lw=0.8)
    axes.plot(middle, "o-", color="C3", lw=2.5, label="balanced point")
    for n, sign in enumerate(signs):
        axes.axvline(n, color="black", lw=0.8)
        for height, score in ((1.03, scores[:, n].min()), (-0.07, scores[:, n].max())):
            axes.text(
                n, height, f"{sign * score:.4g}", ha="center", backgroundcolor="white", fontsize=9
            )
    axes.set(ylim=(-0.11, 1.11), yticks=[0, 1], yticklabels=["worst", "best"], xlim=(-0.3, n + 0.3))
