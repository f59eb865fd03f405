"""What a method of the user's own is told."""

from examples.own_method import Differential
from islands import minimize
from tests.support.results import BOX, squares


def test_each_island_knows_its_share_of_the_budget():
    shares = {}

    class Watched(Differential):
        def propose(self, island):
            shares[island.size] = island.budget
            return super().propose(island)

    minimize(squares, BOX, method=Watched(), n_islands=2, island_size=[10, 30], max_evals=400)
    assert shares == {10: 100, 30: 300}
