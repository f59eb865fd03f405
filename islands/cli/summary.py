"""What the command prints after a run."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands.cli.dashboard import DEFAULT_PORT
from islands.cli.schema import is_submitted_job
from islands.reporting import store
from islands.reporting.files import plain

_WORKER_NAMES = {"ray": ("Ray actor", "Ray actors"), "processes": ("process", "processes")}


def _rows(rows: dict[str, str]) -> str:
    return "\n".join(f"{label:<11}{text}" for label, text in rows.items())


def run_summary(result: OptimizeResult, f_opt: float | None, executor: str, folder: Path) -> str:
    """A few lines on one run."""
    one, several = _WORKER_NAMES.get(executor, ("thread", "threads"))
    workers = f"{result.workers} {one if result.workers == 1 else several}"
    rows = {
        "Best value": f"{result.fun:.10g}"
        + ("" if f_opt is None else f" (the minimum is {f_opt:g})"),
        "At": _point(result.x),
        "Ended": f"{result.message} Seed {result.seed}.",
        "Work": f"{result.nfev:,} evaluations in {result.seconds:.3g} s on {workers} "
        f"({result.evals_per_second:,.0f} a second)",
    }
    rows["Busy"] = f"{result.utilization:.0%} of the workers' time went to evaluations" + (
        f", at a concurrency of {result.concurrency:,}" if result.concurrency else ""
    )
    if "maxcv" in result:
        rows["Violation"] = f"{result.maxcv:.3g}"
    if result.losses or result.joins or result.replayed:
        rows["Workers"] = (
            f"{result.losses} lost, {result.joins} joined; {result.replayed:,} evaluations replayed"
        )
    if result.speedup is not None:
        rows["Speed-up"] = f"{result.speedup:.2f} over one core ({result.baseline_seconds:.3g} s)"
    rows["Apart"] = (
        f"{result.startup_seconds:.1f} s to start, {result.compile_seconds:.1f} s to compile"
    )
    return _rows({**rows, "Saved in": near(folder)})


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


def job_line(result: OptimizeResult) -> str:
    """One line on a job of a sweep."""
    speedup = "" if result.speedup is None else f", speed-up {result.speedup:.2f}"
    work = f"{result.nfev:,} evaluations, {result.seconds:.3g} s{speedup}"
    return f"best {result.fun:.6g}, {work}\n  at {_point(result.x)}"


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
