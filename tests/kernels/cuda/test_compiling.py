"""Every variant of the kernels, compiled by NVRTC. The architectures take turns, to save time."""

import importlib.util
import itertools
import os

import pytest

from experiments.cuda_resources import ARCHITECTURES, DTYPES, compile_module, seasons
from islands import problems
from islands.kernels.cuda import sources

pytestmark = pytest.mark.gpu


@pytest.fixture(scope="module", autouse=True)
def real_cupy():
    if not importlib.util.find_spec("cupy"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs CuPy and NVRTC")


def in_turn(modules, dtype):
    """What each module's kernels use. A module meets another architecture in the other dtype."""
    architectures = itertools.islice(itertools.cycle(ARCHITECTURES), DTYPES.index(dtype), None)
    return list(map(compile_module, modules, architectures))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_the_default_kernels_spill_nothing(dtype):
    modules = [sources.steps(dtype, mapping, False) for mapping in (1, 2)]
    for place, name in enumerate(("sphere", "ackley", "rastrigin", "rosenbrock")):
        modules.append(list(seasons(dtype, name, False))[place][1])
        modules.append(sources.evaluation(dtype, getattr(problems, name)(2).device_function()))
    for module in in_turn(modules, dtype):
        assert {usage.spilled_bytes for usage in module.values()} == {0}


@pytest.mark.slow
def test_the_variants_and_the_suites_compile_in_float32():
    """The tests of seasons compile and run them in float64."""
    dtype, function = DTYPES[0], problems.curob(29, 10).device_function()  # hybrids, composed
    modules = [sources.steps(dtype, mapping, True) for mapping in (1, 2)]
    modules += [source for _, source in seasons(dtype, "rastrigin", True)]
    assert all(in_turn([*modules, sources.season(dtype, function, 1, True, False)], dtype))
