"""Swarms in NumPy arrays, run by the Numba kernels."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands.kernels.handles import new_handle
from islands.kernels.lanes import WIDTH
from islands.kernels.philox import ROUND_KEYS
from islands.kernels.tiles import aligned_empty, from_rows, padded
from islands.methods.base import (
    Cohort,
    CohortContext,
    Counts,
    Seasons,
    State,
    Trace,
    migrant_width,
    scored_width,
)
from islands.methods.pso import flight, layout, migration, season, storage, variants
from islands.methods.pso.neighbourhoods import Neighbourhoods
from islands.methods.pso.state import (
    BOX_COLUMNS,
    EVALUATIONS,
    HELD,
    NONFINITE,
    WORD_ROWS,
    WORST,
    Rule,
    Swarms,
)

_compiling = threading.Lock()  # of two compiled copies, the one that is dropped would be freed


def _address(move: Any, dtype: np.dtype) -> int:
    with _compiling:
        return int(flight.compiled(move, dtype).address)


class CpuSwarms(Cohort):
    """Particle swarms on the CPU, with eight particles side by side in each tile."""

    def __init__(
        self, context: CohortContext, rule: Rule, graph: Neighbourhoods, velocity_cap: float
    ) -> None:
        box, islands, slots = context.box, len(context.keys), padded(context.size)
        dim, dtype = box.dim, box.dtype
        tiles, proxy_tiles = slots // WIDTH, int(rule.proxies)
        plain = len(graph.clique_starts) == 2 and not (rule.schedule or rule.proxies)
        move = flight.follow_the_best if plain and not layout.has_variants(rule) else variants.move
        links = np.zeros((graph.links.shape[1], slots), np.int64)
        if len(links):
            links[:, : context.size] = graph.links.T
        births = layout.births(context, rule)
        if rule.growing:
            births = np.pad(births, ((0, 0), (0, 0), (0, slots - context.size)))
        self.runs_seasons = context.compiled is not None and not rule.swarm_patience
        self._context, self.fused = context, context.compiled is not None
        self._swarms = s = Swarms(
            position=aligned_empty((islands, tiles, dim, WIDTH), dtype),
            velocity=aligned_empty((islands, tiles, dim, WIDTH), dtype),
            best_position=aligned_empty((islands, tiles + proxy_tiles, dim, WIDTH), dtype),
            value=np.empty((islands, slots)),
            best_value=np.empty((islands, slots + WIDTH * proxy_tiles)),
            counters=np.zeros((islands, WORST + 1), np.int64),
            gains=np.empty((islands, 2, context.size + 1)),
            own_best=np.empty((islands, scored_width(dim))),
            keys=context.keys,
            round_keys=np.empty((islands, ROUND_KEYS), np.uint32),
            box=np.empty((dim, BOX_COLUMNS), dtype),
            clique_starts=graph.clique_starts,
            links=links,
            births=births,
            informants=np.zeros((1 + int(rule.informants), slots), np.int64),
            words=aligned_empty((WORD_ROWS, dim + -dim % 4, WIDTH), np.uint32),
            forces=np.empty((WIDTH, WIDTH), dtype),
            inverse_widths=np.empty(dim),
            size=context.size,
            rule=rule,
            scatterer=_address(flight.scatter, dtype),
            mover=_address(move, dtype),
        )
        self._handle = new_handle(dtype)
        self._migrants_shape = (islands, 2, migrant_width(dim))
        storage.start(self._handle, s, box.lower, box.upper, velocity_cap)

    @override
    def ask(self, goals: Counts) -> tuple[NDArray[Any], Counts]:
        context = self._context
        points = np.empty((len(goals) * context.size, context.box.dim), context.box.dtype)
        counts = np.empty(len(goals), np.int64)
        return points[: season.ask(self._handle, goals, points, counts)], counts

    @override
    def tell(self, values: NDArray[np.float64], counts: Counts, trace: Trace) -> None:
        season.tell(self._handle, values, counts, trace.best, trace.start)

    @override
    def evaluations(self) -> Counts:
        return self._swarms.counters[:, EVALUATIONS].copy()

    @override
    def advance(self, goals: Counts, allowance: int, trace: Trace) -> bool:
        address, data = self._context.compiled  # type: ignore[misc]
        return season.advance(
            self._handle, address, data, goals, allowance, trace.best, trace.start
        )

    @override
    def run_seasons(self, seasons: Seasons, trace: Trace) -> NDArray[np.float64]:
        address, data = self._context.compiled  # type: ignore[misc]
        leaders = np.empty((seasons.seasons, scored_width(self._context.box.dim)))
        plan = seasons.length, seasons.routes, seasons.target
        buffers = leaders, np.empty(self._migrants_shape)
        begun = season.run_seasons(
            self._handle,
            address,
            data,
            self.evaluations(),
            *plan,
            *buffers,
            trace.best,
            trace.start,
        )
        return leaders[:begun]

    @override
    def summarise(self) -> tuple[Counts, NDArray[np.float64]]:
        shape = self._migrants_shape
        counts, migrants = np.empty(shape[:2], np.int64), np.empty(shape)
        migration.summarise(self._handle, counts, migrants)
        return counts, migrants

    @override
    def own_bests(self) -> NDArray[np.float64] | None:
        return self._swarms.own_best.copy() if self._swarms.rule.swarm_patience else None

    @override
    def admit(self, sources: Counts, migrants: NDArray[np.float64]) -> None:
        migration.admit(self._handle, sources, migrants)

    @override
    def export(self) -> list[State]:
        s, box = self._swarms, self._context.box
        states = np.empty((len(s.keys), 1), layout.state_type(s.size, box.dim, box.dtype))
        storage.export(self._handle, states.view(np.uint8))
        return list(states)

    @override
    def restore(self, states: list[State]) -> None:
        s, given = self._swarms, np.concatenate(states)
        s.counters[:, EVALUATIONS], s.counters[:, NONFINITE] = (
            given["evaluations"],
            given["nonfinite"],
        )
        s.counters[:, HELD] = given["evaluations"] // s.size - given["must_move"]
        s.own_best[...], s.gains[...] = given["own_best"], given["gains"]
        for name in layout.POINTS:
            from_rows(given[name], getattr(s, name))
        for name in layout.VALUES:
            getattr(s, name)[:, : s.size] = given[name]
        if self._context.proxies:
            s.best_value[:, -WIDTH:][:, :2] = given["proxies"][..., 0]
            s.best_position[:, -1, :, :2] = given["proxies"][..., 1:].swapaxes(1, 2)
        nobody = np.full((len(given), 2), -1)
        migration.admit(self._handle, nobody, np.empty(self._migrants_shape))  # finds each best
