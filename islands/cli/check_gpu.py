"""``islands check-gpu``. It needs neither Ray, MLflow nor Hydra."""

import argparse
import functools
import itertools
import platform
import sys
import traceback
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

import islands
from islands import PSO, Cuda, minimize, problems
from islands.cli.exit_status import FAILURE, SUCCESS
from islands.kernels.cuda import cards

#: The largest difference in a coordinate after a short run, as a share of the box's width.
TOLERANCE = {"float64": 1e-11, "float32": 1e-4}

_SHORT = {"n_islands": 3, "island_size": 33, "season_length": 2, "max_iter": 5, "seed": 3}
_LONGER = {"island_size": 11, "max_iter": 16, "season_length": 8}  # so that restarts take place
_VARIANTS: dict[str, Any] = {
    "fips": "fips",
    "dspso": "dspso",
    "charged": "charged",
    "restarts": PSO(particle_restart=2, swarm_restart=3),
    "growing neighbourhood": PSO(neighbourhood="growing", inertia="stepped"),
}
_TIMED = {"small": (16, 2000), "large": (1024, 200)}  # islands of 64, and iterations

Case = tuple[str, Cuda, dict[str, Any]]


def main(words: list[str]) -> int:
    """Print a report, and fail if the card and the CPU disagree."""
    about = "Compare short runs on this machine's card with the same runs on its CPU."
    argparse.ArgumentParser("islands check-gpu", description=about).parse_args(words)
    print(f"islands {islands.__version__}, Python {platform.python_version()}, ", end="")
    print(f"NumPy {np.__version__}, {platform.platform()}")
    if obstacle := cards.obstacle():
        print(f"islands: the GPU cannot be used: {obstacle}", file=sys.stderr)
        return FAILURE
    name = _describe_card()
    print(f"\n{'Comparison with the CPU':<46}Largest difference, in widths of the box")
    passed = [_compare(*case) for case in cases()]
    if not all(passed):
        print(f"\nFAILED: {passed.count(False)} of {len(passed)}. Put all this in a bug report.")
        return FAILURE
    print(f"\nAll {len(passed)} agree.")
    if "stand-in" in name:
        print("The kernels ran on the host, so nothing is timed.")
    else:
        print_speedups()
    return SUCCESS


def cases() -> Iterator[Case]:
    """Each one's label, device and settings."""
    for dtype, mapping in itertools.product(TOLERANCE, ("v1", "v2")):
        for memory in ("shared", "global"):
            device = Cuda(mapping=mapping, memory=memory)
            yield f"{dtype}, {mapping}, {memory} memory", device, {"dtype": dtype}
        device = Cuda(mapping=mapping)
        yield f"{dtype}, {mapping}, batch function", device, {"dtype": dtype, "batch": True}
        for label, method in _VARIANTS.items():
            # In float32, rounding sends a longer run another way.
            settings = {"dtype": dtype, "method": method} | (_LONGER if dtype == "float64" else {})
            yield f"{dtype}, {mapping}, {label}", device, settings
    for kind in ("none", "move", "replicate", "proxy"):
        yield f"migration: {kind}", Cuda(), {"migration": kind, "dtype": "float64"}
    yield "large islands", Cuda(), {"island_size": 1500, "n_islands": 2, "dtype": "float64"}


def _squares(points: Any) -> Any:
    return ((points - 0.7) ** 2).sum(axis=1)


def _compare(label: str, device: Cuda, settings: dict[str, Any]) -> bool:
    problem, tolerance = problems.rastrigin(7, shift=0.7), TOLERANCE[settings["dtype"]]
    fun = _squares if settings.get("batch") else problem
    settings = {"method": "pso", "workers": 1, **_SHORT, **settings}
    expected = minimize(fun, problem.bounds, **settings)
    try:
        found = minimize(fun, problem.bounds, device=device, **settings)
    except Exception:  # the report is to have every case
        print(f"{label:<46}ERROR\n{traceback.format_exc(limit=-3)}", flush=True)
        return False
    difference = np.abs(found.population - expected.population).max() / np.ptp(problem.bounds)
    faults = {
        f"over {tolerance:g}": not difference <= tolerance,
        f"best value {found.fun!r}, not {expected.fun!r}": not np.isclose(
            found.fun, expected.fun, rtol=100 * tolerance, atol=0
        ),
        f"{found.nfev} evaluations, not {expected.nfev}": found.nfev != expected.nfev,
    }
    verdict = "; ".join(fault for fault, is_there in faults.items() if is_there)
    print(f"{label:<46}{difference:<9.1e}{f'MISMATCH: {verdict}' if verdict else 'ok'}", flush=True)
    return not verdict


def _describe_card() -> str:
    """Print the card and its software, and return its name."""
    cupy = cards.load_cupy()
    device, runtime = cupy.cuda.Device(), cupy.cuda.runtime
    name: str = runtime.getDeviceProperties(device.id)["name"].decode()
    major, minor = divmod(runtime.driverGetVersion(), 1000)
    print(
        f"Card {device.id}: {name}, compute capability {int(device.compute_capability) / 10}, "
        f"{device.attributes['MultiProcessorCount']} multiprocessors, "
        f"{device.mem_info[1] / 2**30:.0f} GiB\n"
        f"CuPy {cupy.__version__}, NVRTC {'.'.join(map(str, cupy.cuda.nvrtc.getVersion()))}, "
        f"a driver for CUDA {major}.{minor // 10}"
    )
    return name


def print_speedups() -> None:
    """Of whole calls, once the kernels are compiled."""
    print("\nSpeed-up over one core: PSO on Rastrigin in 30 dimensions, float32")
    for label, (n_islands, iterations) in _TIMED.items():
        settings: dict[str, Any] = {"n_islands": n_islands, "max_iter": iterations, "seed": 1}
        settings |= {"method": "pso", "island_size": 64, "dtype": "float32", "workers": 1}
        run = functools.partial(minimize, problems.rastrigin(30), **settings)
        cpu, gpu = (_seconds(functools.partial(run, device=each)) for each in ("cpu", "cuda"))
        print(f"{label}, {n_islands:,} islands of 64: {cpu / gpu:.3g} times", end=" ")
        print(f"({cpu:.3g} s and {gpu:.3g} s)", flush=True)


def _seconds(call: Callable[[], object]) -> float:
    """The least of three, since the first compiles."""
    seconds = []
    for _ in range(3):
        began = perf_counter()
        call()
        seconds.append(perf_counter() - began)
    return min(seconds)
