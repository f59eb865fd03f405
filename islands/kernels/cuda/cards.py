"""Which cards this process can use, and what is wrong if there is none."""

import contextlib
import gc
import importlib
import json
import os
import re
import subprocess
import sys
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

from islands.kernels.cuda import sources

_INSTALL = "pip install 'cupy-cuda12x[ctk]'"
_INSUFFICIENT_DRIVER, _NO_DEVICE = 35, 100  # of cudaError_t
_OLDEST_FOR_CUDA_13 = 75
_PROBE = 'extern "C" __global__ void probe() {}'
_MOST_INSPECTED = 10_000
_SURVEY_SECONDS = 120
_SURVEY = """\
import json, sys
sys.path[:] = json.load(sys.stdin)
from islands.kernels.cuda import cards
print(json.dumps(cards.survey()))
"""


class Survey(NamedTuple):
    """What a process finds when it tries its current card."""

    obstacle: str | None
    cards: int = 0
    multiprocessors: int = 0


_usable: dict[frozenset[tuple[str, str]], Survey] = {}  # by the environment that it was made in


def load_cupy() -> Any:
    """CuPy, which is imported on first use."""
    return importlib.import_module("cupy")


def obstacle(number: int | None = None) -> str | None:
    """Why a card cannot be used, and the mend; None if it can. By default it is the current one."""
    try:
        cupy = load_cupy()
    except ImportError as error:
        state = "is not installed" if error.name == "cupy" else f"does not load ({_gist(error)})"
        return f"CuPy {state}; run {_INSTALL}"
    runtime = cupy.cuda.runtime
    no_card = "the NVIDIA driver sees no card; check nvidia-smi and CUDA_VISIBLE_DEVICES"
    try:
        if runtime.driverGetVersion() == 0:
            return f"there is no NVIDIA driver; install one, then if need be run {_INSTALL}"
        if runtime.getDeviceCount() == 0:
            return no_card
        with cupy.cuda.Device(number) as device:
            return _compiler_obstacle(cupy, device.compute_capability)
    except (runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        if error.status == _INSUFFICIENT_DRIVER:
            return (
                "the NVIDIA driver is too old for this CuPy; update it, or with a CUDA 12 driver "
                f"replace CuPy: {_INSTALL}"
            )
        return no_card if error.status == _NO_DEVICE else f"the NVIDIA driver reports {error}"


def _compiler_obstacle(cupy: Any, capability: str) -> str | None:
    """Only compiling shows that NVRTC, CUDA's headers and the card suit each other."""
    try:
        major, _ = cupy.cuda.nvrtc.getVersion()
    except (ImportError, OSError, RuntimeError) as error:
        return f"CuPy cannot load NVRTC, the CUDA compiler ({_gist(error)}); run {_INSTALL}"
    if major >= 13 and int(capability) < _OLDEST_FOR_CUDA_13:
        return (
            f"CUDA {major} needs compute capability 7.5, and this card has {int(capability) / 10}; "
            f"whatever the driver's version, uninstall cupy-cuda{major}x and run {_INSTALL}"
        )
    try:
        cupy.RawModule(code=_PROBE, options=sources.OPTIONS).get_function("probe")
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError):
        raise
    except OSError as error:  # as when CuPy's cache folder cannot be written
        return f"CuPy cannot compile a kernel ({_gist(error)})"
    except Exception as error:
        mend = f"pip install 'cupy-cuda{major}x[ctk]'"
        return f"CuPy cannot compile a kernel ({_gist(error)}); run {mend}"
    return None


def _gist(error: Exception) -> str:
    return re.sub(r"\s+", " ", str(error)).strip(" =")[:300]


def count() -> int:
    """The cards that this process sees; 0 if it cannot use the current one."""
    return 0 if obstacle() else int(load_cupy().cuda.runtime.getDeviceCount())


def survey() -> Survey:
    """Try the current card. That makes a CUDA context, which this process then keeps."""
    if found := obstacle():
        return Survey(found)
    cuda = load_cupy().cuda
    size = cuda.Device().attributes["MultiProcessorCount"]
    return Survey(None, cuda.runtime.getDeviceCount(), size)


def survey_apart() -> Survey:
    """The same from a short-lived process, since a card in exclusive mode takes one context."""
    environment = frozenset(os.environ.items())
    if environment in _usable:
        return _usable[environment]
    try:
        child = subprocess.run(
            [sys.executable, "-c", _SURVEY],
            input=json.dumps(list(map(str, sys.path))),
            capture_output=True,
            text=True,
            timeout=_SURVEY_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return Survey(f"the card did not answer within {_SURVEY_SECONDS} s; check nvidia-smi")
    if child.returncode:
        return Survey(f"trying it ended with status {child.returncode}: {child.stderr[-300:]}")
    found = Survey(*json.loads(child.stdout.splitlines()[-1]))
    if not found.obstacle:
        _usable[environment] = found
    return found


def count_for_others() -> int | None:
    """The cards that other processes can use; None if nothing here has asked for one."""
    return survey_apart().cards if _usable or "cupy" in sys.modules else None


def current() -> int:
    """The number of this thread's current card."""
    return int(load_cupy().cuda.runtime.getDevice())


def made_current(number: int | None) -> contextlib.AbstractContextManager[Any]:
    """A context in which that card is the current one. With None it changes nothing."""
    return contextlib.nullcontext() if number is None else load_cupy().cuda.Device(number)


def for_run(holdings: object, workers: int | None) -> list[int]:
    """The cards for a run in this process, whose objective and arguments are ``holdings``.

    CuPy arrays among those tie the run to their card. Otherwise the current card comes first. A
    caller who has left card 0 has made a choice, and gets other cards only for further ``workers``.
    """
    first = current()
    if tied := holding(holdings):
        return [first if first in tied else min(tied)]
    wanted = workers or (1 if first else count())
    others = (n for n in range(count()) if n != first and wanted > 1 and not obstacle(n))
    return [first, *others][:wanted]


def holding(root: object) -> set[int]:
    """The cards of the CuPy arrays that ``root`` refers to, as far as that can be seen."""
    array_type = getattr(sys.modules.get("cupy"), "ndarray", None)
    if array_type is None:
        return set()
    found: set[int] = set()
    order, seen = [root], {id(root)}
    for value in order:
        if isinstance(value, array_type):
            found.add(value.device.id)
            continue
        for part in _parts(value):
            if len(order) >= _MOST_INSPECTED:
                break
            if id(part) not in seen and not isinstance(part, float | int | str):
                seen.add(id(part))
                order.append(part)
    return found


def _parts(value: object) -> Iterator[object]:
    """What an object holds. Of a function's globals, only those that it names count."""
    if isinstance(value, types.FunctionType):
        yield from (value.__closure__, value.__defaults__, value.__kwdefaults__)
        yield from map(value.__globals__.get, _names(value.__code__))
    elif not isinstance(value, type | types.ModuleType | types.FrameType):
        yield from gc.get_referents(value)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)
