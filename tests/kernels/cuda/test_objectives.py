"""Batch objectives on a GPU, in every form that the CPU takes."""

import numpy as np
import pytest

from islands import Choice, Integer, Real, minimize, problems
from islands.kernels.cuda.gpu import Gpu
from tests.support.cuda.fixtures import ON_A_CARD
from tests.support.processes import python
from tests.support.results import BOX

SPACE = {"a": Real(0.1, 10, log=True), "n": Integer(0, 5), "kind": Choice(["p", "q"])}


def named(p):
    return {"cost": (p["a"] - 2) ** 2 + p["n"], "size": p["a"] * 2, "label": p["kind"]}


FORMS = {
    "outputs": (named, SPACE, {"objectives": "cost", "require": {"size": (5, None)}}),
    "constraints": (lambda x: (x[:, 0] ** 2, 1 - x[:, 0]), BOX, {"n_constraints": 1}),
    "noise": (lambda x: x[:, 0] ** 2, BOX, {"noisy": True}),
    "residuals": (lambda x: x - 1, BOX, {"residuals": True}),
    "open bounds": (lambda x: x[:, 0] ** 2, [(None, None)], {"x0": [3]}),
    "two": (
        lambda x: (x[:, 0] ** 2, (x[:, 0] - 1) ** 2),
        BOX,
        {"objectives": 2, "method": "nsga2"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gets_device_arrays_and_matches_the_cpu(cupy, form):
    fun, bounds, settings = FORMS[form]
    settings = {"method": "pso", "n_islands": 2, "island_size": 12, "max_evals": 150} | settings
    kinds = set()

    def noting(x):
        kinds.add(type(x["a"] if isinstance(x, dict) else x))
        return fun(x)

    found = minimize(noting, bounds, batch=True, device="cuda", seed=1, **settings)
    expected = minimize(fun, bounds, batch=True, seed=1, **settings)
    assert kinds == {cupy.ndarray}
    assert found.nfev == expected.nfev
    assert found.fun == pytest.approx(expected.fun)
    assert found.x == pytest.approx(expected.x)


class Foreign:
    """Like a JAX array, it is still being computed on a stream that only DLPack tells of."""

    def __init__(self, cupy, x):
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self.stream.wait_event(cupy.cuda.get_current_stream().record())
        with self.stream:
            self.array = (x**2).sum(axis=1) if x.ndim == 2 else x + 1

    @property
    def __cuda_array_interface__(self):
        return self.array.__cuda_array_interface__ | {"version": 2, "stream": None}

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **options):
        with self.stream:
            return self.array.__dlpack__(**options)


@pytest.mark.parametrize("has_name", [False, True])
def test_another_librarys_result_is_waited_for(cupy, has_name):
    def fun(x):
        kept.append(Foreign(cupy, x))
        return {"f": kept[-1]} if has_name else kept[-1]

    kept, settings = (
        [],
        {
            "method": "pso",
            "n_islands": 2,
            "island_size": 9,
            "max_iter": 3,
            "batch": True,
            "seed": 0,
        },
    )
    found = minimize(fun, BOX, device="cuda", objectives="f" if has_name else None, **settings)
    assert found.fun == pytest.approx(minimize(lambda x: (x**2).sum(axis=1), BOX, **settings).fun)


def test_a_built_in_problem_takes_another_librarys_array(cupy):
    value = problems.sphere(3)(kept := Foreign(cupy, cupy.asarray(np.arange(3.0))))
    assert float(Gpu.download(value)) == 14 == float((kept.array**2).sum())


def in_torch():
    torch = pytest.importorskip("torch")
    eye = torch.eye(3000, device="cuda")
    return lambda points: (eye @ eye @ eye)[0, 0] * (torch.from_dlpack(points) ** 2).sum(dim=1)


def in_jax():
    jax = pytest.importorskip("jax")
    eye = jax.numpy.eye(3000)
    slowly = jax.jit(lambda x, eye: (eye @ eye @ eye)[0, 0] * (x**2).sum(axis=1))
    return lambda points: slowly(jax.dlpack.from_dlpack(points), eye)


@pytest.mark.skipif(not ON_A_CARD, reason="PyTorch and JAX need a real card")
@pytest.mark.parametrize("method", ["pso", "lshade"])
@pytest.mark.parametrize("library", [in_torch, in_jax])
def test_a_slow_kernel_of_pytorch_or_jax_is_waited_for(cupy, library, method, monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    settings = {"method": method, "n_islands": 2, "island_size": 9, "max_evals": 90, "seed": 0}
    settings |= {"batch": True, "dtype": "float32", "record": True}
    table = minimize(library(), BOX, device="cuda", **settings).evaluations
    squares = sum(table[f"x{d}"] ** 2 for d in range(len(BOX)))
    assert table["fun"] == pytest.approx(squares, rel=1e-5)


@pytest.mark.slow
def test_a_caller_on_ray_leaves_the_card_to_its_actor(cupy, tmp_path):
    pytest.importorskip("ray")
    program = """
        import sys, islands
        problem = islands.problems.sphere(3)
        result = islands.minimize(problem, method="pso", device="cuda", executor="ray", max_iter=2)
        print(result.device, "cupy" in sys.modules)
    """
    device, has_cupy = python(program, tmp_path).split()[-2:]
    assert "cuda" in device
    assert has_cupy == "False"
