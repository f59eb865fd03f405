"""``asynchronous=True``, on simulated workers and with ask and tell."""

import pickle
import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint
from scipy.stats import ortho_group

from experiments import simulated
from islands import Migration, Optimizer, SettingError, minimize, read_evaluations
from tests.support.results import BOX, Recorder, squares

METHODS = st.sampled_from(["auto", "pso", "fips", "cmaes", "lshade", "bfgs", "quadratic", "retry"])


def bumpy(x):
    return float(np.sum((x - 1) ** 2 - np.cos(5 * (x - 1))))


def drive(optimizer, fun, seed, width, told, reload_at=None):
    """Keep ``width`` points out, tell them in a random order, and list what was asked."""
    rng, out, asked = np.random.default_rng(seed), [], []
    for step in range(told):
        new = list(optimizer.ask(width - len(out)))
        out, asked = out + new, asked + new
        if not out:
            break
        point = out.pop(int(len(out) * rng.random() ** 3))
        optimizer.tell(point, fun(point))
        optimizer = pickle.loads(pickle.dumps(optimizer)) if step == reload_at else optimizer
    return optimizer, np.array(asked)


@given(METHODS, st.integers(1, 40), st.integers(1, 150), st.sampled_from([None, 5]))
def test_every_ask_is_met_the_budget_is_exact_and_no_late_value_is_lost(method, width, budget, k):
    optimizer = Optimizer(BOX, method=method, asynchronous=True, max_evals=budget, n_islands=k)
    fun = Recorder(bumpy)
    optimizer, asked = drive(optimizer, fun, 0, width, budget)
    result = optimizer.result()
    assert (len(asked), result.nfev, result.nonfinite) == (budget, budget, 0)
    assert result.stop == "max_evals"
    assert result.fun == min(fun.values) == bumpy(result.x)


@given(METHODS, st.integers(1, 40), st.integers(0, 90), st.booleans())
@pytest.mark.slow
def test_a_saved_search_goes_on_exactly(method, width, reload_at, noisy):
    def asked(**more):
        settings = {"method": method, "noisy": noisy, "max_evals": 500, "seed": 3}
        return drive(Optimizer(BOX, asynchronous=True, **settings), bumpy, 1, width, 130, **more)[1]

    np.testing.assert_array_equal(asked(), asked(reload_at=reload_at))


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_all_workers_are_busy_among_stragglers_and_the_minimum_is_found(method):
    clock = simulated.Clock(24, 200, simulated.stragglers(0))
    found = simulated.minimize(squares, BOX, clock, asynchronous=True, method=method, seed=0)
    assert clock.utilization() > 0.99
    assert found.fun < 1e-3


def test_bfgs_follows_a_narrow_valley_although_many_of_its_values_are_late():
    stretched = np.geomspace(1, 300, 6)[:, None] * ortho_group.rvs(6, random_state=0)
    clock = simulated.Clock(20, 60, simulated.stragglers(0, sigma=1.0))
    settings = {"asynchronous": True, "method": "bfgs", "seed": 0}
    found = simulated.minimize(
        lambda x: squares(stretched @ (x - 1)), [(-5, 5)] * 6, clock, **settings
    )
    assert found.fun < 1e-6


def test_the_search_widens_when_workers_join_and_narrows_when_they_go():
    optimizer, fun = Optimizer([(-5, 5)] * 6, asynchronous=True, method="cmaes", seed=0), bumpy
    widths = []
    for load, rounds in ((4, 20), (100, 4), (4, 150)):
        for _ in range(rounds):
            points = optimizer.ask(load)
            assert len(np.unique(points, axis=0)) == load
            optimizer.tell(points, list(map(fun, points)))
        optimizer.ask(1)
        optimizer.result()
        widths.append(optimizer._checkpoint.snapshot.islands[0].flight.size)
    assert max(widths[0], widths[2]) < 15 < 100 < widths[1]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cmaes", "pso"])
