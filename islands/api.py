"""``minimize``: it checks the input, wires the parts together and builds the result."""

import contextlib
import dataclasses
import inspect
import os
import secrets
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.optimize import OptimizeResult

from islands import _results
from islands._checks import SettingError, choice, flag, shown, whole
from islands._session import session
from islands.archipelago.loop import Progress
from islands.archipelago.migration import Migration
from islands.archipelago.setup import DEFAULT_SEASON_LENGTH, Setup, deal
from islands.archipelago.stopping import Limits
from islands.methods import Method
from islands.problems.objective import Objective
from islands.reporting import listeners
from islands.reporting.files import ResultFiles
from islands.reporting.tracking import Tracker, Tracking
from islands.runtime import driver, local
from islands.runtime.placement import Placement


def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    args: Any = (),
    *,
    batch: bool = False,
    method: str | Method | Sequence[str | Method] = "pso",
    n_islands: int | None = None,
    island_size: int | Sequence[int | None] | None = None,
    season_length: int | None = None,
    migration: str | Migration = "replicate",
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
    dtype: DTypeLike = "float64",
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    tracking: bool | str | Tracking | None = False,
    baseline: bool | None = None,
    output: str | os.PathLike[str] | None = None,
) -> OptimizeResult:
    """Find the global minimum of a function within bounds.

    Islands search apart for a season, exchange migrants, and go on. One seed gives the same result
    to the bit, on like hardware, for every executor and number of workers, unless ``max_time``
    ends the run. Ctrl-C or SIGTERM ends the run and returns the best point so far.

    Args:
        fun: ``fun(x, *args)`` returns one real number; NaN ranks last. Or a problem from
            :mod:`islands.problems`, which runs compiled and brings its own bounds.
        bounds: A (low, high) pair for each variable, or a ``scipy.optimize.Bounds``.
        args: Further arguments of ``fun``.
        batch: ``fun`` takes an island's points as (points, dim), and returns (points,).
        method: A method's name, settings such as ``PSO(neighbourhood="ring")``, or a list of
            them, which is dealt out over the islands.
        n_islands: K, by default 4.
        island_size: ν, or a list to deal out. By default the method chooses from the dimension.
        season_length: T_mig, the iterations between migrations; by default 50.
        migration: ``"replicate"``, ``"move"``, ``"none"``, or a :class:`Migration`.
        max_iter: Iterations, not counting the evaluation of the starting points. With no
            ``max_evals`` or ``max_time`` it defaults to 1,000, or to 10,000 beside a ``target``
            or ``stall``.
        max_evals: Evaluations over all islands. The cap is exact.
        max_time: Seconds, not counting start-up. An evaluation under way is finished.
        target: Stop once the best value is this or less, at most a tenth of the iterations later.
        stall: Stop after this many iterations in which the best value did not fall by more
            than ``stall_tol``.
        stall_tol: See ``stall``.
        seed: A whole number from 0. With None, one is drawn and reported in the result.
        rng: SciPy's name for ``seed``. From a NumPy generator, a seed is drawn.
        executor: ``"local"``, or ``"ray"``, which uses the caller's Ray, else the one at
            ``RAY_ADDRESS``, else an embedded one. :func:`session` keeps that between calls.
        workers: Threads (by default 1) or island actors (by default one for each free CPU), up
            to one for each island. -1 is one for each CPU.
        dtype: ``"float64"`` or ``"float32"``: the type of the points.
        callback: ``callback(intermediate_result)`` is called after each season, in this process,
            with ``x``, ``fun``, ``nit`` and ``nfev``. It stops the run by returning True or by
            raising ``StopIteration``.
        progress: Show a progress bar on standard error.
        tracking: Log to MLflow: True, a tracking URI, or a :class:`Tracking`.
        baseline: Repeat the run on one core in this process, to measure ``speedup``. By default
            that is done for a built-in problem when tracking is on.
        output: A folder for ``result.json``, ``history.csv`` and ``convergence.png``.

    Returns:
        A ``scipy.optimize.OptimizeResult`` with ``x``, ``fun``, ``nfev``, ``nit``, ``success``,
        ``message``, ``population``, ``population_energies``, ``seed`` and ``history``, and the
        counts and times that ``docs/configuration.md`` lists. ``success`` is False only if no
        finite value was found or the run was interrupted.

    Raises:
        SettingError: A setting cannot be honoured. This comes before any work starts.
    """
    objective = Objective.parse(fun, bounds, args, batch, _dtype(dtype))
    kinds, n_islands = deal(objective.box.dim, method, island_size, n_islands)
    setup = Setup(
        kinds=kinds,
        n_islands=n_islands,
        season_length=whole(
            "season_length (T_mig)",
            DEFAULT_SEASON_LENGTH if season_length is None else season_length,
            1,
        ),
        migration=migration if isinstance(migration, Migration) else Migration(migration),
        limits=Limits(max_iter, max_evals, max_time, target, stall, stall_tol),
        seed=_seed(seed, rng),
        dim=objective.box.dim,
    )
    each_season = _season_hook(callback, objective.box.dtype)
    tracked = Tracking.parse(tracking)
    if baseline is None:
        baseline = tracked is not None and objective.problem is not None
    placement = Placement(objective, setup, executor, workers, flag("baseline", baseline))
    run = listeners.Run(objective, setup, placement.executor)
    chosen = _listeners(run, flag("progress", progress), output, tracked)

    with (
        driver.interruptible() as interrupts,
        session(),
        listeners.Audience(chosen) as audience,
    ):
        result = _search(run, placement, interrupts, audience, each_season)
        if baseline and not interrupts.requested:
            _measure_speedup(result, run, interrupts, audience)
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


