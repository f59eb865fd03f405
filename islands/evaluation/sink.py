"""Where evaluations are sent as they finish."""

from islands.evaluation.evaluations import Evaluations


class Sink:
    """This one drops what it is given; a journal keeps it.

    It also hears how many evaluations are started, which later tells how many were lost.
    """

    #: Whether it keeps anything.
    is_keeping = False
    #: Whether what it is told would outlive this process at once, rather than after a time slice.
    is_durable = True
    #: How many more evaluations it wants however little they cost, for the user's table.
    quota: float = 0

    def append(self, done: Evaluations | None, started: int = 0) -> None:
        """Take both, and return once they would outlive this process."""

    def count(self, started: int) -> None:
        """Take a count of cheap evaluations. It may be held back until :meth:`flush`."""

    def flush(self) -> None:
        """Pass on what was held back."""
