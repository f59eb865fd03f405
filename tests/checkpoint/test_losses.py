"""What is on disk or in memory is used, and what is gone is counted."""

import dataclasses
import errno
import fcntl
import os
import shutil
import time

import numpy as np
import pytest

from islands import PSO, SettingError, minimize, read_evaluations
from islands.api.front import settings_for
from islands.api.run import run
from islands.checkpoint import checkpointer
from islands.checkpoint.format import Checkpoint
from islands.cli import job
from tests.support.results import BOX, Recorder, assert_same_bits, squares

SEARCH = {"method": "pso", "n_islands": 2, "island_size": 10, "season_length": 2, "seed": 1}


def noisy_around(centre, height):
    random = np.random.default_rng(0)

    def noisy(x):
        return squares(x - centre) + height + random.normal(0, 0.3)

    return noisy


@pytest.mark.parametrize(("centre", "height"), [(2, 5), (0, 5)])
def test_a_noisy_objective_that_has_changed_is_refused(centre, height, tmp_path):
    call = {"noisy": True, "checkpoint": tmp_path, "seed": 0}
    minimize(noisy_around(0, 0), BOX, max_evals=1000, **call)
    minimize(noisy_around(0, 0), BOX, max_evals=1500, **call)
    with pytest.raises(SettingError, match=r"the mean was .* earlier="):
        minimize(noisy_around(centre, height), BOX, max_evals=2000, **call)


def test_a_limit_that_has_moved_within_the_simulator_is_refused(tmp_path):
    least = [2.0]

    def design(x):
        return squares(x), [least[0] - x[0]]

    minimize(design, BOX, n_constraints=1, max_evals=500, checkpoint=tmp_path)
    least[0] = 1.0
    with pytest.raises(SettingError, match=r"g0 was .* earlier="):
        minimize(design, BOX, n_constraints=1, max_evals=900, checkpoint=tmp_path)


def zero_4_kb(folder):
    with (folder / "journal.bin").open("r+b") as file:
        file.seek(5000)
        file.write(bytes(4096))


@pytest.mark.parametrize(
    ("harm", "loses"),
    [
        (lambda folder: (folder / "journal.bin").unlink(), False),
        (shutil.rmtree, False),
        (zero_4_kb, True),
        (lambda folder: (folder / "journal.bin").write_bytes(b""), True),
    ],
    ids=["deleted", "folder deleted", "zeroed", "cut"],
)
def test_a_journal_that_is_harmed_in_mid_run_is_made_anew_or_counted(harm, loses, tmp_path):
    def meanwhile(state):
        if state.nit == 10:
            harm(tmp_path / "kept")

    call = {"max_evals": 400, "record": True, "checkpoint": tmp_path / "kept", **SEARCH}
    with pytest.warns(UserWarning, match="journal") as caught:
        result = minimize(squares, BOX, callback=meanwhile, **call)
    missing = 400 - len(result.evaluations["fun"])
    assert bool(missing) == loses
    assert (f"lacks {missing} of its" if loses else "made anew") in str(caught[0].message)
    assert_same_bits(minimize(squares, BOX, **call), result)


def test_a_damaged_checkpoint_is_rebuilt_from_a_whole_journal(tmp_path):
    call = {"max_evals": 400, "record": True, "checkpoint": tmp_path}
    first = minimize(Recorder(squares), BOX, **call)
    stored = tmp_path / "checkpoint.npz"
    stored.write_bytes(stored.read_bytes()[:999])
    with pytest.warns(UserWarning, match="rebuilt from the 400 evaluations"):
        result = minimize(fun := Recorder(squares), BOX, **call)
    assert_same_bits(result, first)
    assert len(fun.points) == 1  # the check of the objective


def test_a_method_that_has_gained_a_setting_resumes_its_checkpoints(tmp_path):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(PSO):
        friction: float = 0.5

    call = {"checkpoint": tmp_path, "seed": 1}
    minimize(squares, BOX, method=PSO(), max_evals=200, **call)
    with pytest.raises(SettingError, match="friction"):
        minimize(squares, BOX, method=Later(friction=0.1), max_evals=300, **call)
    assert minimize(squares, BOX, method=Later(), max_evals=300, **call).nfev == 300


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_costs_a_warning(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    for budget in (50, 90):
        with pytest.warns(UserWarning, match=r"cannot lock .*checkpoint.lock"):
            assert minimize(squares, BOX, max_evals=budget, checkpoint=tmp_path).nfev == budget


def test_a_refusal_names_the_lock_file(tmp_path):
    with checkpointer.locked(tmp_path), pytest.raises(SettingError, match=r"checkpoint\.lock"):
        minimize(squares, BOX, checkpoint=tmp_path)


def test_a_disk_that_says_only_at_fsync_that_it_is_full_costs_a_warning(tmp_path, monkeypatch):
    real = os.fsync

    def fsync(descriptor):
        if os.readlink(f"/proc/self/fd/{descriptor}").endswith("journal.bin"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.warns(UserWarning, match=r"cannot write the journal .* No space"):
        minimize(squares, BOX, max_evals=50, checkpoint=tmp_path)


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_a_limited_record_has_the_same_rows_on_any_workers(method):
    def uneven(x):
        time.sleep(0.001 * (x.tobytes()[0] % 4))
        return squares(x)

    call = {"method": method, "max_evals": 700, "concurrency": 8, "season_length": 6, "seed": 1}
    whole = minimize(squares, BOX, record=True, **call).evaluations
    for fun, workers in ((squares, 1), (squares, 3), (uneven, 8)):
        table = minimize(fun, BOX, record=100, executor="threads", workers=workers, **call)
        assert table.evaluations["fun"].tolist() == whole["fun"][:100].tolist()


def test_the_commands_default_record_counts_every_column():
    settings = settings_for(
        lambda x: (squares(x), np.zeros(1000)), BOX, n_constraints=1000, max_evals=10_000
    )
    table = run(job.with_default_record({"record": None}, settings)).evaluations
    assert 1900 < len(table["fun"]) < 2000


def test_a_cheap_noisy_run_drops_from_its_journal_what_a_checkpoint_covers(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointer, "INTERVAL_SECONDS", 0.1)
    call = {"noisy": True, "checkpoint": tmp_path, "seed": 0}
    first = minimize(noisy_around(0, 0), BOX, max_evals=500, record=True, **call)
    result = minimize(noisy_around(0, 0), BOX, max_evals=100_000, **call)
    assert (tmp_path / "journal.bin").stat().st_size < 1.2e6
    with pytest.warns(UserWarning, match="keeps the quick ones too"):
        assert read_evaluations(tmp_path)["fun"][:500].tolist() == first.evaluations["fun"].tolist()
    assert Checkpoint.read(tmp_path).snapshot.tried == 100_000
    assert minimize(noisy_around(0, 0), BOX, max_evals=100_000, **call).fun == result.fun
