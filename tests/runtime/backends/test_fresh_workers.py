"""A worker is as good as a fresh process."""

import os
import signal
import sys

import pytest

from islands import PerWorker, minimize, multistart
from islands.problems.calls import EvaluationCrashError
from islands.runtime import machine
from tests.support.processes import python
from tests.support.results import BOX, squares

ON_RAY = pytest.param("ray", marks=pytest.mark.slow)
pytestmark = pytest.mark.usefixtures("shared_session")

DRAWS = """
import random
import numpy as np

seeded, unseeded = np.random.default_rng(1), np.random.default_rng()
legacy = np.random.RandomState(1)
random.seed(1)

def draw(x, source):
    sources = {"seeded": seeded, "unseeded": unseeded, "legacy": legacy, "own": random}
    return sources[source].random()
"""


@pytest.mark.parametrize("executor", ["processes", ON_RAY])
@pytest.mark.parametrize("source", ["seeded", "unseeded", "legacy", "own"])
def test_workers_draw_numbers_of_their_own(source, executor, tmp_path, monkeypatch):
    (tmp_path / "draws.py").write_text(DRAWS)
    monkeypatch.syspath_prepend(tmp_path)
    call = {"max_evals": 300, "concurrency": 16, "record": True, "noisy": source != "unseeded"}
    draw = __import__("draws").draw
    result = minimize(draw, BOX, (source,), executor=executor, workers=4, **call)
    assert len(set(result.evaluations["fun"])) == 300


def exits(x):
    if x[0] > 0:
        sys.exit(0)
    return squares(x)


@pytest.mark.parametrize("executor", ["local", "threads", "processes", ON_RAY])
def test_sys_exit_is_a_failure_of_its_point(executor):
    call = {"executor": executor, "max_evals": 60, "seed": 0}
    with pytest.raises(EvaluationCrashError, match=r"sys.exit\(0\)"):
        minimize(exits, BOX, **call)
    result = minimize(exits, BOX, on_error="skip", **call)
    assert (result.success, result.nfev, result.nfailed > 0) == (True, 60, True)


def test_nor_can_a_constraint_or_a_factory_end_the_caller_but_its_own_handler_can():
    for fun, constraints in ((squares, {"type": "ineq", "fun": exits}), (PerWorker(sys.exit), ())):
        with pytest.raises(EvaluationCrashError, match=r"sys\.exit"):
            minimize(fun, BOX, constraints=constraints, seed=0)
    before = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(3))
    try:
        with pytest.raises(SystemExit):
            minimize(lambda x: signal.raise_signal(signal.SIGUSR1), BOX, on_error="skip")
    finally:
        signal.signal(signal.SIGUSR1, before)


@pytest.mark.parametrize("executor", ["threads", "processes", ON_RAY])
def test_a_keyboard_interrupt_in_the_objective_gives_the_result_so_far(executor):
    def impatient(x):
        if squares(x) < 0.01:
            raise KeyboardInterrupt
        return squares(x)

    result = minimize(impatient, BOX, executor=executor, workers=2, seed=0)
    assert (result.stop, result.fun) == ("interrupted", squares(result.x))


MODELS = {
    "a pool of threads": """
from concurrent.futures import ThreadPoolExecutor

pool = ThreadPoolExecutor(1)
pool.submit(int).result()

def cost(x):
    return pool.submit(lambda: float(x @ x)).result()
""",
    "parallel Numba": """
import numba, numpy as np

@numba.njit(parallel=True)
def total(x):
    return (x * x).sum()

total(np.ones(3))

def cost(x):
    return total(x)
""",
}


@pytest.mark.parametrize(
    "model", ["a pool of threads", pytest.param("parallel Numba", marks=pytest.mark.slow)]
)
def test_a_runtime_that_starts_at_import_works_in_each_worker(model, tmp_path):
    (tmp_path / "model.py").write_text(MODELS[model])
    program = """
        import islands, model

        call = {"executor": "processes", "workers": 2, "eval_timeout": 20, "max_evals": 40}
        print(islands.minimize(model.cost, [(-1, 1)] * 3, **call).nfev)
    """
    assert python(program, tmp_path) == "40\n"


@pytest.mark.slow
def test_a_start_that_keeps_losing_its_worker_is_tried_three_times(tmp_path):
    def fatal(x):
        with open(tmp_path / "tries", "a") as tries:
            tries.write("x")
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(RuntimeError, match="lost its worker 3 times"):
        multistart(fatal, BOX, starts=1, executor="ray")
    assert (tmp_path / "tries").read_text() == "xxx"


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": "5000", "slurm/job/step/memory.max": "max"},
        ),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "5000"}),
    ],
)
def test_the_memory_limit_is_that_of_the_processs_own_group(line, files, tmp_path, monkeypatch):
    for name, text in {**files, "own": f"9:pids:/other\n{line}\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_groups", machine._groups.__wrapped__)
    assert machine.free_memory() == 5000
