import numpy as np
import pytest
from scipy.optimize import minimize as local_search

from islands import HMEC, MEC, SettingError, minimize, problems
from islands.methods.base import CohortContext
from islands.methods.hmec import memes
from islands.methods.stepwise import IslandState
from islands.problems.box import Box
from tests.support.reference import rosenbrock
from tests.support.results import BOX, assert_same_bits, squares


def island_of(method, points, values, leads):
    one = np.zeros(1, np.int64)
    site = CohortContext(
        one, one, one.astype(np.uint64), len(points), Box.parse([(0, 100)]), 1, None, False
    )
    island = IslandState(site, 0)
    method.propose(island)
    island.generation, island.points, island.values = (
        1,
        np.array(points, float)[:, None],
        np.array(values, float),
    )
    island.state.update(fresh=np.zeros(len(leads), bool), leads=np.array(leads))
    return island


def test_one_mec_iteration_worked_by_hand():
    # Groups are individuals (0, 3), (1, 4) and (2, 5); their winners are at 10, 50 and 30.
    method = MEC(leading=1, lagging=2, sigma=1e-3, adaptive=False)
    island = island_of(
        method, [10, 20, 30, 40, 50, 60], [5, 9, 7, 6, 8, np.nan], [True, False, False]
    )
    np.testing.assert_allclose(method.propose(island)[:, 0], [10, 50, 30] * 2, atol=0.5)
    method.update(
        island, np.array([[11.0], [51], [31], [12], [52], [32]]), np.array([6.0, 2, 9, 7, 3, 8])
    )
    assert island.points[:, 0].tolist() == [11, 51, 30, 10, 50, 32]
    assert island.values.tolist() == [6, 2, 7, 5, 8, 8]
    # The second group (2) beats the leader (5) and trades places; the third (7) is replaced.
    assert island.state["leads"].tolist() == [False, True, False]
    assert island.state["fresh"].tolist() == [False, False, True]


def test_the_greedy_choice_worked_by_hand():
    method = HMEC(leading=1, lagging=1, steps=1, memes=("hooke-jeeves", "monte-carlo"))
    island = island_of(method, [10, 20, 30, 40, 50, 60], [1, 2, 5, 6, 7, 8], [True, False])
    assert len(method.propose(island)) == 2 * 4  # from all but the winners, 0 and 1
    # The first group's best comes from Monte-Carlo (0.5), the second's from Hooke-Jeeves (3).
    points = np.array([31.0, 41, 51, 61, 32, 42, 52, 62])[:, None]
    method.update(island, points, np.array([4, 3, 4, 9, 6, 4, 0.5, 4]))
    assert island.points[:, 0].tolist() == [10, 20, 30, 41, 52, 60]
    assert island.state["wins"].tolist() == [1, 1]


def trials(kernel, fun, start, scale, rows, count):
    dim = len(start)
    marks, variables = np.array([[0, 0, 1]]), np.arange(dim)[None]
    searches = memes.Searches(
        np.array([start], float),
        np.empty(1),
        np.array([scale]),
        marks,
        variables,
        np.zeros((1, rows, 1 + dim)),
        np.ones(dim),
    )
    seen = []
    for _ in range(count):
        searches.value[0] = fun(searches.trial[0])
        kernel(searches)
        seen.append(searches.trial[0].tolist())
    return seen


def test_hooke_jeeves_worked_by_hand():
    seen = trials(
        memes.hooke_jeeves, lambda x: (x[0] - 2) ** 2 + (x[1] + 1) ** 2, [0, 0], 1.0, 2, 17
    )
    explore, pattern, about_it = [[1, 0], [1, 1], [1, -1]], [[2, -2]], [[3, -2], [1, -2], [2, -1]]
    second_pattern, in_vain = [[3, -1]], [[4, -1], [2, -1], [2, 0], [2, -2]]
    from_the_base, halved = [[3, -1], [1, -1], [2, 0], [2, -2]], [[2.5, -1]]
    assert seen == explore + pattern + about_it + second_pattern + in_vain + from_the_base + halved


@pytest.mark.parametrize(
    "fun",
    [rosenbrock, lambda x: np.sqrt(np.abs(np.sin(9 * x) + x / 9)).sum()],
    ids=["valley", "shrinking"],
)
def test_nelder_mead_visits_the_points_that_scipys_does(fun):
    start, expected = np.array([-1.2, 1.0, 0.4]), []
    options = {
        "initial_simplex": np.vstack([start, start + 0.5 * np.eye(3)]),
        "maxfev": 80,
        "xatol": 0,
        "fatol": 0,
    }
    local_search(
        lambda x: expected.append(x.copy()) or fun(x), start, method="Nelder-Mead", options=options
    )
    np.testing.assert_allclose(
        trials(memes.nelder_mead, fun, start, 0.5, 5, 79), expected[1:], atol=1e-9
    )


def test_hmec_splits_the_domain_counts_wins_and_calls_in_batches():
    batches = []

    def fun(x):
        batches.append(x)
        return (x**2).sum(axis=1)

    result = minimize(fun, [(0, 1), (-4, 4)], batch=True, method=HMEC(split_variable=1), seed=0)
    assert result.stop == "stall"  # the method's own rule
    assert all(
        np.ceil(batch[:, 1].max() / 2) - np.floor(batch[:, 1].min() / 2) <= 1 for batch in batches
    )
    assert np.floor(np.concatenate(batches[:4])[:, 1] / 2).clip(-2, 1).min() == -2
    assert result.nfev / len(batches) > 10
    assert min(result.meme_wins.values()) > 0


def test_a_mixed_archipelago_exchanges_migrants():
    problem, idle = problems.sphere(4, shift=3), MEC(sigma=1e-12, lagging=0, adaptive=False)
    result = minimize(
        problem, method=["pso", idle], n_islands=2, island_size=16, max_iter=301, seed=0
    )
    assert result.population_energies[16:].min() < 1e-9


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: HMEC(memes=["newton"]), "a meme must be one of"),
        (lambda: minimize(problems.sphere(2), method=HMEC(split_variable=2)), "at most 1"),
        (
            lambda: minimize(problems.sphere(2), method=MEC(leading=3), island_size=11),
            "at least 12",
        ),
    ],
)
def test_bad_settings_are_refused(call, words):
    with pytest.raises(SettingError, match=words):
        call()


def test_monte_carlo_worked_by_hand():
    def with_steps(searches):
        memes.monte_carlo(searches, np.ones((1, 1)))

    # From 0 by 0.1, a gain; by 0.15, a loss; so from 0.1 again, by 0.15 / 1.5^(1/4).
    seen = trials(with_steps, lambda x: abs(x[0] - 0.12), [0], 0.1, 1, 3)
    np.testing.assert_allclose(seen, [[0.1], [0.25], [0.1 + 0.15 / 1.5**0.25]])


def test_hmec_splits_the_whole_box_among_its_own_islands_and_trades_with_others():
    mixed = {"method": [HMEC(), "pso"], "n_islands": 4, "island_size": 40, "seed": 0}
    first = minimize(sum, [(0, 8)] * 2, max_iter=0, **mixed).population[:, 0].reshape(4, 40)
    assert 0 <= first[0].min() < 2 < first[0].max() <= 4 <= first[2].min() < 6 < first[2].max()
    short = mixed | {"max_iter": 4, "season_length": 1}
    assert_same_bits(
        minimize(squares, BOX, **short), minimize(squares, BOX, migration="replicate", **short)
    )
