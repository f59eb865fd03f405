"""What every study works with: a way to spread runs, and a report to fill."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track
from scipy.optimize import OptimizeResult

import islands
from islands.kernels.cuda import cards
from islands.reporting import comparisons, tables
from islands.reporting.files import write_atomically
from islands.runtime.deployment import Workers
from islands.runtime.jobs import spread


@dataclass
class Lab:
    """One run of one study."""

    folder: Path
    executor: str
    workers: int | None
    seed: int
    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    attachments: dict[str, bytes] = field(default_factory=dict)

    @functools.cached_property
    def has_gpu(self) -> bool:
        """Whether this machine has a card."""
        return cards.count() > 0

    def each(
        self, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        """Each item's place and ``function(item)``, as they finish."""
        console = Console(stderr=True)
        done = spread(function, items, Workers(self.executor, self.workers))
        return iter(
            track(
                done,
                "Running",
                len(items),
                console=console,
                transient=True,
                disable=not console.is_terminal,
            )
        )

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """``function`` of every item, in order."""
        found = dict(self.each(function, items))
        return [found[place] for place in range(len(items))]

    def multistart(self, problem: Any, **settings: Any) -> OptimizeResult:
        """``islands.multistart`` on the study's executor, from its seed."""
        where: dict[str, Any] = {
            "seed": self.seed,
            "executor": self.executor,
            "workers": self.workers,
        }
        return islands.multistart(problem, **where, **settings)

    def plot(self, name: str, figures: Iterable[Figure]) -> None:
        """Add a plot to the report."""
        self.attachments |= comparisons.pages(name, figures)

    def claim(self, text: str, held: bool | None, evidence: str) -> None:
        """Record whether a published claim held; None if it could not be tried."""
        verdict = "not tried" if held is None else "held" if held else "failed"
        self.tables.setdefault("claims", []).append(
            {"claim": text, "verdict": verdict, "evidence": evidence}
        )

    def markdown(self) -> str:
        """All tables."""
        parts = []
        for name, rows in self.tables.items():
            lines = [
                list(rows[0]),
                ["---"] * len(rows[0]),
                *([tables.cell(v) for v in row.values()] for row in rows),
            ]
            parts.append(f"## {name}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines))
        return "\n".join(parts)

    def save(self) -> dict[str, bytes]:
        """Write the report, its tables and its plots, and return them by name."""
        files = {f"{name}.csv": tables.to_csv(rows) for name, rows in self.tables.items()}
        files |= {"report.md": self.markdown().encode(), **self.attachments}
        for name, content in files.items():
            write_atomically(self.folder / name, content)
        return files


def samples(result: OptimizeResult, **place: object) -> list[comparisons.Sample]:
    """The runs of a multi-start, for a convergence plot."""
    labels = {axis: str(value) for axis, value in place.items()}
    return [comparisons.Sample(labels, run.history, result.f_opt) for run in result.runs]


def measured(
    value: float, span: tuple[float, float] | None = None, **place: object
) -> comparisons.Sample:
    """A number, with its interval if it has one, for a plot against an axis."""
    return comparisons.Sample({axis: str(v) for axis, v in place.items()}, measure=value, span=span)
