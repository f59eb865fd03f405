"""``noisy=True``: a recommended point, and a value that no lucky draw has lowered."""

import numpy as np
import pytest

from islands import Auto, Optimizer, SettingError, minimize
from tests.support.methods import QUICK_METHODS
from tests.support.results import BOX, assert_same_bits, squares


def with_noise(seed, deviation=1.0):
    random = np.random.default_rng(seed)
    return lambda x: ((x - 1) ** 2).sum(axis=-1) + deviation * random.normal(size=x.shape[:-1])


def keyed_noise(x):
    """Rough, but the same in every process."""
    return squares(x - 1) + float(np.sin(1e6 * x.sum()))


def test_the_value_is_unbiased_and_its_error_is_true():
    misses, errors = [], []
    for seed in range(30):
        result = minimize(with_noise(seed), BOX, batch=True, noisy=True, max_evals=1500, seed=seed)
        assert result.nfev == 1500
        errors.append(squares(result.x - 1))
        misses.append((result.fun - errors[-1]) / result.fun_error)
    assert abs(np.mean(misses)) < 0.5
    assert 0.6 < np.std(misses) < 1.5
    assert np.median(errors) < 0.05


@pytest.mark.parametrize("method", QUICK_METHODS)
def test_no_lucky_draw_reaches_a_target(method):
    keywords = {"method": method, "max_evals": 3000, "target": -1.0, "batch": True, "seed": 0}
    result = minimize(with_noise(0), BOX, noisy=True, **keywords)
    assert (result.stop, result.nfev) == ("max_evals", 3000)
    assert abs(result.fun - squares(result.x - 1)) < 4 * result.fun_error


def test_a_target_that_is_truly_met_and_a_stall_end_the_run():
    keywords = {"batch": True, "noisy": True, "max_evals": 200_000, "seed": 0}
    met = minimize(with_noise(0), BOX, target=3.0, **keywords)
    assert (met.stop, squares(met.x - 1) < 3) == ("target", True)
    stalled = minimize(with_noise(0), BOX, stall=200, **keywords)
    assert (stalled.stop, squares(stalled.x - 1) < 0.3) == ("stall", True)


def test_noise_in_proportion_to_the_value_is_outrun():
    random = np.random.default_rng(0)
    result = minimize(
        lambda x: squares(x - 1) * random.lognormal(), BOX, noisy=True, max_evals=5000, seed=0
    )
    assert squares(result.x - 1) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("concurrency", [None, 16])
def test_executors_resuming_and_telling_give_the_same_bits(concurrency, tmp_path):
    keywords = {"noisy": True, "max_evals": 900, "seed": 0, "concurrency": concurrency}
    whole = minimize(keyed_noise, BOX, **keywords)
    assert_same_bits(minimize(keyed_noise, BOX, executor="threads", workers=3, **keywords), whole)
    if concurrency:
        assert_same_bits(minimize(keyed_noise, BOX, executor="ray", **keywords), whole)
    minimize(keyed_noise, BOX, checkpoint=tmp_path, callback=lambda state: True, **keywords)
    assert_same_bits(minimize(keyed_noise, BOX, checkpoint=tmp_path, **keywords), whole)
    optimizer = Optimizer(BOX, **keywords)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, list(map(keyed_noise, points)))
    assert_same_bits(optimizer.result(), whole)


def test_a_run_that_dies_goes_on_with_the_draws_that_it_had(tmp_path):
    def run(folder, dies_at):
        def fun(points):
            if len(draws) >= dies_at:
                raise MemoryError
            draws.extend(noise[len(draws) : len(draws) + len(points)])
            return (points**2).sum(axis=1) + draws[-len(points) :]

        keywords = {"noisy": True, "batch": True, "max_evals": 600, "seed": 0}
        return minimize(fun, BOX, checkpoint=tmp_path / folder, **keywords)

    noise, draws = np.random.default_rng(0).normal(size=600), []
    whole, draws = run("whole", 600), []
    with pytest.raises(MemoryError):
        run("cut", 333)
    assert_same_bits(run("cut", 600), whole)


def test_maxima_whole_numbers_and_a_fixed_point():
    noise = with_noise(0)
    keywords = {"noisy": True, "max_evals": 1500, "seed": 0}
    result = minimize(lambda x: 10 - noise(x), BOX, maximize=True, integrality=True, **keywords)
    assert (result.x.tolist(), result.nfev) == ([1, 1, 1], 1500)
    assert abs(result.fun - 10) < 4 * result.fun_error
    fixed = minimize(noise, [(2, 2)], **keywords)
    assert abs(fixed.fun - 1) < 4 * fixed.fun_error


def test_what_cannot_be_honoured_is_refused():
    with pytest.raises(SettingError, match="at least 12 evaluations"):
        minimize(squares, BOX, noisy=True, max_evals=5)
    with pytest.raises(SettingError, match="needs 'cmaes'"):
        minimize(squares, BOX, noisy=True, method=Auto(parts=("bfgs",)))
    assert minimize(squares, BOX, max_evals=20).fun_error is None
