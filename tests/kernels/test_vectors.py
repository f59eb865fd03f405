import numba
import numpy as np

from islands.kernels import vectors
from islands.kernels.compiler import OPTIONS


def test_partial_ranking_is_an_end_of_a_stable_sort():
    rank_some = numba.njit(**OPTIONS)(lambda a, b, c, d, e: vectors.rank_some(a, b, c, d, e))
    random = np.random.default_rng(1)
    for _ in range(300):
        count = int(random.integers(1, 40))
        values = random.choice([np.nan, np.inf, -0.0, 0.0, *random.normal(size=6)], count + 2)
        wanted, order = int(random.integers(1, count + 1)), np.empty(count, np.int64)
        expected = values[:count].argsort(kind="stable")
        for from_last in (False, True):
            rank_some(values, order, count, wanted, from_last)
            assert (order[:wanted] == expected[:: -1 if from_last else 1][:wanted]).all()
