"""How many workers a run can use."""

from islands.archipelago.setup import Setup
from islands.problems.objective import Objective

MAX_WORKERS = 10_000
_LEAST_ROUNDS, _WITHOUT_BUDGET = 20, 256


def most_useful(objective: Objective, setup: Setup) -> int:
    """The CPU workers that can be kept busy: one an island, or with the queue, one a point."""
    on_cpu = ~setup.on_gpu()
    if setup.islands_per_worker and on_cpu.any():
        return MAX_WORKERS
    may_queue = setup.asynchrony or (not objective.is_built_in and on_cpu.all())
    return min(MAX_WORKERS, setup.points_at_once if may_queue else int(on_cpu.sum()))


def worth_asking_for(objective: Objective, setup: Setup) -> int:
    """The most to ask an autoscaler for. An asynchronous search must have some rounds to learn."""
    most, budget = most_useful(objective, setup), setup.limits.max_evals
    if not setup.asynchrony or setup.asynchrony.most_pending:
        return most
    return min(most, max(setup.n_islands, budget // _LEAST_ROUNDS) if budget else _WITHOUT_BUDGET)


def worker_counts(
    objective: Objective, setup: Setup, workers: int | None, cpus: int, gpus: int
) -> tuple[int, int]:
    """The numbers of CPU workers and of GPU workers, for ``workers`` or by default."""
    return divide(most_useful(objective, setup), int(setup.on_gpu().sum()), workers, cpus, gpus)


def divide(
    for_cpu: int, for_gpu: int, workers: int | None, cpus: int, gpus: int
) -> tuple[int, int]:
    """:func:`worker_counts`, given the workers that each device's islands can use."""
    if workers is None:
        return min(for_cpu, max(1, cpus)), min(for_gpu, gpus)
    # Each GPU gets a worker, then the CPU islands get theirs, and any more share the GPUs.
    on_gpus = min(for_gpu, gpus, max(1, workers - bool(for_cpu)))
    on_cpus = min(for_cpu, workers - on_gpus)
    return on_cpus, min(for_gpu, workers - on_cpus) if gpus else 0


def gpu_shares(workers: int, gpus: int) -> list[float]:
    """Each worker's share of a GPU, largest first, such that together they fill every GPU."""
    sharing = [len(range(gpu, workers, gpus)) for gpu in range(min(gpus, workers))]
    return [int(1e4 / count) / 1e4 for count in sorted(sharing) for _ in range(count)]
