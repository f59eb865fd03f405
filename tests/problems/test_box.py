import numpy as np
import pytest
from scipy.optimize import Bounds

from islands import SettingError
from islands.problems.box import Box


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (-2, 3)],
        np.array([[0, 1], [-2, 3]]),
        Bounds([0, -2], [1, 3]),
        iter([[0, 1], [-2, 3]]),
    ],
)
def test_every_usual_form_reads_the_same(bounds):
    assert Box.parse(bounds).pairs() == [(0.0, 1.0), (-2.0, 3.0)]


@pytest.mark.parametrize(
    "pair", [(0, np.inf), (None, 1), (3, 1), (-1e308, 1e308), (1, 2, 3), ("a", 1), (1j, 2), 4]
)
def test_a_bad_pair_is_refused_by_its_index(pair):
    with pytest.raises(SettingError, match=r"bounds\[1\]"):
        Box.parse([(0, 1), pair])


@pytest.mark.parametrize("bounds", [[], 5, (0, 1), "ab"])
def test_what_is_no_list_of_pairs_is_refused(bounds):
    with pytest.raises(SettingError, match="pair for each variable"):
        Box.parse(bounds)


def test_float32_limits_are_rounded_inwards():
    ((low, high),) = Box.parse([(-0.1, 0.1)]).astype(np.dtype("float32")).pairs()
    assert -0.1 < low < -0.0999999
    assert 0.0999999 < high < 0.1


@pytest.mark.parametrize("pair", [(0.1, 0.1), (0, 1e39)])
def test_limits_that_float32_cannot_hold_are_refused(pair):
    with pytest.raises(SettingError, match="use float64"):
        Box.parse([pair]).astype(np.dtype("float32"))
