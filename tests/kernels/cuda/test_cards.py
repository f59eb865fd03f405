"""Which cards a run takes, and what it says when it can have none."""

import sys

import numpy as np
import pytest

from islands import CudaObjective, PerWorker, SettingError, minimize, multistart, problems
from islands.runtime.scheduling.sizing import gpu_shares
from tests.support.cuda.fixtures import MACHINE
from tests.support.processes import python
from tests.support.results import BOX, assert_same_bits, squares

SMALL = {"method": "pso", "n_islands": 4, "island_size": 6, "max_iter": 5, "season_length": 2}
ON_GPU = {**SMALL, "device": "cuda", "seed": 0}


def used(driver):
    found = {launch.card for launch in driver.log.launches}
    driver.forget()
    return found


def distance(x, centre):
    return ((x - centre) ** 2).sum(axis=1)


@pytest.mark.slow
def test_threads_spread_over_all_cards_unless_the_caller_has_chosen_one(driver):
    problem = problems.rastrigin(3)
    one = minimize(problem, **ON_GPU)
    driver.show(2)
    assert_same_bits(one, minimize(problem, **ON_GPU))
    assert used(driver) == {0, 1}
    with driver.cupy.cuda.Device(1):
        for workers, expected in [(None, {1}), (1, {1}), (2, {0, 1})]:
            assert_same_bits(one, minimize(problem, workers=workers, **ON_GPU))
            assert used(driver) == expected
            assert driver.cupy.cuda.Device().id == 1
        multistart(problem, starts=2, executor="threads", **ON_GPU)
        assert used(driver) == {1}


@pytest.mark.parametrize("card", [0, 1])
def test_a_function_runs_on_the_card_that_holds_its_arrays(driver, card):
    driver.show(2)
    with driver.cupy.cuda.Device(card):
        centre = driver.cupy.asarray([1.0, 2.0, 3.0])
    model = type("Model", (), {"__call__": lambda self, x: distance(x, self.parts["centre"])})()
    model.parts = {"centre": centre}
    settings = {**ON_GPU, "batch": True}
    expected = minimize(distance, BOX, (centre.get(),), **{**settings, "device": "cpu"})
    for fun, more in [
        (distance, {"args": (centre,)}),
        (distance, {"args": (centre,), "executor": "threads", "workers": 2}),
        (lambda x: distance(x, centre), {}),
        (model, {}),
    ]:
        found = minimize(fun, BOX, **settings, **more)
        np.testing.assert_allclose(found.population, expected.population, atol=1e-10)
        assert used(driver) == {card}


def test_a_factory_builds_its_arrays_on_every_card(driver):
    def build():
        centre = driver.cupy.asarray([1.0, 2.0, 3.0])
        return lambda x: distance(x, centre)

    driver.show(2)
    minimize(PerWorker(build), BOX, batch=True, **ON_GPU)
    assert used(driver) == {0, 1}


@pytest.mark.parametrize(("workers", "gpus"), [(1, 4), (4, 4), (5, 4), (5, 2), (16, 1)])
def test_shares_fill_every_gpu_that_they_can(workers, gpus):
    shares = gpu_shares(workers, gpus)
    assert (len(shares), shares) == (workers, sorted(shares, reverse=True))
    assert min(workers, gpus) - 0.01 < sum(shares) <= gpus


@pytest.mark.slow
def test_on_ray_actors_and_starts_use_only_the_cards_that_they_hold(driver, tmp_path):
    driver.show(2)
    program = f"""
        import os
        import numpy as np
        import islands

        problem, settings = islands.problems.rastrigin(3), {SMALL | {"seed": 1}!r}

        def watch(state):
            import ray
            held.append(round(2 - ray.available_resources().get("GPU", 0), 2))

        def card(x):
            if isinstance(x, np.ndarray):
                return np.full(len(x), -1)
            from tests.support.cuda.stand_in import driver
            assert x.device.id == 0
            return np.full(len(x), driver.log.launches[-1].card)

        def process(x):
            import ray
            assert ray.get_runtime_context().get_assigned_resources()["GPU"] == 0.25
            assert ray.get_gpu_ids() == [card(x)[0]]
            return np.full(len(x), os.getpid())

        with islands.session():
            held = []
            mixed = dict(settings, device=["cuda", "cuda", "cuda", "cpu"], batch=True)
            where = islands.minimize(
                card, [(0, 1)], executor="ray", workers=4, callback=watch, migration="none", **mixed
            )
            print(where.workers, held[-1], sorted(set(where.population_energies.tolist())))
            on_gpu = dict(settings, device="cuda", island_size=[6, 9])
            here = islands.minimize(problem, **on_gpu)
            there = islands.minimize(problem, executor="ray", **on_gpu)
            print(there.workers, (here.population == there.population).all())
            starts = islands.multistart(
                process, [(0, 1)] * 3, batch=True, device="auto", starts=7, workers=2, seed=0,
                method="pso", n_islands=2, island_size=1500, max_iter=0,
            ).runs
            print([run.seed for run in starts], {{run.device for run in starts}})
            print(len({{run.fun for run in starts}}))
    """
    assert python(program, tmp_path).splitlines()[-4:] == [
        "4 2 [-1.0, 0.0, 1.0]",
        "2 True",
        "[0, 1, 2, 3, 4, 5, 6] {'cuda'}",
        "2",
    ]


