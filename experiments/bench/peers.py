"""PSO against its peers: one core, float64, Rastrigin, warm, whole calls."""

import functools
from collections.abc import Callable
from typing import Any

import islands
from experiments.bench.timing import has_avx512, medians, pin_to_one_core, report


def ours(n_islands: int, size: int, dim: int, iterations: int, **more: Any) -> Callable[[], Any]:
    """A call of ``minimize`` on the same unshifted function that the peers get."""
    problem = islands.problems.rastrigin(dim)
    settings = {"n_islands": n_islands, "island_size": size, "max_iter": iterations, **more}
    return functools.partial(islands.minimize, problem, method="pso", seed=1, **settings)


def pygmo_pso(size: int, dim: int, iterations: int) -> Callable[[], Any]:
    """pygmo's ``pso`` with its defaults, on its own compiled function."""
    import pygmo

    def call() -> Any:
        population = pygmo.population(pygmo.rastrigin(dim), size, seed=1)
        return pygmo.algorithm(pygmo.pso(gen=iterations, seed=1)).evolve(population)

    return call


def evosax_pso(
    size: int, dim: int, iterations: int, dtype: str = "float64", platform: str = "cpu"
) -> Callable[[], Any]:
    """evosax's PSO with the whole run inside one jitted scan."""
    import jax
    import jax.numpy as jnp
    from evosax.algorithms import PSO

    jax.config.update("jax_enable_x64", dtype == "float64")
    device = jax.devices(platform)[0]
    with jax.default_device(device):
        swarm = PSO(population_size=size, solution=jnp.zeros(dim))
        params = swarm.default_params

    def rastrigin(x: Any) -> Any:
        return jnp.sum(x * x + 10 - 10 * jnp.cos(2 * jnp.pi * x), axis=-1)

    def step(state: Any, key: Any) -> Any:
        points, state = swarm.ask(key, state, params)
        return swarm.tell(key, points, rastrigin(points), state, params)[0], None

    @jax.jit
    def run(key: Any) -> Any:
        points = jax.random.uniform(key, (size, dim), minval=-5.12, maxval=5.12)
        state = swarm.init(key, points, rastrigin(points), params)
        return jax.lax.scan(step, state, jax.random.split(key, iterations))[0].best_fitness

    def call() -> Any:
        with jax.default_device(device):
            return run(jax.random.key(1)).block_until_ready()

    return call


def main() -> None:
    """Print the ratios."""
    pin_to_one_core()
    iterations = 300
    seconds = medians(
        {
            "islands": ours(16, 64, 30, iterations),
            "islands, float32": ours(16, 64, 30, iterations, dtype="float32"),
            "pygmo": pygmo_pso(1024, 30, iterations),
            "evosax": evosax_pso(1024, 30, iterations),
        }
    )
    for name, each in seconds.items():
        report(f"16 × 64 × 30, {name}", f"{each / 1024 / (iterations + 1) * 1e9:.0f} ns", "a point")
    for peer, target in {"pygmo": (21, 28), "evosax": (5, 8)}.items():
        ratio = seconds[peer] / seconds["islands"]
        report(f"16 × 64 × 30, against {peer}", f"{ratio:.1f} ×", f"target {target[has_avx512()]}")
    ratio = seconds["islands"] / seconds["islands, float32"]
    report("16 × 64 × 30, float32 against float64", f"{ratio:.2f} ×", "target 1.7")

    for count, size, dim, length in [(4, 8, 4, 5000), (16, 9, 5, 200)]:
        calls = {
            "ours": ours(count, size, dim, length),
            "pygmo": pygmo_pso(count * size, dim, length),
        }
        small = medians(calls, 51)
        label = f"{count} × {size} × {dim}, {length:,} iterations, against pygmo"
        note = f"target 8; ours takes {1e3 * small['ours']:.2f} ms"
        report(label, f"{small['pygmo'] / small['ours']:.1f} ×", note)
    empty = medians({"ours": ours(16, 9, 5, 0), "pygmo": pygmo_pso(16 * 9, 5, 200)}, 51)
    note = f"8 times pygmo allows {1e3 * empty['pygmo'] / 8:.2f} ms for the whole run"
    report("16 × 9 × 5, a call with no iteration", f"{1e3 * empty['ours']:.2f} ms", note)
