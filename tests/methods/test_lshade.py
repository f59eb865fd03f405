"""L-SHADE, generation by generation."""

import itertools

import numpy as np
import pytest

from islands import LSHADE, minimize
from tests.support.by_hand import ByHand
from tests.support.reference import rastrigin
from tests.support.results import squares


def test_a_generation_is_current_to_pbest_with_selection_an_archive_and_lehmer_means():
    island = ByHand(LSHADE(), 12, [(-5, 5)] * 5, budget=10**6)
    parents, old = island.batch(squares)
    trials, new = island.batch(squares)
    state, leaders = island.state, old.argsort()[:2]
    for i, (x, trial, f) in enumerate(zip(parents, trials, state["f"], strict=True)):
        others = itertools.permutations(set(range(12)) - {i}, 2)
        mutants = np.array(
            [
                x + f * (parents[best] - x) + f * (parents[a] - parents[b])
                for (a, b), best in itertools.product(others, leaders)
            ]
        )
        mutants = np.where(abs(mutants) > 5, (x + 5 * np.sign(mutants)) / 2, mutants)
        assert (trial != x).any()
        assert (np.isclose(mutants, trial) | (trial == x)).all(axis=1).any()
    won, gains = new < old, np.maximum(old - new, 0)
    np.testing.assert_array_equal(state["best_position"], np.where(won[:, None], trials, parents))
    np.testing.assert_array_equal(state["archive"][: state["archived"]], parents[won])
    for name in ("f", "cr"):
        lehmer = gains @ state[name] ** 2 / (gains @ state[name])
        assert state[f"memory_{name}"] == pytest.approx([lehmer, 0.5, 0.5, 0.5, 0.5, 0.5])


def test_jso_limits_f_and_cr_early_on():
    def first_parameters(jso):
        island = ByHand(LSHADE(jso=jso), 400, [(-5, 5)] * 2, budget=10**6)
        island.batch(squares), island.batch(squares)
        return island.state["f"].max(), island.state["cr"].min()

    assert first_parameters(True) == (0.7, 0.7)
    assert first_parameters(False) == (1.0, pytest.approx(0.2, abs=0.1))


def test_it_shrinks_to_four_over_its_budget():
    sizes = []
    minimize(
        lambda x: sizes.append(len(x)) or rastrigin(x),
        [(-5, 5)] * 9,
        batch=True,
        method=LSHADE(jso=True),
        max_evals=9000,
        island_size=60,
        season_length=10**6,
        seed=0,
    )
    made = np.cumsum(sizes)
    np.testing.assert_allclose(sizes[2:-1], 60 - 56 * made[1:-2] / 9000, atol=0.51)


@pytest.mark.parametrize(("closed_for", "is_alive"), [(0.0, True), (0.9, False)])
def test_a_closed_population_turns_a_migrant_away(closed_for, is_alive):
    island = ByHand(LSHADE(closed_for=closed_for), 20, [(-5, 5)] * 2, budget=400)
    for _ in range(8):
        island.batch(squares)
    island.send([1.0, 1.0], -1.0)
    assert island.state["alive"] < 20
    assert (island.state["best_value"][: island.state["alive"]] == -1).any() == is_alive


@pytest.mark.parametrize("bad", [np.inf, np.nan])
def test_an_individual_with_no_value_does_not_restart_the_others(bad):
    island = ByHand(LSHADE(), 30, [(-5, 5)] * 3, budget=10**6)
    for _ in range(30):
        rows = iter(range(30))
        island.batch(lambda x, rows=rows: squares(x) if next(rows) else bad)
    assert island.state["began"] == 0


def test_the_worst_retire():
    island = ByHand(LSHADE(), 50, [(-5, 5)] * 3, budget=200)
    island.batch(squares), island.batch(squares)
    alive, values = island.state["alive"], island.state["best_value"]
    assert alive == 27
    assert values[:alive].max() < values[alive:].min()