def test_starts_that_stay_on_the_cpu_touch_no_card_and_say_so_once(driver):
    with pytest.warns(UserWarning, match="uses the CPU") as caught:
        found = multistart(problems.sphere(2), starts=3, executor="local", device="auto", **SMALL)
    assert [each.filename for each in caught] == [__file__]
    assert ({run.device for run in found.runs}, used(driver)) == ({"cpu"}, set())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "words"),
    [
        ({"driver": 0}, "no NVIDIA driver"),
        ({"driver": 11000}, "too old"),
        ({"cards": ""}, "sees no card"),
        ({"error": 803}, "unsupported display driver / cuda driver combination"),
        ({"error": 999}, "cudaErrorUnknown"),
    ],
)
def test_a_fault_of_the_driver_is_named_at_once(driver, machine, words):
    driver.configure(**machine)
    with pytest.raises(SettingError, match=words):
        minimize(squares, BOX, method="pso", device="cuda", executor="ray")
    with pytest.warns(UserWarning, match=words):
        assert minimize(problems.sphere(2), device="auto", **SMALL).device == "cpu"


def test_hidden_cards_are_not_seen(driver, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(SettingError, match=r"sees no card.*CUDA_VISIBLE_DEVICES"):
        minimize(problems.sphere(2), **ON_GPU)


def test_cuda_13_is_not_for_a_card_below_7_5(driver, monkeypatch):
    driver.show(len(MACHINE))
    with driver.cupy.cuda.Device(MACHINE.index("GTX 1080")):
        assert minimize(problems.rastrigin(3), **ON_GPU).device == "cuda"
        monkeypatch.setattr(driver.cupy.cuda.nvrtc, "getVersion", lambda: (13, 0))
        with pytest.raises(SettingError, match=r"7\.5, and this card has 6\.1.*cupy-cuda12x"):
            minimize(problems.rastrigin(3), **ON_GPU)


@pytest.mark.slow
def test_without_cudas_headers_cuda_is_refused_and_auto_falls_back(driver, tmp_path):
    program = """
        import warnings
        import cuda.pathfinder
        import islands

        cuda.pathfinder.find_nvidia_header_directory = lambda name: None
        problem = islands.problems.sphere(2)
        warnings.showwarning = lambda message, *rest: print(message)
        print(islands.minimize(problem, method="pso", device="auto", max_iter=1).device)
        try:
            islands.minimize(problem, device="cuda")
        except islands.SettingError as error:
            print(error)
    """
    warning, device, error = python(program, tmp_path).splitlines()
    assert device == "cpu"
    for text in (warning, error):
        assert "CUDA headers" in text
        assert text.endswith("pip install 'cupy-cuda12x[ctk]'")


def test_without_cupy_cuda_is_refused_and_auto_says_that_it_uses_the_cpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(SettingError, match=r"CuPy is not installed.*pip install"):
        minimize(squares, BOX, method="pso", device="cuda")
    with pytest.warns(UserWarning, match="uses the CPU: CuPy is not installed") as caught:
        assert minimize(problems.sphere(2), method="pso", device="auto", max_iter=1).device == "cpu"
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_too_little_memory_is_refused_with_the_bytes(driver):
    driver.cupy.get_default_memory_pool().free_all_blocks()
    driver.configure(free=5000)
    with pytest.raises(SettingError, match=r"need [\d,]+ bytes on GPU 0, but [\d,]+ are free"):
        minimize(problems.rastrigin(3), method="pso", device="cuda", n_islands=2000)


def test_a_device_function_alone_cannot_run_on_the_cpu():
    with pytest.raises(SettingError, match="needs device='cuda'"):
        minimize(CudaObjective("real objective();"), BOX, method="pso")
