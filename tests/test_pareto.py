"""Fronts of scores, against their definitions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from islands import _pareto

CELLS = st.sampled_from([0.0, -0.0, 1.0, 2.0, 3.0, np.nan, np.inf])


@given(st.integers(2, 3), st.data())
def test_ties_and_missing_values_are_sorted_out_as_by_the_definition(count, data):
    scores = np.array(data.draw(st.lists(st.tuples(*[CELLS] * count), min_size=1, max_size=30)))
    valid = scores[np.isfinite(scores).all(axis=1)]
    expected = [
        n
        for n, own in enumerate(scores)
        if np.isfinite(own).all() and not any((r <= own).all() and (r < own).any() for r in valid)
    ]
    rows, once = _pareto.undominated(scores), _pareto.undominated(scores, each_once=True)
    assert sorted(rows) == expected
    assert (np.diff(scores[rows, 0]) >= 0).all()
    assert sorted(map(tuple, scores[once])) == sorted(set(map(tuple, scores[expected])))


def test_a_curve_with_a_gap_and_a_cluster_is_thinned_evenly_and_keeps_its_ends():
    rng = np.random.default_rng(0)
    firsts = np.concatenate([rng.uniform(0, 0.1, 9000), rng.uniform(0.9, 1, 1000)])
    kept = np.sort(firsts[_pareto.thinned(np.column_stack([firsts, -firsts]), 200)])
    assert 180 <= len(kept) <= 200
    assert (kept[0], kept[-1]) == (firsts.min(), firsts.max())
    assert 0.45 < (kept < 0.5).mean() < 0.55
