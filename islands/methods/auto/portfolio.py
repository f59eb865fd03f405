"""Turning the parts that suit a problem into islands, with their sizes, widths and weights."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from islands.methods import rounds
from islands.methods.base import Method
from islands.methods.lshade.settings import NOMINAL_BUDGET
from islands.methods.part import Case, Company, Part, Weights

_MOST_SHARED = 256  # points of an island, in a season
# In evaluations for each variable.
_OPENING = 800  # about what CMA-ES needs for a smooth valley
_SEASON = 10
_SHORT_SEASON = 6  # in evaluations
# A part plans for a little less than its share, so that it has converged when the budget ends.
_PLANNED_SHARE = 0.95

# With concurrency. Islands wait for each other at a season's end, which costs about half a round.
_ROUNDS_A_SEASON = 8
_OPENING_ROUNDS = 60  # at least
_FILLERS_WEIGHT = 0.05  # of an island that fills up the rounds which the others cannot


class Member(NamedTuple):
    """A kind of island in a portfolio."""

    part: Part
    method: Method
    size: int
    weights: Weights
    width: int = 0  # with concurrency, the most points of a batch


class Kept(NamedTuple):
    """An island of a stored run. What was not stored is None."""

    method: Method
    size: int | None
    width: int | None


class Portfolio(NamedTuple):
    """What ``auto`` chose. All but ``members`` are in evaluations."""

    members: list[Member]
    budget: int
    opening: int
    last_from: int  # where the last weights take over
    season: int
    shared: int  # of each island's latest points, those that the others may learn from
    has_short_seasons: bool


def build(parts: list[Part], case: Case, n_islands: int | None, guesses: int) -> Portfolio:
    """``parts`` are dealt out over ``n_islands``, whose sizes can hold ``guesses`` rows of x0."""
    company = Company.of(parts, case)
    weights = {part: part.weights(case, company) for part in parts}
    dealt = _dealt(parts, n_islands)
    opening = max(_OPENING * case.dim, _OPENING_ROUNDS * case.round_size)
    opening = min(opening, case.budget // (4 if any(p.shortens_opening for p in parts) else 1))
    opening *= any(each.opening for each in weights.values())
    last_from = max(NOMINAL_BUDGET * case.dim, opening)
    members = []
    for part in parts:
        budget = _budget_of(weights[part], list(weights.values()), case, opening, last_from)
        method, size = part.island(case, max(1, int(budget / dealt.count(part))))
        members.append(Member(part, method, size, weights[part]))
    members = _with_space_for(guesses, members, n_islands)
    if case.round_size:
        members = _widened(members, case, n_islands)
    if not case.is_steered:
        members = _with_fixed_shares(members, case, n_islands)
    season = _ROUNDS_A_SEASON * case.round_size or _SEASON * case.dim
    if is_short := any(part.shortens_seasons for part in parts):
        season = max(_SHORT_SEASON, case.round_size)
    shared = min(season, _MOST_SHARED) if company.has_model and len(members) > 1 else 0
    return Portfolio(members, case.budget, opening, last_from, season, shared, is_short)


def keeping(portfolio: Portfolio, kept: Sequence[Kept]) -> Portfolio:
    """With the islands of a stored run, whatever would be chosen today. Only weights are new."""
    offered, members = list(portfolio.members), []
    for method, size, width in kept:
        alike = [member for member in offered if member.part.name == method.name]
        if len(alike) > 1:
            offered.remove(alike[0])
        today = alike[0]
        members.append(today._replace(method=method, size=size or today.size))
        members[-1] = members[-1]._replace(width=today.width if width is None else width)
    return portfolio._replace(members=members)


def _dealt(items: list, n_islands: int | None) -> list:
    return [items[island % len(items)] for island in range(n_islands or len(items))]


def _budget_of(
    own: Weights, every: list[Weights], case: Case, opening: int, last_from: int
) -> float:
    """The evaluations after the opening that a part with the weights ``own`` should plan for."""
    later = _PLANNED_SHARE * own.later / sum(each.later for each in every)
    last = _PLANNED_SHARE * own.last / sum(each.last for each in every)
    return (case.budget - opening) * later - max(case.budget - last_from, 0) * (later - last)


def _with_space_for(guesses: int, members: list[Member], n_islands: int | None) -> list[Member]:
    dealt = _dealt(members, n_islands)
    if (short := guesses - sum(member.size for member in dealt)) <= 0:
        return members
    host = min(members, key=lambda member: member.part.priority_for_x0)
    grown = host._replace(size=host.size + math.ceil(short / dealt.count(host)))
    return [grown if member is host else member for member in members]


def _widened(members: list[Member], case: Case, n_islands: int | None) -> list[Member]:
    """With the widths that fill a round, and with more islands if K is open."""
    widest = rounds.widest_batch(case.round_size)
    members = [m._replace(width=int(min(widest, m.method.useful_width(case.dim)))) for m in members]
    if n_islands is not None:
        is_short = sum(member.width for member in _dealt(members, n_islands)) < case.round_size
        least = math.ceil(case.round_size / n_islands) if is_short else 0
        return [member._replace(width=max(member.width, least)) for member in members]
    islands: list[Member] = []
    for member in members:
        copies = member.part.copies(case, member.width)
        islands += [member._replace(weights=member.weights.times(1 / copies))] * copies
    lasting = [member for member in islands if member.part.is_lasting] or islands
    filler = min(members, key=lambda member: (member.part.is_model, member.part.priority))
    fillers = math.ceil((case.round_size - sum(member.width for member in lasting)) / filler.width)
    return islands + [filler._replace(weights=filler.weights.times(_FILLERS_WEIGHT))] * fillers


def _with_fixed_shares(members: list[Member], case: Case, n_islands: int | None) -> list[Member]:
    """Without steering a round is divided once, and an island's budget follows from its size."""
    if case.round_size:
        dealt = _dealt(members, n_islands)
        weights = np.array([each.weights.later + each.weights.improving / 10 for each in dealt])
        widest = np.array([member.width for member in dealt])
        widths = rounds.divide_round(case.round_size, weights, weights, widest).tolist()
        members = [m._replace(width=max(1, w)) for m, w in zip(members, widths, strict=False)]
    total = sum(member.width or member.size for member in _dealt(members, n_islands))
    budgets = [max(1, case.budget * (member.width or member.size) // total) for member in members]
    return [
        member._replace(method=member.part.island(case, budget)[0])
        for member, budget in zip(members, budgets, strict=True)
    ]