def _search(
    run: listeners.Run,
    placement: Placement,
    interrupts: driver.Interrupts,
    audience: listeners.Listener,
    each_season: Callable[[Progress], bool] | None,
) -> OptimizeResult:
    audience.stage("Compiling")
    began = perf_counter()
    local.compile_kernels(run.objective, run.setup)
    compiled = perf_counter()
    audience.stage("Starting Ray" if placement.executor == "ray" else "Starting")
    with placement.launch() as (loop, workers):
        started = perf_counter()
        audience.stage("Searching")
        progress = driver.drive(loop, interrupts, audience.progressed, each_season)
        result = _results.build(progress, loop.population(), run.setup, run.objective)
    result.update(
        workers=workers, compile_seconds=compiled - began, startup_seconds=started - compiled
    )
    return result


def _measure_speedup(
    result: OptimizeResult,
    run: listeners.Run,
    interrupts: driver.Interrupts,
    audience: listeners.Listener,
) -> None:
    """Time the same evaluations on one core in this process."""
    from threadpoolctl import threadpool_limits

    audience.stage("Timing one core")
    limits = dataclasses.replace(run.setup.limits, max_time=None, max_evals=result.nfev)
    setup = dataclasses.replace(run.setup, limits=limits)
    with threadpool_limits(1), local.launch(run.objective, setup, 1) as (loop, _):
        alone = driver.drive(loop, interrupts, audience.baseline_progressed)
    if alone.stop != "interrupted":
        result.update(baseline_seconds=alone.seconds, speedup=alone.seconds / result.seconds)


def _dtype(dtype: Any) -> np.dtype:
    with contextlib.suppress(TypeError, ValueError):
        dtype = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    return np.dtype(choice("dtype", dtype, ("float64", "float32")))


def _seed(seed: Any, rng: Any) -> int:
    if seed is not None and rng is not None:
        raise SettingError("seed and rng are two names for one setting; give only one")
    given = rng if seed is None else seed
    if given is None:
        return secrets.randbits(32)
    if isinstance(given, np.random.Generator | np.random.RandomState):
        return int.from_bytes(given.bytes(4), "little")
    return whole("seed", given, 0, 2**128)


def _season_hook(callback: Any, dtype: np.dtype) -> Callable[[Progress], bool] | None:
    if callback is None:
        return None
    if not callable(callback):
        raise SettingError(f"callback must be callable, got {shown(callback)}")
    by_keyword = _takes_keyword(callback)

    def each_season(progress: Progress) -> bool:
        state = _results.intermediate(progress, dtype)
        try:
            return bool(callback(intermediate_result=state) if by_keyword else callback(state))
        except StopIteration:
            return True

    return each_season


def _takes_keyword(callback: Callable[..., Any]) -> bool:
    """Whether the callback's one argument must be passed by name."""
    try:
        signature = inspect.signature(callback)
    except ValueError:  # some built-in functions have no signature
        return False
    with contextlib.suppress(TypeError):
        signature.bind(None)
        return False
    with contextlib.suppress(TypeError):
        signature.bind(intermediate_result=None)
        return True
    raise SettingError(f"callback must take one argument, intermediate_result, not {signature}")
