"""CMA-ES, against the equations of Hansen's tutorial in plain NumPy."""

import numpy as np
import pytest
from scipy.stats import kstest

from islands import CMAES, minimize, problems
from tests.support.by_hand import ByHand

UNIT = [(0, 1)] * 4


def valley(x):
    return (x.sum() - 2.1) ** 2 * 50 + ((x - 0.45) ** 2).sum()


def covariance(state):
    root = (state["factor"] if state["factor"].size else np.eye(4)) * state["scales"]
    return root.T @ root


def started(method, size):
    island = ByHand(method, size, UNIT)
    island.batch(valley)
    island.set(mean=0.5, sigma=0.01)  # far from the walls, where nothing is folded
    return island


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("size", [5, 8, 30])
def test_generations_follow_the_published_equations(size, diagonal):
    n, mu, island = 4, size // 2, started(CMAES(diagonal=diagonal), size)
    raw = np.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    eff, eff_minus = (w.sum() ** 2 / (w @ w) for w in (raw[:mu], raw[mu:]))
    faster = (n + 2) / 3 if diagonal else 1
    c_1 = faster * 2 / ((n + 1.3) ** 2 + eff)
    c_mu = min(1 - c_1, faster * 2 * (eff - 1.75 + 1 / eff) / ((n + 2) ** 2 + eff))
    against = min(1 + c_1 / c_mu, 1 + 2 * eff_minus / (eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
    w = np.r_[raw[:mu] / raw[:mu].sum(), against * raw[mu:] / -raw[mu:].sum()]
    c_s, c_c = (eff + 2) / (n + eff + 3), (4 + eff / n) / (n + 4 + 2 * eff / n)
    d_s = 1 + 2 * max(0, np.sqrt((eff - 1) / (n + 1)) - 1) + c_s
    chi = np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
    mean, sigma, c, p_s, p_c = np.full(n, 0.5), 0.01, np.eye(n), np.zeros(n), np.zeros(n)
    for generation in range(1, 7):
        points, values = island.batch(valley)
        y = (points[values.argsort()] - mean) / sigma
        z = np.linalg.solve(np.linalg.cholesky(c[::-1, ::-1])[::-1, ::-1], y.T).T
        mean = mean + sigma * w[:mu] @ y[:mu]
        p_s = (1 - c_s) * p_s + np.sqrt(c_s * (2 - c_s) * eff) * w[:mu] @ z[:mu]
        length = np.linalg.norm(p_s) / chi
        h = length / np.sqrt(1 - (1 - c_s) ** (2 * generation)) < 1.4 + 2 / (n + 1)
        p_c = (1 - c_c) * p_c + h * np.sqrt(c_c * (2 - c_c) * eff) * w[:mu] @ y[:mu]
        scaled = np.where(w < 0, w * n / (z * z).sum(axis=1), w)
        kept = 1 + c_1 * (1 - h) * c_c * (2 - c_c) - c_1 - c_mu * w.sum()
        c = kept * c + c_1 * np.outer(p_c, p_c) + c_mu * (y.T * scaled) @ y
        c = np.diag(np.diag(c)) if diagonal else c
        sigma *= np.exp(min(1, c_s / d_s * (length - 1)))
        np.testing.assert_allclose(island.state["mean"], mean, rtol=1e-9)
        np.testing.assert_allclose(island.state["sigma"], sigma, rtol=1e-9)
        np.testing.assert_allclose(covariance(island.state), c, rtol=1e-8, atol=1e-12)


def test_samples_are_independent_and_normal():
    z = (started(CMAES(), 3000).batch(valley)[0] - 0.5) / 0.01
    assert kstest(z.ravel(), "norm").pvalue > 0.01
    np.testing.assert_allclose(np.cov(z.T), np.eye(4), atol=0.08)


@pytest.mark.parametrize(("offset", "is_sampled"), [(0.005, True), (0.2, False)])
def test_only_a_near_migrant_becomes_a_sample(offset, is_sampled):
    island, migrant = started(CMAES(), 8), np.full(4, 0.5 + offset)
    island.send(migrant, -1.0)
    assert np.isclose(island.batch(valley)[0], migrant).all(axis=1).any() == is_sampled


def test_the_next_run_starts_from_a_far_migrant():
    def two_wells(x):
        return min(((x - 0.5) ** 2).sum(), 100 * ((x - 0.9) ** 2).sum() - 1)

    island, migrant = started(CMAES(), 8), np.full(4, 0.91)
    island.send(migrant, two_wells(migrant))
    for _ in range(150):
        island.batch(two_wells)
    assert island.state["own_best_value"] < -1 + 1e-8


@pytest.mark.parametrize(
    ("restarts", "expected"),
    [("same", [6]), ("ipop", [6, 12, 24, 48]), ("ramp", [6, 24, 36, 54]), ("bipop", None)],
)
def test_restarts_change_the_population_as_named(restarts, expected):
    island = ByHand(CMAES(restarts=restarts), 6, UNIT)
    sizes = [len(island.batch(lambda x: 1.0)[0]) for _ in range(400)]
    if expected:
        assert list(dict.fromkeys(sizes))[:4] == expected
    else:
        assert {6, 12, 24} <= set(sizes)
        assert min(sizes[sizes.index(24) :]) < 12


def test_a_generation_may_be_larger_than_a_batch():
    island = ByHand(CMAES(restarts="ipop"), 200, UNIT)
    while island.state["size"] < 400:
        island.batch(lambda x: 1.0)
    assert [len(island.batch(valley)[0]) for _ in range(60)] == [256, 144] * 30
    assert island.state["sigma"] * np.sqrt(covariance(island.state).max()) < 1e-4


def test_it_learns_a_rotation_and_the_active_update_is_quicker():
    ellipsoid = problems.curob(2, 10)

    def evaluations(**settings):
        runs = [
            minimize(
                ellipsoid, method=CMAES(**settings), target=100 + 1e-8, max_evals=20_000, seed=s
            )
            for s in range(3)
        ]
        return np.median([run.nfev for run in runs])

    assert evaluations() < evaluations(active=False) < 10_000 < evaluations(diagonal=True)


def _first_batches(island, fun, runs):
    """The first batch of each of so many runs."""
    batches = []
    while len(batches) < runs:
        is_new = island.state["age"] == 0
        points = island.batch(fun)[0]
        batches += [points] * bool(is_new)
    return batches


def test_a_ramp_starts_between_ends_that_lie_near_each_other():
    def rippled_bowl(x):
        return ((x - 0.85) ** 2).sum() + 0.002 * np.sin(1e4 * x @ np.arange(1, 5)) ** 2

    later = _first_batches(ByHand(CMAES(restarts="ramp"), 6, UNIT), rippled_bowl, 6)[2:]
    assert np.median([abs(points.mean(axis=0) - 0.85).max() for points in later]) < 0.04


@pytest.mark.parametrize("offset", [0, 100])
def test_a_ramp_that_repeats_a_minimum_makes_small_runs_elsewhere(offset):
    def bowl(x):
        return offset + ((x - 0.85) ** 2).sum()

    _start, *batches = _first_batches(ByHand(CMAES(restarts="ramp"), 6, UNIT), bowl, 12)
    assert [len(points) for points in batches] == [6, 24, *[6] * 8, 36]
    assert np.median([abs(points.mean(axis=0) - 0.85).max() for points in batches[2:10]]) > 0.3


def test_a_ramp_uses_fewer_samples_while_it_gains_steadily_and_more_when_it_stalls():
    island, random = ByHand(CMAES(restarts="ramp"), 6, UNIT), np.random.default_rng(0)
    while island.state["large_size"] < 54:
        island.batch(lambda x: 1.0)
    falling = [len(island.batch(lambda x, age=age: valley(x) - age * 1e9)[0]) for age in range(30)]
    stalled = [len(island.batch(lambda x: random.random())[0]) for _ in range(6)]
    assert (falling[0], falling[-1], stalled[-1]) == (54, 12, 54)
