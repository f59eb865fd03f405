import os

import pytest

from tests.support.processes import python

SEARCHES = """
    import islands
    from islands.kernels import jit

    print(jit._compiler.__name__)
    for method in ("auto", "pso", "quadratic"):
        result = islands.minimize(islands.problems.rastrigin(3), method=method, seed=1, max_iter=60)
        print(result.fun.hex(), result.population.tobytes().hex())
"""
WITHOUT_AN_INTERNAL = """
    import numba.core.typed_passes

    del numba.core.typed_passes.BaseNativeLowering
"""


@pytest.mark.slow
def test_a_numba_that_lacks_an_internal_gives_the_same_bits(tmp_path):
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    stock, *found = python(WITHOUT_AN_INTERNAL + SEARCHES, tmp_path, env).splitlines()
    tuned, *expected = python(SEARCHES, tmp_path).splitlines()
    assert (stock, tuned) == ("islands.kernels.compiler.stock", "islands.kernels.compiler.tuned")
    assert found == expected
