"""Sizes that are left open fill the card, and ``device="auto"`` stays off one that they cannot."""

import numpy as np
import pytest

from islands import CudaObjective, SettingError, minimize, problems
from tests.support.results import BOX, assert_same_bits, squares

MULTIPROCESSORS = 82
PSO = {"method": "pso", "max_iter": 1, "seed": 0}


@pytest.mark.parametrize(
    ("given", "islands", "size"),
    [
        ({}, 164, 64),
        ({"device": "auto"}, 164, 64),
        ({"island_size": 32}, 328, 32),
        ({"island_size": 200}, MULTIPROCESSORS, 200),
        ({"n_islands": 100}, 100, 104),
        ({"n_islands": 4}, 4, 16),
        ({"n_islands": 3, "island_size": 5}, 3, 5),
        ({"concurrency": 1}, 4, 16),
        ({"concurrency": 640}, 10, 64),
        ({"max_evals": 64_000}, 20, 64),
        ({"max_evals": 2_000}, 4, 16),
    ],
)
def test_open_sizes_fill_the_card_and_given_ones_stand(driver, given, islands, size):
    result = minimize(problems.rastrigin(3), **{**PSO, "device": "cuda", **given})
    assert {launch.grid for launch in driver.launches("pso_season")} == {islands}
    assert len(result.population) == islands * size


def test_the_concurrency_that_was_chosen_gives_the_same_search_on_the_cpu(cupy):
    found = minimize(problems.rastrigin(3), device="cuda", **PSO)
    expected = minimize(problems.rastrigin(3), concurrency=found.concurrency, **PSO)
    assert found.concurrency > 1000
    np.testing.assert_allclose(found.population, expected.population, atol=1e-10)


def test_the_default_method_makes_few_and_wide_launches(driver):
    result = minimize(problems.rastrigin(10), device="cuda", max_evals=100_000, seed=0)
    threads = [launch.grid * launch.block for launch in driver.launches("evaluate_rows")]
    assert (result.nfev, result.concurrency) == (100_000, 1984)
    assert len(threads) < 300
    assert np.median(threads) >= 256


def test_a_checkpoint_keeps_its_sizes_on_any_device(driver, tmp_path):
    problem = problems.rastrigin(3)
    first = minimize(problem, device="cuda", checkpoint=tmp_path / "filled", **PSO)
    later = minimize(problem, checkpoint=tmp_path / "filled", **{**PSO, "max_iter": 2})
    assert (later.concurrency, later.nfev) == (first.concurrency, 3 * first.concurrency)
    with pytest.raises(SettingError, match="its concurrency is"):
        minimize(problem, device="cuda", checkpoint=tmp_path / "filled", concurrency=64, **PSO)
    minimize(problem, checkpoint=tmp_path / "small", **PSO)
    later = minimize(
        problem, device="cuda", checkpoint=tmp_path / "small", **{**PSO, "max_iter": 2}
    )
    assert (later.device, later.nfev) == ("cuda", 3 * 64)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"max_evals": 100_000}, "448 points at once cannot fill a card of 82"),
        ({**PSO, "n_islands": 4, "island_size": 8}, "32 points at once"),
        ({**PSO, "n_islands": 4, "island_size": 1000}, "4 islands cannot fill"),
    ],
)
def test_auto_stays_on_the_cpu_with_the_cpus_sizes(driver, given, words):
    problem, settings = problems.rastrigin(3), {"seed": 0, **given}
    with pytest.warns(UserWarning, match=words):
        result = minimize(problem, device="auto", **settings)
    assert (result.device, driver.log.launches) == ("cpu", [])
    assert_same_bits(result, minimize(problem, **settings))


def test_a_function_that_is_evaluated_on_the_cpu_is_not_given_more_points(cupy):
    assert minimize(squares, BOX, device="cuda", **PSO).nfev == 2 * 64
    with pytest.warns(UserWarning, match="evaluated on the CPU"):
        assert minimize(squares, BOX, device="auto", **PSO).device == "cpu"


def test_auto_takes_the_card_for_an_objective_that_can_run_nowhere_else(cupy):
    settings = {**PSO, "device": "auto", "n_islands": 2, "island_size": 4}
    fun = CudaObjective("real objective(Point x, int, const double*) { return x[0]; }")
    assert minimize(fun, BOX, **settings).device == "cuda"
    centre = cupy.asarray([1.0, 2.0, 3.0])
    result = minimize(lambda x: ((x - centre) ** 2).sum(axis=1), BOX, batch=True, **settings)
    assert result.device == "cuda"
