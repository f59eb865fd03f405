"""The choice of executor and devices, checked against the machine before anything starts."""

import os
import warnings
from contextlib import AbstractContextManager
from typing import Any

from islands._checks import SettingError, choice, shown, whole
from islands._session import running, shared
from islands.archipelago.books import Snapshot
from islands.archipelago.setup import Setup
from islands.kernels.cuda import gpu
from islands.problems.forms import CudaObjective
from islands.problems.objective import Objective
from islands.runtime import local, machine, staffing
from islands.runtime.driver import Loop
from islands.runtime.ray import cluster
from islands.runtime.team import Elastic

# The islands exist once at work and once exported; on Ray also pickled, and in two more processes.
_LOCAL_COPIES, _RAY_COPIES, _CALLERS_COPIES = 2, 6, 2


class Placement:
    """Where a run will take place. Creating one refuses a run that cannot fit or travel."""

    def __init__(
        self,
        objective: Objective,
        setup: Setup,
        executor: Any,
        workers: Any,
        elastic: Any = None,
        gpu_is_optional: bool = False,
    ) -> None:
        self._objective, self._setup = objective, setup
        self.executor = choice("executor", executor, ("local", "ray"))
        on_ray = self.executor == "ray"
        if callable(workers):
            raise SettingError("workers must be a number; in place of a map, use executor='ray'")
        if isinstance(workers, int) and workers == -1:
            workers = None if on_ray else machine.usable_cpus()
        self._workers = (
            workers if workers is None else whole("workers", workers, 1, staffing.MAX_WORKERS)
        )
        if elastic is not None and not (isinstance(elastic, Elastic) and on_ray):
            raise SettingError(
                f"elastic must be an Elastic, with executor='ray'; got {shown(elastic)}"
            )
        self._falls_back = False
        self._elastic = elastic or Elastic()
        self._is_embedded = on_ray and bool(running("ray") or cluster.is_embedded())
        if on_ray or objective.timeout:
            from islands.runtime.shipping import Parcel  # cloudpickle is slow to import

            self._parcel = Parcel.pack(objective, "executor='ray'" if on_ray else "eval_timeout")
        if setup.on_gpu().any():
            self._settle_devices(gpu_is_optional)
        self._check_objective()
        self._check_memory()

    def _cluster_resources(self) -> dict[str, float] | None:
        """Those of a Ray that is not ours to start; None if there is to be no such Ray."""
        if self.executor != "ray" or self._is_embedded:
            return None
        shared("ray", cluster.connect)
        return cluster.resources()

    def _settle_devices(self, is_optional: bool) -> None:
        resources, objective = self._cluster_resources(), self._objective
        if resources is None:
            obstacle = gpu.obstacle()
        else:
            has = ", ".join(f"{resources.get(name, 0):g} {name}" for name in ("CPU", "GPU"))
            obstacle = (
                None if resources.get("GPU") else f"a GPU is needed, but Ray's cluster has {has}"
            )
        if (
            is_optional
            and not objective.device_function()
            and (objective.problem or not objective.batch)
        ):
            obstacle = obstacle or "the objective is evaluated on the CPU"
        if obstacle and not is_optional:
            raise SettingError(f"device 'cuda' cannot be used: {obstacle}")
        if obstacle:
            warnings.warn(f"device='auto' uses the CPU: {obstacle}", stacklevel=5)
            self._falls_back = True
            self._setup = self.adapted(self._setup)

    def adapted(self, setup: Setup) -> Setup:
        """``setup``, with the CPU in place of a GPU that is optional and missing."""
        return setup.on_cpu() if self._falls_back else setup

    def _check_objective(self) -> None:
        objective, on_gpu = self._objective, self._setup.on_gpu()
        if isinstance(objective.fun, CudaObjective) and not (objective.fun.cpu or on_gpu.all()):
            raise SettingError(
                "a CudaObjective needs device='cuda', or cpu= for islands on the CPU"
            )
        if objective.problem and on_gpu.any() and not objective.device_function():
            raise SettingError(f"{objective.problem!r} runs on the CPU only; use device='cpu'")
        if objective.timeout and on_gpu.any():
            raise SettingError(
                "eval_timeout cannot stop work on a GPU; use device='cpu' to get one"
            )
        if objective.timeout and not hasattr(os, "fork"):
            raise SettingError("eval_timeout needs fork(); run on Linux, macOS or WSL to get one")

    def _check_memory(self) -> None:
        setup = self._setup
        state, beside = machine.memory_needed(setup, self._objective.box)
        if self._is_embedded:
            cpus = machine.usable_cpus()
            actors = sum(staffing.staff(self._objective, setup, self._workers, cpus, 1))
            machine.require_memory(_RAY_COPIES * state + beside, setup, actors=actors)
            return
        copies = _LOCAL_COPIES if self.executor == "local" else _CALLERS_COPIES
        machine.require_memory(copies * state + beside, setup)

    def launch(self, setup: Setup, snapshot: Snapshot | None) -> AbstractContextManager[Loop]:
        """Start the workers. The context gives the season loop."""
        if self.executor == "local":
            return local.launch(self._objective, setup, self._workers, snapshot)
        on_gpu = int(setup.on_gpu().sum())
        is_ours = shared("ray", cluster.connect)

        from islands.runtime.ray import launch, pool

        demand = pool.Demand(staffing.most_useful(self._objective, setup), on_gpu, self._workers)
        return launch.launch(self._parcel, setup, demand, self._elastic, snapshot, not is_ours)
