"""``minimize`` as a method of ``scipy.optimize.minimize``."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands._checks import SettingError
from islands.api.front import minimize

_EQUIVALENTS = {"maxiter": "max_iter", "maxfev": "max_evals", "maxfun": "max_evals"}
_EQUIVALENTS |= {"disp": "progress"}


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as ``method`` to ``scipy.optimize.minimize``, or to lmfit.

    ``options`` are the keywords of :func:`minimize`, or SciPy's ``maxiter``, ``maxfev``, ``maxfun``
    and ``disp``. Bounds may be open or left out. Derivatives are refused, since none is used.
    """
    for name, given in (("jac", jac), ("hess", hess), ("hessp", hessp)):
        if given is not None:
            raise SettingError(f"islands uses no derivatives; leave out {name}")
    if hasattr(bounds, "lb"):  # one number may stand for every variable
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    options = {name: value for name, value in options.items() if value is not None}
    for theirs, ours in _EQUIVALENTS.items():
        if theirs in options and ours in options:  # lmfit always gives a maxiter of its own
            options[ours] = min(options[ours], options.pop(theirs))
        elif theirs in options:
            options[ours] = bool(options.pop(theirs)) if theirs == "disp" else options.pop(theirs)
    # lmfit aborts a fit at a number of calls that it does not pass on, and then returns the last.
    if most := getattr(getattr(fun, "__self__", None), "max_nfev", None):
        options["max_evals"] = min(options.get("max_evals", most), max(1, most - 1))
    result = minimize(
        fun, bounds, args, x0=x0, constraints=constraints, callback=_adapted(callback), **options
    )
    result.status = int(not result.success)
    return result


def _adapted(callback: Callable[..., Any] | None) -> Callable[..., Any] | None:
    """As in SciPy, a callback gets x, unless its one parameter is ``intermediate_result``.

    What it returns is ignored, so only ``StopIteration`` ends the run.
    """
    if callback is None:
        return None
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        takes_result = False

    def adapted(state: OptimizeResult) -> None:
        callback(intermediate_result=state) if takes_result else callback(state.x)

    return adapted
