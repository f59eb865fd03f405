"""What the command prints after a run."""

import math
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands.analysis.bounds import at_bounds
from islands.analysis.study import REPORT_FILE, Study
from islands.cli.dashboard import DEFAULT_PORT
from islands.cli.schema import is_submitted_job
from islands.problems.outputs import is_cell
from islands.reporting import store
from islands.reporting.files import plain
from islands.reporting.listeners import workers_label
from islands.reporting.sweep import Outcome

_TOO_SMALL = (
    "too small for Ray, whose messages cost more than its workers save. Use executor=local, or "
    "put more work between two migrations by raising K, nu or T_mig."
)
# Below this many seconds an evaluation, a run whose workers mostly wait is held up by messages.
_QUICK_SECONDS = 1e-3
_LISTED = 8  # variables


def _rows(rows: dict[str, str]) -> str:
    return "\n".join(f"{label:<11}{text}" for label, text in rows.items())


def run_summary(result: OptimizeResult, f_opt: float | None, executor: str, folder: Path) -> str:
    """A few lines on one run."""
    workers = workers_label(executor, result.workers)
    rows = {
        **({"Front": _front(result)} if "front" in result else {}),
        "Balanced" if "front" in result else "Best value": _value(result, 10)
        + ("" if f_opt is None else f" (the minimum is {f_opt:g})"),
        "At": _point(result.x),
        **({"Outputs": _outputs(result.outputs)} if result.get("outputs") else {}),
        "Ended": f"{result.message} Seed {result.seed}.",
        "Work": f"{result.nfev:,} evaluations in {result.seconds:.3g} s on {workers} "
        f"({result.evals_per_second:,.0f} a second)",
    }
    rows["Busy"] = f"{result.utilization:.0%} of the workers' time went to evaluations" + (
        f", at a concurrency of {result.concurrency:,}" if result.concurrency else ""
    )
    if on_bounds := at_bounds(Study(result, None)):
        more = f" and {len(on_bounds) - _LISTED} more" * (len(on_bounds) > _LISTED)
        rows["On a bound"] = f"{', '.join(on_bounds[:_LISTED])}{more}; there may be better beyond"
    if "maxcv" in result:
        rows["Violation"] = f"{result.maxcv:.3g}"
    if result.losses or result.joins or result.replayed:
        rows["Workers"] = (
            f"{result.losses} lost, {result.joins} joined; {result.replayed:,} evaluations replayed"
        )
    if result.speedup is not None:
        alone = f"{result.baseline_seconds:.3g} s"
        rows["Speed-up"] = f"{result.speedup:.2f} times as fast as one core, which took {alone}"
    rows["Start-up"] = (
        f"{result.startup_seconds:.1f} s to start the workers and "
        f"{result.compile_seconds:.1f} s to compile, before the search"
    )
    if is_too_small(result, executor):
        rows["Advice"] = f"This job is {_TOO_SMALL}"
    if result.get("folder"):
        rows["Its folder"] = near(Path(result.folder))
    if (folder / REPORT_FILE).is_file():
        rows["Report"] = near(folder / REPORT_FILE)
    return _rows({**rows, "Saved in": near(folder)})


def _front(result: OptimizeResult) -> str:
    if result.reference is None:
        return "empty"
    reference = ", ".join(f"{value:.4g}" for value in result.reference)
    size = len(result.front["status"])
    return f"{size:,} points in front.csv; hypervolume {result.hypervolume:.6g} up to ({reference})"


def _outputs(outputs: dict[str, Any]) -> str:
    """Those that fit in a line. ``result.json`` has the others too."""
    cells = {name: each for name, each in outputs.items() if is_cell(each)}
    return ", ".join(
        f"{name} = {v:.6g}" if type(v) is float else f"{name} = {v!r}" for name, v in cells.items()
    )


