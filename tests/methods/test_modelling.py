"""The methods that model what a simulator returns, as `auto` uses them."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, least_squares

from islands import Optimizer, Real, analyze, minimize
from tests.support.results import BOX, Recorder, assert_same_bits

TIMES = np.linspace(0, 4, 60)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(TIMES))
WAYS = {"alone": {}, "in rounds": {"concurrency": 4}, "asynchronous": {"asynchronous": True}}


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - (3 * np.exp(-1.3 * TIMES) + 0.5 + NOISE)


def in_a_ball(x):
    """The least sum in the unit ball is -√3."""
    return x.sum(), [x @ x - 1]


@pytest.mark.parametrize("way", WAYS)
def test_it_slides_along_a_returned_constraint(way):
    result = minimize(in_a_ball, BOX, n_constraints=1, max_evals=200, seed=0, **WAYS[way])
    assert result.fun == pytest.approx(-(3**0.5), abs=1e-4)


def test_the_scales_of_the_value_and_a_constraint_do_not_matter():
    def scaled(x):
        return 1e9 * x.sum(), [1e-7 * (x @ x - 1)]

    result = minimize(scaled, BOX, n_constraints=1, max_evals=150, seed=0)
    assert result.fun == pytest.approx(-1e9 * 3**0.5, rel=1e-5)


def test_it_meets_an_equality_on_an_output():
    def outputs(x):
        return {"sum": x.sum(), "size": x @ x}

    result = minimize(
        outputs, BOX, objectives="sum", require={"size": (4, 4)}, max_evals=200, seed=0
    )
    assert result.fun == pytest.approx(-2 * 3**0.5, abs=1e-4)


def test_it_serves_scipys_constraints():
    ball = NonlinearConstraint(lambda x: x @ x, 0, 1)
    result = minimize(np.sum, BOX, constraints=ball, max_evals=300, seed=0)
    assert result.fun == pytest.approx(-(3**0.5), abs=1e-4)


def test_a_region_of_failures_is_not_fitted():
    def failing(x):
        return in_a_ball(x) if x[0] < 0 else 1 / 0

    result = minimize(failing, BOX, n_constraints=1, on_error="skip", max_evals=200, seed=0)
    assert result.fun == pytest.approx(-(3**0.5), abs=1e-4)


@pytest.mark.parametrize("way", WAYS)
def test_a_fit_has_the_values_and_errors_of_least_squares(way):
    expected = least_squares(decay, [1, 1, 1], xtol=1e-14)
    variance = 2 * expected.cost / (len(TIMES) - 3)
    errors = np.sqrt(variance * np.linalg.inv(expected.jac.T @ expected.jac).diagonal())
    result = minimize(decay, [(0, 9)] * 3, residuals=True, max_evals=150, seed=0, **WAYS[way])
    assert result.x == pytest.approx(expected.x, rel=1e-4)
    assert list(analyze(result).errors.values()) == pytest.approx(errors, rel=0.05)


def test_a_fit_takes_log_scales_and_open_sides():
    space = {"a": Real(1e-3, 1e3, log=True), "k": (0, None), "c": (None, None)}
    start = dict.fromkeys(space, 10)
    result = minimize(
        lambda p: decay(list(p.values())), space, x0=start, residuals=True, max_evals=300, seed=0
    )
    assert result.fun == pytest.approx(2 * least_squares(decay, [1, 1, 1]).cost, rel=1e-6)


def test_many_residuals_do_not_swell_the_journal(tmp_path):
    many = np.linspace(0, 1, 10_000)
    settings = {"residuals": True, "record": True, "checkpoint": tmp_path, "max_evals": 60}
    result = minimize(lambda x: np.polyval(x, many) - many, BOX, seed=0, **settings)
    assert result.x == pytest.approx([0, 1, 0], abs=1e-5)
    assert list(result.evaluations) == "x0 x1 x2 fun status island seconds id".split()
    assert (tmp_path / "journal.bin").stat().st_size < 0.05 * 60 * many.nbytes


def test_residuals_can_be_told():
    optimizer = Optimizer([(0, 9)] * 3, residuals=True, max_evals=60, seed=0)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, [decay(x) for x in points])
    assert optimizer.result().x == pytest.approx([3, 1.3, 0.5], abs=0.05)


def test_the_surrogate_finds_the_two_variables_of_twelve_that_matter():
    def valley(x):
        return np.sin(3 * x[4]) + (x[4] + 0.5) ** 2 + (x[9] - x[4]) ** 2

    found = minimize(valley, [(-2, 2)] * 12, method="surrogate", max_evals=60, seed=0)
    assert found.fun < -0.98


@pytest.mark.parametrize(
    ("fun", "more"), [(in_a_ball, {"n_constraints": 1}), (decay, {"residuals": True})]
)
def test_threads_and_a_resume_change_no_bit(fun, more, tmp_path):
    settings = {"max_evals": 70, "concurrency": 3, "seed": 2, **more}
    whole, counted = minimize(fun, BOX, **settings), Recorder(fun)
    assert_same_bits(whole, minimize(fun, BOX, executor="threads", workers=3, **settings))
    minimize(
        counted, BOX, checkpoint=tmp_path, callback=lambda _: len(counted.points) > 25, **settings
    )
    assert len(counted.points) < 70
    assert_same_bits(whole, minimize(counted, BOX, checkpoint=tmp_path, **settings))
