"""The report's text and layout."""

import html
import itertools
import json
import math
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

import numpy as np

from islands.analysis.analysis import Analysis, analysis_of
from islands.analysis.study import Study
from islands.reporting.files import finite
from islands.reporting.report import figures
from islands.reporting.report.figures import shown

_LISTED_ROWS = 60
_LATE = 0.8  # a gain after this share of the run shows that it had not converged


class _Page:
    """Collects HTML. All text is escaped here."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.figures: list[figures.Figure] = []

    def add(self, tag: str, text: str) -> None:
        self.parts.append(f"<{tag}>{html.escape(text)}</{tag}>")

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        def line(tag: str, cells: Sequence[Any]) -> str:
            return (
                "<tr>"
                + "".join(f"<{tag}>{html.escape(shown(c, 8))}</{tag}>" for c in cells)
                + "</tr>"
            )

        body = "".join(line("td", row) for row in itertools.islice(rows, _LISTED_ROWS))
        self.parts.append(f"<table>{line('th', headings)}{body}</table>")

    def plots(self, drawn: Iterable[figures.Figure]) -> None:
        first = len(self.figures)
        self.figures += drawn
        boxes = "".join(
            f'<div class="plot" id="plot{n}"></div>' for n in range(first, len(self.figures))
        )
        self.parts.append(f'<div class="plots">{boxes}</div>')


def page_of(study: Study) -> bytes:
    """The whole file, with Plotly's script in it."""
    from plotly.offline import get_plotlyjs

    page, analysis, rows = _Page(), analysis_of(study), figures.drawn_rows(study)
    _answer(page, study, analysis)
    _trust(page, study, analysis)
    _course(page, study, analysis, rows)
    _limits(page, study, rows)
    _front(page, study, rows)
    if len(samples := np.array(study.result.get("timeline", ()))) > 1:
        page.add("h2", "Timeline of the workers")
        page.plots([figures.timeline(samples)])
    data = {"figures": page.figures, "hovers": figures.hover_texts(study, rows)}
    parts = {
        "TITLE": html.escape(study.result.get("title", "islands")),
        "BODY": "\n".join(page.parts),
        "PLOTLY": get_plotlyjs(),
        "DATA": json.dumps(finite(data), default=float).replace("<", "\\u003c"),
    }
    template = resources.files(__package__).joinpath("template.html").read_text("utf-8")
    return "".join(parts.get(each, each) for each in template.split("@@")).encode(errors="replace")


def _answer(page: _Page, study: Study, analysis: Analysis) -> None:
    result, space = study.result, study.space
    page.add("h1", result.get("title", "Report"))
    page.add("h2", "The answer")
    values = np.array(result["fun"], float).ravel().tolist()
    if not all(map(math.isfinite, values)) or (
        len(values) > 1 and not result.get("hypervolume") and not result.get("success", True)
    ):
        page.add("p", "No feasible point with a value was found. This is the nearest miss.")
    elif len(values) == 1:
        error = f" ± {result['fun_error']:.2g}" if result.get("fun_error") else ""
        page.add("p", f"The best value is {values[0]:.10g}{error}, at this point.")
    else:
        listed = ", ".join(
            f"{n} = {v:.6g}" for n, v in zip(study.problem["objectives"], values, strict=True)
        )
        page.add("p", f"This is a balanced point of the front, with {listed}.")
    if study.best is not None:
        errors, (point,) = analysis.errors or {}, space.values(study.best[None])
        page.table(
            ["variable", "value", *["standard error"] * bool(errors), ""],
            (
                [
                    n,
                    x,
                    *[shown(errors.get(n), 3)] * bool(errors),
                    "on a bound" * (n in analysis.at_bounds),
                ]
                for n, x in point.items()
            ),
        )
    outputs = {
        n: v
        for n, v in (result.get("outputs") or {}).items()
        if not isinstance(v, list | dict | np.ndarray)
    }
    if outputs:
        page.table(["output", "value"], outputs.items())


def _trust(page: _Page, study: Study, analysis: Analysis) -> None:
    result = study.result
    page.add("h2", "How far to trust it")
    lines = [result.get("message") or "The run had not ended when this was written."]
    made, failed = result.get("nfev", len(study.values)), result.get("nfailed", 0)
    lines.append(f"It made {made:,} evaluations, of which {failed:,} failed.")
    page.parts.append("<ul>")
    for line in filter(None, [*lines, _on_convergence(study), *analysis.sentences()]):
        page.add("li", line)
    page.parts.append("</ul>")


