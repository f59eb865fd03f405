"""``islands starts=N``: a multi-start in place of one run."""

import json
from pathlib import Path
from typing import Any

from islands._checks import SettingError
from islands.api.starts import multistart
from islands.cli import summary
from islands.reporting import comparisons, tables
from islands.reporting.files import RESULT_FORMAT, finite, plain, write_atomically
from islands.reporting.tracked_run import TrackedRun
from islands.reporting.tracking import Tracking

_MEASURES = ("fun", "probability", "mean_nit", "mean_nfev", "nfev")


def run_starts(
    config: dict[str, Any], arguments: dict[str, Any], tracking: Tracking | None, folder: Path
) -> None:
    """Run, save, log and print."""
    for key in ("checkpoint", "baseline", "record"):
        if config[key]:
            raise SettingError(f"{key} is for one run, so it does not go with starts")
    settings = {
        name: v
        for name, v in arguments.items()
        if v is not None and name not in ("progress", "baseline")
    }
    result = multistart(starts=config["starts"], accuracy=config["accuracy"], **settings)
    record = {name: value for name, value in result.items() if name not in ("x", "runs")}
    record = {"format_version": RESULT_FORMAT, **record, "x": plain(result.x)}
    samples = [
        comparisons.Sample(
            {}, run.history, None if config["maximize"] else getattr(settings["fun"], "f_opt", None)
        )
        for run in result.runs
    ]
    problem = config["problem"].get("objective") or config["problem"]["name"]
    title = f"{Path(problem).name} with {config['method']['name']}"
    files = {
        "result.json": json.dumps(finite(record), indent=1).encode(),
        "starts.csv": tables.to_csv(
            [{k: run[k] for k in ("seed", "fun", "nit", "nfev", "stop")} for run in result.runs]
        ),
        **comparisons.pages("convergence", comparisons.convergence(samples, title=title)),
    }
    for name, content in files.items():
        write_atomically(folder / name, content)
    print(summary.starts_summary(result, folder))
    if tracking:
        run = TrackedRun(tracking, f"{config['problem']['name']}, {len(result.runs)} starts")
        params = {key: value for key, value in config.items() if key != "tracking"}
        run.log(params, [(name, result[name], 0) for name in _MEASURES])
        run.send("attach", files=files)
        run.end("FINISHED")
        print(summary.dashboard_hint(run.uri, run.experiment_id))
