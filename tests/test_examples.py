import sys

import pytest

from examples.own_method import Differential
from islands import minimize
from tests.support.processes import ROOT, run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("fit_ode", "contact 0.45, recovery 0.12"),
        (
            "design_spring",
            "steel, 4 coils of 3.85 mm wire",
        ),  # by hand: (20 * 8 * 30^3 * 4 / 79e3)^(1/4)
        ("slow_simulator", "amplitude, damping, frequency: [2.  0.4 3. ]"),
        ("tune_model", "R² of 0.99"),
        ("trade_off", "The stiffest sags 0.95 mm"),  # by hand, for the largest steel tube
        ("own_method", "at [1. 1. 1. 1. 1.]"),
    ],
)
def test_an_example_finds_its_known_answer(name, expected, tmp_path):
    done = run([sys.executable, ROOT / "examples" / f"{name}.py"], tmp_path)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout


@pytest.mark.slow
def test_a_pytorch_network_is_tuned_in_batches():
    pytest.importorskip("torch")
    from examples import tune_network

    assert tune_network.main().fun < 0.05  # a straight line gets a third wrong


def test_a_method_of_ones_own_runs_at_its_size_and_a_bad_state_is_refused_first():
    class Particular(Differential):
        def propose(self, island):
            assert island.size == 20
            island.state["note"] = "text"
            return super().propose(island)

    with pytest.raises(TypeError, match=r"state\['note'\] must be a number"):
        minimize(lambda x: 1 / 0, [(0, 1)], method=Particular(), island_size=20)
