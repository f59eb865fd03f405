"""The GPU against one core: Rastrigin, 30 dimensions, whole calls."""

from experiments.bench.peers import ours
from experiments.bench.timing import fastest, report
from islands import Cuda
from islands.kernels.cuda import gpu


def main() -> None:
    """Print the ratios, if there is a card."""
    if obstacle := gpu.obstacle():
        print(f"  skipped: {obstacle}")
        return
    for dtype in ("float32", "float64"):
        for n_islands in (16, 1024):
            devices = {"cpu": "cpu"} | {name: Cuda(mapping=name) for name in ("auto", "v1", "v2")}
            calls = {
                n: ours(n_islands, 64, 30, 500, device=d, dtype=dtype) for n, d in devices.items()
            }
            seconds = fastest(calls, 3)
            auto, v1, v2 = (seconds["cpu"] / seconds[name] for name in ("auto", "v1", "v2"))
            report(f"{n_islands} × 64, {dtype}", f"{auto:.1f} ×", f"PsoV1 {v1:.1f}, PsoV2 {v2:.1f}")
