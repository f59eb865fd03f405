import functools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from islands.archipelago.archive import Front
from islands.evaluation.evaluations import Evaluations, Proposals
from tests.support.objectives import with_objectives


@given(st.integers(1, 3), st.data())
def test_the_front_is_what_nothing_dominates_in_whatever_order_it_came(count, data):
    objective = with_objectives(signs=(1.0, -1.0, 1.0)[:count], n_constraints=1)
    row = st.tuples(st.tuples(*[st.integers(0, 3)] * count), st.sampled_from([0, 0, 1, 2]))
    rows = data.draw(st.lists(row, min_size=1, max_size=12))
    points = np.arange(len(rows), dtype=float)[:, None]
    done = Evaluations.blank(Proposals.unasked(points), points, count, 1)
    done["objectives"][:], done["violation"][:] = zip(*rows, strict=True)

    def rank(values, violation):
        return (violation,) * count if violation else np.multiply(values, objective.signs) - 10

    ranks = np.array([rank(*each) for each in rows])
    expected = [
        n
        for n, own in enumerate(ranks)
        if not any((r <= own).all() and (r < own).any() for r in ranks)
    ]
    if count == 1 or rows[expected[0]][1]:  # of equal bests or equal misses, there is one
        expected = expected[:1]
    order = data.draw(st.permutations(range(len(rows))))
    one_by_one = [Front.of(objective, done[n : n + 1]) for n in order]
    for front in (Front.of(objective, done), functools.reduce(Front.join, one_by_one)):
        assert sorted(front.evaluations["number"]) == expected
