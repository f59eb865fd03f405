"""The choice of executor and devices, checked against the machine before anything starts."""

import contextlib
import os
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from islands._checks import SettingError, choice, settle, shown, whole
from islands.archipelago.setup import Setup
from islands.checkpoint.journal import Journal
from islands.checkpoint.recovery import Recovery
from islands.evaluation.sink import Sink
from islands.kernels.cuda import cards
from islands.problems import calls
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.objective import Objective
from islands.problems.program import Program
from islands.runtime import machine, memory
from islands.runtime.backends import local
from islands.runtime.backends.ray import cluster
from islands.runtime.driver import Loop
from islands.runtime.resources import Resources
from islands.runtime.scheduling import sizing
from islands.runtime.scheduling.adaptive import may_queue
from islands.runtime.scheduling.elastic import Elastic

if TYPE_CHECKING:
    from islands.runtime.backends.ray.site import Site

EXECUTORS = ("local", "ray", "processes", "threads")

# The islands exist once at work and once exported; elsewhere also pickled, and in more processes.
_LOCAL_COPIES, _REMOTE_COPIES, _CALLERS_COPIES = 2, 6, 2


@dataclass(frozen=True)
class Workers:
    """The keywords that say who evaluates. ``count`` is None for the executor's default."""

    executor: str = "local"
    count: int | None = None
    elastic: Elastic | None = None
    resources: Resources | None = None
    runtime_env: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        choice("executor", self.executor, EXECUTORS)
        if callable(self.count):
            raise SettingError(
                "workers must be a number; in place of a map, use executor='processes' or "
                "executor='ray'"
            )
        if isinstance(self.count, int) and self.count == -1:
            settle(self, count=machine.usable_cpus() if self.executor == "local" else None)
        if self.count is not None:
            settle(self, count=whole("workers", self.count, 1, sizing.MAX_WORKERS))
        if self.elastic is not None and not (isinstance(self.elastic, Elastic) and self.on_ray):
            raise SettingError(
                f"elastic must be an Elastic, with executor='ray'; got {shown(self.elastic)}"
            )
        for name in ("resources", "runtime_env"):
            if getattr(self, name) is not None and not self.on_ray:
                raise SettingError(f"{name} needs executor='ray'")
        if not isinstance(self.resources, Resources | None):
            settle(self, resources=Resources.parse(self.resources))
        if not isinstance(self.runtime_env, dict | None):
            raise SettingError(f"runtime_env must be a dict; got {shown(self.runtime_env)}")

    @property
    def on_ray(self) -> bool:
        """Whether they are actors."""
        return self.executor == "ray"

    @property
    def may_be_several(self) -> bool:
        """Whether there can be more than one."""
        return (self.count or (1 if self.executor == "local" else 2)) > 1

    def offered(self) -> int:
        """How many there are to be had. On a cluster, this connects to it."""
        if self.count or self.executor == "local":
            return self.count or 1
        if not self.on_ray or (cluster.is_embedded() and self.resources is None):
            return machine.usable_cpus()
        site = self.site()
        return (self.resources or Resources()).fit_in([*site.nodes(), {"CPU": site.callers_cpus}])

    def site(self) -> "Site":
        """Connect to Ray, and find the part of it that the run may use."""
        connection = cluster.connect(self.runtime_env)

        from islands.runtime.backends.ray.site import Site

        return Site.of_caller(connection.is_embedded)

    def at_start(self) -> int:
        """The number that ``concurrency="workers"`` stands for."""
        if count := self.offered():
            return count
        raise SettingError(
            "concurrency='workers' needs to know how many there will be, and the cluster has none "
            "yet; add workers=N, or give concurrency a number"
        )

    @property
    def are_here(self) -> bool:
        """Whether they run on this machine, so that this process sees their cards."""
        return not self.on_ray or cluster.is_embedded()

    def gpu_obstacle(self, is_optional: bool = False) -> str | None:
        """Why they cannot have a GPU; None if they can."""
        if self.executor == "processes":
            return "executor='processes' has no GPUs; use 'threads' or 'ray'"
        if self.are_here:
            return cards.survey_apart().obstacle if self.on_ray else cards.obstacle()
        # A GPU that is asked for outright is waited for, since the autoscaler may add one.
        return Resources.of({"GPU": 1}).shortage(self.site().nodes()) if is_optional else None

    def cards_for(self, objective: Objective) -> list[int]:
        """The numbers of the cards that threads of this process are to use."""
        return cards.for_run(objective.holdings, self.count)

    def warn_of_threads(self, objective: Objective, stacklevel: int = 3) -> None:
        """``workers`` alone means threads, which a user of SciPy would take for processes."""
        fun = objective.fun
        is_safe = (
            objective.problem
            or calls.is_numba(fun)
            or isinstance(fun, PerWorker | CudaObjective | Program)
        )
        is_unasked = self.executor == "local" and (self.count or 1) > 1 and not objective.timeout
        if is_unasked and not is_safe:
            warnings.warn(
                f"workers={self.count} runs the objective on threads, which share its variables "
                "and Python's interpreter lock. Use executor='processes', or executor='threads' "
                "if it is safe to call from several threads at once.",
                stacklevel=stacklevel,
            )


