"""What the real CuPy and NVRTC can show without a card."""

import importlib.util
import inspect
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from experiments.cuda_resources import ARCHITECTURES, DTYPES, compile_module, seasons
from islands import CudaObjective, problems
from islands.kernels.cuda import gpu, sources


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


def test_nvrtcs_error_names_the_users_line(real_cupy):
    fun = CudaObjective(
        "__device__ real objective(Point x, int, const double*) {\n  return y[0];\n}"
    )
    with pytest.raises(real_cupy.cuda.compiler.CompileException) as caught:
        compile_module(sources.season(DTYPES[0], fun.function, 1, True, False), "80")
    message = gpu._first_error(caught.value)
    assert message.startswith("objective.cu(2): error")
    assert message.endswith("return y[0];")


def test_the_double_offers_only_what_cupy_has(real_cupy):
    from cupy_backends.cuda.api import runtime

    for name in (
        "MaxSharedMemoryPerBlock",
        "MaxSharedMemoryPerBlockOptin",
        "MaxThreadsPerMultiProcessor",
        "MultiProcessorCount",
        "WarpSize",
    ):
        assert hasattr(runtime, f"cudaDevAttr{name}")
    assert {"mem_info", "attributes", "id", "__enter__"} <= set(dir(real_cupy.cuda.Device))
    assert {"max_threads_per_block", "max_dynamic_shared_size_bytes"} <= set(
        dir(real_cupy.RawKernel)
    )
    assert {"get", "reshape", "device", "__cuda_array_interface__"} <= set(dir(real_cupy.ndarray))
    assert {"dtype", "order"} <= set(inspect.signature(real_cupy.asarray).parameters)
    assert gpu._compiler_obstacle() is None
    assert real_cupy.get_default_memory_pool().free_bytes
    assert real_cupy.RawModule(code="", options=sources.OPTIONS).options == sources.OPTIONS


def test_a_machine_without_a_driver_is_told_so(real_cupy):
    if real_cupy.cuda.runtime.driverGetVersion():
        pytest.skip("this machine has a driver")
    assert "no NVIDIA driver" in gpu.obstacle()
