import inspect
import os
import signal

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, differential_evolution

import islands
from islands import SettingError, minimize, problems
from tests.support.processes import python
from tests.support.results import BOX, Recorder, assert_same_bits, squares


@pytest.mark.parametrize("dtype", ["float64", np.float32])
@pytest.mark.parametrize("name", ["sphere", "ackley", "rastrigin", "rosenbrock"])
def test_it_finds_the_shifted_minimum(name, dtype):
    problem = getattr(problems, name)(4, shift=[0.7, -1.3, 2.1, 0.2])
    result = minimize(
        problem, method="pso", n_islands=8, island_size=32, max_iter=3000, dtype=dtype, seed=1
    )
    assert isinstance(result, OptimizeResult)
    np.testing.assert_allclose(result.x, problem.x_opt, atol=1e-2)
    assert result.population.shape == (256, 4)
    assert problem(result.population).tolist() == result.population_energies.tolist()


def test_seeds_repeat_and_a_drawn_seed_is_reported():
    def run(**seeding):
        return minimize(problems.rastrigin(5), max_iter=5, **seeding)

    assert_same_bits(run(seed=0), run(rng=0))
    assert_same_bits(run(rng=np.random.default_rng(1)), run(rng=np.random.default_rng(1)))
    first, second = run(), run()
    assert not np.array_equal(first.population, second.population)
    assert_same_bits(first, run(seed=first.seed))


def test_callback_sees_each_season_and_may_keep_x():
    seen = []
    result = minimize(squares, BOX, max_iter=25, season_length=10, callback=seen.append, seed=0)
    assert [state.nit for state in seen] == [10, 20, 25]
    assert [squares(state.x) for state in seen] == [state.fun for state in seen]
    assert seen[-1].nfev == result.nfev


def stop_by_raising(*, intermediate_result):
    raise StopIteration


@pytest.mark.parametrize("callback", [lambda state: True, stop_by_raising])
def test_callback_stops_the_run(callback):
    result = minimize(squares, BOX, season_length=10, callback=callback)
    assert (result.nit, result.stop, result.success) == (10, "callback", True)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, None])
def test_an_interrupt_keeps_the_best_point_and_restores_the_handlers(how):
    def interrupting(x):
        if len(fun.values) == 70:
            os.kill(os.getpid(), how) if how else signal.default_int_handler(0, None)
        return -float(len(fun.values))

    fun = Recorder(interrupting)
    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    result = minimize(fun, BOX, max_iter=10**9)
    assert (result.success, result.stop) == (False, "interrupted")
    assert (result.fun, result.nfev) == (min(fun.values), len(fun.values))
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before


def test_baseline_repeats_the_same_evaluations_only_when_asked():
    fun = Recorder(squares)
    assert minimize(squares, BOX, max_iter=3).speedup is None
    assert minimize(squares, BOX, max_iter=3, baseline=True).speedup == 1  # it is its own
    result = minimize(fun, BOX, max_iter=3, baseline=True, executor="threads", workers=2)
    points = list(map(tuple, fun.points))
    assert sorted(points[: result.nfev]) == sorted(points[result.nfev :])  # islands take turns
    assert result.speedup == result.baseline_seconds / result.seconds


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_islands": 0}, r"n_islands \(K\) must be at least 1, got 0"),
        ({"n_islands": 2.5}, "whole number"),
        ({"n_islands": True}, "whole number"),
        ({"n_islands": 10**12}, "at most 1,000,000"),
        ({"island_size": 1, "migration": "move"}, "at least 2"),
        ({"method": "pso", "island_size": [8, 9, 10], "n_islands": 2}, "3 kinds"),
        ({"n_islands": 10**6, "island_size": 10**7}, "GiB of memory"),
        ({"method": "PSO"}, "did you mean 'pso'"),
        ({"method": []}, "empty"),
        ({"migration": "swap"}, "replicate, move"),
        ({"season_length": 0}, "T_mig"),
        ({"executor": "dask"}, "local, ray"),
        ({"workers": 0}, "workers"),
        ({"dtype": "float16"}, "float64, float32"),
        ({"max_evals": 0}, "max_evals"),
        ({"max_time": -1}, "max_time"),
        ({"target": np.nan}, "target"),
        ({"stall_tol": 1}, "needs stall"),
        ({"seed": -1}, "seed"),
        ({"seed": 1, "rng": 1}, "only one"),
        ({"callback": lambda a, b: None}, "one argument"),
        ({"batch": "no"}, "True or False"),
        ({"tracking": 3}, "tracking"),
        ({"output": "/dev/null/x"}, "cannot write"),
        ({"bounds": None}, "bounds are needed"),
        ({"maxiter": 5}, "use max_iter"),
        ({"vectorized": True}, "use batch=True"),
        ({"max_itr": 5}, "did you mean 'max_iter'"),
        ({"workers": map}, "executor='ray'"),
        ({"callback": lambda xk, convergence=0: None}, "intermediate_result"),
        ({"device": "tpu"}, "cpu, cuda, auto"),
        ({"on_error": "ignore"}, "raise, skip"),
        ({"eval_timeout": 0}, "eval_timeout"),
        ({"executor": "local", "elastic": islands.Elastic()}, "executor='ray'"),
        ({"bounds": [(0, 1)] * 1_000_001}, "at most 1,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_setting_gets_one_line_before_any_work(settings, words, monkeypatch):
    monkeypatch.setattr(
        "islands.runtime.backends.ray.cluster.connect", lambda: pytest.fail("Ray started")
    )
    with pytest.raises(SettingError, match=words) as caught:
        minimize(lambda x: 1 / 0, **{"bounds": BOX, "executor": "ray", **settings})
    assert "\n" not in str(caught.value)


def test_each_keyword_of_scipys_is_taken_or_answered_with_its_counterpart():
    theirs, ours = (
        set(inspect.signature(f).parameters) for f in (differential_evolution, minimize)
    )
    for name in theirs - ours:
        with pytest.raises(TypeError, match=f"no keyword '{name}': "):
            minimize(squares, BOX, **{name: 1})


def test_every_public_name_exists():
    assert all(getattr(islands, name).__doc__ for name in islands.__all__)


def test_the_library_is_a_quiet_guest(tmp_path):
    program = """
        import logging, os, signal, sys
        import numpy as np

        def state():
            handlers = [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)]
            logs = logging.root.level, list(logging.root.handlers)
            return dict(os.environ), handlers, logs, np.random.get_state()[1].tolist()

        before = state()
        import islands
        islands.minimize(islands.problems.sphere(2), workers=2)
        assert state() == before
        print([m for m in ("ray", "mlflow", "hydra", "cupy", "matplotlib") if m in sys.modules])
    """
    assert python(program, tmp_path).strip() == "[]"
    assert [path.name for path in tmp_path.iterdir()] == ["program.py"]


@pytest.mark.parametrize(
    ("fun", "keywords"),
    [
        (lambda x: x @ x, {}),
        (lambda x: {"cost": x @ x}, {"objectives": "cost"}),
        (lambda x: x - 1, {"residuals": True}),
        (lambda x: np.nan * x, {"residuals": True}),
        (lambda x: x, {"residuals": True, "integrality": True}),
        (lambda x: x, {"objectives": 2}),
    ],
)
def test_a_result_can_be_printed(fun, keywords):
    assert "max_evals" in repr(minimize(fun, [(0, 20)] * 2, max_evals=30, seed=0, **keywords))
