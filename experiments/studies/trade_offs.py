"""Several objectives. Every contender is scored on all the points that it evaluated."""

import contextlib
import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import moocore
import numpy as np

import islands
from experiments.lab import Lab

# COCO's 58 targets, as shortfalls from the best known hypervolume of the scaled objectives.
TARGETS = np.concatenate([-np.logspace(-4, -5, 6), [0], np.logspace(-5, 0, 51)])


class _SpentError(Exception):
    """The budget is spent."""


class Problem(NamedTuple):
    """``evaluate`` gives the objectives and the constraints of rows of points."""

    evaluate: Callable[[Any], tuple[Any, Any]]
    bounds: Any
    objectives: int
    constraints: int


class Metered:
    """Keeps the objectives of the feasible points."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.left, self.seconds = problem, budget, 0.0
        self.found = [np.empty((0, problem.objectives))]

    def __call__(self, points: Any) -> tuple[Any, Any]:
        """Those at rows of points."""
        began = time.process_time()
        values, limits = self.problem.evaluate(np.asarray(points, float))
        self.found.append(values[: self.left][(limits[: self.left] <= 0).all(axis=1)])
        self.left -= len(values)
        self.seconds += time.process_time() - began
        if self.left <= 0:
            raise _SpentError
        return values, limits


def _ours(method: str) -> Callable[[Metered, int], None]:
    def search(fun: Metered, seed: int) -> None:
        _, bounds, objectives, constraints = fun.problem
        islands.minimize(
            fun if constraints else lambda x: fun(x)[0],
            bounds,
            batch=True,
            objectives=objectives,
            n_constraints=constraints,
            method=method,
            max_evals=fun.left,
            seed=seed,
        )

    return search


def _pymoo(name: str) -> Callable[[Metered, int], None]:
    def search(fun: Metered, seed: int) -> None:
        from pymoo.algorithms.moo import nsga2, nsga3
        from pymoo.core.problem import Problem as Base
        from pymoo.optimize import minimize
        from pymoo.util.ref_dirs import get_reference_directions

        _, bounds, objectives, constraints = fun.problem

        class Wrapped(Base):
            def _evaluate(self, x: Any, out: Any, *args: Any, **kwargs: Any) -> None:
                out["F"], out["G"] = fun(x)

        partitions = {2: 99, 3: 12}.get(objectives, 5)
        directions = get_reference_directions("das-dennis", objectives, n_partitions=partitions)
        sizes = {"n_var": len(bounds), "n_obj": objectives, "n_ieq_constr": constraints}
        algorithm = nsga2.NSGA2() if name == "NSGA-II" else nsga3.NSGA3(directions)
        problem = Wrapped(**sizes, xl=bounds[:, 0], xu=bounds[:, 1])
        minimize(problem, algorithm, ("n_eval", fun.left), seed=seed)

    return search


def _mode(fun: Metered, seed: int) -> None:
    from fcmaes.modecpp import MODE_C
    from scipy.optimize import Bounds

    _, bounds, objectives, constraints = fun.problem
    search = MODE_C(objectives, constraints, Bounds(*bounds.T), rg=np.random.default_rng(seed))
    while True:
        search.tell(np.hstack(fun(search.ask())))


def _pygmo(fun: Metered, seed: int) -> None:
    import pygmo

    class Wrapped:
        def fitness(self, x: Any) -> Any:
            return fun(x[None])[0][0]

        def batch_fitness(self, flat: Any) -> Any:
            return fun(flat.reshape(-1, len(fun.problem.bounds)))[0].ravel()

        def get_bounds(self) -> Any:
            return tuple(fun.problem.bounds.T)

        def get_nobj(self) -> int:
            return fun.problem.objectives

    search = pygmo.nsga2(gen=fun.left // 100 + 1, seed=seed)
    search.set_bfe(pygmo.bfe(pygmo.member_bfe()))
    pygmo.algorithm(search).evolve(pygmo.population(Wrapped(), 100, seed=seed))


def _tpe(fun: Metered, seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    directions: Any = ["minimize"] * fun.problem.objectives
    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(directions=directions, sampler=sampler)
    while True:
        trial = study.ask()
        x = [trial.suggest_float(f"x{d}", *pair) for d, pair in enumerate(fun.problem.bounds)]
        study.tell(trial, fun([x])[0][0].tolist())


CONTENDERS = {
    "auto": _ours("auto"),
    "front": _ours("front"),
    "nsga2": _ours("nsga2"),
    "pymoo NSGA-II": _pymoo("NSGA-II"),
    "pymoo NSGA-III": _pymoo("NSGA-III"),
    "fcmaes MODE": _mode,
    "pygmo NSGA-II": _pygmo,
    "Optuna TPE": _tpe,
}


def front_of(contender: str, problem: Problem, budget: int, seed: int) -> tuple[Any, float]:
    """The front of all that it evaluated, and its own microseconds a point."""
    fun, began = Metered(problem, budget), time.process_time()
    with warnings.catch_warnings(), contextlib.suppress(_SpentError):
        warnings.simplefilter("ignore")
        CONTENDERS[contender](fun, seed)
    own, found = time.process_time() - began - fun.seconds, np.concatenate(fun.found)
    return moocore.filter_dominated(found) if len(found) else found, 1e6 * own / budget


def _biobj(job: tuple[str, int, int, int, int]) -> float:
    """The share of COCO's targets that were reached, as COCO's own logger has it."""
    import tempfile
    from pathlib import Path

    import cocoex

    contender, function, instance, dim, budget = job
    cocoex.log_level("error")
    options = f"dimensions: {dim} function_indices: {function}"
    suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", options)
    with tempfile.TemporaryDirectory() as folder:
        observer = cocoex.Observer("bbob-biobj", f"outer_folder: {folder} log_nondominated: none")
        coco = suite.get_problem(0, observer)

        def evaluate(points: Any) -> tuple[Any, Any]:
            return np.array(list(map(coco, points))), np.empty((len(points), 0))

        front_of(
            contender, Problem(evaluate, np.array([(-5.0, 5.0)] * dim), 2, 0), budget, function
        )
        coco.free()
        rows = [
            line.split() for line in next(Path(folder).rglob("*.tdat")).read_text().splitlines()
        ]
    shortfall = min(
        float(row[1]) for row in rows if row and row[0].isdigit() and int(row[0]) <= budget
    )
    return float((shortfall <= TARGETS).mean())


def _from_pymoo(job: tuple[str, str, int, int, int]) -> Any:
    from pymoo.problems import get_problem

    contender, name, objectives, budget, seed = job
    sizes = {"n_var": 2 * (objectives - 1) + 10, "n_obj": objectives} if objectives else {}
    made = get_problem(name, **sizes)

    def evaluate(points: Any) -> tuple[Any, Any]:
        return tuple(made.evaluate(np.clip(points, made.xl, made.xu), return_values_of=["F", "G"]))

    problem = Problem(evaluate, np.column_stack([made.xl, made.xu]), made.n_obj, made.n_ieq_constr)
    return front_of(contender, problem, budget, seed)[0]


def hypervolumes(fronts: list[Any], nadir: Any = None) -> list[float]:
    """As shares of the box up to 1.1 times ``nadir``; by default, that of all fronts together."""
    if not any(map(len, fronts)):
        return [0.0] * len(fronts)
    joint = moocore.filter_dominated(np.concatenate(fronts))
    ideal, nadir = (joint.min(axis=0), joint.max(axis=0)) if nadir is None else (0, nadir)
    scaled = [(each - ideal) / (1.1 * (nadir - ideal)) for each in fronts]
    corner = np.ones(joint.shape[1])
    measure = (
        moocore.hypervolume
        if len(corner) < 5
        else lambda x, ref: moocore.hv_approx(x, ref, nsamples=2**14)
    )
    return [float(measure(each, ref=corner)) if len(each) else 0.0 for each in scaled]


def _by_hypervolume(study: Any, lab: Lab, case: dict[str, Any]) -> list[dict[str, Any]]:
    contenders, names, count = (
        study.contenders or case["contenders"],
        case["problems"],
        case["objectives"],
    )
    seeds = range(lab.seed, lab.seed + study.runs)
    jobs = [
        (c, n, count, case["budget"], s) for n, s, c in itertools.product(names, seeds, contenders)
    ]
    fronts = iter(lab.map(_from_pymoo, jobs))
    nadir = 2.0 * np.arange(1, count + 1) if count else None  # that of every WFG problem
    volumes = [
        hypervolumes(list(itertools.islice(fronts, len(seeds) * len(contenders))), nadir)
        for _ in names
    ]
    means = np.reshape(volumes, (len(names), len(seeds), len(contenders))).mean(axis=1)
    return [
        {"contender": c, "all": round(each.mean(), 4)}
        | dict(zip(names, each.round(3).tolist(), strict=True))
        for c, each in zip(contenders, means.T, strict=True)
    ]


def _by_targets(study: Any, lab: Lab, case: dict[str, Any]) -> list[dict[str, Any]]:
    rows, dim = [], case["dim"]
    problems = list(itertools.product(range(1, 56, case["every"]), case["instances"]))
    for contender in study.contenders or case["contenders"]:
        shares = lab.map(
            _biobj, [(contender, f, i, dim, case["budget"] * dim) for f, i in problems]
        )
        rows.append({"contender": contender, "targets": round(float(np.mean(shares)), 3)})
    return rows


def run(study: Any, lab: Lab) -> None:
    """A table for each case, with a row for each contender."""
    for label in study.cases:
        case = study.all_cases[label]
        lab.tables[label] = (_by_hypervolume if "problems" in case else _by_targets)(
            study, lab, case
        )
