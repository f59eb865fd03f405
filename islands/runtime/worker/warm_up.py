"""Compiling a run's kernels before its search begins."""

import dataclasses

import numpy as np

from islands.archipelago.messages import Island, Order
from islands.archipelago.setup import Setup
from islands.archipelago.shard import Shard
from islands.methods.base import Seasons
from islands.problems.objective import Objective


def warm_up(objective: Objective, setup: Setup) -> None:
    """Compile the CPU kernels, or load them from disk, without calling the objective."""
    specs = [spec for spec in setup.specs if not spec.cuda]
    if not specs:
        return
    small = tuple(dataclasses.replace(s, size=s.method.warm_up_size(s.size)) for s in specs)
    setup = dataclasses.replace(
        setup, specs=small, n_islands=len(small), enumerates=False, is_noisy=False
    )
    objective = dataclasses.replace(objective, guesses=objective.guesses[:0], is_noisy=False)
    rows = np.arange(len(small))
    shard = Shard(objective, setup, list(map(Island, rows.tolist())), rows)
    nobody = np.full((len(rows), 2), -1)
    shard.begin(Order(0 * rows, range(0), 0, nobody, shard.report(True, 0.0).migrants))
    for searcher in shard.searchers:
        cohort = searcher.cohort
        if cohort.fused:
            cohort.advance(searcher.goals, 1, shard.trace)
        if cohort.runs_seasons:
            no_routes = np.empty((0, 0, 2, 1), np.int64)
            cohort.run_seasons(Seasons(0, 0, no_routes, np.nan), shard.trace)
        if not (cohort.fused and objective.is_built_in):
            for batches in range(2):  # with made-up values, since these islands are thrown away
                goal = (1 + batches) * searcher.context.size + batches
                points, counts = cohort.ask(np.full(len(searcher.rows), goal))
                cohort.tell(np.zeros(len(points)), counts, shard.trace)
        cohort.export()  # a state that cannot be stored is refused now, not at the end
    if objective.problem:
        objective.problem(objective.box.lower[None][:0])
