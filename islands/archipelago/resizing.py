"""Adding and retiring islands, when their number follows the workers'."""

import numpy as np

from islands.archipelago.books import Books
from islands.archipelago.legs import Island, Report
from islands.archipelago.setup import Setup
from islands.methods.base import BEST


def resized(
    islands: list[Island], count: int, report: Report, setup: Setup, books: Books
) -> list[Island]:
    """``count`` islands: the worst retire, or new ones join with new numbers, so new streams."""
    ranking = report.migrants[:, BEST, 0].argsort(kind="stable")
    for row in ranking[count:].tolist():
        books.evaluations_offset += int(report.counts[row, 0])
        books.nonfinite_offset += int(report.counts[row, 1])
        books.unevaluated_offset += islands[row].unevaluated
        books.failed_offset += islands[row].failed
    kept = [islands[row] for row in sorted(ranking[:count].tolist())]
    ids, born = np.arange(books.next_id, books.next_id + count - len(kept)), books.iteration + 1
    books.next_id += len(ids)
    # A new island's count starts where the others' stand, so that goals need no exceptions.
    books.evaluations_offset -= born * int(setup.sizes(ids).sum())
    return kept + [Island(number, born=born) for number in ids.tolist()]
