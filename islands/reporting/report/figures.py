"""The report's figures, as Plotly's plain data. Plotly reads tags, so users' text is escaped."""

import html
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands import _pareto
from islands.analysis.study import Matrix, Study
from islands.problems.dimensions import Choice

Figure = dict[str, Any]
Rows = NDArray[np.int64]

#: So many evaluations are drawn: the best, the failed, and an even sample of the rest.
MOST_DRAWN = 2_000
MOST_VARIABLES = 24

_BLUE, _GREY, _RED, _GOLD = "#2563a8", "#a8adb4", "#c8322b", "#e09b00"
_HOVERED = 24  # columns


def drawn_rows(study: Study) -> Rows:
    """Of the table."""
    count, quarter = len(study.values), MOST_DRAWN // 4
    if count <= MOST_DRAWN:
        return np.arange(count)
    scores = study.scores
    best, failed = scores[:, 0].argsort(kind="stable")[:quarter], np.flatnonzero(study.has_failed)
    if scores.shape[1] > 1:
        best = _pareto.undominated(scores)
        best = best[_pareto.thinned(scores[best], 2 * quarter)]
    even = np.linspace(0, count - 1, MOST_DRAWN - quarter - len(best)).astype(int)
    return np.unique(np.concatenate([best, failed[:: len(failed) // quarter + 1], even]))


def hover_texts(study: Study, rows: Rows) -> dict[int, str]:
    """Each drawn evaluation's columns, by its row."""
    table = study.table or {}
    names = list(table)
    names = names if len(names) <= _HOVERED else names[: _HOVERED // 2] + names[-_HOVERED // 2 :]
    columns = [
        [f"{html.escape(n)}: {html.escape(shown(c))}" for c in table[n][rows].tolist()]
        for n in names
    ]
    return dict(zip(rows.tolist(), map("<br>".join, zip(*columns, strict=True)), strict=True))


def shown(cell: Any, digits: int = 6) -> str:
    """A value, for reading."""
    if isinstance(cell, float):
        is_whole = cell.is_integer() and abs(cell) < 1e15
        return "" if cell != cell else format(cell, ".0f" if is_whole else f".{digits}g")
    return "" if cell is None else str(cell)[:200]


def convergence(study: Study, rows: Rows) -> Figure:
    """Every drawn value and the best so far; with several objectives, the hypervolume."""
    history = study.result.get("history")
    if len(study.signs) > 1:
        traces = (
            []
            if history is None
            else [_line(history["evaluations"], history["best_f"], "hypervolume")]
        )
        return _figure(traces, "evaluations", "hypervolume")
    is_partial = study.table is None or len(study.values) < study.result.get("nfev", 0)
    if is_partial and history is not None:
        traces = [_line(history["evaluations"], history["best_f"], "best so far")]
        return _figure(traces, "evaluations", "best value", y=_axis(history["best_f"]))
    best, counts = study.best_so_far, np.arange(1.0, len(study.values) + 1)
    steps = np.flatnonzero(np.append(True, best[1:] != best[:-1]) | (counts == len(counts)))[-5000:]
    traces = [
        *_points(study, rows, counts, study.values[:, 0]),
        _line(counts[steps], best[steps], "best so far"),
    ]
    return _figure(traces, "evaluations", "value", y=_axis(study.values[rows, 0]))


def against_variable(study: Study, rows: Rows, d: int, objective: int = 0) -> Figure:
    """Failures have no value, so they are drawn along the top."""
    space, values = study.space, study.values[:, objective]
    variable, name = list(space.variables.values())[d], space.names[d]
    rows, numbers = rows[space.active(study.numbers[rows])[:, d]], study.numbers[:, d]
    x: dict[str, Any] = {"type": "log" if getattr(variable, "log", False) else "linear"}
    if isinstance(variable, Choice):
        ticks = list(range(len(variable.options)))[:: len(variable.options) // 25 + 1]
        x = {
            "tickvals": ticks,
            "ticktext": [html.escape(str(variable.options[n])[:24]) for n in ticks],
        }
        # Spread sideways, so that the points do not hide each other.
        numbers = numbers + (np.arange(len(numbers)) * 0.618 % 1 - 0.5) / 3
    label = study.problem["objectives"][objective]
    figure = _figure(
        _points(study, rows, numbers, values),
        name,
        "value" if label == "fun" else label,
        x,
        _axis(values[rows]),
    )
    figure["layout"]["showlegend"] = False
    return figure


def failures(study: Study, rows: Rows) -> Figure:
    """Over the two variables that best tell failed points from the others."""
    points, failed = study.scaled(study.numbers, study.numbers), study.has_failed
    bins = np.clip(points * 8, 0, 7).astype(int)
    gains = [(np.bincount(b, failed) ** 2 / np.maximum(np.bincount(b), 1)).sum() for b in bins.T]
    first, second = np.resize(np.argsort(gains)[::-1], 2).tolist()
    traces = [
        _scatter(part, study.numbers[:, first], study.numbers[:, second], name, colour, symbol)
        for part, name, colour, symbol in (
            (rows[~failed[rows]], "evaluated", _GREY, "circle"),
            (rows[failed[rows]], "failed", _RED, "x"),
        )
    ]
    x, y = (against_variable(study, rows[:0], d)["layout"]["xaxis"] for d in (first, second))
    return _figure(traces, study.space.names[first], study.space.names[second], x, y)


def front(study: Study, rows: Rows, first: int, second: int) -> Figure:
    """Two objectives, with the dominated points in grey."""
    names, fun = study.problem["objectives"], np.array(study.result["fun"], float)
    best = _pareto.undominated(study.scores)
    x, y = study.values[:, first], study.values[:, second]
    others = rows[study.is_feasible[rows] & ~np.isin(rows, best)]
    traces = [
        _scatter(others, x, y, "dominated", _GREY),
        _scatter(np.intersect1d(rows, best), x, y, "front", _BLUE),
    ]
    table = study.result.get("front")
    if table is not None and len(table["status"]) > len(best):  # not all were recorded
        x, y = (table[names[n]][:: len(table["status"]) // MOST_DRAWN + 1] for n in (first, second))
        traces[1] = {
            "x": x,
            "y": y,
            "name": "front",
            "mode": "markers",
            "marker": {"color": _BLUE, "size": 5},
        }
    star = {"color": _GOLD, "size": 15, "symbol": "star"}
    traces.append(
        {
            "x": fun[[first]],
            "y": fun[[second]],
            "name": "balanced",
            "mode": "markers",
            "marker": star,
        }
    )
    return _figure(
        traces, names[first], names[second], *(_around(traces[1][side]) for side in "xy")
    )


def importance(shares: dict[str, float]) -> Figure:
    """Bars, the largest on top."""
    names = list(shares)[:MOST_VARIABLES][::-1]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": [shares[n] for n in names],
        "marker": {"color": _BLUE},
    }
    bars |= {"y": list(range(len(names))), "hovertemplate": "%{x:.1%}<extra></extra>"}
    ticks = {"tickvals": bars["y"], "ticktext": list(map(html.escape, names))}
    return _figure([bars], "share in the variation", "", {"tickformat": ".0%"}, ticks)


def timeline(samples: Matrix) -> Figure:
    """The workers that there were, and those that were busy, between each two samples."""
    spans = np.diff(samples, axis=0)
    spans, times = spans[spans[:, 0] > 0], samples[1:, 0][spans[:, 0] > 0]
    there, busy = (spans[:, n] / spans[:, 0] for n in (1, 2))
    traces = [_line(times, there, "there"), _line(times, np.clip(busy, 0, there), "busy")]
    traces[0]["line"]["color"], traces[1]["fill"] = _GREY, "tozeroy"
    for trace in traces:
        trace["line"]["shape"] = "vh"
    return _figure(traces, "seconds", "workers", y={"rangemode": "tozero"})


def _points(study: Study, rows: Rows, x: Matrix, y: Matrix) -> list[dict[str, Any]]:
    is_good, has_failed = study.is_feasible[rows], study.has_failed[rows]
    traces = [
        _scatter(rows[~is_good & ~has_failed], x, y, "infeasible", _GREY),
        _scatter(rows[is_good], x, y, "feasible", _BLUE),
        _scatter(rows[has_failed], x, np.full(len(x), 0.98), "failed", _RED, "x") | {"yaxis": "y2"},
    ]
    return [trace for trace in traces if len(trace["x"])]


def _scatter(
    rows: Rows, x: Matrix, y: Matrix, name: str, colour: str, symbol: str = "circle"
) -> dict[str, Any]:
    """The page gives each point the hover text of its row."""
    marker = {"color": colour, "size": 5, "opacity": 0.7, "symbol": symbol}
    return {
        "x": x[rows],
        "y": y[rows],
        "rows": rows,
        "name": name,
        "mode": "markers",
        "marker": marker,
    }


def _line(x: Any, y: Any, name: str) -> dict[str, Any]:
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": {"shape": "hv", "color": _GOLD}}


def _axis(values: Matrix) -> dict[str, Any]:
    """Logarithmic if that helps. Else a few huge values must not flatten the rest."""
    values = values[np.isfinite(values)]
    if not len(values):
        return {}
    if values.min() >= 0 and values.max() > 100 * values[values > 0].min(initial=np.inf):
        return {"type": "log", "exponentformat": "e"}
    low, lower, upper, high = np.percentile(values, [0, 10, 90, 100])
    return _around(np.array([low, min(high, upper + 5 * (upper - low))])) if upper > lower else {}


def _around(values: Matrix) -> dict[str, Any]:
    if not len(values) or not np.ptp(values) > 0:
        return {}
    return {"range": [values.min() - 0.1 * np.ptp(values), values.max() + 0.1 * np.ptp(values)]}


def _figure(traces: list[Any], x_name: str, y_name: str, x: Any = None, y: Any = None) -> Figure:
    common = {"automargin": True, "zeroline": False}
    layout = {
        "xaxis": common | (x or {}) | {"title": {"text": html.escape(x_name)}},
        "yaxis": common | (y or {}) | {"title": {"text": html.escape(y_name)}},
        "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
        "margin": {"l": 60, "r": 10, "t": 32, "b": 45},
        "legend": {"orientation": "h", "y": 1.12},
        "hovermode": "closest",
    }
    return {"data": traces, "layout": layout}
