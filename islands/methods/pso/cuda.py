"""Swarms in GPU memory, run by the CUDA kernels. The arrays are described in ``swarm.cuh``."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError
from islands.kernels.cuda import mapping, sources
from islands.kernels.cuda.gpu import DeviceArray, Gpu
from islands.methods.base import Cohort, CohortContext, Counts, State, Trace, migrant_width
from islands.methods.pso import layout
from islands.methods.pso.neighbourhoods import Neighbourhoods
from islands.methods.pso.state import Rule

_STEPS = ("pso_start", "pso_ask", "pso_tell", "pso_summarise", "pso_migrate")
_NONFINITE = 1  # a column of the tallies
_SIGN = np.uint64(1 << 63)


class CudaSwarms(Cohort):
    """See :class:`Cohort`. The host keeps each island's count, so it never has to ask for it."""

    def __init__(
        self, context: CohortContext, rule: Rule, graph: Neighbourhoods, velocity_cap: float
    ) -> None:
        assert context.gpu is not None
        self._context, self._rule = context, rule
        self._gpu: Gpu = context.gpu
        self.fused = context.device_function is not None
        self._evaluations, self._held = np.zeros((2, len(context.keys)), np.int64)
        self._trace: Trace | None = None
        self._compile()
        self._allocate(graph, velocity_cap)
        self._launch("pso_start")

    def _compile(self) -> None:
        context, gpu, variants = self._context, self._gpu, layout.has_variants(self._rule)
        dtype, function, asked = (
            context.box.dtype,
            context.device_function,
            context.cuda or mapping.Cuda(),
        )

        def steps(version: int) -> dict[str, Any]:
            return {
                name: gpu.kernel(sources.steps(dtype, version, variants), name) for name in _STEPS
            }

        def main(version: int, in_shared: bool) -> dict[str, Any]:
            if function is None:
                return steps(version)
            source = sources.season(dtype, function, version, in_shared, variants)
            return {"pso_season": gpu.kernel(source, "pso_season")}

        if function is None:
            if asked.memory == "shared":
                raise SettingError(
                    "memory='shared' needs an objective that is fused into the season"
                )
            asked = dataclasses.replace(asked, memory="global")
        self.launch = mapping.choose(
            asked,
            gpu.limits(),
            (len(context.keys), context.size, context.box.dim),
            dtype,
            lambda *variant: min(each.max_threads_per_block for each in main(*variant).values()),
        )
        self._kernels = steps(self.launch.mapping) | main(
            self.launch.mapping, self.launch.in_shared
        )
        season = self._kernels.get("pso_season")
        if season and season.max_dynamic_shared_size_bytes < self.launch.shared_bytes:
            season.max_dynamic_shared_size_bytes = self.launch.shared_bytes

    def _allocate(self, graph: Neighbourhoods, velocity_cap: float) -> None:
        context, gpu, rule = self._context, self._gpu, self._rule
        islands, size, dim, dtype = (
            len(context.keys),
            context.size,
            context.box.dim,
            context.box.dtype,
        )
        # Without a fused objective, a batch and the objective's copy of it lie there too.
        particle = (
            (3 if self.fused else 5) * dim * dtype.itemsize + 44 + 4 * size * int(rule.growing)
        )
        needed = islands * (size * particle + 5 * 8 * migrant_width(dim))
        gpu.require_memory(needed, f"{islands:,} islands of {size:,} in {dim:,} dimensions")
        lengths = np.diff(graph.clique_starts)
        ends = [
            np.repeat(graph.clique_starts[part], lengths) for part in (slice(-1), slice(1, None))
        ]
        table = np.concatenate([[size, dim, graph.links.shape[1]], *ends, *graph.links.T])
        tallies = np.zeros((islands, 4), np.uint64)
        tallies[:, 0] = context.keys
        self._arrays = {  # in the order of COHORT_PARAMETERS
            "points": gpu.empty((islands, 3, dim, size), dtype),
            "values": gpu.array(np.full((islands, 2, size), np.nan)),
            "extras": gpu.array(np.full((islands, 3 * (1 + dim) + 2 * (size + 1)), np.nan)),
            "marks": gpu.empty((islands, size), np.int32),
            "tallies": gpu.array(tallies),
            "box": gpu.array(layout.walls(context, velocity_cap)),
            "graph": gpu.array(table, np.int32),
            "births": gpu.array(layout.births(context, rule)),
            "rule": gpu.array(np.array(rule)),
        }
        self._outbox = gpu.empty((islands, 2, migrant_width(dim)), np.float64)
        self._data = context.device_function and gpu.array(context.device_function.data)

    def _launch(self, name: str, *more: Any) -> None:
        kernel = self._kernels[name]
        kernel(
            (len(self._held),),
            (min(self.launch.threads, kernel.max_threads_per_block),),
            (*self._arrays.values(), *more),
            shared_mem=self.launch.shared_bytes if name == "pso_season" else mapping.SLOT_BYTES,
        )

    def _trace_arguments(self, trace: Trace) -> tuple[DeviceArray, np.int64, np.int64]:
        """The device gathers a leg's trace; :meth:`summarise` brings it to the host."""
        if trace is not self._trace:
            self._trace, self._traced = (
                trace,
                self._gpu.array(~np.zeros(len(trace.best), np.uint64)),
            )
        return self._traced, np.int64(trace.start), np.int64(len(trace.best))

    def advance(self, goals: Counts, allowance: int, trace: Trace) -> bool:
        """Run to the goals in one launch, whatever the allowance."""
        if (goals > self._evaluations).any():
            work = self._gpu.array(np.column_stack([self._evaluations, self._held, goals]))
            self._launch("pso_season", work, self._data, *self._trace_arguments(trace))
            self._evaluations = np.maximum(self._evaluations, goals)
            self._held = np.maximum(self._held, (self._evaluations - 1) // self._context.size)
        return True

    def _shares(self, counts: Counts) -> DeviceArray:
        """``struct Share`` of ``steps.cu`` for each island."""
        iteration, first = np.divmod(self._evaluations, self._context.size)
        must_move = (counts > 0) & (iteration > self._held)
        self._held += must_move
        columns = [iteration, must_move, first, counts, counts.cumsum() - counts]
        return self._gpu.array(np.column_stack(columns), np.int64)

    def ask(self, goals: Counts) -> tuple[DeviceArray, Counts]:
        """The points stay on the device."""
        context = self._context
        iteration, first = np.divmod(self._evaluations, context.size)
        counts = np.clip(goals - self._evaluations, 0, context.size - first)
        if counts.any():
            counts[iteration > iteration[counts > 0].min()] = 0
        batch = self._gpu.empty((int(counts.sum()), context.box.dim), context.box.dtype)
        if len(batch):
            self._launch("pso_ask", self._shares(counts), batch)
        return batch, counts

    def tell(self, values: Any, counts: Counts, trace: Trace) -> None:
        """``values`` may lie on the host or on the device."""
        taken = np.clip(len(values) - (counts.cumsum() - counts), 0, counts)
        if len(values):
            told = self._gpu.array(values, np.float64)
            self._launch("pso_tell", self._shares(taken), told, *self._trace_arguments(trace))
            self._evaluations += taken

    def evaluations(self) -> Counts:
        """See :class:`Cohort`."""
        return self._evaluations.copy()

    def summarise(self) -> tuple[Counts, NDArray[np.float64]]:
        """See :class:`Cohort`."""
        self._launch("pso_summarise", self._outbox)
        if self._trace is not None:
            ordered = self._gpu.download(self._traced)
            values = np.where(ordered >= _SIGN, ordered ^ _SIGN, ~ordered).view(np.float64)
            np.fmin(self._trace.best, values, out=self._trace.best)
        return self._counts(), self._gpu.download(self._outbox)

    def _counts(self) -> Counts:
        nonfinite = self._gpu.download(self._arrays["tallies"])[:, _NONFINITE].astype(np.int64)
        return np.column_stack([self._evaluations, nonfinite])

    def own_bests(self) -> NDArray[np.float64] | None:
        """See :class:`Cohort`."""
        if not self._rule.swarm_patience:
            return None
        width = 1 + self._context.box.dim
        return self._gpu.download(self._arrays["extras"][:, 2 * width : 3 * width])

    def admit(self, sources: Counts, migrants: NDArray[np.float64]) -> None:
        """Migrants from this cohort's own islands are copied on the device."""
        rows, (source, rank) = self._context.rows, np.divmod(sources, 2)
        place = rows.searchsorted(source).clip(max=len(rows) - 1)
        routes = np.where(rows[place] == source, 2 * place + rank, -1)
        foreign = (sources >= 0) & (routes < 0)
        routes[foreign] = -2 - np.arange(foreign.sum())
        if (routes != -1).any():
            inbox = self._gpu.array(migrants[foreign])
            self._launch("pso_migrate", self._gpu.array(routes), self._outbox, inbox)

    def export(self) -> list[State]:
        """See :class:`Cohort`."""
        size, box = self._context.size, self._context.box
        points, values, extras = (
            self._gpu.download(self._arrays[name]) for name in ("points", "values", "extras")
        )
        states = np.empty(len(points), layout.state_type(size, box.dim, box.dtype))
        states["evaluations"], states["nonfinite"] = self._counts().T
        states["must_move"] = self._evaluations // size - self._held
        for number, name in enumerate(layout.POINTS):
            states[name] = points[:, number].swapaxes(1, 2)
        states["value"], states["best_value"] = values.swapaxes(0, 1)
        rows = extras[:, : 3 * (1 + box.dim)].reshape(len(points), 3, -1)
        states["proxies"], states["own_best"] = rows[:, :2], rows[:, 2]
        states["gains"] = extras[:, 3 * (1 + box.dim) :].reshape(len(points), 2, -1)
        return list(states[:, None])

    def restore(self, states: list[State]) -> None:
        """See :class:`Cohort`."""
        given = np.concatenate(states)
        self._evaluations = given["evaluations"].copy()
        self._held = self._evaluations // self._context.size - given["must_move"]
        tallies = self._gpu.download(self._arrays["tallies"])
        tallies[:, _NONFINITE] = given["nonfinite"]
        extras = [given[name].reshape(len(given), -1) for name in ("proxies", "own_best", "gains")]
        for name, array in {
            "points": np.stack([given[name].swapaxes(1, 2) for name in layout.POINTS], axis=1),
            "values": np.stack([given[name] for name in layout.VALUES], axis=1),
            "extras": np.concatenate(extras, axis=1),
            "tallies": tallies,
        }.items():
            self._arrays[name] = None  # so that the device never holds both
            self._arrays[name] = self._gpu.array(array)
