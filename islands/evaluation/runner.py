"""From proposals to their evaluations, in this process. Every evaluator ends up here."""

from time import perf_counter

import numpy as np

from islands import _pareto
from islands.evaluation import scores, screening
from islands.evaluation.cost import SLOW_SECONDS, next_run_length
from islands.evaluation.evaluations import Evaluations, Proposals, Status, digests_of
from islands.evaluation.folders import Folders
from islands.evaluation.function import Function
from islands.kernels.cuda.gpu import Gpu
from islands.problems.current import id_of
from islands.problems.objective import Objective
from islands.problems.outputs import HIDDEN, is_cell
from islands.problems.returned import Returned

_MOST_RIVALS = 200


class Runner:
    """With ``gpu``, it evaluates on that device wherever the objective allows."""

    def __init__(self, objective: Objective, gpu: Gpu | None = None) -> None:
        self._objective = objective
        self.function = Function(objective, gpu)
        #: Whether each island's points are a batch of their own. On the CPU they are, since a
        #: matrix product may round differently in a batch of another shape.
        self.splits_batches = self.function.takes_batches and not (gpu or objective.problem)
        self.folders = Folders(objective)
        self._screened_at_once = 1
        self._rivals = np.empty(0)  # the best scores that it has seen

    def run(self, task: Proposals) -> Evaluations:
        """The evaluations of one island's points, up to the first that is slow."""
        finished: list[Evaluations] = []
        self.evaluate(task, perf_counter() + SLOW_SECONDS, True, finished)
        return Evaluations.join(finished)

    def evaluate(
        self, proposals: Proposals, deadline: float, is_kept: bool, finished: list[Evaluations]
    ) -> None:
        """Add the evaluations of the first ``proposals`` to ``finished``, in order.

        Only if they are to be kept do they get their seconds and digests. Work ends early once
        ``perf_counter`` passes ``deadline``, and if they are kept, after a slow call. After an
        exception, ``finished`` holds what came before.
        """
        objective = self._objective
        # Constraints may be slow too, so they take a run of points that is sized by the clock.
        is_paced = objective.constraints is not None and not self.function.takes_batches
        for left in proposals.by_island() if self.splits_batches else [proposals]:
            while len(left):
                began = perf_counter()
                run = left[: self._screened_at_once] if is_paced else left
                self._evaluate_run(run, deadline, is_kept, finished)
                self._screened_at_once = next_run_length(len(run), began)
                now = perf_counter()
                if now > deadline or (is_kept and now - began >= SLOW_SECONDS):
                    return
                left = left[len(finished[-1]) :]

    def table(self, proposals: Proposals, returned: Returned) -> Evaluations:
        """The evaluations of the first ``proposals``, given to ``function`` directly."""
        done, _ = screening.screen(self._objective, proposals)
        done["digest"][:] = digests_of(proposals.points)
        return screening.completed(self._objective, done, returned)

    def _evaluate_run(
        self, run: Proposals, deadline: float, is_kept: bool, finished: list[Evaluations]
    ) -> None:
        objective = self._objective
        done, decoded = screening.screen(objective, run)
        if is_kept:
            done["digest"][:] = digests_of(run.points)
        if objective.constraints or objective.earlier_rows:
            decoded = decoded[done["status"] == Status.OK]
        returned = Returned(objective, is_timed=is_kept)
        try:
            if len(decoded):
                self.function.call(
                    decoded,
                    deadline,
                    returned,
                    lambda: id_of(done["island"], done["number"])[done["status"] == Status.OK],
                )
        finally:
            finished.append(screening.completed(objective, done, returned))
            if returned.calls:
                self.folders.tidy(finished[-1], returned.calls)
            if objective.outputs and not objective.is_noisy:
                self._drop_bulk(finished[-1])

    def _drop_bulk(self, done: Evaluations) -> None:
        """Keep arrays and long texts only at a point that may be the result.

        A waveform for each evaluation would swell the journal and the messages.
        """
        columns = [c for name, c in done.outputs.items() if c.dtype.hasobject and name[0] != HIDDEN]
        if not columns:
            return
        ranked = scores.of(self._objective, done)
        rivals = np.concatenate([self._rivals.reshape(-1, ranked.shape[1]), ranked])
        if self._objective.has_several:
            self._rivals = rivals[np.sort(_pareto.undominated(rivals))[-_MOST_RIVALS:]]
        else:
            self._rivals = np.fmin.reduce(rivals)[None]
        is_worse = ranked[:, None] > self._rivals
        for row in np.flatnonzero(np.any(is_worse.all(axis=2), axis=1)).tolist():
            for column in columns:
                column[row] = column[row] if is_cell(column[row]) else None