def _on_convergence(study: Study) -> str | None:
    """By how much the best still moved late in the run, against its course from the first tenth."""
    history = study.result.get("history")
    if len(study.signs) == 1 and len(study.values) >= max(study.result.get("nfev", 0), 1):
        best = study.best_so_far
        counts = np.arange(1, len(best) + 1)
    elif history is not None:
        best, counts = history["best_f"], history["evaluations"]
    else:
        return None
    if not np.isfinite(best[-1]):
        return None
    late = best[max(counts.searchsorted(_LATE * counts[-1], "right") - 1, 0)]
    change, what = abs(late - best[-1]), "best value" if len(study.signs) == 1 else "hypervolume"
    when = "in the last fifth of the run"
    if change <= 1e-4 * abs(best[-1]) or change <= 1e-10 * abs(best[np.isfinite(best)][0]):
        return f"The {what} hardly changed {when}. A better basin may still exist."
    return f"The {what} still changed by {change:.3g} {when}, so more evaluations may help."


def _course(page: _Page, study: Study, analysis: Analysis, rows: figures.Rows) -> None:
    page.add("h2", "Convergence")
    page.plots([figures.convergence(study, rows)])
    if len(analysis.minima.get("fun", ())) > 1:
        page.add("h2", "Distinct optima")
        page.table(
            list(analysis.minima), zip(*(c.tolist() for c in analysis.minima.values()), strict=True)
        )
    if len(rows):
        page.add("h2", "The value against each variable")
        if len(rows) < len(study.values):
            page.add("p", f"{len(rows):,} of the {len(study.values):,} evaluations are drawn.")
        page.add(
            "p", "Grey points are infeasible, and red crosses failed. Hover over one to see it."
        )
        names = study.space.names
        order = sorted(range(len(names)), key=lambda d: -analysis.importance.get(names[d], 0))
        pairs = itertools.product(order, range(len(study.signs)))
        page.plots(
            figures.against_variable(study, rows, *pair)
            for pair in itertools.islice(pairs, figures.MOST_VARIABLES)
        )
    page.add("h2", "Importance")
    if analysis.importance:
        page.plots([figures.importance(analysis.importance)])
    else:
        page.add("p", analysis.notes[0])


def _limits(page: _Page, study: Study, rows: figures.Rows) -> None:
    outputs, margins = study.result.get("outputs") or {}, []
    for name, (low, high) in (study.problem["require"] or {}).items():
        margins.append((name, low, high, outputs.get(name)))
    if study.table and study.best is not None:
        at_best = np.flatnonzero(np.isclose(study.numbers, study.best, 1e-12, 0).all(axis=1))[:1]
        margins += [
            (name, None, 0.0, study.table[name][row])
            for name in study.limit_columns
            for row in at_best
        ]
    if margins:
        page.add("h2", "Margins of the requirements")
        page.table(
            ["output", "at least", "at most", "value", "margin", ""],
            (_margin(*each) for each in margins),
        )
    if study.has_failed.any():
        page.add("h2", "Where the failures lie")
        page.plots([figures.failures(study, rows)])
        reasons = [
            each["error"] if isinstance(each, dict) else each[1]
            for each in study.result.get("failures", ())
        ]
        for reason in list(dict.fromkeys(reasons))[:3]:
            page.add("pre", reason)


def _margin(name: str, low: float | None, high: float | None, value: float | None) -> list[Any]:
    if value is None or value != value:
        return [name, low, high, None, None, "no value"]
    margin = min(
        math.inf if low is None else value - low, math.inf if high is None else high - value
    )
    size = max(abs(low or 0), abs(high or 0)) or 1.0
    verdict = (
        "an equality"
        if low == high
        else "missed"
        if margin < 0
        else "binding"
        if margin < 1e-3 * size
        else "met"
    )
    return [name, low, high, float(value), float(margin), verdict]


def _front(page: _Page, study: Study, rows: figures.Rows) -> None:
    if len(study.signs) > 1:
        page.add("h2", "The front")
        pairs = itertools.islice(itertools.combinations(range(len(study.signs)), 2), 15)
        page.plots(figures.front(study, rows, *pair) for pair in pairs)
