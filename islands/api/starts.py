"""Multi-start: one problem from many seeds, and the odds of finding its minimum."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands._checks import SettingError, real, whole
from islands._session import session
from islands.api.devices import settle_devices
from islands.api.front import settings_for
from islands.api.run import run
from islands.api.settings import Settings
from islands.kernels.cuda import cards
from islands.runtime.deployment import Deployment, Workers
from islands.runtime.jobs import spread, spread_on_gpus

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
    resources: Mapping[str, float] | None = None,
    runtime_env: dict[str, Any] | None = None,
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
        executor: As in ``minimize``. The result is the same for each.
        workers: How many runs at once; by default one for each CPU, but 1 for ``"local"``.
        resources: What one run holds on Ray; by default one CPU. A run on a GPU also holds a
            quarter of one, unless this names another share.
        runtime_env: As in ``minimize``.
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
    elif (
        bounds is None
        and not settings.get("constraints")
        and settings.get("integrality") is None
        and not settings.get("maximize")
    ):
        f_opt = getattr(fun, "f_opt", None)
    for name in settings.keys() & _OF_ONE_RUN:
        raise SettingError(f"{name} is for one run, so multistart does not take it")
    checked = settings_for(fun, bounds, args, seed=seed, **settings)
    if checked.objective.has_several:
        raise SettingError(
            "multistart compares single values, so it does not take several objectives"
        )
    pool = Workers(executor, workers, None, resources, runtime_env)  # type: ignore[arg-type]
    pool.warn_of_threads(checked.objective)
    seeds = range(checked.setup.seed, checked.setup.seed + starts)
    with session():
        # Processes for whole runs may use a card, though none is chosen for them unasked.
        is_asked = pool.executor == "processes" and not checked.gpu_is_optional
        checked = settle_devices(checked, None, None if is_asked else pool, stacklevel=3)
        on_gpu = checked.setup.uses_gpu
        if pool.are_here or not on_gpu:
            # It refuses what cannot run.
            Deployment(
                checked.objective, checked.setup, checked.workers, pool if pool.on_ray else None
            )
        card = cards.current() if on_gpu and not pool.on_ray else None
        start = functools.partial(_one_start, checked, card)
        found = dict(spread_on_gpus(start, seeds, pool) if on_gpu else spread(start, seeds, pool))
    return summarise(
        [found[index] for index in range(starts)],
        f_opt,
        accuracy,
        confidence,
        checked.objective.sign,
    )


def _one_start(settings: Settings, card: int | None, seed: int) -> OptimizeResult:
    with cards.made_current(card):  # a new thread would begin on card 0
        result = run(settings.with_seed(seed))
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    del result["population"], result["population_energies"]
    return result


def summarise(
    runs: Sequence[OptimizeResult],
    f_opt: float | None,
    accuracy: float,
    confidence: float = 0.95,
    sign: float = 1.0,
) -> OptimizeResult:
    """What :func:`multistart` returns, from its runs."""
    from scipy.stats import binomtest  # slow to import

    values = sign * np.array([each.fun for each in runs])
    best = runs[int(values.argsort(kind="stable")[0])]
    f_opt = best.fun if f_opt is None else f_opt
    found = int(np.count_nonzero((values <= sign * f_opt + accuracy) & (values < np.inf)))
    low, high = binomtest(found, len(runs)).proportion_ci(confidence, "wilson")
    return OptimizeResult(
        x=best.x,
        fun=best.fun,
        success=best.success,
        message=f"{found} of {len(runs)} runs came within {accuracy:g} of {f_opt:.10g}.",
        probability=found / len(runs),
        interval=(float(low), float(high)),
        mean_nit=float(np.mean([each.nit for each in runs])),
        mean_nfev=float(np.mean([each.nfev for each in runs])),
        nfev=sum(each.nfev for each in runs),
        f_opt=f_opt,
        seed=runs[0].seed,
        runs=list(runs),
        **({"outputs": best.outputs} if "outputs" in best else {}),
    )
