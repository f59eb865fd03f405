"""Multi-start: one problem from many seeds, and the odds of finding its minimum."""

import functools
import inspect
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands import _arguments
from islands._checks import SettingError, real, whole
from islands._dealing import parse_devices
from islands._session import session
from islands.api import ONLY_CHECK, minimize
from islands.runtime.jobs import spread

ACCURACY = 1e-6

_OF_ONE_RUN = ("callback", "progress", "tracking", "baseline", "output", "checkpoint", "elastic")


def multistart(
    fun: Any,
    bounds: Any = None,
    args: Any = (),
    *,
    starts: int = 100,
    f_opt: float | None = None,
    accuracy: float = ACCURACY,
    confidence: float = 0.95,
    seed: int | None = None,
    executor: str = "ray",
    workers: int | None = None,
    **settings: Any,
) -> OptimizeResult:
    """Run :func:`minimize` from the seeds ``seed``, ``seed + 1`` and so on, each on one worker.

    Args:
        fun: As in ``minimize``.
        bounds: As in ``minimize``.
        args: As in ``minimize``.
        starts: The number of runs.
        f_opt: The minimum. By default it is a built-in problem's own, else the best of all runs.
            The runs are never told it.
        accuracy: A run has found the minimum if its value is at most this much above.
        confidence: The level of the interval.
        seed: The first seed. With None, one is drawn and reported.
        executor: ``"ray"`` or ``"local"``. The result is the same.
        workers: How many runs at once; by default all that Ray has CPUs for, or one thread.
        settings: Any keywords of ``minimize`` that describe the problem, the search or its limits.

    Returns:
        The best run's ``x`` and ``fun``; ``probability`` of finding the minimum, with its Wilson
        ``interval``; ``mean_nit`` and ``mean_nfev``; ``f_opt``, ``seed``, the total ``nfev``, and
        ``runs``, each a result without its population.
    """
    starts = whole("starts", starts, 1, 10**6)
    accuracy, confidence = (
        real("accuracy", accuracy, 0),
        real("confidence", confidence, 0.01, 1 - 1e-9),
    )
    if f_opt is not None:
        f_opt = real("f_opt", f_opt)
    elif bounds is None and not settings.get("constraints") and settings.get("integrality") is None:
        f_opt = getattr(fun, "f_opt", None)
    for name in settings.keys() & _OF_ONE_RUN:
        raise SettingError(f"{name} is for one run, so multistart does not take it")
    known = inspect.signature(minimize).parameters
    _arguments.refuse_unknown({name: None for name in settings if name not in known}, minimize)
    first = _arguments.parse_seed(seed, settings.pop("rng", None))
    first = secrets.randbits(32) if first is None else first
    devices, is_optional = parse_devices(settings.get("device", "cpu"))
    on_gpu = any(devices) and not is_optional
    if not on_gpu or executor == "local":
        minimize(fun, bounds, args, **settings, **ONLY_CHECK)
    one = functools.partial(_one_start, fun, bounds, args, settings)
    with session():
        found = dict(spread(one, range(first, first + starts), executor, workers, 0.25 * on_gpu))
    return summarise([found[place] for place in range(starts)], f_opt, accuracy, confidence)


def _one_start(
    fun: Any, bounds: Any, args: Any, settings: dict[str, Any], seed: int
) -> OptimizeResult:
    result = minimize(fun, bounds, args, seed=seed, **settings)
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    del result["population"], result["population_energies"]
    return result


def summarise(
    runs: Sequence[OptimizeResult], f_opt: float | None, accuracy: float, confidence: float = 0.95
) -> OptimizeResult:
    """What :func:`multistart` returns, from its runs."""
    from scipy.stats import binomtest  # slow to import

    values = np.array([run.fun for run in runs])
    best = runs[int(values.argsort(kind="stable")[0])]
    f_opt = best.fun if f_opt is None else f_opt
    found = int(np.count_nonzero((values <= f_opt + accuracy) & (values < np.inf)))
    low, high = binomtest(found, len(runs)).proportion_ci(confidence, "wilson")
    return OptimizeResult(
        x=best.x,
        fun=best.fun,
        success=best.success,
        message=f"{found} of {len(runs)} runs came within {accuracy:g} of {f_opt:.10g}.",
        probability=found / len(runs),
        interval=(float(low), float(high)),
        mean_nit=float(np.mean([run.nit for run in runs])),
        mean_nfev=float(np.mean([run.nfev for run in runs])),
        nfev=sum(run.nfev for run in runs),
        f_opt=f_opt,
        seed=runs[0].seed,
        runs=list(runs),
    )
