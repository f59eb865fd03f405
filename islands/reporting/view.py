"""The saved view on which the dashboard opens: the columns of its table, and its charts.

MLflow keeps a saved view as JSON in a tag of the experiment. The format is that of its web page,
and no public interface, so a test opens the view in a browser.
"""

import json
from collections.abc import Sequence
from typing import Any

from islands.reporting.store import VIEW

TAG = f"mlflow.sharedViewState.{VIEW}"
#: The tag of a sweep's parent run that lists the swept keys.
SWEPT_TAG = "islands.swept"
#: The logarithm of the best value's distance from the minimum, or from 0 if that is not known.
DECADES = "log10_gap"
#: A view is made for so many of the experiment's latest runs.
LATEST_RUNS = 20

#: The table is sorted by this tag: see :func:`order`.
ORDER_TAG = "islands.order"
#: The best value by evaluations, for a run that goes below zero, and so has no logarithm.
SIGNED = "signed_best_f_by_evaluations"

_PARAMS = ("K", "nu", "dim")
_MOST_SWEPT = 8
_WIDTHS = {"rank": 58, "best": 128, "speed-up": 120, "progress": 250, "x": 400}
_MOST_RANKS = 10**6


def order(milliseconds: int, rank: int | None) -> str:
    """The newest sweep or run comes first, and in a sweep its best job. Unranked jobs come last."""
    return f"{milliseconds:015}.{0 if rank is None else _MOST_RANKS - rank:07}"


def state_for(runs: Sequence[Any]) -> str:
    """The view that suits these MLflow runs, as its tag holds it.

    The table cuts a metric's digits to its column, exponent first, so values are shown as tags.
    """
    metrics = {name for run in runs for name in run.data.metrics}
    swept = [key for run in runs for key in run.data.tags.get(SWEPT_TAG, "").split()]
    params = [name for name in dict.fromkeys([*_PARAMS, *swept[:_MOST_SWEPT]]) if name != "seed"]
    is_running = any(
        run.info.status == "RUNNING" and SWEPT_TAG not in run.data.tags for run in runs
    )
    columns = ["tags.`rank`"] * bool(swept) + ["tags.`best`"]
    columns += ["tags.`progress`", "tags.`x`"] * is_running
    columns += [f"params.`{name}`" for name in params] + ["tags.`speed-up`"]
    columns += ["tags.`progress`", "tags.`x`"] * (not is_running)
    columns += [f"metrics.`{name}`" for name in ("fun_error", "maxcv") if name in metrics]
    columns += [f"metrics.`{name}`" for name in ("nfev", "seconds", "best_f")]
    columns += [f"params.`{name}`" for name in ("seed", "problem", "method") if name not in params]
    state = {
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": {name: _width(name) for name in columns},
        "orderByKey": f"tags.`{ORDER_TAG}`",
        "orderByAsc": False,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": VIEW, "name": "Convergence and speed", "display": True, "isReordered": True}
            | {"columns": 1}  # MLflow's three are too narrow to read on a laptop
        ],
        "compareRunCharts": _charts(metrics),
        "isAccordionReordered": True,
    }
    return json.dumps(state)


def tag_value(state: str, milliseconds: int) -> str:
    """The value of :data:`TAG`."""
    return json.dumps({"name": VIEW, "createdAt": milliseconds, "state": state})


def _width(column: str) -> int:
    """Pixels. The first five columns must fit beside the panel that MLflow opens on the right."""
    name = column.split("`")[1]
    return _WIDTHS.get(name, 64 if name in (*_PARAMS, "seed") else max(110, 30 + 8 * len(name)))


def _charts(metrics: set[str]) -> list[dict[str, Any]]:
    """MLflow labels a logarithmic axis with 0 below 1e-6, so the logarithm itself is drawn."""
    charts = [
        _line(f"{DECADES}_by_evaluations", "Best value by evaluations, log10", "linear", "log"),
        _line(DECADES, "Best value by iteration, log10", "linear", "linear"),
        {"type": "BAR", "metricKey": "measured_speedup", "displayName": "Speed-up over one core"},
        _line(SIGNED, "Best value by evaluations, if below zero", "linear", "log"),
    ]
    if "hypervolume" in metrics:
        charts.insert(0, _line("hypervolume_by_evaluations", "Hypervolume", "linear", "log"))
    common = {"metricSectionId": VIEW, "isGenerated": False, "deleted": False}
    return [{"uuid": f"{VIEW}-{chart['metricKey']}", **common, **chart} for chart in charts]


def _line(metric: str, name: str, y_scale: str, x_scale: str) -> dict[str, Any]:
    return {
        "type": "LINE",
        "metricKey": metric,
        "selectedMetricKeys": [metric],
        "displayName": name,
        "scaleType": y_scale,
        "xAxisKey": "step",
        "xAxisScaleType": x_scale,
        "displayPoints": False,
        "lineSmoothness": 0,
        "range": {},
    }
