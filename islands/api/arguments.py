"""Keywords in the forms that SciPy has them: the seed, the callback, and those that we lack."""

import contextlib
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import numpy as np

from islands._checks import SettingError, choice, shown, suggestion, whole

# The keywords of SciPy's differential_evolution that have another name or form here.
_COUNTERPARTS = {
    "func": "pass the function first, or as fun",
    "maxiter": "use max_iter, or max_evals",
    "maxfun": "use max_evals",
    "maxfev": "use max_evals",
    "max_nfev": "use max_evals",
    "popsize": "use island_size, the individuals on each of n_islands islands",
    "tol": "use stall and stall_tol, or target",
    "atol": "use stall and stall_tol, or target",
    "strategy": "use method; 'lshade' is our differential evolution",
    "mutation": "use method='lshade', which adapts it",
    "recombination": "use method='lshade', which adapts it",
    "disp": "use progress=True",
    "polish": "method='auto' includes local search; or pass result.x to scipy.optimize.minimize",
    "init": "use x0, which may hold several points",
    "updating": "use migration=Migration(..., asynchronous=True); within an island it is deferred",
    "vectorized": "use batch=True, where fun takes (points, dim), the transpose of SciPy's",
    "K": "use n_islands",
    "nu": "use island_size",
    "T_mig": "use season_length",
}


class KeywordError(SettingError, TypeError):
    """There is no such keyword."""


def refuse_unknown(keywords: Iterable[str], known: Collection[str]) -> None:
    """Name the counterpart of the first keyword that is not ``known``."""
    for name in (name for name in keywords if name not in known):
        hint = f": {_COUNTERPARTS[name]}" if name in _COUNTERPARTS else suggestion(name, known)
        raise KeywordError(f"islands has no keyword {name!r}{hint}")


def rereadable(given: Any) -> Any:
    """A list in place of an iterator, such as a ``zip``."""
    return list(given) if isinstance(given, Iterator) else given


def parse_dtype(dtype: Any) -> np.dtype:
    """float64 or float32."""
    if not isinstance(dtype, str):
        with contextlib.suppress(TypeError, ValueError):
            dtype = np.dtype(dtype).name
    return np.dtype(choice("dtype", dtype, ("float64", "float32")))


def parse_seed(seed: Any, rng: Any) -> int | None:
    """The seed under either name; None if none is given."""
    if seed is not None and rng is not None:
        raise SettingError("seed and rng are two names for one setting; give only one")
    given = rng if seed is None else seed
    if isinstance(given, np.random.Generator | np.random.RandomState):
        return int.from_bytes(given.bytes(4), "little")
    return None if given is None else whole("seed", given, 0, 2**128)


def parse_callback(callback: Any) -> Callable[[Any], bool] | None:
    """A function that calls ``callback`` as SciPy would, and says if the run is to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise SettingError(f"callback must be callable, got {shown(callback)}")
    by_keyword = _takes_keyword(callback)

    def stops(state: Any) -> bool:
        try:
            return bool(callback(intermediate_result=state) if by_keyword else callback(state))
        except StopIteration:
            return True

    return stops


def _takes_keyword(callback: Callable[..., Any]) -> bool:
    """Whether the callback's one argument must be passed by name."""
    try:
        signature = inspect.signature(callback)
    except ValueError:  # some built-in functions have no signature
        return False
    if "convergence" not in signature.parameters:  # SciPy's older form
        with contextlib.suppress(TypeError):
            signature.bind(None)
            return False
        with contextlib.suppress(TypeError):
            signature.bind(intermediate_result=None)
            return True
    raise SettingError(f"callback must take one argument, intermediate_result, not {signature}")
