import contextlib
import itertools
import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from islands.kernels import vectors
from islands.kernels.compiler import OPTIONS
from islands.kernels.compiler.pipeline import EntryPipeline
from islands.kernels.jit import helper
from tests.support.processes import ROOT


def indexing(cube, i, j, out):
    out[0] = cube[i, j, -1]
    out[1] = cube[i][j][0] + len(cube[i]) + cube[i, j].size
    out[2] = cube[i, j][1:][0] + cube[i][:, 1][j] + cube[i].strides[0]
    cube[i, j][-2] = 7
    out[-1] = cube[i, np.uint64(1), j]


def extremes(a, b, out):
    out[0], out[1], out[2], out[3] = min(a, b), max(a, b), min(a, 1), max(a, b, 0)


@helper
def pair_of(a, b):
    return a < b, a - b


def looping(start, stop, step, out):
    out[0] = out[1] = out[2] = out[3] = 0
    for i in range(start, stop, step):
        out[0] = 3 * out[0] + i
    for i in range(start, stop):
        for j in range(i):
            is_less, gap = pair_of(j, step)
            out[1] += gap if is_less else 1
    for place, i in enumerate(range(stop)):
        out[2] += place * i
    out[3] = len(range(start, stop, step))


def ours(function):
    return numba.njit(pipeline_class=EntryPipeline, **OPTIONS)(function)


def test_short_ways_of_compiling_mean_what_python_means():
    compiled = ours(indexing)
    for i in range(-2, 2):
        for j in range(-3, 3):
            cubes, outs = np.tile(np.arange(24.0).reshape(2, 3, 4), (2, 1, 1, 1)), np.empty((2, 4))
            compiled(cubes[0], i, j, outs[0])
            indexing(cubes[1], i, j, outs[1])
            assert (outs[0] == outs[1]).all()
            assert (cubes[0] == cubes[1]).all()
    compiled, numbers = ours(extremes), [math.nan, -math.inf, -0.0, 0.0, 2.5]
    for a in numbers:
        for b in numbers:
            compiled(a, b, outs[0])
            extremes(a, b, outs[1])
            assert outs[0].tobytes() == outs[1].tobytes()


def test_loops_and_calls_mean_what_python_means(monkeypatch):
    compiled, outs = ours(looping), np.empty((2, 4))
    compiled(0, 0, 1, outs[0])
    monkeypatch.setitem(globals(), "pair_of", pair_of.py_func)
    for bounds in itertools.product(range(-3, 5), range(-3, 5), (-3, -1, 1, 2)):
        compiled(*bounds, outs[0])
        looping(*bounds, outs[1])
        assert (outs[0] == outs[1]).all()


COLD_RUN = """
import islands
from islands.methods.compiled.method import compiled_step
from islands.runtime.backends import local

local.usable_cpus = lambda: 2
methods = [islands.LSHADE(), islands.Coordinate()]
result = islands.minimize(lambda x: x @ x, [(-1, 2)] * 2, method=methods, max_evals=500, seed=1)
print(result.fun.hex(), *(compiled_step(type(method).step).cache_hits for method in methods))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_first_run_shares_out_its_compiling_and_says_so_once_on_a_terminal(tmp_path):
    def run():
        screen, terminal = os.openpty()
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        printed = subprocess.check_output(
            [sys.executable, "-c", COLD_RUN], cwd=ROOT, env=env, stderr=terminal, text=True
        )
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # Linux's answer when nothing was written
            shown = os.read(screen, 4096)
        os.close(screen)
        return printed.split(), shown.decode().splitlines()

    (value, *hits), shown = run()
    assert hits == ["0", "1"]  # the second step came from another process
    assert shown == ["islands: compiling kernels, which later runs will reuse"]
    assert run() == ([value, "1", "1"], [])


def test_what_a_kernel_has_linked_in_is_not_lent_to_other_numba_code():
    def sort(values, order):
        vectors.rank(values, order, len(order))

    for compiled in (ours(sort), numba.njit(**OPTIONS)(sort)):
        compiled(np.array([3.0, 1.0, 2.0]), order := np.zeros(3, np.int64))
        assert order.tolist() == [1, 2, 0]


def test_a_helper_that_raises_does_not_compile():
    @helper
    def checked(a):
        if a < 0:
            raise ValueError("negative")
        return a

    with pytest.raises(numba.core.errors.NumbaError, match="cannot raise"):
        ours(lambda a: checked(a))(1.0)
