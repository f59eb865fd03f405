import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from islands import Migration, SettingError
from islands.archipelago.messages import Order, Report
from islands.archipelago.topology import TOPOLOGIES
from tests.support.reference import neighbours, ranked

VALUES = st.lists(st.sampled_from([0.0, 1.0, 2.0, -3.0, np.inf, np.nan]), min_size=2, max_size=26)
SEASONS = st.integers(1, 50)


def plan_of(kind, topology, values, season, key=5):
    return Migration(kind, topology).planner(len(values), key)(season, np.array(values))


@pytest.mark.parametrize("topology", TOPOLOGIES)
@given(VALUES, SEASONS)
def test_a_move_trades_each_best_with_a_neighbours_worst(topology, values, season):
    plan = plan_of("move", topology, values, season)
    assert sorted(plan.ravel()) == list(range(2 * len(values)))  # no particle lost or doubled
    for island, (arrives_in_best, _) in enumerate(plan):
        other, rank = divmod(arrives_in_best, 2)
        assert rank == 1
        assert other != island
        assert plan[other, 1] == 2 * island
        assert topology == "random" or other in neighbours(topology, len(values), island)


@given(VALUES, SEASONS)
def test_replication_copies_the_best_of_all_over_every_other_worst(values, season):
    plan, winner = plan_of("replicate", "full", values, season), ranked(values)[0]
    assert (plan[:, 0] < 0).all()
    assert plan[winner, 1] < 0
    assert (np.delete(plan[:, 1], winner) == 2 * winner).all()


@pytest.mark.parametrize("topology", ["ring", "torus"])
@given(VALUES, SEASONS)
def test_sparse_replication_copies_the_best_of_the_sources(topology, values, season):
    for island, (best, worst) in enumerate(plan_of("replicate", topology, values, season)):
        sources = neighbours(topology, len(values), island) - {island}
        assert best < 0
        assert worst == 2 * ranked(values, sources)[0]


@pytest.mark.parametrize("topology", ["ring", "torus", "full"])
def test_moves_use_every_edge_in_turn(topology):
    sources = {plan_of("move", topology, [0.0] * 12, s)[5, 1] // 2 for s in range(1, 12)}
    assert sources == neighbours(topology, 12, 5) - {5}


@pytest.mark.parametrize("kind", ["move", "replicate"])
def test_random_sources_are_even_and_depend_on_season_and_key_alone(kind):
    def sources(key):
        return [plan_of(kind, "random", [0.0] * 5, s, key)[0, 1] // 2 for s in range(1, 801)]

    assert sources(1) == sources(1) != sources(2)
    np.testing.assert_allclose(np.bincount(sources(1)), [0, 200, 200, 200, 200], rtol=0.2)


def test_nothing_migrates_on_one_island_or_without_migration():
    assert Migration("move").planner(1, 0) is None
    assert Migration("none").planner(4, 0) is None


@pytest.mark.parametrize("settings", [("swap",), ("move", "star"), ("none", "ring")])
def test_bad_settings_are_refused(settings):
    with pytest.raises(SettingError, match=settings[-1]):
        Migration(*settings)


def test_orders_and_reports_survive_pickling_with_arrays_that_can_be_written():
    migrants = np.random.default_rng(1).random((3, 2, 8))
    order = Order(np.arange(6)[::2], range(4, 9), 2, np.full((3, 2), -1), migrants[:, ::-1])
    report = Report(np.ones((3, 2), np.int64), migrants, np.empty((0, 3)), np.empty(0), True, 0.5)
    report.idle = np.array([True, False, True])
    for message in (order, report):
        received = pickle.loads(pickle.dumps(message))
        for name in message.__slots__:
            sent, value = getattr(message, name), getattr(received, name)
            np.testing.assert_equal(value, sent)
            if isinstance(sent, np.ndarray):
                assert (value.dtype, value.shape) == (sent.dtype, sent.shape)
                assert value.flags.carray
