import json
import math
import os
import resource
import signal
import subprocess
import sys
import textwrap
import time

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

from islands import Optimizer, SettingError, minimize, problems, read_evaluations
from islands.checkpoint import frames
from islands.checkpoint.format import Checkpoint
from tests.support.calls import Calls, logged
from tests.support.methods import QUICK_METHODS
from tests.support.mlflow_store import runs_in
from tests.support.processes import ROOT, wait_until
from tests.support.results import BOX, Recorder, assert_same_bits, squares

SEARCH = {"method": "pso", "n_islands": 2, "island_size": 10, "seed": 1}
PROGRAM = f"""
    import json, sys
    import islands
    from tests.support.calls import logged

    seconds, settings = json.loads(sys.argv[1])
    islands.minimize(
        logged("calls", seconds), {BOX}, checkpoint="kept", output="out", **{SEARCH}, **settings
    )
"""


def start(folder, seconds, program=PROGRAM, **settings):
    words = [sys.executable, "-c", textwrap.dedent(program), json.dumps([seconds, settings])]
    return subprocess.Popen(words, cwd=folder, env={**os.environ, "PYTHONPATH": str(ROOT)})


def points_of(table):
    return np.column_stack([column for name, column in table.items() if name[0] == "x"])


@pytest.mark.slow
@pytest.mark.parametrize(("executor", "workers"), [("local", 1), ("processes", 12), ("ray", 3)])
def test_kill_9_costs_only_the_evaluations_in_flight(executor, workers, tmp_path):
    log, budget = tmp_path / "calls", 20 + 8 * workers
    with start(tmp_path, 0.2, executor=executor, workers=workers, max_evals=budget) as first:
        wait_until(lambda: len(Calls(log).finished) >= 3 + 3 * workers, 120)
        time.sleep(0.07)
        first.kill()
    journalled = {x.tobytes().hex() for x in points_of(read_evaluations(tmp_path / "kept"))}
    assert len(journalled) >= 3 + 2 * workers
    time.sleep(0.5)  # for the workers to end
    before = len(Calls(log).started)

    result = minimize(logged(log, 0), BOX, max_evals=budget, checkpoint=tmp_path / "kept", **SEARCH)

    assert_same_bits(result, minimize(squares, BOX, max_evals=budget, **SEARCH))
    check, *new = Calls(log).started[before:]
    assert check in journalled
    assert not journalled & set(new)
    # A point may be counted as started, and be killed on its way to the worker.
    assert len(Calls(log).started) - budget <= result.replayed <= workers + 1


def test_a_slow_evaluation_among_quick_ones_is_not_repeated(tmp_path):
    def seconds(x):
        return 0.012 if x.tobytes()[0] < 5 else 0

    kept, log = tmp_path / "kept", tmp_path / "calls"
    minimize(logged(log, seconds), BOX, max_evals=100, checkpoint=kept, **SEARCH)
    early = (kept / "checkpoint.npz").read_bytes()
    whole = minimize(logged(log, seconds), BOX, max_evals=900, checkpoint=kept, **SEARCH)
    (kept / "checkpoint.npz").write_bytes(early)  # as if the process had been killed at its end
    before = len(Calls(log).started)

    again = minimize(logged(log, seconds), BOX, max_evals=900, checkpoint=kept, **SEARCH)

    assert_same_bits(again, whole)
    slow = [[x for x in xs if x[:2] < "05"] for xs in np.split(Calls(log).started, [before + 1])]
    assert (len(slow[0]) > 5, slow[1]) == (True, [])
    assert len(Calls(log).started) == again.nfev + again.replayed


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["local", "threads"])
def test_a_noisy_run_resumes_with_the_values_that_it_saw(executor, tmp_path):
    def noisy(x):
        return squares(x) + np.random.default_rng().normal()

    call = {"checkpoint": tmp_path, "record": True, "executor": executor, "seed": 1}
    minimize(noisy, BOX, max_evals=50, **call)
    early = (tmp_path / "checkpoint.npz").read_bytes()
    whole = minimize(noisy, BOX, max_evals=400, **call)
    (tmp_path / "checkpoint.npz").write_bytes(early)
    again = minimize(noisy, BOX, max_evals=400, **call)
    assert_same_bits(again, whole)
    assert again.replayed == 4  # two checks at each resume


def test_a_full_disk_costs_a_warning_and_the_journal_catches_up(tmp_path):
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fun(x):
        if len(recorder.values) == 10:
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, unlimited[1]))
        return squares(x)

    def make_room(state):
        if state.nit == 6:
            resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)

    recorder = Recorder(fun)
    call = {"max_iter": 9, "season_length": 3, "record": True, **SEARCH}
    minimize(squares, BOX, **call)  # compiling needs the disk
    try:
        with pytest.warns(UserWarning, match="cannot write the journal") as caught:
            result = minimize(recorder, BOX, checkpoint=tmp_path, callback=make_room, **call)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
    assert (len(caught), result.success) == (1, True)
    assert sorted(read_evaluations(tmp_path)["fun"]) == sorted(recorder.values)


def test_a_journal_without_its_checkpoint_is_kept_aside_and_not_believed(tmp_path):
    call = {"max_evals": 40, "checkpoint": tmp_path, "record": True, **SEARCH}
    minimize(squares, BOX, **call)
    old = (tmp_path / frames.FILE).read_bytes()
    (tmp_path / "checkpoint.npz").unlink()
    result = minimize(lambda x: -squares(x), BOX, **call)
    assert (result.evaluations["fun"] < 0).all()
    assert (tmp_path / "journal.1.bin").read_bytes() == old


