"""Starting a run on this machine, without Ray."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

from islands._lazy import collector_paused
from islands.archipelago.executor import Executor, Incidents
from islands.archipelago.loop import Archipelago
from islands.archipelago.setup import Setup
from islands.checkpoint.recovery import Recovery
from islands.evaluation.cost import Cost
from islands.evaluation.known import Known
from islands.evaluation.sink import Sink
from islands.methods.compiled import in_parallel
from islands.problems import compiling
from islands.problems.objective import Objective
from islands.runtime.backends.inline import InlineEvaluator, InlineExecutor
from islands.runtime.backends.threads import thread_pool
from islands.runtime.machine import usable_cpus
from islands.runtime.scheduling.adaptive import AdaptiveExecutor, may_queue
from islands.runtime.scheduling.pool import Pool
from islands.runtime.scheduling.queued import needs_queue
from islands.runtime.scheduling.sizing import worker_counts
from islands.runtime.scheduling.streamed import executor_on_queue
from islands.runtime.worker.state import WorkerState
from islands.runtime.worker.warm_up import warm_up

_compiled: set[object] = set()


@contextlib.contextmanager
def inline(
    objective: Objective,
    setup: Setup,
    sink: Sink,
    recovery: Recovery,
    card: int | None = None,
) -> Iterator[Archipelago]:
    """The season loop on the calling thread. GPU islands live on ``card``."""
    with contextlib.closing(WorkerState(objective, card)) as worker:
        known = Known(recovery.known)
        executor: Executor = (
            executor_on_queue(
                objective, setup, InlineEvaluator(worker), sink, known, Incidents(), Cost()
            )
            if needs_queue(objective, setup)
            else InlineExecutor(worker, setup, sink, known)
        )
        yield _loop(setup, executor, recovery)


@contextlib.contextmanager
def on_pool(
    pool: contextlib.AbstractContextManager[Pool],
    objective: Objective,
    setup: Setup,
    sink: Sink,
    recovery: Recovery,
) -> Iterator[Archipelago]:
    """The season loop on the calling thread, with workers of this machine."""
    with pool as workers:
        known, uses_queue = Known(recovery.known), may_queue(objective, setup)
        executor = AdaptiveExecutor(objective, setup, workers, sink, known, uses_queue)
        yield _loop(setup, executor, recovery)


def threads(
    objective: Objective, setup: Setup, workers: int | None, cpus: int, cards: Sequence[int] = ()
) -> contextlib.AbstractContextManager[Pool]:
    """A pool of ``workers`` threads at most; by default ``cpus``, and one for each of ``cards``."""
    on_cpus, on_gpus = worker_counts(objective, setup, workers, cpus, len(cards))
    return thread_pool(
        objective, [cards[n % len(cards)] for n in range(on_gpus)] + [None] * on_cpus
    )


def _loop(setup: Setup, executor: Executor, recovery: Recovery) -> Archipelago:
    executor.incidents.replayed = recovery.replayed
    return Archipelago(setup, executor, recovery.snapshot)


def compile_kernels(objective: Objective, setup: Setup) -> None:
    """Compile here, so that workers on this machine find the kernels on disk and need not."""
    methods = [(spec.method, spec.cuda is None) for spec in setup.specs]
    fused = compiling.fused_form(objective)
    key = (fused and fused.address, objective.box.dtype, setup.migration, *methods)
    if key not in _compiled:
        with collector_paused():
            _compile_steps(objective, setup)
            warm_up(objective, setup)
        setup.migration.planner(2, 0)
        _compiled.add(key)


def _compile_steps(objective: Objective, setup: Setup) -> None:
    """If several methods are yet to be compiled, share them out over the cores."""
    longest_first = sorted(setup.specs, key=lambda s: -getattr(s.method, "compile_seconds", 0))
    specs = {in_parallel.missing_step(spec.method, spec.width): spec for spec in longest_first}
    steps = [step for step in specs if step]
    if len(steps) > 1:
        with in_parallel.shared_out(steps, usable_cpus()) as own:
            for index in own:
                warm_up(objective, dataclasses.replace(setup, specs=(specs[steps[index]],)))
