import json
import subprocess
import sys
import tempfile
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from islands import HMEC, LSHADE, PSO, Auto, SettingError, minimize, problems
from islands.checkpoint.format import Checkpoint
from tests.support.methods import QUICK_METHODS
from tests.support.mlflow_store import client_of, runs_in
from tests.support.processes import wait_until
from tests.support.results import BOX, Recorder, assert_same_bits, squares

SETTINGS = {"n_islands": 3, "island_size": 8, "season_length": 4, "seed": 2}


def steady(method):
    """A schedule runs over the first call's budget, unless it is given its own horizon."""
    planned = {"auto": Auto(budget=9000), "lshade": LSHADE(budget=200)}
    return {
        **planned,
        "dspso": PSO(neighbourhood="growing", horizon=30),
        "hmec": HMEC(steps=3),
    }.get(method, method)


@pytest.mark.slow
@pytest.mark.parametrize("method", QUICK_METHODS)
@settings(max_examples=10)
@given(
    st.lists(st.integers(1, 900), min_size=2, max_size=4),
    st.sampled_from(["move", "replicate", "proxy"]),
)
def test_a_run_extended_at_any_evaluation_equals_one_long_run(method, budgets, migration):
    fun, chosen = (
        Recorder(lambda x: np.floor(squares(x))),
        {"method": steady(method), "migration": migration},
    )
    with tempfile.TemporaryDirectory() as folder:
        for workers, budget in enumerate(sorted(budgets), 1):
            result = minimize(
                fun,
                BOX,
                max_evals=budget,
                checkpoint=folder,
                executor="threads",
                workers=workers,
                **chosen,
                **SETTINGS,
            )
    assert len(fun.values) - result.replayed == max(budgets)
    assert result.replayed <= 2 * (len(budgets) - 1)  # the checks that the objective is the same
    assert_same_bits(result, minimize(fun.fun, BOX, max_evals=max(budgets), **chosen, **SETTINGS))


def test_thirty_iterations_equal_ten_three_times_with_a_drawn_seed(tmp_path):
    problem = problems.rastrigin(4)
    for budget in (10, 20, 30, 30, 5):
        result = minimize(
            problem, method="pso", max_iter=budget, season_length=4, checkpoint=tmp_path
        )
    whole = minimize(problem, method="pso", max_iter=30, season_length=4, seed=result.seed)
    assert_same_bits(result | {"message": whole.message}, whole)


def test_an_interrupted_run_resumes_to_the_same_bits(tmp_path):
    def interrupting(x):
        if len(fun.values) == 101 and not interrupted:
            interrupted.append(True)
            raise KeyboardInterrupt
        return squares(x)

    fun, interrupted = Recorder(interrupting), []
    assert minimize(fun, BOX, max_iter=20, checkpoint=tmp_path, **SETTINGS).stop == "interrupted"
    resumed = minimize(fun, BOX, max_iter=20, checkpoint=tmp_path, **SETTINGS)
    assert_same_bits(resumed, minimize(squares, BOX, max_iter=20, **SETTINGS))
    assert len(fun.values) == resumed.nfev + resumed.replayed <= resumed.nfev + 2


@pytest.mark.slow
def test_after_kill_9_the_call_resumes_elsewhere_and_continues_its_mlflow_run(tmp_path):
    program = """
        import sys, time
        import islands

        def fun(x):
            time.sleep(float(sys.argv[1]))
            return float(x @ x)

        result = islands.minimize(
            fun, [(-5, 5)] * 3, max_iter=150, season_length=1000, seed=4, checkpoint="kept",
            method="pso", executor=sys.argv[2], tracking=True, output="out",
        )
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]

    def has_progress():
        stored = Checkpoint.read(tmp_path / "kept")
        return stored and stored.snapshot.loop.iteration > 2

    with subprocess.Popen([*command, "0.003", "ray"], cwd=tmp_path) as first:
        try:
            wait_until(has_progress)  # in the midst of its only season
            with pytest.raises(SettingError, match="another run is using"):
                minimize(squares, BOX, method="pso", checkpoint=tmp_path / "kept")
        finally:
            first.kill()
    subprocess.run([*command, "0", "local"], cwd=tmp_path, check=True)

    whole = minimize(squares, BOX, method="pso", max_iter=150, season_length=1000, seed=4)
    assert json.loads((tmp_path / "out" / "result.json").read_text())["x"] == whole.x.tolist()
    (run,) = runs_in(tmp_path / "mlflow.db")
    assert (run.info.status, run.data.tags["resumed.executor"]) == ("FINISHED", "local")
    series = client_of(tmp_path / "mlflow.db").get_metric_history(run.info.run_id, "best_f")
    assert (
        sorted((m.step, m.value) for m in series) == whole.history[["iteration", "best_f"]].tolist()
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"bounds": [(-5, 5), (-5, 6), (-5, 5)]},
            r"bounds\[1\] is \[-5.0, 5.0\], not \[-5.0, 6.0\]",
        ),
        ({"seed": 3}, "seed is 2, not 3"),
        ({"n_islands": 4}, "n_islands"),
        ({"method": PSO(inertia=0.5)}, "inertia"),
        ({"fun": np.sum}, "objective is 'squares', not 'sum'"),
        ({"migration": "move"}, "migration"),
        ({"integrality": True}, "integrality"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(tmp_path, change, words):
    call = {"fun": squares, "bounds": BOX, "max_iter": 2, "checkpoint": tmp_path, **SETTINGS}
    call["method"] = "pso"
    minimize(**call)
    before = (tmp_path / "checkpoint.npz").read_bytes()
    with pytest.raises(SettingError, match=words):
        minimize(**call | change)
    assert (tmp_path / "checkpoint.npz").read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda d: d[:-3000] + b"\1\2" + d[-2998:],
    ],
)
def test_a_damaged_checkpoint_is_named_and_left_alone(tmp_path, damage):
    minimize(squares, BOX, max_iter=2, checkpoint=tmp_path, **SETTINGS)
    file = tmp_path / "checkpoint.npz"
    file.write_bytes(damaged := damage(file.read_bytes()))
    with pytest.raises(SettingError, match="is damaged"):
        minimize(squares, BOX, max_iter=2, checkpoint=tmp_path, **SETTINGS)
    assert file.read_bytes() == damaged


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "checkpoint.npz", meta=np.frombuffer(b'{"format_version": 99}', np.uint8))
    with pytest.raises(SettingError, match=r"format 99.*upgrade"):
        minimize(squares, BOX, method="pso", checkpoint=tmp_path)


@dataclass
class Data:
    scale: float

    @property
    def parameters(self):
        return [self.scale]


@pytest.mark.parametrize(
    "make", [lambda n: Path(f"{n}.csv"), bytes, Data, lambda n: {n}, lambda n: n * sparse.eye(2)]
)
def test_other_data_in_args_is_another_run(make, tmp_path):
    def run(number):
        return minimize(
            lambda x, _: x @ x, BOX, (make(number),), method="pso", max_iter=1, checkpoint=tmp_path
        )

    assert run(1).fun == run(1).fun
    with pytest.raises(SettingError, match="another run: its args"):
        run(2)
