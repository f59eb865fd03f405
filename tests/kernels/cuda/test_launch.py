"""The launch code: what it asks of the device, and what it does without one."""

import os
import sys

import numpy as np
import pytest

from islands import Cuda, CudaObjective, SettingError, minimize, problems
from islands.kernels.cuda import mapping
from islands.kernels.cuda.gpu import DeviceLimits
from islands.runtime.scheduling.sizing import gpu_shares
from tests.support.processes import python
from tests.support.results import BOX, assert_same_bits, squares

AMPERE = DeviceLimits(shared_bytes=163 * 1024, resident_threads=108 * 2048, warp=32)
SINGLE = np.dtype("float32")


@pytest.mark.parametrize(
    ("shape", "most", "expected"),
    [
        ((4, 8, 4), 1024, (2, True, 32)),
        ((16, 64, 30), 768, (2, True, 768)),
        ((4096, 50, 30), 1024, (1, True, 64)),  # V1 fills the device
        ((4, 1500, 7), 512, (1, True, 512)),
        ((4, 1500, 200), 1024, (1, False, 1024)),
        ((4, 33, 1), 1024, (1, True, 64)),
    ],
)
def test_the_mapping_follows_the_devices_limits(shape, most, expected):
    assert mapping.choose(Cuda(), AMPERE, shape, SINGLE, lambda *_: most)[:3] == expected


@pytest.mark.parametrize(
    ("asked", "words"),
    [(Cuda(memory="shared"), "3,630,128 bytes"), (Cuda(threads=1024), "at most 512")],
)
def test_an_override_that_cannot_be_honoured_is_refused(asked, words):
    with pytest.raises(SettingError, match=words):
        mapping.choose(asked, AMPERE, (4, 1500, 200), SINGLE, lambda *_: 512)


def test_a_season_is_one_launch_and_only_summaries_reach_the_host(double):
    settings = {
        "method": "pso",
        "n_islands": 3,
        "island_size": 300,
        "season_length": 4,
        "max_iter": 12,
    }
    minimize(problems.rastrigin(9), device=Cuda(mapping="v1"), migration="move", **settings)
    seasons = [launch for launch in double.launches if launch[0] == "pso_season"]
    assert seasons == [("pso_season", 3, 64, 128 + 300 * (3 * 9 * 8 + 20), 0)] * 3  # above 48 kB
    assert sum(launch[0] == "pso_migrate" for launch in double.launches) == 2
    summary = 3 * 2 * (3 * 9 + 2) * 8
    assert len([size for size in double.downloads if size > summary]) == 3  # the final export


def test_a_batch_functions_points_and_values_stay_on_the_device(double):
    settings = {"method": "pso", "batch": True, "n_islands": 2, "island_size": 200, "max_iter": 4}
    minimize(lambda x: (x**2).sum(axis=1), BOX, device="cuda", **settings)
    assert len([size for size in double.downloads if size >= 2 * 200 * 8]) == 3


def test_threads_spread_over_all_gpus(double):
    settings = {
        "method": "pso",
        "device": "cuda",
        "island_size": 6,
        "max_iter": 5,
        "season_length": 2,
        "seed": 0,
    }
    one = minimize(problems.rastrigin(3), **settings)
    double.configure(count=2)
    assert_same_bits(one, minimize(problems.rastrigin(3), **settings))
    assert {launch[-1] for launch in double.launches} == {0, 1}


@pytest.mark.parametrize(("workers", "gpus"), [(1, 4), (4, 4), (5, 4), (5, 2), (16, 1)])
def test_shares_fill_every_gpu_that_they_can(workers, gpus):
    shares = gpu_shares(workers, gpus)
    assert (len(shares), shares) == (workers, sorted(shares, reverse=True))
    assert min(workers, gpus) - 0.01 < sum(shares) <= gpus


