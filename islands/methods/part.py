"""What a method tells ``auto`` about itself: which problems it suits, and what share it wants."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from islands.methods.base import Method


class Case(NamedTuple):
    """What ``auto`` knows of a run. The clock and the workers are no part of it."""

    dim: int
    budget: int  # the evaluations to plan for
    is_open_ended: bool  # the user gave no budget, so the run may go on for longer
    is_rugged: bool  # integers or constraints make steps and cliffs
    has_integers: bool
    is_steered: bool  # else the islands' shares go by their sizes, not by their weights
    round_size: int  # the concurrency, if that is above 1; else 0
    is_asynchronous: bool = False
    smooth_dim: int = 0  # the variables that take any real number
    has_choices: bool = False
    is_constrained: bool = False
    has_residuals: bool = False


class Weights(NamedTuple):
    """An island's weights in sharing out a season. The opening is the first part of a run."""

    improving: float  # in the opening, while it holds the best value or is catching up with it
    opening: float  # in the opening, otherwise
    later: float
    last: float  # in a long run, past the nominal budget

    def times(self, factor: float) -> "Weights":
        """All four, scaled."""
        return Weights(*(factor * weight for weight in self))


class Part(ABC):
    """A kind of island that ``auto`` may use. To add one, list it in ``auto/settings.py``."""

    #: That of its method.
    name: ClassVar[str]
    #: When there are fewer islands than parts, the lowest come first.
    priority: ClassVar[int]
    #: The lowest grows to hold the rows of ``x0`` that the islands have no space for.
    priority_for_x0: ClassVar[int]
    least_size: ClassVar[int] = 1
    #: Whether it has a use for evaluations until the run ends.
    is_lasting: ClassVar[bool] = True
    #: Whether it fits a model to the points of all islands, and so solves what is smooth.
    is_model: ClassVar[bool] = False
    #: Whether that model is of the constraints or residuals, which beats one of the value alone.
    models_outputs: ClassVar[bool] = False
    #: Whether it tries the next value of an integer with the other variables searched anew.
    steps_integers: ClassVar[bool] = False
    #: Whether it needs most of the budget, so that the opening must end early.
    shortens_opening: ClassVar[bool] = False
    #: Whether it must hear from the other islands every few evaluations.
    shortens_seasons: ClassVar[bool] = False

    def suits(self, case: Case) -> bool:
        """Whether it would pay."""
        return True

    @abstractmethod
    def weights(self, case: Case, beside: "Company") -> Weights:
        """The share that it wants."""

    @abstractmethod
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        """Its settings and its size, if it is to have ``budget`` evaluations after the opening."""

    def copies(self, case: Case, width: int) -> int:
        """With concurrency, how many of its islands work side by side, each so wide."""
        return 1


class Company(NamedTuple):
    """What the chosen parts cover between them."""

    has_model: bool
    steps_integers: bool
    models_outputs: bool

    @classmethod
    def of(cls, parts: Sequence[Part], case: Case) -> "Company":
        """That of ``parts``."""
        steps_integers = case.has_integers and any(part.steps_integers for part in parts)
        models_outputs = any(part.models_outputs for part in parts) and case.smooth_dim == case.dim
        return cls(any(part.is_model for part in parts), steps_integers, models_outputs)
