"""The fork server's end takes every worker with it, and no point is blamed for that."""

import os
import signal
import time

from islands import minimize
from tests.support.results import BOX, assert_same_bits, squares


def test_a_point_is_not_passed_from_one_dead_worker_to_the_next(tmp_path):
    def fun(x):
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(60)
        return squares(x)

    # Most of the workers are idle, so the point is offered to each of them in turn.
    search = {"method": "pso", "n_islands": 1, "island_size": 12, "max_evals": 1, "seed": 0}
    result = minimize(fun, BOX, executor="processes", workers=12, **search)
    assert_same_bits(result, minimize(squares, BOX, **search))
    assert result.losses == 12
