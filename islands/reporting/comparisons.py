"""Plots that compare runs over the axes of a sweep or a study.

Runs at the same place differ by their seed: a line is their mean, and a band or bar their range.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from islands.reporting.plots import drawable, literal, png, scale_values, value_label

SPEEDUP = "speed-up over one core"

_PANELS_A_PAGE = 24


@dataclass(frozen=True)
class Sample:
    """One run, or one number measured over runs."""

    place: dict[str, str]  # the value on each axis, the axis to compare within a panel first
    history: NDArray[Any] | None = None
    f_opt: float | None = None
    measure: float | None = None
    span: tuple[float, float] | None = None  # the measure's interval, to draw in place of a range


def pages(name: str, figures: Iterable[Figure]) -> dict[str, bytes]:
    """``name.png``, then ``name-2.png`` and so on."""
    return {f"{name}{f'-{n}' * (n > 1)}.png": png(each) for n, each in enumerate(figures, 1)}


def convergence(samples: Sequence[Sample], against: str = "iteration") -> Iterator[Figure]:
    """A line for each value of the first axis, and a panel for each combination of the others."""

    def draw(axes: Axes, members: list[Sample], colours: dict[str, str]) -> None:
        drawn = []
        for label, runs in _grouped(members, slice(1)).items():
            steps, values = _aligned(runs, against)
            style: Any = {"color": colours[label], "marker": "o" if len(steps) == 1 else None}
            axes.plot(steps, values.mean(0), drawstyle="steps-post", label=label, **style)
            band = values.min(0), values.max(0)
            axes.fill_between(steps, *band, step="post", color=colours[label], alpha=0.15, lw=0)
            drawn.append(values.ravel())
        scale_values(axes, np.concatenate(drawn))
        if against == "evaluations":
            axes.set_xscale("log")
        axes.set(xlabel=against, ylabel=value_label(members[0].f_opt))

    return _panels(samples, 1, draw)


def against_axis(
    samples: Sequence[Sample], label: str, level: float | None = None, log: bool = False
) -> Iterator[Figure]:
    """The measure against the first axis, with a line for each value of the second.

    ``level`` marks a value to compare with.
    """
    first = next(iter(samples[0].place), "") if samples else ""
    ticks = list(dict.fromkeys(sample.place.get(first, "") for sample in samples))

    def draw(axes: Axes, members: list[Sample], colours: dict[str, str]) -> None:
        for line, runs in _grouped(members, slice(1, 2)).items():
            at = {
                tick: [r.measure for r in runs if r.place.get(first, "") == tick] for tick in ticks
            }
            x = [number for number, values in enumerate(at.values()) if values]
            groups = [drawable(np.array(values, float)) for values in at.values() if values]
            axes.plot(x, [g.mean() for g in groups], "o-", color=colours[line], label=line)
            low, high = [g.min() for g in groups], [g.max() for g in groups]
            if spans := [run.span for run in runs if run.span]:
                low, high = map(list, zip(*spans, strict=True))
            axes.vlines(x, low, high, color=colours[line], alpha=0.5)
        if level is not None:
            axes.axhline(level, color="grey", linestyle=":")
        if log:
            scale_values(axes, drawable([sample.measure or 0.0 for sample in members]))
        else:
            axes.set_ylim(bottom=0)
        axes.set_xticks(range(len(ticks)), [literal(tick) for tick in ticks])
        axes.set(xlabel=literal(first), ylabel=label, xlim=(-0.3, len(ticks) - 0.7))

    return _panels(samples, 2, draw)


def _grouped(samples: Sequence[Sample], axes: slice) -> dict[str, list[Sample]]:
    groups: dict[str, list[Sample]] = {}
    for sample in samples:
        label = ", ".join(f"{axis}={value}" for axis, value in list(sample.place.items())[axes])
        groups.setdefault(literal(label), []).append(sample)
    return groups


def _aligned(runs: list[Sample], against: str) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """The runs' errors at common steps. A run that has stopped keeps its last value."""
    histories: list[Any] = [run.history for run in runs]
    steps = np.unique(np.concatenate([history[against] for history in histories]))
    rows = []
    for run, history in zip(runs, histories, strict=True):
        best = history["best_f"][np.maximum(history[against].searchsorted(steps, "right") - 1, 0)]
        rows.append(best if run.f_opt is None else np.maximum(best - run.f_opt, 0.0))
    return steps, drawable(rows)


def _panels(
    samples: Sequence[Sample], inner_axes: int, draw: Callable[[Axes, list[Sample], Any], None]
) -> Iterator[Figure]:
    panels = list(_grouped(samples, slice(inner_axes, None)).items())
    lines = _grouped(samples, slice(inner_axes - 1, inner_axes))
    colours = {label: f"C{number % 10}" for number, label in enumerate(lines)}
    repeats = max(map(len, _grouped(samples, slice(None)).values()), default=1)
    for first in range(0, len(panels), _PANELS_A_PAGE):
        page = panels[first : first + _PANELS_A_PAGE]
        columns = 4 if len(page) in (4, 8) or len(page) > 9 else min(3, len(page))
        rows = math.ceil(len(page) / columns)
        figure = Figure(figsize=(max(6.4, 3.8 * columns), 3.1 * rows + 0.9), layout="constrained")
        legend: dict[str, Any] = {}
        for number, (title, members) in enumerate(page, 1):
            axes = figure.add_subplot(rows, columns, number)
            draw(axes, members, colours)
            axes.set_title(title, fontsize=10)
            axes.grid(alpha=0.3)
            handles, labels = axes.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
        if legend:
            width = min(len(legend), max(3, 2 * columns))
            figure.legend(legend.values(), legend, loc="outside lower center", ncols=width)
        if repeats > 1:
            figure.suptitle(f"Mean and range over {repeats} runs", fontsize=10)
        yield figure
