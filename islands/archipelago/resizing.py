"""Adding and retiring islands, when their number follows the workers'."""

import numpy as np

from islands.archipelago.messages import Island, Report
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState
from islands.methods.base import BEST, SCORE


def resized(
    islands: list[Island], count: int, report: Report, setup: Setup, state: LoopState
) -> list[Island]:
    """``count`` islands: the worst retire, or new ones join with new numbers, so new streams."""
    ranking = report.migrants[:, BEST, SCORE].argsort(kind="stable")
    for row in ranking[count:].tolist():
        state.evaluations_offset += int(report.counts[row, 0])
        state.nonfinite_offset += int(report.counts[row, 1])
        state.unevaluated_offset += islands[row].unevaluated
        state.failed_offset += islands[row].failed
    kept = [islands[row] for row in sorted(ranking[:count].tolist())]
    ids, born = np.arange(state.next_id, state.next_id + count - len(kept)), state.iteration + 1
    state.next_id += len(ids)
    # A new island's count starts where the others' stand, so that goals need no exceptions.
    state.evaluations_offset -= born * int(setup.sizes(ids).sum())
    return kept + [Island(number, born=born) for number in ids.tolist()]
