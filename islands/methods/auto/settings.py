"""The settings of ``auto``, and its choice among its parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from islands._checks import SettingError, choice, flag, settle, shown, whole
from islands.methods.auto import portfolio
from islands.methods.auto.portfolio import Kept, Portfolio
from islands.methods.base import Method
from islands.methods.bfgs.part import BFGSPart
from islands.methods.cmaes import CMAES
from islands.methods.cmaes.part import CMAESPart
from islands.methods.coordinate.part import CoordinatePart
from islands.methods.gauss_newton.method import GaussNewtonPart
from islands.methods.lshade.part import LSHADEPart
from islands.methods.lshade.settings import NOMINAL_BUDGET
from islands.methods.mutation import MutationPart
from islands.methods.part import Case, Part
from islands.methods.quadratic.part import QuadraticPart
from islands.methods.retry.part import RetryPart
from islands.methods.sqp.method import SQPPart
from islands.methods.surrogate.method import SurrogatePart

#: In the order of their islands, so that x0 goes to the local search.
PARTS: dict[str, Part] = {
    part.name: part
    for part in (
        GaussNewtonPart(),
        SQPPart(),
        QuadraticPart(),
        SurrogatePart(),
        MutationPart(),
        BFGSPart(),
        CoordinatePart(),
        CMAESPart(),
        LSHADEPart(),
        RetryPart(),
    )
}
_LARGEST_NOMINAL = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Auto:
    """Several methods, on an island each, which share their best points.

    BFGS and a coordinate search open, for as long as they make progress, and so do models of the
    function, its constraints or its residuals if the budget is small. Then each island has a fixed
    share of the budget, and the one that last lowered the best value fastest is served first. A
    long run goes mostly to short retries.

    Attributes:
        parts: What it may choose from, among ``"gauss_newton"``, ``"sqp"``, ``"quadratic"``,
            ``"surrogate"``, ``"mutation"``, ``"bfgs"``, ``"coordinate"``, ``"cmaes"``, ``"lshade"``
            and ``"retry"``. It leaves out those that the problem, the budget or the islands' size
            and number do not suit.
        steer: Serve the islands that are making progress first.
        budget: The evaluations to plan for. By default it is the first ``max_evals``, else 10,000
            for each variable, up to a million.
    """

    name: ClassVar[str] = "auto"

    parts: tuple[str, ...] = tuple(PARTS)
    steer: bool = True
    budget: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.parts, list | tuple) or not self.parts:
            raise SettingError(
                f"parts must list some of {', '.join(PARTS)}; got {shown(self.parts)}"
            )
        parts = tuple(dict.fromkeys(choice("a part", name, PARTS) for name in self.parts))
        settle(self, parts=parts, steer=flag("steer", self.steer))
        if self.budget is not None:
            settle(self, budget=whole("budget", self.budget, 1))

    def planned_budget(self, dim: int, max_evals: int | None) -> int:
        """See ``budget``."""
        return self.budget or max_evals or min(NOMINAL_BUDGET * dim, _LARGEST_NOMINAL)

    def for_noise(self) -> Method:
        """The one part that can average noise away. No steering is left for a draw to fool."""
        if CMAES.name not in self.parts:
            raise SettingError("with noisy=True, auto needs 'cmaes' among its parts")
        return CMAES(restarts="grow")

    def portfolio(
        self,
        case: Case,
        n_islands: int | None,
        island_size: int | None = None,
        guesses: int = 0,
        kept: Sequence[Kept] = (),
    ) -> Portfolio:
        """The islands for ``case``, whose sizes can hold ``guesses`` rows of ``x0``.

        A resumed run has those that it ``kept``, provided that ``parts`` allows them.
        """
        names = {island.method.name for island in kept}
        is_resumed = bool(names) and names <= set(self.parts)
        if not is_resumed:
            names = {part.name for part in self._fitting(case, island_size)[:n_islands]}
        parts = [part for part in PARTS.values() if part.name in names]
        chosen = portfolio.build(parts, case, n_islands and max(n_islands, len(parts)), guesses)
        if not is_resumed:
            return chosen
        return portfolio.keeping(chosen, kept[: len(parts)] if n_islands else kept)

    def _fitting(self, case: Case, size: int | None) -> list[Part]:
        """The parts that can run and can pay, by their priority; failing that, any one."""
        allowed = sorted((PARTS[name] for name in self.parts), key=lambda part: part.priority)
        able = [part for part in allowed if size is None or size >= part.least_size] or allowed
        fallback = min(able, key=lambda part: part.is_model)
        return [part for part in able if part.suits(case)] or [fallback]
