"""The archive of minima, and what long runs do with it."""

import numpy as np
from scipy.spatial.distance import pdist

from islands import Retry, minimize, problems
from islands.checkpoint.format import Checkpoint


def state_of(folder):
    return Checkpoint.read(folder).snapshot.islands[-1].state[0]


def test_the_archive_keeps_the_best_and_only_distinct_minima(tmp_path):
    problem, method = problems.rastrigin(4, shift=1), Retry(archive=12, distance=0.04)
    result = minimize(problem, method=method, max_evals=150_000, seed=0, checkpoint=tmp_path)
    state = state_of(tmp_path)
    kept = state["minima"][: state["archived"]]
    assert len(kept) == 12
    assert pdist(kept).min() / np.sqrt(4) > 0.04
    assert state["minimum_values"][:12].min() == result.fun < 1e-9


def test_a_long_run_of_auto_goes_on_finding_basins(tmp_path):
    problem, counts = problems.rastrigin(6, shift=1), []
    for iterations in (1500, 6000):  # no budget to plan for, as with max_time alone
        result = minimize(problem, max_iter=iterations, seed=0, checkpoint=tmp_path)
        counts.append(int(state_of(tmp_path)["archived"]))
    assert state_of(tmp_path)["evaluations"] > result.nfev / 2
    assert counts[1] > 3 * counts[0]
