"""CMA-ES with the active update and restarts. Equation numbers are those of Hansen (2016).

The distribution lives in the unit cube of the variables that are not fixed. A sample is folded
back into the cube, so the bounds need no penalty, which would depend on the scale of the values.
"""

import contextlib
import functools
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from islands._checks import SettingError, choice, flag, real, settle
from islands.methods.stepwise import Array, IslandState, Stepwise
from islands.problems.box import Box

_LARGEST_FULL = 200  # by default, more variables than this get the diagonal form
_MARGIN = 0.005  # samples this far outside the cube land on its wall, so a wall is hit exactly
_SMALLEST_STEP, _LARGEST_STEP, _WORST_CONDITION = 1e-15, 1e3, 1e14
# A run is given up once its values vary by less than this share of their way to the island's best.
_HOPELESS = 3e-2
_MOST_DOUBLINGS = 9
_blas = threading.Lock()


class _Rates(NamedTuple):
    weights: Array
    mu: int
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float
    chi: float  # the expected length of a standard normal vector


@functools.lru_cache(maxsize=64)
def _rates(n: int, size: int, diagonal: bool, active: bool) -> _Rates:
    mu, raw = size // 2, math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # (49)
    mu_eff, mu_eff_minus = (float(w.sum() ** 2 / (w @ w)) for w in (raw[:mu], raw[mu:]))
    faster = max(1.0, (n + 2) / 3) if diagonal else 1.0  # Ros and Hansen (2008)
    c_1 = faster * 2 / ((n + 1.3) ** 2 + mu_eff)  # (57)
    c_mu = min(1 - c_1, faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))  # (58)
    negative = min(
        1 + c_1 / c_mu, 1 + 2 * mu_eff_minus / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu)
    )
    weights = np.concatenate(
        [raw[:mu] / raw[:mu].sum(), active * negative * raw[mu:] / -raw[mu:].sum()]
    )
    c_sigma = (mu_eff + 2) / (n + mu_eff + 3)  # (55), with the 3 of Hansen's own code
    d_sigma = 1 + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # (56)
    chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
    return _Rates(weights, mu, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu, chi)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """On large matrices, BLAS rounds differently with another number of threads."""
    with _blas, _thread_pools().limit(limits=1, user_api="blas"):
        yield


