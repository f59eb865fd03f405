"""Plots that compare runs over the axes of a sweep or a study.

Runs at the same place differ by their seed: a line is their mean, and a band or bar their range.
"""

import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from islands.reporting.plots import drawable, literal, png, scale_counts, scale_values, value_label

SPEEDUP = "speed-up over one core"

#: Values at different places on these cannot be compared.
PROBLEM_AXES = ("dim", "problem", "function")

_PANELS_A_PAGE = 24
_LETTERS_AN_INCH = 11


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


def convergence(
    samples: Sequence[Sample], against: str = "iteration", title: str = "", label: str = ""
) -> Iterator[Figure]:
    """A line for each value of the first axis, and a panel for each combination of the others."""

    def draw(axes: Axes, members: list[Sample], colours: dict[str, Any]) -> None:
        # Panels of one problem share their axes, so that equal costs and values can be compared.
        kin = [each for each in samples if _problem_of(each) == _problem_of(members[0])]
        for line, runs in _grouped(members, slice(1)).items():
            steps, values = _aligned(runs, against)
            style: Any = {"color": colours[line], "marker": "o" if len(steps) == 1 else None}
            axes.plot(steps, values.mean(0), drawstyle="steps-post", label=line, **style)
            band = values.min(0), values.max(0)
            axes.fill_between(steps, *band, step="post", color=colours[line], alpha=0.15, lw=0)
        steps, values = _aligned(kin, against)
        if np.isfinite(values).any():
            axes.update_datalim([(steps[0], np.nanmin(values)), (steps[-1], np.nanmax(values))])
        scale_values(axes, values.ravel())
        if against == "evaluations":
            scale_counts(axes, steps)
        axes.set(xlabel=against, ylabel=label or value_label(members[0].f_opt))

    return _panels(samples, 1, draw, title)


def against_axis(
    samples: Sequence[Sample],
    label: str,
    level: float | None = None,
    log: bool = False,
    title: str = "",
) -> Iterator[Figure]:
    """The measure against the first axis, with a line for each value of the second.

    ``level`` marks a value to compare with.
    """
    first = next(iter(samples[0].place), "") if samples else ""
    ticks = list(dict.fromkeys(sample.place.get(first, "") for sample in samples))

    def draw(axes: Axes, members: list[Sample], colours: dict[str, Any]) -> None:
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
            axes.set_ylim(0, 1.03 * axes.get_ylim()[1])
        is_crowded = sum(len(tick) + 2 for tick in ticks) > 40
        slant: Any = {"rotation": 30, "ha": "right", "fontsize": 8} if is_crowded else {}
        labels = [literal(_shortened(tick, 24)) for tick in ticks]
        axes.set_xticks(range(len(ticks)), labels, **slant)
        axes.set(xlabel=literal(first), ylabel=label, xlim=(-0.3, len(ticks) - 0.7))

    return _panels(samples, 2, draw, title)


def _problem_of(sample: Sample) -> list[str]:
    return [value for axis, value in sample.place.items() if axis.split(".")[0] in PROBLEM_AXES]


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


def _shortened(text: str, longest: int) -> str:
    half = longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def _panels(
    samples: Sequence[Sample],
    inner_axes: int,
    draw: Callable[[Axes, list[Sample], Any], None],
    title: str,
) -> Iterator[Figure]:
    panels = list(_grouped(samples, slice(inner_axes, None)).items())
    lines = _grouped(samples, slice(inner_axes - 1, inner_axes))
    colours: dict[str, Any] = {label: f"C{number}" for number, label in enumerate(lines)}
    if len(lines) > 10:  # Matplotlib's cycle would repeat
        shades = colormaps["turbo"](np.linspace(0, 1, len(lines)))
        colours = dict(zip(lines, shades, strict=True))
    repeats = max(map(len, _grouped(samples, slice(None)).values()), default=1)
    spread = f"mean and range over {repeats} runs" if repeats > 1 else ""
    heading = "; ".join(filter(None, [title, spread if title else spread.capitalize()]))
    for first in range(0, len(panels), _PANELS_A_PAGE):
        page = panels[first : first + _PANELS_A_PAGE]
        columns = 4 if len(page) in (4, 8) or len(page) > 9 else min(3, len(page))
        rows = math.ceil(len(page) / columns)
        figure = Figure(figsize=(max(7.2, 3.8 * columns), 3.1 * rows + 0.9), layout="constrained")
        letters = int(figure.get_figwidth() * _LETTERS_AN_INCH)
        legend: dict[str, Any] = {}
        for number, (name, members) in enumerate(page, 1):
            axes = figure.add_subplot(rows, columns, number)
            draw(axes, members, colours)
            axes.set_title(textwrap.fill(name, letters // columns - 6, max_lines=3), fontsize=10)
            axes.grid(alpha=0.3)
            handles, labels = axes.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
        if legend:
            _add_legend(figure, legend, letters)
        if heading:
            figure.suptitle(literal(textwrap.fill(heading, letters)), fontsize=10)
        yield figure


def _add_legend(figure: Figure, legend: dict[str, Any], letters: int) -> None:
    """Under the panels, in as many columns as fit. The figure grows by the legend's height."""
    labels = [_shortened(label, letters - 10) for label in legend]
    most = min(len(labels), max(1, letters // (max(map(len, labels)) + 6)))
    for columns in range(most, 0, -1):
        drawn = figure.legend(legend.values(), labels, loc="outside lower center", ncols=columns)
        size = drawn.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
        if size.width < figure.get_figwidth() - 0.1 or columns == 1:
            break
        drawn.remove()
    figure.set_size_inches(
        max(figure.get_figwidth(), size.width + 0.2), figure.get_figheight() + size.height - 0.25
    )
