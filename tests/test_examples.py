import sys

import pytest

from tests.support.processes import ROOT, run


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("fit_ode", "contact 0.45, recovery 0.12"),
        (
            "design_spring",
            "steel, 4 coils of 3.85 mm wire",
        ),  # by hand: (20 * 8 * 30^3 * 4 / 79e3)^(1/4)
        ("own_method", "at [1. 1. 1. 1. 1.]"),
    ],
)
def test_an_example_finds_its_known_answer(name, expected, tmp_path):
    done = run([sys.executable, ROOT / "examples" / f"{name}.py"], tmp_path)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout
