"""Swarms in GPU memory, run by the CUDA kernels. The arrays are described in ``swarm.cuh``."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands._checks import SettingError
from islands.kernels.cuda import mapping, sources
from islands.kernels.cuda.gpu import DeviceArray, Gpu
from islands.kernels.cuda.occupancy import Needs
from islands.kernels.cuda.pacing import Pace
from islands.methods.base import (
    Cohort,
    CohortContext,
    Counts,
    State,
    Trace,
    migrant_width,
    scored_width,
)
from islands.methods.pso import layout
from islands.methods.pso.neighbourhoods import Neighbourhoods
from islands.methods.pso.state import Rule

_STEPS = ("pso_start", "pso_ask", "pso_tell", "pso_summarise", "pso_migrate")
_KEY, _NONFINITE = 0, 1  # columns of the tallies
_SIGN = np.uint64(1 << 63)


class _Arrivals(NamedTuple):
    """Migrants that wait for the next launch. ``admit`` in ``migration.cuh`` reads these."""

    routes: Counts
    sent: DeviceArray
    inbox: NDArray[np.float64]


def _walls(context: CohortContext, velocity_cap: float) -> NDArray[Any]:
    """The rows lower, upper, speed limit and its negative."""
    box = context.box
    limit = velocity_cap * (box.upper.astype(np.float64) - box.lower)
    return np.array([box.lower, box.upper, limit, -limit], box.dtype)


class CudaSwarms(Cohort):
    """Swarms on a GPU. The host keeps each island's count, so it never has to ask for it.

    All that the host needs of a season lies in one array, so that one transfer brings it: a row of
    summary for each island, and then the trace.
    """

    def __init__(
        self, context: CohortContext, rule: Rule, graph: Neighbourhoods, velocity_cap: float
    ) -> None:
        assert context.gpu is not None
        self._context, self._rule = context, rule
        self._gpu: Gpu = context.gpu
        self._stream = self._gpu.new_stream()
        self.fused = context.device_function is not None
        self._evaluations, self._held = np.zeros((2, len(context.keys)), np.int64)
        self._width = migrant_width(context.box.dim)
        self._row = 2 * self._width + 1 + scored_width(context.box.dim) * bool(rule.swarm_patience)
        self._arrivals: _Arrivals | None = None
        self._rows: NDArray[np.float64] | None = None  # the summary on the host, while it holds
        self._is_summarised = False  # whether the one on the device does
        self._compile()
        self._pace = Pace(self.launch, context.size)
        with self._stream:
            self._allocate(graph, velocity_cap)
            self._begin(Trace(np.empty(0), 0))
            self._launch("pso_start")

    def _compile(self) -> None:
        context, gpu, variants = self._context, self._gpu, layout.has_variants(self._rule)
        dtype, function = context.box.dtype, context.device_function
        asked = context.cuda or mapping.Cuda()

        def steps(version: int) -> dict[str, Any]:
            source = sources.steps(dtype, version, variants)
            return {name: gpu.kernel(source, name) for name in _STEPS}

        def main(version: int, in_shared: bool) -> dict[str, Any]:
            if function is None:
                return steps(version)
            source = sources.season(dtype, function, version, in_shared, variants)
            return {"pso_season": gpu.kernel(source, "pso_season")}

        def needs(version: int, in_shared: bool) -> Needs:
            return max(map(gpu.needs, main(version, in_shared).values()))

        if function is None:
            if asked.memory == "shared":
                raise SettingError(
                    "memory='shared' needs an objective that is fused into the season"
                )
            asked = dataclasses.replace(asked, memory="global")
        shape = len(context.keys), context.size, context.box.dim
        chooser = mapping.Chooser(asked, gpu.limits(), *shape, dtype, functools.cache(needs))
        self.launch = launch = chooser.choose()
        self._kernels = main(launch.mapping, launch.in_shared)
        if self.fused:
            gpu.allow_shared(self._kernels["pso_season"], launch.shared_bytes)

    def _kernel(self, name: str) -> Any:
        """Beside a fused season, the steps are compiled when they are first needed."""
        if name not in self._kernels:
            # The others are the same in every form of the module, so all runs share the plainest.
            form = self.launch.mapping, layout.has_variants(self._rule)
            form = form if name in ("pso_ask", "pso_tell") else (1, False)
            source = sources.steps(self._context.box.dtype, *form)
            self._kernels[name] = self._gpu.kernel(source, name)
        return self._kernels[name]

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
        needed = islands * (size * particle + 8 * (3 * self._row + self._width))
        gpu.require_memory(needed, f"{islands:,} islands of {size:,} in {dim:,} dimensions")
        lengths = np.diff(graph.clique_starts)
        ends = [
            np.repeat(graph.clique_starts[part], lengths) for part in (slice(-1), slice(1, None))
        ]
        table = np.concatenate([[size, dim, graph.links.shape[1]], *ends, *graph.links.T])
        self._arrays = {  # in the order of COHORT_PARAMETERS
            "points": gpu.empty((islands, 3, dim, size), dtype),
            "values": gpu.array(np.full((islands, 2, size), np.nan)),
            "extras": gpu.array(np.full((islands, 3 * scored_width(dim) + 2 * (size + 1)), np.nan)),
            "marks": gpu.empty((islands, size), np.int32),
            "tallies": gpu.array(self._tallies(0)),
            "box": gpu.array(_walls(context, velocity_cap)),
            "graph": gpu.array(table, np.int32),
            "births": gpu.array(layout.births(context, rule)),
            "rule": gpu.array(np.array(rule)),
        }
        self._data = context.device_function and gpu.array(context.device_function.data)

    def _tallies(self, nonfinite: Counts | int) -> NDArray[np.uint64]:
        tallies = np.zeros((len(self._held), 4), np.uint64)
        tallies[:, _KEY], tallies[:, _NONFINITE] = self._context.keys, nonfinite
        return tallies

    def _launch(self, name: str, *more: Any) -> None:
        kernel, is_season = self._kernel(name), name == "pso_season"
        kernel(
            (len(self._held),),
            (min(self.launch.threads, kernel.max_threads_per_block),),
            (*self._arrays.values(), *more),
            shared_mem=(
                self.launch.shared_bytes if is_season else mapping.slot_bytes(self._context.size)
            ),
        )
        self._rows = None
        self._is_summarised = is_season or name == "pso_summarise"

    def _begin(self, trace: Trace) -> None:
        """Start a new summary. The last one stays as it is, for the migrants in it."""
        self._trace, rows = trace, len(self._held) * self._row
        self._summary = self._gpu.empty((rows + len(trace.best),), np.float64)
        self._traced = self._summary[rows:]
        self._stream.fill_with_ones(self._traced)

    def _trace_arguments(self, trace: Trace) -> tuple[DeviceArray, np.int64, np.int64]:
        """The device gathers an order's trace; :meth:`summarise` brings it to the host."""
        if trace is not self._trace:
            self._begin(trace)
        return self._traced, np.int64(trace.start), np.int64(len(trace.best))

    def _work(self, goals: Counts) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """Upload ``struct Work`` of ``migration.cuh`` for each island, with any migrants."""
        nobody = _Arrivals(np.full((len(goals), 2), -1), self._summary, np.empty(0))
        (routes, sent, inbox), self._arrivals = self._arrivals or nobody, None
        works = np.column_stack([self._evaluations, self._held, goals, routes]).ravel()
        uploaded = self._gpu.array(np.concatenate([works, inbox.ravel().view(np.int64)]))
        return uploaded, sent, uploaded[len(works) :]

    def _migrate(self) -> None:
        """Admit the waiting migrants now, since no season is about to."""
        if self._arrivals:
            self._launch("pso_migrate", *self._work(self._evaluations))

    def advance(self, goals: Counts, allowance: int, trace: Trace) -> bool:
        """Start one launch, once the last has ended. The card's own pace sets its length."""
        if not (goals > self._evaluations).any():
            return True
        if (seconds := self._stream.wait_for_timed()) is not None:
            self._pace.took(seconds)
        reached = self._pace.next_goals(self._evaluations, goals)
        with self._stream:
            traced, work = self._trace_arguments(trace), self._work(reached)
            with self._stream.timed():
                self._launch("pso_season", *work, self._data, self._summary, *traced)
        self._evaluations = reached
        self._held = np.maximum(self._held, (reached - 1) // self._context.size)
        return bool((reached >= goals).all())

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
            with self._stream.in_turn():
                self._migrate()
                self._launch("pso_ask", self._shares(counts), batch)
        return batch, counts

    def tell(self, values: Any, counts: Counts, trace: Trace) -> None:
        """``values`` may lie on the host or on the device."""
        taken = np.clip(len(values) - (counts.cumsum() - counts), 0, counts)
        if not len(values):
            return
        # The host stays at most one batch ahead, or it could queue a whole season in a moment.
        self._stream.wait_for_timed()
        told = self._gpu.array(values, np.float64)
        with self._stream.in_turn(), self._stream.timed():
            self._launch("pso_tell", self._shares(taken), told, *self._trace_arguments(trace))
        self._evaluations += taken
        self._pace.forget()

    @override
    def evaluations(self) -> Counts:
        return self._evaluations.copy()

    @override
    def summarise(self) -> tuple[Counts, NDArray[np.float64]]:
        rows, end = self._fetched(), 2 * self._width
        counts = np.column_stack([self._evaluations, rows[:, end].astype(np.int64)])
        return counts, rows[:, :end].copy().reshape(len(rows), 2, -1)

    def _fetched(self) -> NDArray[np.float64]:
        """The summary's rows. This is where the host waits for the device."""
        if self._rows is not None and not self._arrivals:
            return self._rows
        with self._stream:
            self._migrate()
            if not self._is_summarised:
                self._launch("pso_summarise", self._summary)
            summary = self._gpu.download(self._summary)
        rows, traced = np.split(summary, [len(self._held) * self._row])
        ordered = traced[: len(self._trace.best)].view(np.uint64)
        values = np.where(ordered >= _SIGN, ordered ^ _SIGN, ~ordered).view(np.float64)
        np.fmin(self._trace.best, values, out=self._trace.best)
        self._rows = rows = rows.reshape(-1, self._row)
        return rows

    @override
    def own_bests(self) -> NDArray[np.float64] | None:
        if not self._rule.swarm_patience:
            return None
        return self._fetched()[:, 2 * self._width + 1 :].copy()

    def admit(self, sources: Counts, migrants: NDArray[np.float64]) -> None:
        """The next launch admits them. Those from this cohort's own islands stay on the device."""
        if (sources < 0).all():
            return
        self._fetched()
        rows, (source, rank) = self._context.rows, np.divmod(sources, 2)
        index = rows.searchsorted(source).clip(max=len(rows) - 1)
        routes = np.where(rows[index] == source, index * self._row + rank * self._width, -1)
        foreign = (sources >= 0) & (routes < 0)
        routes[foreign] = -2 - self._width * np.arange(foreign.sum())
        self._arrivals = _Arrivals(routes, self._summary, migrants[foreign])
        self._trace = Trace(np.empty(0), 0)  # so that no season writes over what was sent

    @override
    def export(self) -> list[State]:
        size, box, counts = self._context.size, self._context.box, self.summarise()[0]
        with self._stream:
            points, values, extras = (
                self._gpu.download(self._arrays[name]) for name in ("points", "values", "extras")
            )
        states = np.empty(len(points), layout.state_type(size, box.dim, box.dtype))
        states["evaluations"], states["nonfinite"] = counts.T
        states["must_move"] = self._evaluations // size - self._held
        for number, name in enumerate(layout.POINTS):
            states[name] = points[:, number].swapaxes(1, 2)
        states["value"], states["best_value"] = values.swapaxes(0, 1)
        rows = extras[:, : 3 * scored_width(box.dim)].reshape(len(points), 3, -1)
        states["proxies"], states["own_best"] = rows[:, :2], rows[:, 2]
        states["gains"] = extras[:, 3 * scored_width(box.dim) :].reshape(len(points), 2, -1)
        return list(states[:, None])

    @override
    def restore(self, states: list[State]) -> None:
        given = np.concatenate(states)
        self._evaluations = given["evaluations"].copy()
        self._held = self._evaluations // self._context.size - given["must_move"]
        self._arrivals, self._rows, self._is_summarised = None, None, False
        extras = [given[name].reshape(len(given), -1) for name in ("proxies", "own_best", "gains")]
        for name, array in {
            "points": np.stack([given[name].swapaxes(1, 2) for name in layout.POINTS], axis=1),
            "values": np.stack([given[name] for name in layout.VALUES], axis=1),
            "extras": np.concatenate(extras, axis=1),
            "tallies": self._tallies(given["nonfinite"]),
        }.items():
            self._arrays[name] = None  # so that the device never holds both
            with self._stream:
                self._arrays[name] = self._gpu.array(array)
