"""PSO's options against plain versions of their formulas, and against steps worked by hand."""

import math

import numpy as np
import pytest

from islands import PSO, SettingError, minimize, problems
from islands.methods.base import CohortContext, Trace
from islands.methods.pso.neighbourhoods import edge_births
from islands.methods.pso.variants import _inertia
from islands.problems.box import Box
from tests.support import reference
from tests.support.reference import draw, ranked

ITERATIONS = 25


class Variant(reference.Swarm):
    def inertia(self):
        t = self.iteration / ITERATIONS
        schedules = {
            "linear": 0.9 - 0.5 * t,
            "stepped": max(0.4, 0.9 - 0.1 * math.floor(t / 0.16 + 1e-9)),
        }
        return schedules.get(self.rule.inertia, self.rule.inertia)

    def informants(self, i):
        if self.rule.neighbourhood != "growing":
            return super().informants(i)
        k = 1.6 * ITERATIONS / (self.size * (self.size - 1) - 2 * self.size)
        births = edge_births(self.key % 2**64, self.size)[i]
        added = np.flatnonzero((births > 0) & (births <= self.iteration / k + 1e-9))
        return reference.neighbours("ring", self.size, i) | set(added)

    def informant_pulls(self, i, number):
        """Two informants share a word: the first has its high half."""
        dim = len(self.low)
        first = number // 2 * math.ceil(dim / 4)
        words = [draw(self.key, 3, self.iteration, i, first + d // 4)[d % 4] for d in range(dim)]
        return np.divmod(words, 65536)[number % 2] / 65536

    def velocity(self):
        rule, (r1, r2) = self.rule, self.pulls()
        v = self.inertia() * self.v + rule.cognitive * r1 * (self.p - self.x)
        for i in range(self.size):
            order = ranked(self.pf, self.informants(i))
            for j, other in enumerate(order[: 24 if rule.informed == "ranked" else 1], 1):
                u = r2[i] if j == 1 else self.informant_pulls(i, j - 2)
                v[i] += (
                    (2.0**-j if rule.informed == "ranked" else 1)
                    * rule.social
                    * u
                    * (self.p[other] - self.x[i])
                )
        charged = range(math.ceil(rule.charged * self.size))
        for i in charged:
            for j in charged:
                r = np.linalg.norm((self.x[i] - self.x[j]) / (self.high - self.low))
                if rule.core_radius <= r <= rule.perception_radius * math.sqrt(len(self.low)):
                    v[i] += rule.charge**2 * (self.x[i] - self.x[j]) / r**3
        return v


@pytest.mark.parametrize(
    "rule",
    [
        PSO(inertia="stepped"),
        PSO(inertia="linear", neighbourhood="ring"),
        PSO(informed="ranked"),
        PSO(informed="ranked", neighbourhood="cluster"),
        PSO(neighbourhood="growing"),
        PSO(charged=0.5, charge=0.02, core_radius=0.05, perception_radius=0.3),
        PSO(neighbourhood="growing", informed="ranked", charged=1, inertia="stepped"),
    ],
    ids=["stepped", "linear", "fips", "fips cluster", "dspso", "charged", "all"],
)
@pytest.mark.parametrize("size", [4, 11, 27])
def test_a_run_follows_the_plain_formulas(rule, size):
    problem = problems.rastrigin(5, [(-5.0, 2.0 + d) for d in range(5)])
    result = minimize(
        problem,
        method=rule,
        n_islands=2,
        island_size=size,
        season_length=9,
        max_iter=ITERATIONS,
        seed=1,
    )
    points, _ = reference.gipso(
        reference.rastrigin, problem.bounds, rule, 2, size, 9, ITERATIONS, 1, "replicate", Variant
    )
    np.testing.assert_allclose(result.population, points, atol=1e-7)


@pytest.mark.parametrize("informed", ["best", "ranked"])
@pytest.mark.parametrize("size", [13, 30, 165])
def test_equal_values_rank_by_the_particles_numbers(informed, size):
    def terraces(x):
        return np.floor(reference.sphere(x) / 4)

    rule, bounds = PSO(informed=informed), [(-5.0, 5.0)] * 3
    result = minimize(
        terraces, bounds, method=rule, n_islands=1, island_size=size, max_iter=4, seed=2
    )
    points, _ = reference.gipso(terraces, bounds, rule, 1, size, 50, 4, 2, "none", Variant)
    np.testing.assert_allclose(result.population, points, atol=1e-9)


def swarm_at(method, positions, values, velocity=0.0, proxies=False):
    """A swarm on [0, 100], evaluated at ``positions``, and a function that makes one more step."""
    one, size = np.zeros(1, np.int64), len(positions)
    cohort = method.create(
        CohortContext(one, one, one.astype(np.uint64), size, Box.parse([(0, 100)]), 1, 100, proxies)
    )
    (state,) = cohort.export()
    state["position"][0, :, 0], state["velocity"] = positions, velocity
    cohort.restore([state])
    made = [0]

    def step(told=values):
        made[0] += size
        points, counts = cohort.ask(one + made[0])
        cohort.tell(np.array(told, float), counts, Trace(np.empty(0), 0))
        return points[:, 0].tolist()

    step()
    return cohort, step


def test_charges_repel_by_the_inverse_square_worked_by_hand():
    # Scaled, the two are 0.1 apart: 0.02^2 / 0.1^2 = 0.04 of the range. The third has no charge.
    still = {"inertia": 0, "cognitive": 0, "social": 0}
    _, step = swarm_at(PSO(charged=0.6, charge=0.02, **still), [40, 50, 52], [1, 2, 3])
    assert step() == pytest.approx([36, 54, 52])


def test_ranked_weights_halve_worked_by_hand():
    # The last particle is 30, 20 and 0 from its first, second and third informant.
    _, step = swarm_at(PSO(informed="ranked", inertia=0.5, social=1), [10, 20, 40], [1, 2, 3], 4)
    first, second = (draw(0, purpose, 1, 2, 0)[0] // 65536 / 65536 for purpose in (1, 3))
    assert step()[2] == pytest.approx(40 + 0.5 * 4 - 30 * first / 2 - 20 * second / 4)


def test_inertia_schedules_worked_by_hand():
    cohort, _ = swarm_at(PSO(inertia="stepped"), [1], [1])
    rule, at = cohort._swarms.rule, (1, 15, 16, 32, 79, 80, 500)
    assert [_inertia.py_func(rule, t) for t in at] == pytest.approx(
        [0.9, 0.9, 0.8, 0.7, 0.5, 0.4, 0.4]
    )


def test_a_growing_ring_gets_each_missing_edge_once():
    births = edge_births(7, 9)
    assert (births == births.T).all()
    assert sorted(births[np.triu_indices(9, 1)]) == [0] * 9 + list(range(1, 28))
    assert not any(births[i, (i + 1) % 9] for i in range(9))


def test_a_proxy_attracts_costs_nothing_and_replaces_nobody():
    cohort, step = swarm_at(
        PSO(inertia=0, social=1, velocity_cap=1), [10, 20], [1, 2], proxies=True
    )
    cohort.admit(np.array([[0, -1]]), np.array([[[0.5, 90, 0, 0, 0], [0.0, 0, 0, 0, 0]]]))
    pulls = [draw(0, 1, 1, i, 0)[0] // 65536 / 65536 for i in (0, 1)]
    assert step([5, 5]) == pytest.approx([10 + 80 * pulls[0], 20 + 70 * pulls[1]])
    (state,) = cohort.export()
    assert (state["best_position"].ravel().tolist(), state["evaluations"]) == ([10, 20], 4)


def test_stale_particles_restart_but_the_best_does_not():
    _, step = swarm_at(
        PSO(inertia=0, cognitive=0, social=0, particle_restart=3), [10, 20, 30], [1, 2, 3]
    )
    assert [step([1, 2, 3 - n / 9]) for n in (1, 2, 3)] == [[10, 20, 30]] * 3
    assert [x in (10, 20, 30) for x in step([1, 9, 2])] == [True, False, True]


def test_a_stale_swarm_restarts_and_its_best_is_kept_as_a_record():
    cohort, step = swarm_at(
        PSO(inertia=0, cognitive=0, social=0, swarm_restart=2), [10, 20], [2, 1]
    )
    assert [step(), step()] == [[10, 20]] * 2
    assert not {10, 20} & set(step([7, 8]))
    assert cohort.export()[0]["best_value"].tolist() == [[7, 8]]
    assert cohort.own_bests().tolist() == [[1, 20]]


def test_a_schedule_without_a_horizon_is_refused():
    with pytest.raises(SettingError, match="horizon"):
        minimize(problems.sphere(2), method="dspso", max_time=1)