@dataclass(frozen=True, kw_only=True)
class CMAES(Stepwise):
    """The island's size is the first run's λ. Its population is the best points that it has seen.

    A migrant that lies within the distribution joins the next generation as a sample. A better one
    from further away is where the next run starts, so that it cannot distort the distribution.

    Attributes:
        sigma: A run's first step, as a share of each variable's range.
        restarts: ``"bipop"`` alternates doubling λ with small, local runs; ``"ipop"`` only doubles
            it; with ``"same"``, λ stays.
        diagonal: Adapt only each variable's own scale, in linear time and memory. By default that
            is done above 200 variables.
        active: Also shrink the distribution in the directions of the worst samples.
    """

    name: ClassVar[str] = "cmaes"
    default_islands: ClassVar[int] = 1
    takes_proxies: ClassVar[bool] = True

    sigma: float = 0.2
    restarts: str = "bipop"
    diagonal: bool | None = None
    active: bool = True

    def __post_init__(self) -> None:
        choice("restarts", self.restarts, ("bipop", "ipop", "same"))
        settle(
            self,
            sigma=real("sigma", self.sigma, 0, 1, open_low=True),
            active=flag("active", self.active),
        )
        if self.diagonal is not None:
            settle(self, diagonal=flag("diagonal", self.diagonal))

    def default_size(self, dim: int) -> int:
        """(48)."""
        return 4 + int(3 * math.log(dim))

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """Selection needs two samples."""
        if size < 2:
            raise SettingError("cmaes needs island_size (nu) of at least 2, got 1")

    def island_bytes(self, size: int, box: Box) -> int:
        """Some copies of a generation, and of the matrix."""
        return 8 * box.dim * (8 * size + 4 * (1 if self._is_diagonal(box.dim) else box.dim))

    def _is_diagonal(self, n: int) -> bool:
        return n > _LARGEST_FULL if self.diagonal is None else self.diagonal

    def _context(self, island: IslandState) -> contextlib.AbstractContextManager[None]:
        return _one_blas_thread() if len(island.lower) > 24 else contextlib.nullcontext()

    def propose(self, island: IslandState) -> Array:
        """Uniform points, the best of which is the first mean; from then on, (38) to (40)."""
        s = island.state
        if island.generation == 0:
            s.update(
                free=np.flatnonzero(island.lower < island.upper), doublings=0, spent=np.zeros(2)
            )
            s.update(lower=island.lower[s["free"]], width=(island.upper - island.lower)[s["free"]])
            s.update(guest=np.full(1 + len(s["free"]), np.nan), welcomed=math.inf, is_small=False)
            self._start_run(island, island.size, self.sigma)
            return island.rng.uniform(island.lower, island.upper, island.points.shape)
        for proxy in island.proxies:
            self._welcome(island, proxy[1:], proxy[0]) if proxy[0] < s["welcomed"] else None
        s["z"] = z = island.rng.standard_normal((s["size"], len(s["free"])))
        with self._context(island):
            if s["guest"][0] == s["guest"][0]:
                self._inject(s)
            y = z * s["scales"] if s["axes"].ndim == 1 else (z * s["scales"]) @ s["axes"].T
        period = 2 * (1 + 2 * _MARGIN)
        u = s["mean"] + s["step"] * y
        outside = (u < -_MARGIN) | (u > 1 + _MARGIN)
        if outside.any():
            u = np.where(outside, 1 + _MARGIN - np.abs((u + _MARGIN) % period - period / 2), u)
        points = np.empty((len(z), len(island.lower)))
        points[:], s["y"] = island.lower, y
        points[:, s["free"]] += u * s["width"]
        return points

    def _inject(self, s: dict[str, Any]) -> None:
        """Make the guest a sample, if it is as near as one could be (Hansen, 2011)."""
        y, n = (s["guest"][1:] - s["mean"]) / s["step"], len(s["mean"])
        z = (y if s["axes"].ndim == 1 else y @ s["axes"]) / s["scales"]
        if math.sqrt(z @ z) <= math.sqrt(n) + 2 * n / (n + 2):
            s["z"][0], s["guest"][0] = z, np.nan

    def receive(self, island: IslandState, slot: int, point: Array, value: float) -> None:
        """Also keep a migrant that is better than all so far as a guest."""
        self._welcome(island, point, value)
        super().receive(island, slot, point, value)

    def _welcome(self, island: IslandState, point: Array, value: float) -> None:
        s = island.state
        if value < s["welcomed"] and not value >= np.fmin.reduce(island.values):
            s["welcomed"], s["guest"][0] = value, value
            s["guest"][1:] = (point[s["free"]] - s["lower"]) / s["width"]

    def update(self, island: IslandState, points: Array, values: Array) -> None:
        """Adapt the distribution, and restart if the run is over."""
        s, order = island.state, values.argsort(kind="stable")
        best, median = values[order[0]], values[order[len(order) // 2]]
        if not best >= island.values.max():  # keep the best points as the population
            pooled = np.concatenate([island.values, values])
            kept = pooled.argsort(kind="stable")[: island.size]
            island.points, island.values = (
                np.concatenate([island.points, points])[kept],
                pooled[kept],
            )
        if not best < math.inf:  # nothing to learn from: look elsewhere
            self._start_run(
                island,
                s["size"],
                self.sigma if not island.values[0] < math.inf else s["step"],
                island.values[0] < math.inf and s["age"] > 0,
            )
            return
        if island.generation == 0:
            s["mean"] = (points[order[0], s["free"]] - s["lower"]) / s["width"]
            return
        with self._context(island):
            self._adapt(s, order)
        s["log"][s["age"] % len(s["log"])] = best, median
        s["age"] += 1
        s["spent"][int(s["is_small"])] += len(values)
        if self._is_over(s, float(np.fmin.reduce(island.values))):
            self._restart(island)

    def _adapt(self, s: dict[str, Any], order: Any) -> None:
        n, diagonal = len(s["mean"]), s["axes"].ndim == 1
        r = _rates(n, len(order), diagonal, self.active)
        y, z, elite = s["y"][order], s["z"][order], r.weights[: r.mu]
        shift, white = elite @ y[: r.mu], elite @ z[: r.mu]  # (41)
        s["mean"] = s["mean"] + s["step"] * shift  # (42)
        white = white if diagonal else s["axes"] @ white
        s["p_sigma"] = (1 - r.c_sigma) * s["p_sigma"] + math.sqrt(
            r.c_sigma * (2 - r.c_sigma) * r.mu_eff
        ) * white  # (43)
        length = math.sqrt(s["p_sigma"] @ s["p_sigma"])
        s["step"] *= math.exp(min(1.0, r.c_sigma / r.d_sigma * (length / r.chi - 1)))  # (44)
        steady = (
            length / math.sqrt(1 - (1 - r.c_sigma) ** (2 * (s["age"] + 1)))
            < (1.4 + 2 / (n + 1)) * r.chi
        )
        s["p_c"] = (1 - r.c_c) * s["p_c"] + steady * math.sqrt(
            r.c_c * (2 - r.c_c) * r.mu_eff
        ) * shift  # (45)
        weights = r.weights.copy()
        weights[r.mu :] *= n / np.maximum((z[r.mu :] ** 2).sum(axis=1), 1e-300)  # (46)
        kept = 1 + r.c_1 * (1 - steady) * r.c_c * (2 - r.c_c) - r.c_1 - r.c_mu * r.weights.sum()
        if diagonal:  # (47)
            s["C"] = kept * s["C"] + r.c_1 * s["p_c"] ** 2 + r.c_mu * (weights @ y**2)
            s["scales"] = np.sqrt(np.maximum(s["C"], 1e-300))
            return
        s["C"] = (
            kept * s["C"] + (r.c_1 * s["p_c"])[:, None] * s["p_c"] + (y.T * (r.c_mu * weights)) @ y
        )
        if s["age"] % max(1, int(0.5 / (n * (r.c_1 + r.c_mu)))) == 0:
            variances, s["axes"] = np.linalg.eigh(s["C"])
            s["scales"] = np.sqrt(np.maximum(variances, 1e-300))

    def _is_over(self, s: dict[str, Any], record: float) -> bool:
        """No test here depends on the scale or the offset of the values."""
        longest, age, log = float(s["scales"].max()), s["age"], s["log"]
        if not _SMALLEST_STEP < s["step"] * longest < _LARGEST_STEP:
            return True
        if age % 5:
            return False
        if longest**2 > _WORST_CONDITION * float(s["scales"].min()) ** 2 and s["axes"].ndim == 2:
            return True
        window = min(10 + 30 * len(s["mean"]) // s["size"], len(log) // 4)
        if age < window:
            return False
        recent = log[np.arange(age - window, age) % len(log)]
        best, spread = (
            float(recent[:, 0].min()),
            float(recent[:, 0].max()) - float(recent[:, 0].min()),
        )
        if spread <= _HOPELESS * (best - record) or spread <= 4 * math.ulp(best):
            return True
        if age < len(log):
            return False
        third = len(log) // 3  # stagnation: neither the best nor the median has improved
        old, new = (
            np.sort(log[np.arange(at, at + third) % len(log)], axis=0)[third // 2]
            for at in (age, age - third)
        )
        return bool((new >= old).all())

    def _restart(self, island: IslandState) -> None:
        s, rng = island.state, island.rng
        has_guest = s["guest"][0] <= np.fmin.reduce(island.values)
        s["is_small"] = bool(
            has_guest
            or (self.restarts == "bipop" and s["spent"][1] < s["spent"][0] and s["doublings"])
        )
        if has_guest:
            self._start_run(island, island.size, self.sigma / 20)
            s["mean"], s["guest"][0] = s["guest"][1:].copy(), np.nan
        elif s["is_small"]:
            size = island.size * max(1, 2 ** (s["doublings"] - 1)) ** (rng.random() ** 2)
            self._start_run(island, int(size), self.sigma * 10 ** (-2 * rng.random()))
        else:
            s["doublings"] = min(s["doublings"] + (self.restarts != "same"), _MOST_DOUBLINGS)
            self._start_run(island, island.size * 2 ** s["doublings"], self.sigma)

    def _start_run(
        self, island: IslandState, size: int, step: float, from_the_best: bool = False
    ) -> None:
        s, n = island.state, len(island.state["free"])
        diagonal, mean = self._is_diagonal(n), island.rng.random(n)
        if from_the_best:
            mean, step = (
                (island.points[0, s["free"]] - s["lower"]) / s["width"],
                step * float(s["scales"].max()) / 2,
            )
        s.update(
            size=size,
            step=step,
            mean=mean,
            age=0,
            scales=np.ones(n),
            p_sigma=np.zeros(n),
            p_c=np.zeros(n),
        )
        s.update(
            C=np.ones(n) if diagonal else np.eye(n), axes=np.ones(n) if diagonal else np.eye(n)
        )
        s["log"] = np.zeros((3 * (50 + 30 * n // size), 2))  # each generation's best and median