class Deployment:
    """Where a run will take place. Creating one refuses a run that cannot fit or travel.

    ``host`` is the pool inside whose worker the whole run will be, if it is one of many.
    """

    def __init__(
        self, objective: Objective, setup: Setup, workers: Workers, host: Workers | None = None
    ) -> None:
        self._objective = objective
        self._setup = setup
        self._workers = workers
        self._is_embedded = workers.on_ray and cluster.is_embedded()
        # Only a process can be ended, so on this machine a timeout means processes.
        self._has_processes = not workers.on_ray and (
            workers.executor == "processes" or objective.timeout is not None
        )
        if workers.on_ray or self._has_processes:
            from islands.runtime.transport.payload import Payload  # cloudpickle is slow to import

            self._payload = Payload.pack(objective, self._purpose)
        if setup.uses_gpu and (obstacle := (host or workers).gpu_obstacle()):
            raise SettingError(f"device 'cuda' cannot be used: {obstacle}")
        self._check_objective()
        self._check_memory()

    def launch(
        self, setup: Setup, journal: Journal | None, recovery: Recovery
    ) -> contextlib.AbstractContextManager[Loop]:
        """Start the workers. The context gives the season loop. Ray needs a journal."""
        objective, workers, sink = self._objective, self._workers, journal or Sink()
        if workers.on_ray:
            assert journal is not None
            return self._launch_on_ray(setup, journal, recovery)
        if self._has_processes:
            from islands.runtime.backends.processes import ProcessPool

            count = sum(sizing.worker_counts(objective, setup, workers.count, self._cpus, 0))
            pool = contextlib.closing(ProcessPool(objective, self._payload, count))
            return local.on_pool(pool, objective, setup, sink, recovery)
        gpus = workers.cards_for(objective) if setup.uses_gpu else []
        if workers.executor == "local" and (workers.count or max(1, len(gpus))) == 1:
            return local.inline(objective, setup, sink, recovery, *gpus)
        threads = local.threads(objective, setup, workers.count, self._cpus, gpus)
        return local.on_pool(threads, objective, setup, sink, recovery)

    @property
    def _cpus(self) -> int:
        """The workers that the executor has by default."""
        return 1 if self._workers.executor == "local" else machine.usable_cpus()

    @property
    def _purpose(self) -> str:
        """The setting for whose sake the objective goes to another process."""
        executor = self._workers.executor
        return f"executor={executor!r}" if executor in ("ray", "processes") else "eval_timeout"

    def _launch_on_ray(
        self, setup: Setup, journal: Journal, recovery: Recovery
    ) -> contextlib.AbstractContextManager[Loop]:
        objective, workers = self._objective, self._workers
        site = workers.site()

        from islands.runtime.backends.ray import coordinator, demand, launch
        from islands.runtime.transport.payload import Payload

        on_gpu, most = int(setup.on_gpu().sum()), sizing.most_useful(objective, setup)
        at_any_cost = min(most, setup.round_size or setup.n_islands - on_gpu)
        if_costly = sizing.worth_asking_for(objective, setup)
        wanted = demand.Demand(
            most, at_any_cost, on_gpu, workers.count, workers.resources, site, if_costly
        )
        if not site.can_grow and (shortage := wanted.shortage()):
            raise SettingError(shortage)
        request = coordinator.RunRequest(
            objective.without_code(),
            setup,
            may_queue(objective, setup),
            wanted,
            workers.elastic or Elastic(),
            Payload.pack(objective.for_memo(), self._purpose) if objective.merges_points else None,
        )
        return launch.launch(self._payload, request, journal, recovery)

    def _check_objective(self) -> None:
        objective, uses_gpu = self._objective, self._setup.uses_gpu
        fun = objective.fun
        if isinstance(fun, CudaObjective) and not fun.cpu and self._setup.uses_cpu:
            raise SettingError(
                "a CudaObjective needs device='cuda', or cpu= for islands on the CPU"
            )
        if isinstance(fun, Program) and self._workers.are_here:  # a cluster's nodes may have it
            fun.require_installed()
        if objective.problem and uses_gpu and not objective.device_function():
            raise SettingError(f"{objective.problem!r} runs on the CPU only; use device='cpu'")
        if self._workers.resources and uses_gpu:
            raise SettingError(
                "resources is for an objective that uses its own devices; islands with "
                "device='cuda' reserve their GPUs themselves"
            )
        if objective.timeout and uses_gpu:
            raise SettingError(
                "eval_timeout cannot stop work on a GPU; use device='cpu' to get one"
            )
        if objective.timeout and self._workers.executor == "threads":
            raise SettingError("eval_timeout cannot stop a thread; use executor='processes'")
        if (self._has_processes or objective.timeout) and not hasattr(os, "fork"):
            raise SettingError(f"{self._purpose} needs fork(); run on Linux, macOS or WSL")

    def _check_memory(self) -> None:
        setup = self._setup
        state, beside = memory.memory_needed(setup, self._objective.box)
        if self._is_embedded:
            counts = sizing.worker_counts(
                self._objective, setup, self._workers.count, self._cpus, 1
            )
            memory.require_memory(_REMOTE_COPIES * state + beside, setup, actors=sum(counts))
            return
        copies = _CALLERS_COPIES if self._workers.on_ray else _LOCAL_COPIES
        copies = _REMOTE_COPIES if self._workers.executor == "processes" else copies
        memory.require_memory(copies * state + beside, setup)
