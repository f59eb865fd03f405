"""Small changes to the best points of all islands, for choices and other discrete variables."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from typing_extensions import override

from islands.methods.base import Method
from islands.methods.modelling import Modelling, Workbench
from islands.methods.modelling.log import Array
from islands.methods.part import Case, Company, Part, Weights

_PARENTS = 40
_REMEMBERED = 400  # the best points, which are not proposed again
_MOST_FOR_INTEGERS = 300  # evaluations for each variable; with more, the retries step them better
_TRIES = 3  # candidates for each point of a batch


@dataclass(frozen=True, kw_only=True)
class Mutation(Modelling):
    """A child takes a good point, and changes a few variables or copies some from another.

    A choice gets any other option, so their order means nothing. Parents are the best of each
    combination of discrete values, so that one combination does not crowd out the others.
    """

    name: ClassVar[str] = "mutation"
    learns_from_others: ClassVar[bool] = True
    most_variables: ClassVar[int] = 10_000

    @override
    def batch_length(self, bench: Workbench) -> int:
        return min(2 + bench.evaluations // 25, 200)

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        rng, order = bench.rng, bench.log.scores.argsort(kind="stable")
        order = order[bench.log.scores[order] < np.inf]
        if len(order) < 2:
            bench.keep(order)
            return np.empty((0, bench.dim))
        is_stepped = bench.is_free & ~bench.is_smooth
        kinds = bench.log.points[order][:, is_stepped if is_stepped.any() else slice(None)]
        firsts = np.sort(np.unique(kinds, axis=0, return_index=True)[1])[:_PARENTS]
        parents = bench.log.points[order[firsts]]
        bench.keep(order[np.union1d(firsts, np.arange(min(len(order), _REMEMBERED)))])
        shape = _TRIES * count, bench.dim
        first, second, third = parents[
            (len(parents) * rng.random((3, shape[0])) ** [[4], [1.5], [1]]).astype(int)
        ]
        near = bench.log.points[rng.integers(min(len(bench.log), _PARENTS), size=(2, shape[0]))]
        is_crossed = rng.random(shape) < 0.5 * (rng.random((shape[0], 1)) < 0.3)
        children = np.where(is_crossed, second, first)
        is_changed = rng.random(shape) < rng.random((shape[0], 1)) ** 2 * min(1, 3 / bench.dim)
        is_changed[np.arange(shape[0]), rng.choice(np.flatnonzero(bench.is_free), shape[0])] = True
        steps = 10 ** rng.uniform(-2.5, -0.3, shape) * rng.standard_normal(shape)
        steps = np.where(
            bench.is_smooth, steps, np.copysign(np.maximum(np.abs(steps), bench.spacings), steps)
        )
        moved = np.where(bench.is_choice, rng.random(shape), children + steps)
        children = np.where(is_changed, moved, children)
        # The real variables may also all move, by the differences that good points have.
        is_polished = bench.is_smooth & (rng.random((shape[0], 1)) < 0.35)
        pulls = np.where(rng.random((shape[0], 1)) < 0.3, second - third, near[0] - near[1])
        children = np.where(
            is_polished, first + rng.uniform(0.3, 1, (shape[0], 1)) * pulls, children
        )
        known = set(map(bytes, bench.log.points.round(12)))
        fresh = {bytes(x.round(12)): x for x in bench.snapped(children)}
        return np.array([x for key, x in fresh.items() if key not in known][:count]).reshape(
            -1, bench.dim
        )


class MutationPart(Part):
    """It leads where there are choices, whose order the other parts take to mean something."""

    name = Mutation.name
    priority, priority_for_x0 = 0, 6
    is_model = True

    @override
    def suits(self, case: Case) -> bool:
        is_small = case.budget <= _MOST_FOR_INTEGERS * case.dim and not case.is_open_ended
        return case.has_choices or (case.smooth_dim < case.dim and is_small)

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        if case.has_choices:
            return Weights(40.0, 15.0, 0.8, 0.8)
        return Weights(20.0, 3.0, 0.2, 0.2)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        return Mutation(), 4
