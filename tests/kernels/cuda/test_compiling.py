"""Every variant of the kernels, compiled by NVRTC for three architectures."""

import importlib.util
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from experiments.cuda_resources import ARCHITECTURES, DTYPES, compile_module, seasons
from islands import problems
from islands.kernels.cuda import sources

pytestmark = pytest.mark.gpu


@pytest.fixture(scope="module", autouse=True)
def real_cupy():
    if not importlib.util.find_spec("cupy"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs CuPy and NVRTC")
    return importlib.import_module("cupy")


def compile_all(modules, architecture):
    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(lambda source: compile_module(source, architecture), modules))


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_every_variant_compiles_and_the_default_ones_spill_nothing(dtype, architecture):
    default = [sources.steps(dtype, mapping, False) for mapping in (1, 2)]
    for name in ("sphere", "ackley", "rastrigin", "rosenbrock"):
        default += [source for _, source in seasons(dtype, name, False)]
        default += [sources.evaluation(dtype, getattr(problems, name)(2).device_function())]
    for module in compile_all(default, architecture):
        assert module
        assert {usage.spilled_bytes for usage in module.values()} == {0}
    others = [sources.steps(dtype, mapping, True) for mapping in (1, 2)]
    others += [source for _, source in seasons(dtype, "rastrigin", True)]
    assert all(compile_all(others, architecture))


@pytest.mark.parametrize(("architecture", "dtype"), [*zip(ARCHITECTURES, 2 * DTYPES, strict=False)])
def test_the_suites_compile(architecture, dtype):
    function = problems.curob(29, 10).device_function()  # a composition of hybrids
    modules = [sources.evaluation(dtype, function), sources.season(dtype, function, 1, True, False)]
    assert all(compile_all(modules, architecture))
