import numpy as np
import pytest

from islands import minimize, problems
from tests.support.results import BOX, assert_same_bits, squares


def test_compiled_pointwise_and_batched_forms_give_the_same_run():
    problem = problems.rastrigin(5, shift=1.1)
    settings = {"method": "pso", "island_size": 11, "max_iter": 30, "season_length": 7, "seed": 3}
    compiled = minimize(problem, **settings)
    assert_same_bits(compiled, minimize(lambda x: problem(x), problem.bounds, **settings))
    assert_same_bits(
        compiled, minimize(lambda x: problem(x), problem.bounds, batch=True, **settings)
    )


def test_args_reach_the_function():
    result = minimize(
        lambda x, a, b: squares(x - a) + b, BOX, method="pso", args=(1.0, 5.0), seed=0
    )
    assert result.fun == pytest.approx(5.0)
    np.testing.assert_allclose(result.x, 1.0, atol=1e-6)


@pytest.mark.parametrize("batch", [False, True])
def test_a_function_may_write_to_its_argument_and_reuse_its_output(batch):
    buffers = {}

    def fun(x):
        x -= 2
        out = buffers.setdefault(x.shape, np.empty(x.shape[:-1]))
        out[...] = (x**2).sum(-1)
        return out

    result = minimize(fun, BOX, method="pso", batch=batch, max_iter=200, seed=0)
    np.testing.assert_allclose(result.x, 2.0, atol=1e-4)
    assert fun(result.x.copy()) == result.fun


@pytest.mark.parametrize("value", [np.array([1.0]), np.float32(1), 1, np.int64(1), [1.0]])
def test_one_real_number_is_accepted_in_any_form(value):
    assert minimize(lambda x: value, BOX, method="pso", max_iter=1).fun == 1


@pytest.mark.parametrize("value", [(1.0, 2.0), None, 1j, np.complex128(1), "1.0", np.ones(3)])
def test_anything_else_is_refused_at_first_sight(value):
    calls = []
    with pytest.raises(ValueError, match="one real number"):
        minimize(lambda x: calls.append(x) or value, BOX, method="pso")
    assert len(calls) == 1


def test_a_batch_may_return_a_column_but_not_a_scalar():
    assert minimize(lambda x: x[:, :1], BOX, method="pso", batch=True, max_iter=50).fun == -5
    with pytest.raises(
        ValueError, match=r"shape \(10,\) for points of shape \(10, 3\).*shape \(\)"
    ):
        minimize(lambda x: x.sum(), BOX, method="pso", batch=True, island_size=10)


def test_the_users_exception_comes_with_its_point():
    seen = []

    def fun(x):
        if x[0] > 4:
            seen.append(float(x[0]))
            x[:] = 0
            raise KeyError("mine")
        return 0.0

    with pytest.raises(KeyError, match="mine") as caught:
        minimize(fun, BOX, method="pso", seed=0)
    assert repr(seen[0]) in caught.value.__notes__[0]


@pytest.mark.parametrize("batch", [False, True])
def test_a_masked_value_ranks_last(batch):
    def fun(x):
        return np.ma.masked_less(x[..., :1], 1).mean(axis=-1)

    result = minimize(fun, BOX, method="pso", batch=batch, max_iter=20, seed=1)
    assert result.fun == result.x[0] >= 1
    assert result.nonfinite > 0
