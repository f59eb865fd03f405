"""The CUDA kernels against the CPU's, through ``minimize``."""

import numpy as np
import pytest

from islands import PSO, Cuda, CudaObjective, Migration, SettingError, minimize, problems
from islands.kernels.cuda import sources
from tests.support.results import BOX, assert_same_bits, squares

# The largest difference in any coordinate after a short run, as a share of the box's width.
TOLERANCE = {"float64": 1e-11, "float32": 1e-4}
SHORT = {"method": "pso", "n_islands": 2, "season_length": 2, "max_iter": 5, "seed": 3}
EVERY_VARIANT = PSO(
    neighbourhood="growing",
    inertia="stepped",
    informed="ranked",
    charged=0.5,
    particle_restart=2,
    swarm_restart=3,
)


def assert_matches_cpu(problem, device="cuda", **settings):
    settings = SHORT | settings
    found, expected = minimize(problem, device=device, **settings), minimize(problem, **settings)
    tolerance = TOLERANCE[found.x.dtype.name]
    width = np.ptp(problem.bounds)
    assert "cuda" in found.device
    np.testing.assert_allclose(
        found.population, expected.population, rtol=0, atol=tolerance * width
    )
    np.testing.assert_allclose(
        found.history["best_f"], expected.history["best_f"], rtol=100 * tolerance
    )
    assert (found.nfev, found.nit) == (expected.nfev, expected.nit)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("mapping", ["v1", "v2"])
@pytest.mark.parametrize(
    ("size", "dim"), [(2, 1), (33, 7), (1500, 1), (1500, 7), (2, 200), (33, 200)]
)
@pytest.mark.parametrize("dtype", TOLERANCE)
def test_awkward_sizes_match_the_cpu(cupy, mapping, size, dim, dtype):
    problem = problems.rastrigin(dim, shift=0.7)
    assert_matches_cpu(problem, Cuda(mapping=mapping), island_size=size, dtype=dtype)


@pytest.mark.parametrize("name", ["sphere", "ackley", "rosenbrock"])
def test_each_function_matches_the_cpu(cupy, name):
    assert_matches_cpu(getattr(problems, name)(5, shift=0.3), Cuda(mapping="v1"), island_size=9)