def test_a_minimum_in_a_slow_region_is_found(method):
    for seed in range(4):
        uneven = simulated.stragglers(seed)
        clock = simulated.Clock(16, np.inf, lambda x, d=uneven: d(x) * (10 if x[0] > 1 else 1))
        settings = {"method": method, "max_evals": 3000, "target": 1e-3, "seed": seed}
        found = simulated.minimize(
            lambda x: squares(x - 2), [(-5, 5)] * 5, clock, asynchronous=True, **settings
        )
        assert found.stop == "target"


@pytest.mark.parametrize("discrete", [False, True])
def test_a_resume_replays_the_journal_and_repeats_nothing(tmp_path, discrete):
    calls = []

    def simulator(x):
        time.sleep(np.random.default_rng().uniform(0, 0.003))
        if len(calls) == 60:
            calls.append(None)
            raise RuntimeError("power cut")
        calls.append(x.tobytes())
        return bumpy(x)

    settings = {"executor": "threads", "workers": 8, "checkpoint": tmp_path, "record": True}
    settings |= {"asynchronous": True, "max_evals": 400, "integrality": discrete}
    with pytest.raises(RuntimeError, match="power cut"):
        minimize(simulator, [(-99, 99)] * 4, **settings)
    before, first = read_evaluations(tmp_path), len(calls)
    result = minimize(simulator, [(-99, 99)] * 4, **settings)
    kept, rows = (
        Counter(x.tobytes() for x in np.column_stack([table[f"x{d}"] for d in range(4)]))
        for table in (before, result.evaluations)
    )
    assert len(kept) > 45
    # A search may try a point anew whose value came late, but that is then a row of its own.
    again = Counter(x for x in calls[first:] if x in kept) - (rows - kept)
    assert again.total() <= 1  # the check that the objective is the same
    assert not discrete or max(rows.values()) == 1
    assert len(result.evaluations["fun"]) == result.nfev >= len(calls) - 12
    assert result.fun == result.evaluations["fun"].min()


def test_constraints_integers_and_noise_together():
    rng = np.random.default_rng(0)
    settings = {"integrality": [True, False, False], "noisy": True, "max_evals": 3000, "seed": 0}
    plane = LinearConstraint([[1, 1, 0]], 2.4, np.inf)
    optimizer = Optimizer(BOX, asynchronous=True, constraints=plane, **settings)
    optimizer, _ = drive(optimizer, lambda x: squares(x) + rng.normal(0, 0.05), 0, 12, 3000)
    result = optimizer.result()
    assert result.x == pytest.approx([1, 1.4, 0], abs=0.3)
    assert result.fun == pytest.approx(squares(result.x), abs=5 * result.fun_error)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"method": "mec"}, "'mec'"), ({"method": "pso", "migration": Migration("move")}, "'move'")],
)
def test_what_cannot_be_asynchronous_is_refused_by_name(keywords, cause):
    with pytest.raises(SettingError, match=cause):
        minimize(squares, BOX, asynchronous=True, **keywords)


def test_concurrency_limits_the_points_that_are_out():
    assert len(Optimizer(BOX, asynchronous=True, concurrency=5).ask()) == 5
    clock = simulated.Clock(10, 20, lambda x: 1.0)
    simulated.minimize(squares, BOX, clock, asynchronous=True, concurrency=4)
    assert clock.utilization() == pytest.approx(0.4)


def test_workers_that_wait_for_stragglers_are_pointed_to_the_keyword():
    uneven = simulated.stragglers(0, one_in=8)
    settings = {"executor": "threads", "workers": 8, "concurrency": 8, "max_time": 1.5}
    with pytest.warns(UserWarning, match="slowest evaluation.*asynchronous=True") as caught:
        minimize(lambda x: time.sleep(0.02 * uneven(x)) or squares(x), BOX, **settings)
    assert len(caught) == 1