def test_actors_take_whole_and_shared_gpus_on_ray(double, tmp_path):
    double.configure(count=2)
    program = f"""
        import os, sys
        sys.path.insert(0, {os.path.dirname(double.__path__[0])!r})
        import islands

        problem = islands.problems.rastrigin(3)
        settings = dict(n_islands=4, island_size=[6, 9], season_length=2, max_iter=5, seed=1)
        settings["method"] = "pso"

        def watch(state):
            import ray
            held.append(round(2 - ray.available_resources().get("GPU", 0), 2))

        def visible(x):
            return x.sum(axis=1)._values * 0 + int(os.environ["CUDA_VISIBLE_DEVICES"])

        with islands.session():
            for device, workers in [("cuda", None), (["cpu", "cuda"], None), ("cuda", 3)]:
                held = []
                here = islands.minimize(problem, device=device, **settings)
                there = islands.minimize(
                    problem, device=device, executor="ray", workers=workers, callback=watch,
                    **settings
                )
                print(there.workers, held[-1], (here.population == there.population).all())
            where = islands.minimize(
                visible, [(0, 1)], batch=True, device="cuda", executor="ray", workers=3, max_iter=0,
                method="pso",
            )
            print(sorted(set(where.population_energies.tolist())))
    """
    env = {name: value for name, value in os.environ.items() if name != "CUDA_VISIBLE_DEVICES"}
    lines = python(program, tmp_path, env).splitlines()
    assert lines[-4:] == ["2 2 True", "4 2 True", "3 2 True", "[0.0, 1.0]"]


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ({"driver": 0}, "no NVIDIA driver"),
        ({"driver": 11000}, "too old"),
        ({"count": 0}, "sees no card"),
        ({"nvrtc": False}, "cannot load NVRTC.*pip install"),
    ],
)
def test_a_missing_driver_or_card_is_named_at_once(double, device, words):
    double.configure(**device)
    with pytest.raises(SettingError, match=words):
        minimize(squares, BOX, method="pso", device="cuda", executor="ray")


def test_without_cupy_cuda_is_refused_and_auto_says_that_it_uses_the_cpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(SettingError, match=r"CuPy is not installed.*pip install"):
        minimize(squares, BOX, method="pso", device="cuda")
    with pytest.warns(UserWarning, match="uses the CPU: CuPy is not installed"):
        assert minimize(problems.sphere(2), method="pso", device="auto", max_iter=1).device == "cpu"


def test_auto_takes_a_gpu_unless_the_objective_is_evaluated_on_the_cpu(double):
    assert minimize(problems.rastrigin(3), method="pso", device="auto", max_iter=1).device == "cuda"
    with pytest.warns(UserWarning, match="evaluated on the CPU"):
        assert minimize(squares, BOX, method="pso", device="auto", max_iter=1).device == "cpu"


def test_too_little_memory_is_refused_with_the_bytes(double):
    double.configure(free=5000)
    with pytest.raises(SettingError, match=r"need [\d,]+ bytes on GPU 0, but 5,000 are free"):
        minimize(problems.rastrigin(3), method="pso", device="cuda")


def test_a_device_function_alone_cannot_run_on_the_cpu():
    with pytest.raises(SettingError, match="needs device='cuda'"):
        minimize(CudaObjective("real objective();"), BOX, method="pso")


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_problem_evaluates_cupy_arrays_on_their_device(cupy, dtype):
    problem = problems.rastrigin(4)
    points = np.random.default_rng(0).uniform(-5, 5, (131, 4)).astype(dtype)
    values = problem(cupy.asarray(points))
    assert isinstance(values, cupy.ndarray)
    np.testing.assert_allclose(values.get(), problem(points), rtol=1e-5)
    assert problem(cupy.asarray(points[0])).shape == ()


@pytest.mark.parametrize("method", ["cmaes", "lshade", "auto"])
def test_compiled_methods_evaluate_on_the_device(cupy, method):
    def on_device(x):
        assert isinstance(x, cupy.ndarray)
        return cupy.asarray(problem(x.get()))

    problem = problems.rastrigin(3, shift=1)
    settings = {"method": method, "max_evals": 400, "seed": 0}
    result = minimize(on_device, problem.bounds, batch=True, device="cuda", **settings)
    assert_same_bits(result, minimize(problem, **settings))
    built_in = minimize(problem, device="cuda", **settings)
    assert (built_in.device, built_in.nfev) == ("cuda", 400)
    assert built_in.fun == pytest.approx(problem(built_in.x), abs=1e-11)
