"""Problems with discrete variables, whose minimum is 0. An error of 1 is a typical value."""

import itertools
from typing import Any

import numpy as np

from experiments.costly import Costly
from islands import Choice, Ordered


def _made(fun: Any, space: dict[str, Any], typical: float) -> Costly:
    return Costly(fun, space, {}, 0.0, typical)


def _reals(count: int, prefix: str = "r") -> dict[str, Any]:
    return {f"{prefix}{d}": (0.0, 1.0) for d in range(count)}


def _unordered(rng: np.random.Generator, choices: int, options: int, reals: int) -> Costly:
    """Each option has a cost, and moves the best of the real variables a little."""
    costs = rng.random((choices, options))
    costs -= costs.min(axis=1, keepdims=True)
    centre, shifts = rng.uniform(0.3, 0.7, reals), rng.normal(0, 0.06, (choices, options, reals))

    def fun(p: Any) -> float:
        chosen = np.arange(choices), [p[f"c{d}"] for d in range(choices)]
        offsets = np.array([p[f"r{d}"] for d in range(reals)]) - centre - shifts[chosen].sum(axis=0)
        return float(costs[chosen].sum() + 2 * offsets @ offsets)

    space = {f"c{d}": Choice(range(options)) for d in range(choices)} | _reals(reals)
    return _made(fun, space, 0.45 * choices + 0.2 * reals)


def _ordered(rng: np.random.Generator, catalogues: int, reals: int) -> Costly:
    """A turned bowl in the logs of preferred sizes."""
    sizes = [round(10 ** (k / 12), 2) for k in range(25)]
    dim = catalogues + reals
    centre = np.append(
        np.log10(rng.choice(sizes[3:-3], catalogues)) / 2, rng.uniform(0.2, 0.8, reals)
    )
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * np.geomspace(1, 3, dim)

    def fun(p: Any) -> float:
        x = [np.log10(p[f"o{d}"]) / 2 for d in range(catalogues)] + [
            p[f"r{d}"] for d in range(reals)
        ]
        return float(np.sum(((x - centre) @ turn) ** 2))

    return _made(
        fun, {f"o{d}": Ordered(sizes) for d in range(catalogues)} | _reals(reals), 0.4 * dim
    )


def _conditional(rng: np.random.Generator, options: int) -> Costly:
    """Each option has two variables and a floor of its own."""
    floors, centres = (
        rng.permutation(np.linspace(0, 0.4, options)),
        rng.uniform(0.15, 0.85, (options, 3)),
    )

    def fun(p: Any) -> float:
        k = p["model"]
        offsets = np.array([p[f"m{k}_0"], p[f"m{k}_1"], p["shared"]]) - centres[k]
        return float(floors[k] + 1 - np.exp(-3 * offsets @ offsets))

    models = Choice({k: _reals(2, f"m{k}_") for k in range(options)})
    return _made(fun, {"model": models, "shared": (0.0, 1.0)}, 0.8)


def _binary(rng: np.random.Generator, switches: int, reals: int) -> Costly:
    """Switches that interact in pairs."""
    pairs, centre = rng.normal(size=(switches, switches)), rng.uniform(0.2, 0.8, reals)
    pairs *= np.eye(switches) + 0.4 * (rng.random(pairs.shape) < 0.4)
    every = np.array(list(itertools.product((0, 1), repeat=switches)))
    energies = ((every @ pairs) * every).sum(axis=1)

    def fun(p: Any) -> float:
        s = np.array([p[f"s{d}"] for d in range(switches)], float)
        offsets = np.array([p[f"r{d}"] for d in range(reals)]) - centre
        return float((s @ pairs @ s - energies.min()) / energies.std() + 4 * offsets @ offsets)

    return _made(
        fun, {f"s{d}": Choice([False, True]) for d in range(switches)} | _reals(reals), 3.0
    )


def mixed(seed: int) -> dict[str, Costly]:
    """Of 5 to 10 variables."""
    rng = np.random.default_rng(seed)
    return {
        "unordered, 2 of 24": _unordered(rng, 2, 24, 3),
        "unordered, 5 of 6": _unordered(rng, 5, 6, 2),
        "ordered, 4": _ordered(rng, 4, 2),
        "ordered, 7": _ordered(rng, 7, 0),
        "conditional, 3": _conditional(rng, 3),
        "conditional, 4": _conditional(rng, 4),
        "binary, 8": _binary(rng, 8, 2),
        "binary, 5": _binary(rng, 5, 3),
    }


def bbob_mixint(seed: int) -> dict[str, Costly]:
    """COCO's 24 functions at n = 10, of which 8 variables are integers. The error is absolute."""
    import cocoex

    def made(problem: Any) -> Costly:
        bounds = np.column_stack([problem.lower_bounds, problem.upper_bounds])
        is_integer = np.arange(len(bounds)) < problem.number_of_integer_variables
        return Costly(problem, bounds, {"integrality": is_integer}, _minimum_of(problem), 1.0)

    suite = cocoex.Suite("bbob-mixint", f"instances: {seed % 15 + 1}", "dimensions: 10")
    return {f"f{n + 1}": made(suite.get_problem(n)) for n in range(24)}


def _minimum_of(problem: Any) -> float:
    """COCO's logger states it in its header, and no call gives it."""
    import re
    import tempfile
    from pathlib import Path

    import cocoex

    cocoex.log_level("error")
    options = f"dimensions: 10 function_indices: {problem.id_function}"
    suite = cocoex.Suite("bbob-mixint", f"instances: {problem.id_instance}", options)
    with tempfile.TemporaryDirectory() as folder:
        logged = suite.get_problem(0, cocoex.Observer("bbob", f"outer_folder: {folder}"))
        logged(logged.initial_solution)
        logged.free()
        header = next(Path(folder).rglob("*.dat")).read_text()
    return float(re.findall(r"Fopt \((.*?)\)", header)[0])
