"""The queue with a search that is no island, on workers that answer in any order."""

import random

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from islands.checkpoint.journal import Journal
from islands.checkpoint.table import table_of
from islands.evaluation.cost import Cost
from islands.evaluation.evaluations import Evaluations, Proposals, digests_of
from islands.evaluation.evaluator import Reply
from islands.evaluation.known import Known
from islands.evaluation.queue import EvaluationQueue
from islands.evaluation.sink import Quota
from tests.support.objectives import with_objectives


class Counting:
    """It proposes 0 to 19, five at a time."""

    def __init__(self):
        self.told = []

    def ask(self, count, pending):
        numbers = np.arange(len(self.told), min(len(self.told) + 5 * (not pending), 20))
        return Proposals(0 * numbers, numbers, 0, numbers[:, None] + 0.0)

    def tell(self, done):
        self.told += done["objectives"].tolist()


class Shuffling:
    takes_whole_batches, is_remote, workers = False, False, 3

    def __init__(self, seed):
        self.random, self.tasks, self.finished = random.Random(seed), [], []

    @property
    def free(self):
        return self.workers - len(self.tasks)

    def start(self, task):
        self.tasks.append(task)

    def collect(self, until):
        task = self.tasks.pop(self.random.randrange(len(self.tasks)))
        done = Evaluations.blank(task, task.points, objectives=2)
        done["objectives"][:], done["seconds"][:] = task.points * [1, -1], 1.0
        done["digest"][:] = digests_of(task.points)
        self.finished += done["objectives"].tolist()
        return [Reply(task, done)]


def run(workers, known):
    search, journal = (
        Counting(),
        Journal(
            {"variables": ["x0"], "objectives": ["f0", "f1"]},
            None,
            Quota(np.inf),
            keeps_recent=True,
        ),
    )
    queue = EvaluationQueue(with_objectives((1, 1)), workers, journal, known, Cost(), 1, None)
    queue.fill(search)
    while queue.pending:
        queue.dispatch()
        queue.collect(0.0)
        queue.fill(search)
    queue.save()
    return search, journal


@given(st.integers(0, 1000))
def test_two_objectives_are_told_as_they_finish_and_are_not_evaluated_again(seed):
    workers = Shuffling(seed)
    search, journal = run(workers, Known())
    assert search.told == workers.finished
    assert table_of(journal.contents(), journal.description)["f1"].tolist() == [*range(0, -20, -1)]

    resumed, _ = run(again := Shuffling(seed), Known(journal.recent()[::2]))
    assert sorted(resumed.told) == sorted(search.told)
    assert [first for first, _ in sorted(again.finished)] == [*range(1, 20, 2)]