def is_too_small(result: OptimizeResult, executor: str) -> bool:
    """Whether the run was on Ray, and one core here would have been quicker."""
    if executor != "ray" or result.device != "cpu" or not result.nfev or result.losses:
        return False
    if result.speedup is not None:
        return bool(result.speedup < 1)
    is_quick = result.evaluation_seconds < _QUICK_SECONDS * result.nfev
    return bool(is_quick and result.migration_seconds > result.compute_seconds)


def sweep_summary(
    outcomes: Sequence[Outcome], best: Outcome | None, folder: Path, files: list[str]
) -> str:
    """The lines under a sweep's table."""
    rows = {}
    if best is not None:
        rows["Best job"] = f"#{best.number} {best.name}, with {best.value:.10g}"
    small = sum(is_too_small(each.result, each.executor) for each in outcomes if each.result)
    if small:
        verb = "is" if small == 1 else "are"
        rows["Advice"] = f"{small} of {len(outcomes)} jobs {verb} {_TOO_SMALL}"
    return _rows({**rows, "Saved in": f"{near(folder)}: {', '.join(files)}"})


def starts_summary(result: OptimizeResult, folder: Path) -> str:
    """A few lines on a multi-start."""
    low, high = result.interval
    return _rows(
        {
            "Best value": f"{result.fun:.10g}",
            "Found": f"{result.message} First seed {result.seed}.",
            "Odds": f"{result.probability:.2f} (95% interval {low:.2f} to {high:.2f})",
            "Mean run": f"{result.mean_nit:,.0f} iterations, {result.mean_nfev:,.0f} evaluations",
            "Saved in": near(folder),
        }
    )


def job_line(result: OptimizeResult, executor: str) -> str:
    """One line on a job of a sweep."""
    speedup = "" if result.speedup is None else f", speed-up {result.speedup:.2f}"
    work = f"{result.nfev:,} evaluations, {result.seconds:.3g} s{speedup}"
    work += " (too small for Ray)" if is_too_small(result, executor) else ""
    return f"best {_value(result, 6)}, {work}\n  at {_point(result.x)}"


def _value(result: OptimizeResult, digits: int) -> str:
    error = result.get("fun_error")
    if "front" in result:
        pairs = zip(result.problem["objectives"], result.fun, strict=True)
        return ", ".join(f"{name}={value:.{min(digits, 6)}g}" for name, value in pairs)
    if error is None:
        return f"{result.fun:.{digits}g}"
    if math.isnan(error):
        return f"{result.fun:.6g} (too few repeats for a standard error)"
    return f"{result.fun:.6g} +/- {error:.2g} (mean and standard error)"


def _point(x: Any) -> str:
    """In a submitted job, whose log may be all that its user can reach, every digit is shown."""
    if is_submitted_job():
        return str(plain(x))
    if isinstance(x, dict):
        values = {k: f"{v:.6g}" if isinstance(v, float) else v for k, v in plain(x).items()}
        return ", ".join(f"{name}={value}" for name, value in values.items())
    return np.array2string(x, precision=6, threshold=6, separator=", ", max_line_width=200)


def dashboard_hint(uri: str, experiment_id: str) -> str:
    """How to see the runs table."""
    if uri.startswith(("http://", "https://")):
        return _rows({"Dashboard": store.runs_table_url(uri, experiment_id)})
    database = store.sqlite_path(uri)
    where = near(database) if database else store.without_password(uri)
    return _rows(
        {
            "Dashboard": f"{_command()} dashboard {shlex.quote(where)}",
            "then open": store.runs_table_url(f"http://127.0.0.1:{DEFAULT_PORT}", experiment_id),
        }
    )


def near(path: Path) -> str:
    """``path`` from the working folder, if it lies in it."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _command() -> str:
    """How to run this installation's command, which need not be on PATH."""
    script = Path(sys.executable).with_name("islands")
    if not script.exists():
        return f"{shlex.quote(sys.executable)} -m islands"
    return "islands" if shutil.which("islands") == str(script) else shlex.quote(near(script))
