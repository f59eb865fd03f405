"""Evaluating in a process that can be ended, or may end itself.

A supervisor process unpickles the objective once, and forks the process that evaluates. So a
point that overruns or crashes costs a fork, not a start of Python, and no process with threads is
ever forked. The evaluating process leads a process group, which is killed with it.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from multiprocessing import connection
from time import perf_counter
from typing import Any

import psutil

from islands.problems import calls
from islands.problems.objective import Objective
from islands.problems.scorer import Findings, Points, Scorer
from islands.runtime import children
from islands.runtime.answers import CarriedError, answered, opened
from islands.runtime.shipping import Parcel

# A process may be killed for reasons that are not its point's, so a point gets this many.
_ATTEMPTS = 3


class Guard:
    """A :class:`Scoring` that enforces ``eval_timeout`` and survives a crash."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._supervisor: subprocess.Popen[bytes] | None = None

    def score(self, points: Points, counts: list[int], deadline: float, found: Findings) -> None:
        """See :class:`Scoring`."""
        for count in counts if self._objective.batch else [1] * len(points):
            self._score(points[len(found.scores) :][:count], found)
            if perf_counter() > deadline:
                break

    def _score(self, points: Points, found: Findings) -> None:
        outcome = self._ask(points)
        if isinstance(outcome, Findings):
            found.extend(outcome)
        elif len(points) > 1:
            for point in points:  # to find the points that are at fault
                self._score(point[None], found)
        else:
            point = self._objective.decode(points)[0]
            kind, what = outcome
            error = kind(f"the objective {what} at x = {calls.listed(point)}")
            if not self._objective.skips_errors:
                raise error
            found.fail(point, kind(f"the objective {what}"))

    def _ask(self, points: Points) -> Any:
        try:
            if self._supervisor is None:
                self._start()
            self._line.send(points)
            return opened(self._line.recv_bytes())
        except CarriedError as carried:
            error = carried.original()
        except BaseException:  # an answer may still come, and would be taken for the next one's
            self.close()
            raise
        raise error

    def _start(self) -> None:
        self._line, theirs = connection.Pipe()
        with theirs:
            self._supervisor = subprocess.Popen(
                children.command(__name__, "supervise", str(theirs.fileno())),
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for the run, which then hangs up
            )
        self._line.send(Parcel.pack(self._objective, "eval_timeout"))

    def close(self) -> None:
        """Hang up, which ends the supervisor and all below it."""
        supervisor, self._supervisor = self._supervisor, None
        if supervisor is not None:
            self._line.close()
            supervisor.wait()


class _Evaluator:
    """The supervisor's handle on the process that evaluates."""

    def __init__(self, objective: Objective, caller: connection.Connection) -> None:
        self._objective, self._caller = objective, caller
        self._pid: int | None = None

    def answer(self, points: Points) -> bytes:
        """Pickled findings, or the kind of exception and the words for what went wrong."""
        timeout = self._objective.timeout
        for _ in range(_ATTEMPTS):
            try:
                if self._pid is None:
                    self._fork()
                    # The time for a factory or for compiling is no evaluation's.
                    if isinstance(pickle.loads(ready := self._receive(None)), CarriedError):
                        return ready
                self._line.send(points)
                return self._receive(timeout)
            except TimeoutError:
                self.end()
                return pickle.dumps((TimeoutError, f"took more than {timeout:g} s"))
            except (EOFError, ConnectionError):
                status = self.end()
        how = f"signal {-status}" if status < 0 else f"exit status {status}"
        return pickle.dumps((calls.EvaluationCrashError, f"ended its process ({how})"))

    def _receive(self, timeout: float | None) -> bytes:
        assert self._pid is not None
        deadline = perf_counter() + (timeout or float("inf"))
        while (left := deadline - perf_counter()) > 0:
            ready = connection.wait([self._line, self._caller], min(left, 0.5))
            if self._line in ready:
                return self._line.recv_bytes()
            if ready:  # the caller has hung up
                raise SystemExit
            if psutil.Process(self._pid).status() == psutil.STATUS_ZOMBIE:
                raise EOFError  # a child of the objective holds the line open
        raise TimeoutError

    def _fork(self) -> None:
        self._line, theirs = connection.Pipe()
        self._pid = os.fork()
        if self._pid == 0:
            try:
                os.setpgid(0, 0)
                self._line.close()
                self._caller.close()
                _evaluate(Scorer(self._objective), theirs)
            finally:
                os._exit(0)
        theirs.close()

    def end(self, patience: float = 0.0) -> int:
        """Kill the process and its descendants, after ``patience``, and return its status."""
        pid, self._pid = self._pid, None
        if pid is None:
            return 0
        family = psutil.Process(pid).children(recursive=True)  # some may have left the group
        if patience:
            with contextlib.suppress(OSError):
                self._line.send(None)
                self._line.poll(patience)
        self._line.close()
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def _evaluate(scorer: Scorer, line: connection.Connection) -> None:
    def findings(points: Points) -> Findings:
        found = Findings()
        scorer.score(points, [len(points)], float("inf"), found)
        sys.stdout.flush()
        return found

    line.send_bytes(answered(scorer.prepare))
    while (points := line.recv()) is not None:
        line.send_bytes(answered(findings, points))
    scorer.close()


def supervise(descriptor: str) -> None:
    """The supervisor's main function."""
    caller = connection.Connection(int(descriptor))
    with contextlib.suppress(EOFError, ConnectionError):
        parcel = caller.recv()
        try:
            evaluator = _Evaluator(parcel.unpack(), caller)
        except Exception as error:
            caller.recv()
            caller.send(CarriedError.of(error))
            return
        try:
            while True:
                caller.send_bytes(evaluator.answer(caller.recv()))
        finally:
            evaluator.end(patience=1.0)