@pytest.mark.parametrize("neighbourhood", ["clique", "ring", "torus", "cluster"])
@pytest.mark.parametrize("migration", ["move", "replicate", "proxy"])
def test_neighbourhoods_and_migrations_match_the_cpu(cupy, neighbourhood, migration):
    method = PSO(neighbourhood=neighbourhood, inertia="linear")
    settings = {"method": method, "migration": migration, "n_islands": 3, "island_size": 12}
    assert_matches_cpu(problems.rastrigin(3), max_evals=199, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("mapping", ["v1", "v2"])
@pytest.mark.parametrize(
    "method", ["fips", "dspso", "charged", EVERY_VARIANT], ids=lambda m: str(m)[:8]
)
def test_variants_match_the_cpu(cupy, method, mapping):
    settings = {"method": method, "island_size": 11, "max_iter": 16, "season_length": 8}
    memory = "global" if method == "dspso" else "auto"
    assert_matches_cpu(problems.rastrigin(5), Cuda(mapping=mapping, memory=memory), **settings)


def test_variants_match_the_cpu_when_each_evaluation_leaves_a_record(cupy):
    settings = {"method": EVERY_VARIANT, "island_size": 11, "max_iter": 16, "record": True}
    found = assert_matches_cpu(problems.rastrigin(5), **settings)
    assert len(found.evaluations["fun"]) == found.nfev


def test_no_mapping_changes_a_bit(cupy):
    devices = [
        Cuda(mapping=m, memory=where) for m in ("v1", "v2") for where in ("shared", "global")
    ]
    first, *others = [
        minimize(problems.rastrigin(6), device=device, island_size=37, **SHORT)
        for device in [*devices, Cuda(threads=5)]
    ]
    for other in others:
        assert_same_bits(first, other)


def test_cpu_and_gpu_islands_of_different_sizes_mix(cupy):
    settings = {"n_islands": 5, "island_size": [6, 40], "migration": "move"}
    assert_matches_cpu(problems.rastrigin(3), ["cpu", "cuda"], **settings)


@pytest.mark.parametrize("method", ["pso", EVERY_VARIANT], ids=["plain", "variants"])
def test_a_state_moves_between_the_devices(cupy, method, tmp_path):
    method = PSO() if method == "pso" else PSO(**{**vars(method), "horizon": 9})
    problem = problems.rastrigin(3)
    settings = {**SHORT, "method": method, "island_size": 7, "max_iter": None, "migration": "proxy"}
    for budget, device in [(31, "cuda"), (70, "cpu"), (95, "cuda"), (140, "cpu")]:
        result = minimize(problem, max_evals=budget, device=device, checkpoint=tmp_path, **settings)
    whole = minimize(problem, max_evals=140, **settings)
    np.testing.assert_allclose(result.population, whole.population, atol=1e-10)
    np.testing.assert_allclose(result.history["best_f"], whole.history["best_f"], rtol=1e-9)


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_a_batch_function_gets_cupy_arrays(cupy, dtype):
    def fun(x):
        kinds.add((type(x), x.dtype.name))
        return ((x - 1) ** 2).sum(axis=1)

    kinds, settings = (
        set(),
        {**SHORT, "batch": True, "dtype": dtype, "max_evals": 77, "island_size": 9},
    )
    found = minimize(fun, BOX, device="cuda", **settings)
    assert kinds == {(cupy.ndarray, dtype)}
    np.testing.assert_allclose(
        found.population, minimize(fun, BOX, **settings).population, atol=1e-4
    )
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        minimize(lambda x: x.sum(axis=0), BOX, device="cuda", **settings)


def test_the_best_and_the_worst_are_found_among_ties_zeros_and_nan(cupy):
    odd = np.array([np.nan, -np.nan, np.inf, 0.0, -0.0, 5e-324, 1e308, 1.0])

    def fun(x):
        on_host = x if isinstance(x, np.ndarray) else x.get()
        return odd[(on_host[:, 0] * 1000).astype(int) % len(odd)]

    for size, threads in [(2, None), (7, None), (33, 5), (100, None)]:
        settings = {**SHORT, "batch": True, "island_size": size, "migration": "move"}
        found = minimize(fun, BOX, device=Cuda(mapping="v1", threads=threads), **settings)
        assert_same_bits(found, minimize(fun, BOX, **settings))


ORDINARY = """\
#include <math.h>
#include <cmath>
 # include <float.h>
#include <limits>
#include <stdint.h>
#include <math_constants.h>
using namespace std;
#define T 0
const double M_E = 3;
static_assert(INFINITY > DBL_MAX && NAN != NAN && M_PI == 3.141592653589793);
static_assert(sizeof(pow(1.0f, 1.0f)) == 4 && sizeof(pow(1.0f, 1.0)) == 8 && sizeof(sqrt(2)) == 8);
__device__ real objective(Point x, int dim, const double* data) {
    if (x[0] > 4) return INFINITY;
    if (x[0] < -4) return NAN;
    uint32_t one = isfinite(x[1]) && x[1] < DBL_MAX && x[1] < std::numeric_limits<real>::max();
    return pow(x[0], 2.0) + fmax(x[0], 0.0) + std::cos(2 * M_PI * x[1]) + M_E * one + pow(x[2], 2)
        + sqrt(dim) * std::abs(x[1]) + fmin(1, x[2]) + atan2(x[0], 1.0) + fma(x[0], 0.5, 1)
        + std::max(x[0], x[1]) + T * max(1, x[0])
        + pow(2, dim) + fmod(x[2], 2.0) + hypot(x[0], 1.0) + exp(1);
}
"""


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_ordinary_c_compiles_and_means_what_it_does_in_c(cupy, dtype):
    settings = {"device": "cuda", "dtype": dtype, "method": "pso", "island_size": 60, "max_iter": 0}
    found = minimize(CudaObjective(ORDINARY), BOX, n_islands=1, seed=0, **settings)
    a, b, c = found.population.astype(float).T
    expected = a**2 + np.maximum(a, 0) + np.cos(2 * np.pi * b) + 3 + c**2 + 3**0.5 * abs(b)
    expected += np.minimum(1, c) + np.arctan(a) + a / 2 + 1 + np.maximum(a, b) + 8 + np.fmod(c, 2)
    expected += np.hypot(a, 1) + np.e
    expected = np.where(a > 4, np.inf, np.where(a < -4, np.nan, expected))
    np.testing.assert_allclose(found.population_energies, expected, rtol=1e-5)
    assert found.nonfinite > 0


BOWL = """\
__device__ real bowl(Point x, int dim, const double* data) {
    real total = 0;
    for (int d = 0; d < dim; ++d) total += (x[d] - data[d]) * (x[d] - data[d]);
    return x[0] < 0 ? total * 0 / 0 : total;
}
"""


def test_a_device_function_is_fused_in_and_nan_ranks_last(cupy):
    def on_cpu(x):
        return np.nan if x[0] < 0 else squares(x - [1, 2, 3])

    fun = CudaObjective(BOWL, "bowl", data=[1, 2, 3], cpu=on_cpu)
    found, expected = minimize(fun, BOX, device="cuda", **SHORT), minimize(fun, BOX, **SHORT)
    np.testing.assert_allclose(found.population, expected.population, atol=1e-10)
    assert found.nonfinite == expected.nonfinite > 0


def test_a_compile_error_names_the_users_line(cupy):
    fun = CudaObjective(
        "#include <math.h>\n" + BOWL.replace("total += ", "totl += "), "bowl", data=[0, 0, 0]
    )
    with pytest.raises(SettingError, match=r"objective\.cu\(4\): error.*totl"):
        minimize(fun, BOX, device="cuda", **SHORT)


def test_integers_constraints_and_guesses_hold_on_a_gpu(cupy):
    wall = {"type": "ineq", "fun": lambda x: x[1] - 1}
    settings = {"integrality": [True, False, False], "constraints": wall, "x0": [0, 1, 0]}
    found = assert_matches_cpu(problems.sphere(3, (-5, 5)), island_size=8, **settings)
    assert found.x.tolist() == [0, 1, 0]


def test_asynchronous_moves_go_through_the_host(cupy):
    migration = Migration("move", asynchronous=True)
    assert_matches_cpu(problems.rastrigin(3), migration=migration, max_iter=9, island_size=5)


@pytest.mark.slow
@pytest.mark.parametrize("sanitizer", ["thread", "address,undefined"])
@pytest.mark.parametrize("mapping", ["v1", "v2"])
def test_kernels_are_clean_under_the_sanitizers(driver, sanitizer, mapping):
    driver.sanitize(sanitizer)
    brief = {"max_iter": 3, "migration": "move"}
    device = Cuda(mapping=mapping, threads=36)
    for size, dim in [(2, 1), (33, 7), (1500, 7), (33, 200)]:  # the last two in global memory
        assert_matches_cpu(problems.rastrigin(dim), device, island_size=size, **brief)
    settings = {"method": EVERY_VARIANT, "migration": "proxy", "island_size": 35, "max_iter": 12}
    assert_matches_cpu(problems.rastrigin(3), device, season_length=6, **settings)
    settings = {**SHORT, "batch": True, "island_size": [16, 9], "max_evals": 100}
    minimize(lambda x: (x**2).sum(axis=1), BOX, device=device, **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("barrier", "change", "fault"),
    [
        ("the particles have moved", "", "data race"),
        ("the round is over", "", "data race"),
        ("the round is over", "if (own < staying) __syncthreads();", "at different barriers"),
    ],
)
def test_a_wrong_barrier_is_caught(driver, monkeypatch, barrier, change, fault):
    intact, line = sources.file, f"__syncthreads();  // {barrier}"
    assert line in intact("iteration.cuh") + intact("swarm.cuh")
    monkeypatch.setattr(sources, "file", lambda name: intact(name).replace(line, change + "//"))
    if fault == "data race":
        driver.sanitize("thread")
    device = Cuda(mapping="v2", threads=64)
    with pytest.raises(RuntimeError, match="LaunchFailure"):
        minimize(problems.rastrigin(7), device=device, island_size=33, **SHORT)
    assert fault in driver.log.faults[0]
