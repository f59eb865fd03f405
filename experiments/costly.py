"""Small problems that stand for costly ones: designs with constraints, fits, smooth functions.

Each kind is a function from a seed to its problems by name.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

from islands import Choice, Ordered, Real


class Costly(NamedTuple):
    """An error is a feasible value's distance from ``best``, in units of ``unit``."""

    simulate: Callable[[Any], Any]  # gives what `keywords` announce
    bounds: Any
    keywords: dict[str, Any]
    best: float
    unit: float

    def value(self, returned: Any) -> float:
        """What counts of one call; infinite unless it is feasible."""
        if self.keywords.get("n_constraints"):
            return float(returned[0]) if (np.asarray(returned[1]) <= 0).all() else np.inf
        return float(np.sum(returned**2) if self.keywords.get("residuals") else returned)

    def suggested(self, trial: Any) -> Any:
        """The point of one of Optuna's trials."""
        if isinstance(self.bounds, dict):
            return _suggested(trial, self.bounds)
        return np.array([trial.suggest_float(f"x{d}", *pair) for d, pair in enumerate(self.bounds)])


def _suggested(trial: Any, variables: dict[str, Any]) -> dict[str, Any]:
    point = {}
    for name, each in variables.items():
        if isinstance(each, Ordered):
            point[name] = each.values[trial.suggest_int(name, 0, len(each.values) - 1)]
        elif isinstance(each, Choice):
            point[name] = trial.suggest_categorical(name, each.options)
            point |= _suggested(
                trial, each.branches[each.index(point[name]) or 0] if each.branches else {}
            )
        else:
            point[name] = trial.suggest_float(
                name, *((each.low, each.high) if isinstance(each, Real) else each)
            )
    return point


# The best known values of CEC 2006's problems without equalities (Liang and others, 2006).
_CEC2006 = {
    1: -15.0, 2: -0.80361910412559, 4: -30665.53867178332, 6: -6961.81387558015,
    7: 24.30620906818, 8: -0.0958250414180359, 9: 680.630057374402, 10: 7049.24802052867,
    12: -1.0, 16: -1.90515525853479, 18: -0.866025403784439, 19: 32.6555929502463,
    24: -5.50801327159536,
}  # fmt: skip


def cec2006(seed: int) -> dict[str, Costly]:
    """As pymoo has them."""
    from pymoo.problems import get_problem

    def made(number: int, best: float) -> Costly:
        problem = get_problem(f"g{number}")

        def simulate(x: Any) -> Any:
            value, limits = problem.evaluate(np.array(x))
            return value.item(), limits

        bounds = np.column_stack([problem.xl, problem.xu])
        return Costly(simulate, bounds, {"n_constraints": problem.n_ieq_constr}, best, abs(best))

    return {f"g{number:02}": made(number, best) for number, best in _CEC2006.items()}


def _decays(p: Any, t: Any) -> Any:
    return sum(a * np.exp(-k * t) for a, k in p.reshape(-1, 2))


def _peaks(p: Any, t: Any) -> Any:
    return sum(a * np.exp(-(((t - m) / s) ** 2)) for a, m, s in p.reshape(-1, 3))


def _ringing(p: Any, t: Any) -> Any:
    return p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3]) + p[4]


def _reactions(p: Any, t: Any) -> Any:
    def rates(y: Any, _: float) -> Any:
        return [p[1] * y[1] - p[0] * y[0], p[0] * y[0] - p[1] * y[1] - p[2] * y[1] ** 2]

    return odeint(rates, [p[3], 0], t, rtol=1e-10, atol=1e-12).ravel()


_PEAK = [(0.1, 5), (0, 10), (0.2, 3)]
_FITS: dict[str, tuple[Any, list[float], Any]] = {
    "two decays": (_decays, [3, 2, 1, 0.2], [(0, 10), (0.01, 5)] * 2),
    "three decays": (_decays, [3, 4, 2, 0.8, 1, 0.1], [(0, 10), (0.01, 8)] * 3),
    "two peaks": (_peaks, [3, 3, 1, 2, 6, 1.2], _PEAK * 2),
    "three peaks": (_peaks, [3, 2, 0.8, 2, 5, 1, 2.5, 7.5, 0.9], _PEAK * 3),
    "ringing": (_ringing, [2, 0.3, 2.2, 0.5, 1], [(0, 5), (0, 2), (0.5, 5), (-3, 3), (-3, 3)]),
    "reactions": (_reactions, [1, 0.4, 0.3, 2], [(0.01, 5)] * 4),
}


