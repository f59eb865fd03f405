"""What the benchmarks share."""

import os
import platform
import statistics
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import TypeVar

from llvmlite import binding

from islands.runtime.machine import usable_cpus

Name = TypeVar("Name")


def has_avx512() -> bool:
    """Whether the CPU has 512-bit vectors."""
    return bool(binding.get_host_cpu_features().get("avx512f"))


def describe_machine() -> str:
    """One line for the head of a report."""
    return (
        f"{binding.get_host_cpu_name()}, {usable_cpus()} CPUs, "
        f"{'with' if has_avx512() else 'no'} AVX-512, Python {platform.python_version()}"
    )


def pin_to_one_core() -> None:
    """Keep this thread, and those it starts, on one core, where the system allows."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def rounds_of(calls: Mapping[Name, Callable[[], object]], rounds: int) -> dict[Name, list[float]]:
    """Each call's times. They take turns, so that a busy spell hits them all alike."""
    times: dict[Name, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            began = perf_counter()
            call()
            times[name].append(perf_counter() - began)
    return {name: seconds[1:] for name, seconds in times.items()}  # the first warms up


def fastest(calls: Mapping[Name, Callable[[], object]], rounds: int = 15) -> dict[Name, float]:
    """Each call's shortest time."""
    return {name: min(seconds) for name, seconds in rounds_of(calls, rounds).items()}


def medians(calls: Mapping[Name, Callable[[], object]], rounds: int = 15) -> dict[Name, float]:
    """Each call's median time."""
    return {name: statistics.median(seconds) for name, seconds in rounds_of(calls, rounds).items()}


def report(label: str, figure: str, note: str = "") -> None:
    """Print one result."""
    print(f"  {label:<46}{figure:>12}   {note}".rstrip(), flush=True)