@pytest.mark.slow
def test_waiting_for_evaluations_does_not_space_the_checkpoints(tmp_path):
    def fun(x):
        stored.append(Checkpoint.read(tmp_path).snapshot.tried)
        time.sleep(0.7)
        return squares(x)

    stored, call = [], {"executor": "threads", "workers": 4, "max_evals": 28, **SEARCH}
    minimize(fun, BOX, checkpoint=tmp_path, **call)
    assert len(set(stored)) >= 3


NATIVE = PROGRAM.replace(
    'logged("calls", seconds)',
    "lambda x: logged('calls', 0)(x) + wait(x)",
).replace(
    "    seconds, settings =",
    """    def wait(x):
        import ctypes, os, signal
        if os.path.exists("hang") or open("calls").read().count("finished") > 6:
            open("hang", "w").close()
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
            ctypes.CDLL(None).sleep(20)  # Python's handlers cannot run during this
        else:
            __import__("time").sleep(0.25)
        return 0.0

    seconds, settings =""",
)


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["local", "processes"])
def test_sigterm_writes_what_is_known_before_it_waits(executor, tmp_path):
    settings = {"executor": executor, "tracking": "mlflow.db", "record": True}
    with start(tmp_path, 0, NATIVE, **settings) as process:
        wait_until((tmp_path / "hang").exists, 120)
        time.sleep(1)
        process.send_signal(signal.SIGTERM)
        wait_until((tmp_path / "out" / "evaluations.csv").exists, 10)
        wait_until(lambda: runs_in(tmp_path / "mlflow.db")[0].info.status == "KILLED", 10)
        assert process.poll() is None
        process.kill()
    saved = json.loads((tmp_path / "out" / "result.json").read_text())
    values = read_evaluations(tmp_path / "kept")["fun"]
    assert (saved["stop"], saved["fun"], saved["nfev"]) == ("interrupted", min(values), len(values))


@pytest.mark.parametrize("method", QUICK_METHODS)
def test_the_table_has_every_evaluation_in_one_order_on_any_executor(method, tmp_path):
    def fun(x):
        return 1 / int(x[1] < 3) * float(x @ x)

    limit = NonlinearConstraint(lambda x: [x[0] + x[1], x[2]], -3, np.inf)
    call = {"method": method, "max_evals": 300, "seed": 0, "record": True, "season_length": 2}
    call |= {"constraints": limit, "integrality": [1, 0, 0], "on_error": "skip"}
    call |= {"x0": [[0, 4, 0], [0, 0, -4]]}
    recorder = Recorder(fun)
    result = minimize(recorder, BOX, checkpoint=tmp_path, **call)
    table = pd.DataFrame(result.evaluations)
    assert list(table) == "x0 x1 x2 fun g0 g1 status island seconds id".split()
    assert table.equals(pd.DataFrame(read_evaluations(tmp_path)))
    seen = table[table.status != "infeasible"]
    assert sorted(map(tuple, seen.values[:, :3])) == sorted(map(tuple, recorder.points))
    assert (len(table), (table.status == "failed").sum()) == (300, result.nfailed)
    assert (table.g0 == table.x0 + table.x1).all()
    assert ((table.status == "infeasible") == (table[["g0", "g1"]] < -3).any(axis=1)).all()
    assert table.fun.min() == result.fun
    on_threads = pd.DataFrame(minimize(fun, BOX, executor="threads", workers=3, **call).evaluations)
    assert on_threads.drop(columns="seconds").equals(table.drop(columns="seconds"))


def test_recording_changes_no_bit_and_can_be_limited(tmp_path):
    problem, call = problems.rastrigin(4), {"max_evals": 3000, "seed": 0}
    plain = minimize(problem, **call)
    assert plain.evaluations is None
    for record, rows in ((True, 3000), (250, 250)):
        result = minimize(problem, record=record, output=tmp_path, **call)
        assert_same_bits(result, plain)
        saved = pd.read_csv(tmp_path / "evaluations.csv", float_precision="round_trip")
        assert saved.fun.tolist() == problem(points_of(result.evaluations)).tolist()
        assert len(saved) == rows


def test_an_optimizer_records_across_saves(tmp_path):
    optimizer = Optimizer(BOX, max_evals=90, record=True, **SEARCH)
    while not optimizer.done:
        points = optimizer.ask()[::-1][:7]
        optimizer.tell(points, list(map(squares, points)))
        optimizer.save(tmp_path)
        optimizer = Optimizer.load(tmp_path)
    expected = minimize(squares, BOX, max_evals=90, record=True, **SEARCH).evaluations["fun"]
    assert optimizer.result().evaluations["fun"].tolist() == expected.tolist()
    assert read_evaluations(tmp_path)["fun"].tolist() == expected.tolist()


def test_reading_says_when_there_is_no_journal_or_only_part_of_a_run(tmp_path):
    with pytest.raises(SettingError, match="record=True"):
        read_evaluations(tmp_path)
    minimize(squares, BOX, max_evals=5000, checkpoint=tmp_path, **SEARCH)
    with pytest.warns(UserWarning, match="of the run's 5,000"):
        read_evaluations(tmp_path)
    (tmp_path / frames.FILE).write_bytes(frames.header({"format_version": math.inf}))
    with pytest.raises(SettingError, match="upgrade"):
        read_evaluations(tmp_path)
