"""PSO, FIPS and DSPSO as single swarms: the odds of finding the minimum, and the iterations."""

import itertools
from typing import Any

import islands
from experiments.lab import Lab, measured
from islands.reporting import comparisons

METHODS: dict[str, dict[str, Any]] = {
    "PSO": {},
    "FIPS": {"informed": "ranked"},
    "DSPSO": {"neighbourhood": "growing"},
}
LIMITS = {"sphere": 100, "rosenbrock": 5, "rastrigin": 5}
# Yamchenko and Andrusenko's probabilities and mean iterations, for n = 2, 4, 8 and 16.
PUBLISHED = {
    ("PSO", "sphere"): ((1, 1, 1, 1), (270, 358, 625, 1508)),
    ("PSO", "rosenbrock"): ((1, 0.89, 0.82, 0), (226, 488, 1232, 2262)),
    ("PSO", "rastrigin"): ((0.98, 0.05, 0, 0), (263, 438, 628, 1513)),
    ("FIPS", "sphere"): ((1, 1, 1, 1), (2101, 2159, 2328, 2759)),
    ("FIPS", "rosenbrock"): ((1, 0.99, 0.83, 0.01), (2157, 2244, 2550, 3366)),
    ("FIPS", "rastrigin"): ((1, 0.75, 0.03, 0), (2396, 2968, 2868, 3012)),
    ("DSPSO", "sphere"): ((1, 1, 1, 1), (388, 625, 1055, 1821)),
    ("DSPSO", "rosenbrock"): ((1, 1, 0.9, 0), (368, 820, 1699, 2506)),
    ("DSPSO", "rastrigin"): ((1, 0.37, 0, 0), (493, 929, 1299, 1876)),
}


def _published(method: str, function: str, dim: int) -> str:
    by_dim = dict(zip((2, 4, 8, 16), zip(*PUBLISHED[method, function], strict=True), strict=True))
    return "{:g} ({})".format(*by_dim[dim]) if dim in by_dim else ""


def run(study: Any, lab: Lab) -> None:
    """The tables, for each inertia."""
    results = {}
    for cell in itertools.product(study.inertias, LIMITS, METHODS, study.dims):
        inertia, function, method, dim = cell
        results[cell] = lab.multistart(
            getattr(islands.problems, function)(dim, (-LIMITS[function], LIMITS[function])),
            method=islands.PSO(inertia=inertia, **METHODS[method]),
            n_islands=1,
            island_size=study.size,
            max_iter=study.horizon,
            stall=study.stall,
            stall_tol=study.stall_tol,
            starts=study.starts,
            accuracy=study.accuracy,
        )
    rows = lab.tables["odds"] = []
    for function, method in itertools.product(LIMITS, METHODS):
        start = {"function": function, "method": method}
        rows.append(
            start
            | {"source": "published"}
            | {f"n={n}": _published(method, function, n) for n in study.dims}
        )
        for inertia in study.inertias:
            own = {n: results[inertia, function, method, n] for n in study.dims}
            cells = {f"n={n}": f"{r.probability:g} ({r.mean_nit:.0f})" for n, r in own.items()}
            rows.append(start | {"source": f"inertia {inertia}"} | cells)
    places = {
        (i, f, m, n): {"n": n, "method": m, "inertia": i, "function": f} for i, f, m, n in results
    }
    odds = [measured(r.probability, r.interval, **places[cell]) for cell, r in results.items()]
    lab.plot("odds", comparisons.against_axis(odds, "probability, with 95% interval"))
    lengths = [measured(one.nit, **places[cell]) for cell, r in results.items() for one in r.runs]
    lab.plot("iterations", comparisons.against_axis(lengths, "iterations", log=True))
    for inertia in study.inertias:
        _claims(lab, inertia, {cell[1:]: r for cell, r in results.items() if cell[0] == inertia})


def _claims(lab: Lab, inertia: Any, results: dict[Any, Any]) -> None:
    def mean(field: str, method: str, functions: Any = LIMITS) -> float:
        values = [r[field] for (f, m, _), r in results.items() if m == method and f in functions]
        return float(sum(values) / len(values))

    def record(text: str, held: bool, values: dict[str, float]) -> None:
        lab.claim(
            f"{text} (inertia {inertia})",
            held,
            ", ".join(f"{m} {v:.3g}" for m, v in values.items()),
        )

    lengths = {method: mean("mean_nit", method) for method in METHODS}
    record(
        "PSO stops soonest and FIPS last",
        lengths["PSO"] < lengths["DSPSO"] < lengths["FIPS"],
        lengths,
    )
    rugged = {method: mean("probability", method, ["rastrigin"]) for method in METHODS}
    record(
        "FIPS has the best odds on Rastrigin",
        rugged["FIPS"] > max(rugged["PSO"], rugged["DSPSO"]),
        rugged,
    )
    smooth = {method: mean("probability", method, ["sphere"]) for method in METHODS}
    record("All three always solve Sphere", min(smooth.values()) == 1, smooth)
