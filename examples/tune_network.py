"""Tune the weights of a small PyTorch network, a whole batch of networks in each call.

The loss counts wrong answers, so it has no gradient. Pass ``cuda`` to run it on a card.
"""

import sys
from typing import Any

import torch
from scipy.optimize import OptimizeResult
from torch.func import functional_call, vmap

import islands


class Errors:
    """The share of points that a network puts on the wrong side of a circle."""

    def __init__(self, device: str) -> None:
        generator = torch.Generator().manual_seed(0)
        self.inputs = (torch.rand(200, 2, generator=generator) * 2 - 1).to(device)
        self.labels = self.inputs.norm(dim=1) < 0.8
        layers = torch.nn.Linear(2, 4), torch.nn.Tanh(), torch.nn.Linear(4, 1)
        self.model = torch.nn.Sequential(*layers).to(device)
        self.shapes = {name: each.shape for name, each in self.model.named_parameters()}

    def of_one(self, weights: torch.Tensor) -> torch.Tensor:
        """With one row of weights."""
        parts = weights.split([shape.numel() for shape in self.shapes.values()])
        named = {n: p.reshape(s) for (n, s), p in zip(self.shapes.items(), parts, strict=True)}
        answers = functional_call(self.model, named, (self.inputs,))[:, 0] > 0
        return (answers != self.labels).float().mean()

    def __call__(self, points: Any) -> torch.Tensor:
        """DLPack takes NumPy's and CuPy's arrays without a copy, and orders the streams."""
        with torch.no_grad():
            return vmap(self.of_one)(torch.from_dlpack(points))


def main(device: str = "cpu") -> OptimizeResult:
    """Search the 17 weights."""
    errors = Errors(device)
    count = sum(shape.numel() for shape in errors.shapes.values())
    result = islands.minimize(
        errors,
        [(-5, 5)] * count,
        batch=True,
        dtype="float32",
        device=device,
        method="lshade",
        workers=1,
        max_evals=30_000,
        seed=1,
    )
    print(f"{result.fun:.1%} wrong, after {result.nfev:,} networks on {result.device}")
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
