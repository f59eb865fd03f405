"""No point of a wholly discrete space is evaluated twice."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from islands import Choice, Integer, Optimizer, minimize
from tests.support.methods import QUICK_METHODS
from tests.support.results import Recorder, assert_same_bits, squares

GRID = {"bounds": [(-20, 20)] * 3, "integrality": True, "max_evals": 2000, "seed": 0}


def assert_no_repeats(points):
    assert len(np.unique(points, axis=0)) == len(points)


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name == "quadratic"))
        for name in QUICK_METHODS
    ],
)
def test_each_point_is_evaluated_once_on_any_executor(method):
    fun, shared = Recorder(squares), Recorder(squares)
    result = minimize(fun, method=method, **GRID)
    assert_no_repeats(fun.points)
    assert len(fun.points) == result.nfev <= result.tried == 2000
    assert_same_bits(minimize(shared, method=method, executor="threads", workers=3, **GRID), result)
    assert_no_repeats(shared.points)


@pytest.mark.parametrize("method", ["auto", "pso", "fips", "coordinate", "quadratic"])
def test_a_search_that_has_converged_moves_on_to_new_points(method):
    weights = np.arange(-5.5, 7)
    result = minimize(
        weights.dot, [(0, 1)] * 13, integrality=True, method=method, max_evals=1200, seed=0
    )
    assert (result.nfev, result.fun) == (1200, -18)


@pytest.mark.parametrize("method", ["front", "nsga2"])
def test_a_front_that_is_complete_does_not_hold_the_search(method):
    def both(x):
        return squares(x), squares(x - 2)

    assert minimize(both, objectives=2, method=method, **GRID | {"max_evals": 3000}).nfev == 3000


@pytest.mark.parametrize("method", ["sqp", "gauss_newton"])
def test_a_method_for_real_variables_samples_a_space_that_has_none(method):
    keywords = GRID | {"residuals": True, "max_evals": 50}
    assert minimize(lambda x: x - 3, method=method, **keywords).nfev == 50


def test_a_point_of_several_islands_has_one_row_whichever_was_first():
    def rows(**running):
        table = minimize(squares, method="pso", record=True, **GRID, **running).evaluations
        return sorted(zip(*(table[name] for name in ("x0", "x1", "x2", "fun")), strict=True))

    alone = rows()
    assert len(set(alone)) == len(alone) == 2000
    assert rows(executor="threads", workers=3) == alone


def test_a_resumed_run_remembers(tmp_path):
    fun = Recorder(squares)
    minimize(fun, checkpoint=tmp_path, callback=lambda state: state.nit > 20, **GRID)
    before = len(fun.points)
    result = minimize(fun, checkpoint=tmp_path, **GRID)
    assert_same_bits(result, minimize(squares, **GRID))
    checks = len(fun.points) - result.nfev  # of the objective, when the run goes on
    assert 0 < before < result.nfev
    assert checks <= 2
    assert_no_repeats(fun.points[:before] + fun.points[before + checks :])


def test_a_run_ends_once_it_has_seen_every_point():
    fun = Recorder(lambda p: p["layers"] + len(p["solver"]))
    space = {"layers": Integer(1, 6), "solver": Choice(["lu", "gmres"])}
    result = minimize(fun, space, target=0, max_evals=30_000, seed=0)
    assert (result.stop, result.nfev, result.fun) == ("exhausted", 12, 3)


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["processes", "ray"])
def test_proposals_that_are_repaired_to_one_point_count_as_one(executor):
    three = NonlinearConstraint(lambda x: x.sum(), 3, 3)
    keywords = GRID | {"bounds": [(0, 1)] * 18, "constraints": three, "max_evals": 300}
    keywords |= {"fun": np.arange(18.0).dot, "record": True}
    result = minimize(executor=executor, **keywords)
    assert_no_repeats(np.column_stack([result.evaluations[f"x{d}"] for d in range(18)]))
    assert_same_bits(result, minimize(**keywords))


def test_a_laboratory_is_never_asked_for_a_point_again():
    optimizer, asked = Optimizer(**GRID | {"max_evals": 600}), []
    while not optimizer.done:
        points = optimizer.ask(8)
        optimizer.tell(points, list(map(squares, points)))
        asked += list(points)
    assert_no_repeats(asked)
