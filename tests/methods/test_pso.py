import numpy as np
import pytest

from islands import PSO, Migration, SettingError, minimize, problems
from islands.methods.pso.neighbourhoods import NEIGHBOURHOODS
from tests.support import reference


@pytest.mark.parametrize("neighbourhood", ["clique", "ring", "torus", "cluster"])
@pytest.mark.parametrize(("size", "dim"), [(2, 1), (8, 4), (13, 7), (50, 3)])
@pytest.mark.parametrize(
    "migration", [Migration("replicate"), Migration("move", "ring"), Migration("none")], ids=str
)
def test_a_run_follows_the_plain_formulas(neighbourhood, size, dim, migration):
    rule = PSO(neighbourhood=neighbourhood, cognitive=1.3, social=1.7, velocity_cap=0.4)
    problem = problems.rastrigin(dim, [(-5.0, 2.0 + d) for d in range(dim)], shift=1.9)
    result = minimize(
        problem,
        method=rule,
        n_islands=3,
        island_size=size,
        season_length=3,
        migration=migration,
        max_iter=11,
        seed=7,
    )
    points, values = reference.gipso(
        lambda x: reference.rastrigin(x - 1.9),
        problem.bounds,
        rule,
        3,
        size,
        3,
        11,
        7,
        migration.kind,
    )
    np.testing.assert_allclose(result.population, points, atol=1e-9)
    np.testing.assert_allclose(result.population_energies, values, atol=1e-8)


def test_float32_follows_the_same_formulas():
    problem = problems.sphere(6, (-3, 3))
    result = minimize(
        problem, method="pso", n_islands=1, island_size=9, max_iter=6, seed=1, dtype="float32"
    )
    points, _ = reference.gipso(reference.sphere, problem.bounds, PSO(), 1, 9, 50, 6, 1, "none")
    assert result.population.dtype == result.x.dtype == np.float32
    np.testing.assert_allclose(result.population, points, atol=1e-4)
    assert problem(result.x) == result.fun


def test_no_step_exceeds_the_velocity_cap():
    batches = []

    def fun(x):
        batches.append(x)
        return x.sum(axis=1)

    rule = PSO(velocity_cap=0.01)
    minimize(fun, [(0, 1), (0, 100)], batch=True, method=rule, n_islands=1, max_iter=30, seed=0)
    np.testing.assert_allclose(np.abs(np.diff(batches, axis=0)).max(axis=(0, 1)), [0.01, 1.0])


@pytest.mark.parametrize("size", [4, 9, 10, 37, 64])
def test_clusters_are_cliques_joined_by_single_edges(size):
    starts, links = NEIGHBOURHOODS["cluster"](size)
    clique = np.searchsorted(starts, np.arange(size), "right") - 1
    edges = sorted((clique[i], clique[j]) for i, (j,) in enumerate(links) if i != j)
    count = len(starts) - 1
    assert edges == [(a, b) for a in range(count) for b in range(count) if a != b]
    assert (links[links[:, 0], 0] == np.arange(size)).all()


@pytest.mark.parametrize(
    "settings",
    [{"neighbourhood": "star"}, {"velocity_cap": 0}, {"inertia": np.nan}, {"social": -1}],
    ids=str,
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        PSO(**settings)


def test_every_value_of_minus_infinity_is_counted():
    result = minimize(lambda x: -np.inf, [(-1, 1)] * 2, method="pso", max_evals=500, seed=1)
    assert result.nonfinite == 500
