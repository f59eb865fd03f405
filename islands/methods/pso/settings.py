"""The settings of PSO. FIPS, DSPSO and charged PSO are choices among them."""

import math
from dataclasses import dataclass
from typing import ClassVar

from islands._checks import SettingError, choice, real, settle, whole
from islands.kernels.tiles import padded
from islands.methods.base import Cohort, CohortContext, Method
from islands.methods.pso import state
from islands.methods.pso.cpu import CpuSwarms
from islands.methods.pso.cuda import CudaSwarms
from islands.methods.pso.neighbourhoods import NEIGHBOURHOODS
from islands.problems.box import Box

_SCHEDULES = {"stepped": state.STEPPED, "linear": state.LINEAR}
_PATIENCE_AMONG_REPEATS = 50  # iterations
_LARGEST_GROWING = 20_000  # its edges are numbered in int32, and each iteration visits them all


@dataclass(frozen=True, kw_only=True)
class PSO(Method):
    """v ← inertia·v + U(0, cognitive)(p - x) + U(0, social)(g - x), then x ← x + v.

    p is the particle's best point, and g the best p in its neighbourhood as of the previous
    iteration. U is drawn afresh for every coordinate.

    Attributes:
        neighbourhood: ``"clique"``, ``"ring"``, ``"torus"``, ``"cluster"``, or ``"growing"``
            (DSPSO): a ring that gains random edges, and is a clique at 0.8 of the horizon.
        inertia: The share of its velocity that a particle keeps. ``"linear"`` falls from 0.9 to
            0.4 over the horizon, and ``"stepped"`` does so by 0.1 every 0.16 of it.
        cognitive: The strongest pull towards p.
        social: The strongest pull towards g.
        velocity_cap: The longest step along a variable, as a share of that variable's range.
        informed: ``"best"``, or ``"ranked"`` (FIPS): the j-th best neighbour pulls with a weight
            of 2**-j, in place of g.
        charged: The share of the particles that repel each other.
        charge: Their charge Q. Here and in the radii, the box is scaled to the unit cube.
        core_radius: Nearer particles do not repel.
        perception_radius: Nor do those further apart than this share of the cube's diagonal.
        particle_restart: Scatter a particle, other than the best, after so many iterations
            without a better p.
        swarm_restart: Scatter the swarm after so many iterations without a better best. By
            default that is never done, or after 50 where repeated points are looked up.
        horizon: t_max for the schedules. By default it is the run's budget, in iterations.
    """

    name: ClassVar[str] = "pso"
    takes_proxies: ClassVar[bool] = True
    runs_asynchronously: ClassVar[bool] = True

    neighbourhood: str = "clique"
    inertia: float | str = 0.7298
    cognitive: float = 1.49618
    social: float = 1.49618
    velocity_cap: float = 0.2
    informed: str = "best"
    charged: float = 0.0
    # Blackwell and Bentley's 16, 1 and half the diagonal, in their box of side 200.
    charge: float = 0.005657
    core_radius: float = 0.005
    perception_radius: float = 0.5
    particle_restart: int | None = None
    swarm_restart: int | None = None
    horizon: int | None = None

    def __post_init__(self) -> None:
        choice("neighbourhood", self.neighbourhood, NEIGHBOURHOODS)
        choice("informed", self.informed, ("best", "ranked"))
        if isinstance(self.inertia, str):
            choice("inertia, if not a number,", self.inertia, _SCHEDULES)
        else:
            settle(self, inertia=real("inertia", self.inertia, -2, 2))
        settle(
            self,
            cognitive=real("cognitive", self.cognitive, 0, 100),
            social=real("social", self.social, 0, 100),
            velocity_cap=real("velocity_cap", self.velocity_cap, 0, 1, open_low=True),
            charged=real("charged", self.charged, 0, 1),
            charge=real("charge", self.charge, 0, 1),
            core_radius=real("core_radius", self.core_radius, 1e-9, 1),
            perception_radius=real("perception_radius", self.perception_radius, 0, open_low=True),
        )
        for name in ("particle_restart", "swarm_restart", "horizon"):
            if getattr(self, name) is not None:
                settle(self, **{name: whole(name, getattr(self, name), 1)})
        for name in ("charge", "core_radius", "perception_radius"):
            if not self.charged and getattr(self, name) != getattr(PSO, name):
                raise SettingError(f"{name} needs charged, the share of charged particles")
        if self.horizon is not None and not self._is_scheduled:
            raise SettingError("horizon needs an inertia schedule or the growing neighbourhood")

    @property
    def _is_scheduled(self) -> bool:
        return self.inertia in _SCHEDULES or self.neighbourhood == "growing"

    def default_size(self, dim: int) -> int:
        """16 particles for a few variables, rising to 64 from 41 variables."""
        return min(64, padded(dim + 16) if dim > 4 else 16)

    def useful_width(self, dim: int) -> float:
        """More points go to more islands, which a GPU runs side by side."""
        return 64

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """Schedules need to know the run's length."""
        if self._is_scheduled and self.horizon is None and horizon is None:
            raise SettingError(
                "an inertia schedule or the growing neighbourhood needs max_iter, max_evals "
                "or the method's horizon"
            )
        if self.neighbourhood == "growing":
            whole("island_size (nu) of a growing neighbourhood", size, 1, _LARGEST_GROWING)

    def island_bytes(self, size: int, box: Box) -> int:
        """Three points and four values for each particle, and a growing graph's table."""
        edges = 4 * size * size * (self.neighbourhood == "growing")
        return padded(size) * (3 * box.dim * box.dtype.itemsize + 32) + edges

    def create(self, context: CohortContext) -> Cohort:
        """Swarms scattered uniformly over the box."""
        ranked = self.informed == "ranked"
        rule = state.Rule(
            inertia=0 if isinstance(self.inertia, str) else self.inertia,
            cognitive=self.cognitive,
            social=self.social,
            schedule=_SCHEDULES.get(str(self.inertia), state.CONSTANT),
            horizon=self.horizon or context.horizon or 1,
            informants=min(state.MOST_INFORMANTS, context.size + 2) if ranked else 1,
            ranked=ranked,
            growing=self.neighbourhood == "growing",
            charged=math.ceil(round(self.charged * context.size, 9)),
            charge=self.charge,
            core=self.core_radius,
            perception=self.perception_radius * math.sqrt(context.box.dim),
            particle_patience=self.particle_restart or 0,
            swarm_patience=self.swarm_restart or _PATIENCE_AMONG_REPEATS * context.has_memo,
            proxies=context.proxies,
        )
        swarms = CudaSwarms if context.gpu else CpuSwarms
        neighbourhoods = NEIGHBOURHOODS[self.neighbourhood](context.size)
        return swarms(context, state.Rule(*map(float, rule)), neighbourhoods, self.velocity_cap)
