"""L-SHADE: differential evolution that adapts F and CR, on a population that shrinks."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from typing_extensions import override

from islands._checks import SettingError, flag, real, settle, whole
from islands.kernels.structs import Shapes
from islands.methods.base import CohortContext
from islands.methods.compiled import Compiled
from islands.methods.lshade import kernel
from islands.methods.lshade.kernel import FINAL_SIZE

NOMINAL_BUDGET = 10_000  # for each variable


@dataclass(frozen=True, kw_only=True)
class LSHADE(Compiled):
    """The living population shrinks linearly from the island's size to 4, and then starts anew.

    It also starts anew once all its values have long been equal. Individuals that have dropped out
    stay in the result's population. An improving migrant takes part from the next generation; such
    a proxy joins the archive.

    Attributes:
        jso: Use jSO's schedules for F, CR and the share of leaders.
        budget: The evaluations over which an island shrinks. By default it is the island's share
            of the first ``max_evals``, else 10,000 for each variable.
        closed_for: Migrants are turned away during this share of the budget, since an early
            leader draws the population in before it has explored.
    """

    name: ClassVar[str] = "lshade"
    struct: ClassVar = kernel.Shade
    step: ClassVar = kernel.step
    compile_seconds: ClassVar[float] = 1.8

    jso: bool = False
    budget: int | None = None
    closed_for: float = 0.0

    def __post_init__(self) -> None:
        settle(
            self, jso=flag("jso", self.jso), closed_for=real("closed_for", self.closed_for, 0, 1)
        )
        if self.budget is not None:
            settle(self, budget=whole("budget", self.budget, 1))

    def default_size(self, dim: int) -> int:
        """18 n as published, or jSO's 25 √n ln n; from 18 to 2,000, and less if n is huge."""
        published = round(25 * math.sqrt(dim) * math.log(dim)) if self.jso else 18 * dim
        return max(18, min(published, 2000, 10**7 // dim))

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """A mutation takes four individuals."""
        if size < FINAL_SIZE:
            raise SettingError(
                f"lshade needs island_size (nu) of at least {FINAL_SIZE}, got {size}"
            )
        super().check(size, dim, horizon)

    def largest_batch(self, size: int, dim: int) -> int:
        """A trial for each individual."""
        return size

    @override
    def shapes(self, size: int, dim: int, n: int, batch: int) -> Shapes:
        memory = dict.fromkeys(("memory_f", "memory_cr"), 5 if self.jso else 6)
        archive = math.ceil(self._archive_rate * size) + 1
        return {**memory, "f": batch, "cr": batch, "sums": 4, "archive": (archive, dim)}

    @override
    def settings(self, context: CohortContext) -> dict[str, Any]:
        return {
            "is_jso": self.jso,
            "budget": min(self.budget or context.budget or NOMINAL_BUDGET * context.box.dim, 2**62),
            "closed_for": self.closed_for,
            "archive_rate": self._archive_rate,
        }

    @property
    def _archive_rate(self) -> float:
        return 1.0 if self.jso else 2.6