def fits(seed: int) -> dict[str, Costly]:
    """Models of 4 to 9 parameters, and noisy data from random true values."""
    rng, t, found = np.random.default_rng(seed), np.linspace(0, 10, 60), {}
    for name, (model, typical, bounds) in _FITS.items():
        truth = np.array(typical) * rng.uniform(0.85, 1.15, len(typical))
        data = model(truth, t) + rng.normal(0, 0.03, len(model(truth, t)))
        misfit = functools.partial(lambda p, f, y: f(np.asarray(p), t) - y, f=model, y=data)
        tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
        best = 2 * least_squares(misfit, truth, bounds=np.transpose(bounds), **tight).cost
        found[name] = Costly(misfit, bounds, {"residuals": True}, best, best)
    return found


def _wells(x: Any, centres: Any, sharpness: Any, depths: Any) -> float:
    """As Hartmann's functions are made. Variables past the centres' do nothing."""
    return float(
        -depths @ np.exp(-(sharpness * (x[: centres.shape[1]] - centres) ** 2).sum(axis=1))
    )


def _branin(x: Any) -> float:
    a, b = 15 * x[0] - 5, 15 * x[1]
    bowl = (b - 5.1 / (4 * np.pi**2) * a * a + 5 / np.pi * a - 6) ** 2
    return float(bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10)


def _camel(x: Any) -> float:
    a, b = 6 * x[0] - 3, 4 * x[1] - 2
    return float((4 - 2.1 * a * a + a**4 / 3) * a * a + a * b + (4 * b * b - 4) * b * b)


def smooth(seed: int) -> dict[str, Costly]:
    """Functions on the unit box with a few minima. An error of 1 is a random point's median."""
    from scipy.optimize import minimize

    rng = np.random.default_rng(seed)

    def made(fun: Any, dim: int, starts: Any) -> Costly:
        bounds = [(0, 1)] * dim
        starts = [np.append(start, [0.5] * (dim - len(start))) for start in starts]
        best = min(minimize(fun, start, bounds=bounds, tol=1e-14).fun for start in starts)
        return Costly(
            fun, bounds, {}, best, np.median(list(map(fun, rng.random((200, dim))))) - best
        )

    def wells(used: int, dim: int) -> Costly:
        centres, sharpness = rng.uniform(0.1, 0.9, (4, used)), rng.uniform(0.05, 1, (4, used)) ** 2
        depths = np.array([1, 1.2, 3, 3.2])
        return made(lambda x: _wells(x, centres, 120 / used * sharpness, depths), dim, centres)

    def funnel(dim: int, ripple: float, condition: float) -> Costly:
        centre, turn = rng.uniform(0.2, 0.8, dim), np.linalg.qr(rng.normal(size=(dim, dim)))[0]
        weights = np.geomspace(1, condition, dim)

        def fun(x: Any) -> float:
            z = turn @ (x - centre)
            return float(weights @ (z * z + ripple * np.sin(8 * z) ** 2))

        return made(fun, dim, [centre])

    return {
        "Branin, 2": made(_branin, 2, [[0.55, 0.15]]),
        "camel, 2": made(_camel, 2, [[0.5, 0.3]]),
        "wells, 3": wells(3, 3),
        "wells, 6": wells(6, 6),
        "wells, 3 of 10": wells(3, 10),
        "wells, 6 of 20": wells(6, 20),
        "funnel, 4": funnel(4, 0.03, 10),
        "funnel, 8": funnel(8, 0.005, 30),
        "funnel, 15": funnel(15, 0.002, 3),
    }


def bbob_constrained(seed: int) -> dict[str, Costly]:
    """Every third of COCO's 54 functions at n = 5. The error is absolute."""
    import cocoex

    def made(problem: Any) -> Costly:
        def simulate(x: Any) -> Any:
            return float(problem(x)), np.array(problem.constraint(x))

        bounds = np.column_stack([problem.lower_bounds, problem.upper_bounds])
        keywords = {"n_constraints": problem.number_of_constraints}
        # COCO does not tell the minimum, so it is the least that any contender finds.
        return Costly(simulate, bounds, keywords, np.nan, 1.0)

    suite = cocoex.Suite("bbob-constrained", f"instances: {seed % 15 + 1}", "dimensions: 5")
    return {f"f{n + 1}": made(suite.get_problem(n)) for n in range(1, 54, 3)}
