"""``minimize``: it checks the input, wires the parts together and builds the result."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.optimize import OptimizeResult

from islands import _arguments, _results
from islands._checks import SettingError, flag
from islands._dealing import parse_devices, parse_setup
from islands._search import Search, has_baseline
from islands._session import session
from islands.archipelago.migration import Migration
from islands.kernels.cuda.mapping import Cuda
from islands.methods import Auto, Method
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.objective import Objective
from islands.reporting import listeners
from islands.reporting.files import ResultFiles, writable_folder
from islands.reporting.tracking import Tracker, Tracking
from islands.runtime import driver, keeper
from islands.runtime.checkpoint import Checkpoint
from islands.runtime.placement import Placement
from islands.runtime.team import Elastic

# For the package's own use: with this keyword, `minimize` checks its arguments and runs nothing.
ONLY_CHECK: dict[str, Any] = {"_only_check": True}


def minimize(
    fun: Callable[..., Any] | PerWorker | CudaObjective,
    bounds: Any = None,
    args: Any = (),
    *,
    batch: bool = False,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    constraints: Any = (),
    equality_tol: float | None = None,
    method: str | Auto | Method | Sequence[str | Method] = "auto",
    n_islands: int | None = None,
    island_size: int | Sequence[int | None] | None = None,
    season_length: int | None = None,
    migration: str | Migration | None = None,
    max_iter: int | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    stall: int | None = None,
    stall_tol: float = 0.0,
    seed: int | np.random.Generator | None = None,
    rng: int | np.random.Generator | None = None,
    executor: str = "local",
    workers: int | None = None,
    elastic: Elastic | None = None,
    device: str | Cuda | Sequence[str | Cuda] = "cpu",
    dtype: DTypeLike = "float64",
    on_error: str = "raise",
    eval_timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    tracking: bool | str | Tracking | None = False,
    baseline: bool | None = None,
    output: str | os.PathLike[str] | None = None,
    **unknown: Any,
) -> OptimizeResult:
    """Find the global minimum of a function within bounds.

    Islands search apart for a season, exchange migrants, and go on. One seed gives the same result
    to the bit, on like hardware, for every executor and number of workers, whatever is lost or
    resumed, unless ``max_time`` ends the run, migration is asynchronous or K follows the workers.
    Ctrl-C or SIGTERM ends the run and returns the best point so far.

    Args:
        fun: ``fun(x, *args)`` returns one real number; NaN ranks last. Or a problem from
            :mod:`islands.problems`, which runs compiled and brings its own bounds. A Numba
            function runs compiled too. See also :class:`PerWorker` and :class:`CudaObjective`.
        bounds: A (low, high) pair for each variable, or a ``scipy.optimize.Bounds``.
        args: Further arguments of ``fun``.
        batch: ``fun`` takes an island's points as (points, dim), and returns (points,).
        x0: A point, or rows of points, to evaluate among the first.
        integrality: For each variable, whether it takes whole numbers only.
        constraints: A ``LinearConstraint``, ``NonlinearConstraint`` or ``Bounds`` of SciPy's, or a
            list of them. ``fun`` is called at feasible points only.
        equality_tol: By how much an equality may be missed, relative to its value if that is
            above 1; by default 1e-6, or 1e-4 in float32.
        method: A method's name, settings such as ``PSO(neighbourhood="ring")``, or a list of
            them, which is dealt out over the islands.
        n_islands: K. By default the method chooses: up to 4 for ``auto``, 4 for PSO and MEC,
            and 1 for CMA-ES, L-SHADE and the local searches.
        island_size: ν, or a list to deal out. By default the method chooses from the dimension.
        season_length: T_mig, the iterations between migrations; by default 50. Those that
            ``auto`` chooses start short, and lengthen.
        migration: ``"replicate"`` (the default), ``"move"``, ``"proxy"``, ``"none"``, or a
            :class:`Migration`.
        max_iter: Iterations, not counting the evaluation of the starting points. With no
            ``max_evals`` or ``max_time`` it defaults to 10,000 beside a ``target`` or ``stall``,
            and else to 1,000, except with ``auto``.
        max_evals: Points over all islands, infeasible ones included. The cap is exact. With no
            stopping rule at all, ``auto`` takes 10,000 for each variable, up to a million.
        max_time: Seconds, not counting start-up. An evaluation under way is finished.
        target: Stop once the best value is this or less, at most a tenth of the iterations later;
            with asynchronous migration or the seasons that ``auto`` chooses, at a season's end.
        stall: Stop after this many iterations in which the best value did not fall by more
            than ``stall_tol``.
        stall_tol: See ``stall``.
        seed: A whole number from 0. With None, one is drawn and reported in the result.
        rng: SciPy's name for ``seed``. From a NumPy generator, a seed is drawn.
        executor: ``"local"``, or ``"ray"``, which uses the caller's Ray, else the one at
            ``RAY_ADDRESS``, else an embedded one. :func:`session` keeps that between calls.
        workers: Threads (by default 1) or island actors (by default one for each free CPU), up
            to as many as can be kept busy. -1 is one for each CPU.
        elastic: How a run on Ray deals with workers that come and go.
        device: ``"cpu"``, ``"cuda"``, ``"auto"``, a :class:`Cuda`, or a list to deal out.
        dtype: ``"float64"`` or ``"float32"``: the type of the points.
        on_error: ``"raise"``, or ``"skip"`` to rank a point that fails last, and list it.
        eval_timeout: Seconds allowed for one call of ``fun``, which then runs in another process.
            A batch that overruns is tried again point by point.
        checkpoint: A folder. The same call resumes from it, also with a larger budget.
        callback: ``callback(intermediate_result)`` is called after each season, in this process,
            with ``x``, ``fun``, ``nit`` and ``nfev``. It stops the run by returning True or by
            raising ``StopIteration``.
        progress: Show a progress bar on standard error.
        tracking: Log to MLflow: True, a tracking URI, or a :class:`Tracking`.
        baseline: Repeat the run on one core in this process, to measure ``speedup``. By default
            that is done for a built-in problem when tracking is on.
        output: A folder for ``result.json``, ``history.csv`` and ``convergence.png``.
        unknown: Any other keyword is refused, with its counterpart if it is one of SciPy's.

    Returns:
        A ``scipy.optimize.OptimizeResult`` with ``x``, ``fun``, ``nfev``, ``nit``, ``success``,
        ``message``, ``population``, ``population_energies``, ``seed`` and ``history``, and the
        counts and times that ``docs/configuration.md`` lists. ``success`` is False only if no
        finite, feasible value was found or the run was interrupted.

    Raises:
        SettingError: A setting cannot be honoured. This comes before any work starts.
    """
    only_check = unknown.pop("_only_check", False)
    _arguments.refuse_unknown(unknown, minimize)
    objective = Objective.parse(
        fun,
        bounds,
        _arguments.parse_dtype(dtype),
        args=args,
        batch=batch,
        x0=x0,
        integrality=integrality,
        constraints=constraints,
        equality_tol=equality_tol,
        on_error=on_error,
        eval_timeout=eval_timeout,
    )
    given_seed, (devices, gpu_is_optional) = _arguments.parse_seed(seed, rng), parse_devices(device)
    archipelago = functools.partial(
        parse_setup,
        objective,
        {
            "max_iter": max_iter,
            "max_evals": max_evals,
            "max_time": max_time,
            "target": target,
            "stall": stall,
            "stall_tol": stall_tol,
        },
        given_seed,
        method=method,
        n_islands=n_islands,
        island_size=island_size,
        season_length=season_length,
        migration=migration,
        devices=devices,
        islands_per_worker=getattr(elastic, "islands_per_worker", None),
    )
    setup = archipelago()
    stops, tracked = _arguments.parse_callback(callback), Tracking.parse(tracking)
    if baseline is None:
        baseline = tracked is not None and objective.problem is not None
    if objective.is_fixed and executor == "ray" and not setup.on_gpu().any():
        executor, workers, elastic = "local", None, None  # one evaluation is not worth starting Ray

    with driver.interruptible() as interrupts, session(), contextlib.ExitStack() as stack:
        placement = Placement(objective, setup, executor, workers, elastic, gpu_is_optional)
        if only_check:
            return OptimizeResult()
        setup, stored, kept = placement.adapted(setup), None, None
        if checkpoint is not None:
            folder = writable_folder("checkpoint", checkpoint)
            stack.enter_context(keeper.locked(folder))
            if stored := Checkpoint.read(folder):
                setup = placement.adapted(archipelago(earlier=stored.notes))
            stored, setup = keeper.resumed(stored, objective, setup, given_seed is None, folder)
            kept = keeper.Keeper(folder, stored)
        run = listeners.Run(objective, setup, placement.executor, stored.notes if stored else {})
        if flag("baseline", baseline) and not has_baseline(run):
            raise SettingError(
                "baseline needs the objective on the CPU too: CudaObjective(cpu=...)"
            )
        chosen = _listeners(run, flag("progress", progress), output, tracked)
        audience = stack.enter_context(listeners.Audience(chosen))
        if kept:
            kept.write_now()
        search = Search(
            run, placement, interrupts, audience, stops, kept, stored.snapshot if stored else None
        )
        result = search.result()
        if (
            baseline
            and result.tried
            and not (interrupts.requested or _results.is_cut_short(result))
        ):
            search.add_speedup(result)
        if interrupts.requested:
            _results.mark_interrupted(result, setup)
        audience.finished(result)
    return result


def _listeners(
    run: listeners.Run, progress: bool, output: Any, tracking: Tracking | None
) -> list[listeners.Listener]:
    chosen: list[listeners.Listener] = []
    if progress:
        from islands.reporting.progress import ProgressBar  # Rich is slow to import

        chosen.append(ProgressBar(run))
    if output is not None:  # ahead of MLflow, so that a result is on disk before it is sent
        chosen.append(ResultFiles(run, output))
    if tracking is not None:
        chosen.append(Tracker(run, tracking))
    return chosen
