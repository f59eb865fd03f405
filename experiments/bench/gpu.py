"""The GPU's speed-up over one core: GIPSO's, then Rastrigin beside evosax. Warm, whole calls."""

import importlib.util
import itertools
import os
from collections.abc import Callable, Iterable
from typing import Any

import islands
from experiments.bench.peers import evosax_pso, ours
from experiments.bench.timing import fastest, pin_to_one_core, report
from islands import Cuda
from islands.kernels.cuda import cards

ROUNDS = 3


def gipso_figure(seeds: Iterable[int]) -> None:
    """Figure 5 of the GIPSO paper: E is one core's time over the GPU's, to the same accuracy."""

    def to_accuracy(population: int, dim: int, device: str) -> Callable[[], Any]:
        problem = islands.problems.sphere(dim, (-20, 20))
        settings: dict[str, Any] = {"n_islands": 4, "island_size": population // 4, "target": 1e-6}
        return lambda: [
            islands.minimize(problem, method="pso", device=device, workers=1, seed=seed, **settings)
            for seed in seeds
        ]

    for population, dim in itertools.product((32, 64), (4, 8, 16)):
        calls = {device: to_accuracy(population, dim, device) for device in ("cpu", "cuda")}
        seconds = fastest(calls, ROUNDS)
        label = f"GIPSO's E: Sphere to 1e-6, 4 × {population // 4} × {dim}"
        report(label, f"{seconds['cpu'] / seconds['cuda']:.3g} ×")


def against_evosax(n_islands: int, size: int, dim: int, iterations: int, dtype: str) -> None:
    """The same evaluations for all. Each library is compared with itself on one core."""
    devices: dict[str, Any] = {name: Cuda(mapping=name) for name in ("auto", "v1", "v2")}
    calls = {
        name: ours(n_islands, size, dim, iterations, device=device, dtype=dtype, workers=1)
        for name, device in {"cpu": "cpu", **devices}.items()
    }
    has_peer = importlib.util.find_spec("evosax") is not None
    platforms = {"cpu", importlib.import_module("jax").default_backend()} if has_peer else set()
    for platform in platforms:
        calls[f"evosax on {platform}"] = evosax_pso(
            n_islands * size, dim, iterations, dtype, platform
        )
    seconds = fastest(calls, ROUNDS)
    auto, v1, v2 = (seconds["cpu"] / seconds[name] for name in devices)
    label = f"{n_islands} × {size} × {dim}, {dtype}"
    report(label, f"{auto:.1f} ×", f"PsoV1 {v1:.1f}, PsoV2 {v2:.1f}")
    if not has_peer:
        report(f"{label}, evosax", "none", "it is not installed")
        return
    on_core, on_card = seconds["evosax on cpu"], seconds.get("evosax on gpu")
    if on_card is None:
        note = f"JAX sees no card; ours takes {seconds['auto'] / on_core:.2g} of its time on a core"
        report(f"{label}, evosax", "none", note)
    else:
        note = f"on the card, ours takes {seconds['auto'] / on_card:.2g} of its time"
        report(f"{label}, evosax", f"{on_core / on_card:.1f} ×", note)


def main() -> None:
    """Print the ratios, if there is a card."""
    if obstacle := cards.obstacle():
        print(f"  skipped: {obstacle}")
        return
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # or JAX takes most of the card's memory
    pin_to_one_core()
    gipso_figure(range(10))
    for dtype, n_islands in itertools.product(("float32", "float64"), (16, 1024)):
        against_evosax(n_islands, 64, 30, 500, dtype)
