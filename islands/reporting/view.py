"""The saved view on which the dashboard opens: the columns of its table, and its charts.

MLflow keeps a saved view as JSON in a tag of the experiment. The format is that of its web page,
and no public interface, so a test opens the view in a browser.
"""

import json
import math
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

_PARAMS = ("K", "nu", "dim")
_METRICS = ("best_f", "speedup", "nfev", "seconds")
_MOST_SWEPT = 8


def state_for(runs: Sequence[Any]) -> str:
    """The view that suits these MLflow runs, as its tag holds it."""
    metrics = {name for run in runs for name in run.data.metrics}
    swept = [key for run in runs for key in run.data.tags.get(SWEPT_TAG, "").split()]
    params = list(dict.fromkeys([*_PARAMS, *swept[:_MOST_SWEPT]]))
    params = [name for name in params if name != "seed"]
    shown = [name for name in ("fun_error", "maxcv") if name in metrics]
    columns = [f"params.`{name}`" for name in params]
    columns += [f"metrics.`{name}`" for name in (_METRICS[0], *shown, *_METRICS[1:])]
    columns += [f"params.`{name}`" for name in ("seed", "problem", "method") if name not in params]
    state = {
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": {name: _width(name) for name in columns},
        # In any order but its default, MLflow lists nested runs without folding them up. This is
        # another name for that default, the newest first.
        "orderByKey": "attributes.`created`",
        "orderByAsc": False,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {"uuid": VIEW, "name": "Convergence and speed", "display": True, "isReordered": True}
        ],
        "compareRunCharts": _charts(runs),
        "isAccordionReordered": True,
    }
    return json.dumps(state)


def tag_value(state: str, milliseconds: int) -> str:
    """The value of :data:`TAG`."""
    return json.dumps({"name": VIEW, "createdAt": milliseconds, "state": state})


def _width(column: str) -> int:
    """Pixels. The first five columns must fit beside the panel that MLflow opens on the right."""
    name = column.split("`")[1]
    return 64 if name in (*_PARAMS, "seed") else max(110, 30 + 8 * len(name))


def _charts(runs: Sequence[Any]) -> list[dict[str, Any]]:
    # A logarithmic axis would leave out the runs that go below zero.
    is_negative = any(run.data.metrics.get("best_f", 0) < 0 for run in runs)
    scale = "linear" if is_negative else "log"
    charts = [
        _line("best_f", "Best value by iteration", scale, "linear"),
        _line("best_f_by_evaluations", "Best value by evaluations", scale, "log"),
        {"type": "BAR", "metricKey": "speedup", "displayName": "Speed-up over one core"},
    ]
    if any(map(_needs_decades, runs)):
        charts.append(_line(DECADES, "Distance from the minimum, log10", "linear", "linear"))
    common = {"metricSectionId": VIEW, "isGenerated": False, "deleted": False}
    return [{"uuid": f"{VIEW}-{chart['metricKey']}", **common, **chart} for chart in charts]


def _needs_decades(run: Any) -> bool:
    """MLflow labels ticks below 1e-6 as 0, and its axis cannot start from a minimum but 0."""
    best, decades = (run.data.metrics.get(name) for name in ("best_f", DECADES))
    if best is None or decades is None or best < 0:
        return False
    return bool(decades < -6 or not math.isclose(best, 10**decades))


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
