"""Whatever features are drawn together, the result and the table agree with the objective's log."""

import pickle
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

from islands import Choice, Integer, Optimizer, Ordered, Real, minimize
from islands.reporting.tables import columns_to_csv
from tests.support.methods import QUICK_AUTO

VARIABLES = {
    "a": (-5, 4),
    "rate": Real(1e-3, 30, log=True),
    "n": Integer(-3, 9),
    "grid": Real(-2, 3, step=0.25),
    "sizes": Ordered([0.5, 1.5, 4]),
    "kind": Choice(["=low", None, 3]),
}
FEATURES = st.fixed_dictionaries(
    {
        "names": st.sets(st.sampled_from(list(VARIABLES)), min_size=1).map(sorted),
        **dict.fromkeys(
            "outputs require limit screen noisy maximize fails earlier batch resumes".split(),
            st.booleans(),
        ),
        "method": st.sampled_from(["auto", QUICK_AUTO, QUICK_AUTO, "pso", "cmaes"]),
        "asynchronous": st.booleans(),
        "concurrency": st.sampled_from([None, 6]),
        "seed": st.integers(0, 99),
    }
)
BUDGET = 150


def total(p):
    return sum(len(str(x)) if name == "kind" else x for name, x in p.items())


def key_of(p):
    return repr([(name, str(x) if name == "kind" else float(x)) for name, x in sorted(p.items())])


class Simulator:
    """It logs each call to a file, so that it may run in any process."""

    def __init__(self, features, log):
        self.has, self.log = features, log

    def outputs(self, p):
        value = sum(((len(str(x)) if n == "kind" else x) - 1.3) ** 2 for n, x in p.items())
        value += self.has["noisy"] * np.random.default_rng().normal(0, 0.05)
        return {"cost": -value if self.has["maximize"] else value, "size": total(p), "note": "-n"}

    def one(self, p):
        fails = self.has["fails"] and zlib.crc32(key_of(p).encode()) % 7 == 0
        outputs = self.outputs(p)
        with open(self.log, "ab") as log:
            log.write(pickle.dumps((key_of(p), np.nan if fails else outputs["cost"], total(p))))
        if fails:
            outputs["cost"] = np.nan
        return outputs if self.has["outputs"] else outputs["cost"], [total(p) - 12.5]

    def __call__(self, given):
        if not self.has["batch"]:
            value, limits = self.one(given)
        else:
            rows = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
            value, limits = map(list, zip(*map(self.one, rows), strict=True))
        return (value, limits) if self.has["limit"] else value

    def take_calls(self):
        calls, self.log = [], Path(self.log)
        with self.log.open("a+b") as log:
            log.seek(0)
            while log.peek():
                calls.append(pickle.load(log))
        self.log.unlink()
        return calls


def keywords_of(has):
    keywords = {name: has[name] for name in ("noisy", "maximize", "method", "concurrency", "seed")}
    keywords["asynchronous"] = has["asynchronous"]
    if has["method"] == "pso":
        keywords |= {"n_islands": 2, "island_size": 6, "season_length": 3}
    if has["outputs"]:
        keywords |= {
            "objectives": "cost",
            "require": {"size": (1.5, None)} if has["require"] else {},
        }
    if has["screen"]:
        keywords["constraints"] = NonlinearConstraint(total, -2.5, np.inf)
    return keywords | {"n_constraints": int(has["limit"]), "record": True}


def by_ask_and_tell(simulator, space, keywords, resumes):
    optimizer = Optimizer(space, max_evals=BUDGET, **keywords)
    while not optimizer.done:
        points = optimizer.ask()[::-2]
        values, limits = zip(*map(simulator.one, points), strict=True)
        optimizer.tell(points, list(values), limits if keywords["n_constraints"] else None)
        if resumes and len(points) > 1:
            optimizer, resumes = pickle.loads(pickle.dumps(optimizer)), False
    return optimizer.result()


def check(has, way, folder):
    simulator, keywords = Simulator(has, folder / "calls"), keywords_of(has)
    space, running = {name: VARIABLES[name] for name in has["names"]}, {"batch": has["batch"]}
    earlier = []
    if has["earlier"]:
        first = minimize(simulator, space, max_evals=60, **keywords, **running)
        (folder / "evaluations.csv").write_bytes(columns_to_csv(first.evaluations))
        earlier = [call for call in simulator.take_calls() if call[1] == call[1]]
        keywords |= {"earlier": folder / "evaluations.csv" if earlier else None, "seed": 100}
    if way == "ask and tell":
        result = by_ask_and_tell(simulator, space, keywords, has["resumes"])
    else:
        running |= {"executor": way, "workers": 1 if way == "local" else 3, "checkpoint": folder}
        for budget in [BUDGET // 2] * has["resumes"] + [BUDGET]:
            result = minimize(simulator, space, max_evals=budget, **keywords, **running)
    calls, table = simulator.take_calls(), pd.DataFrame(result.evaluations)

    # The budget counts what was done, and the table has it all.
    assert len(calls) == result.nfev + result.replayed
    assert result.tried == BUDGET or result.stop == "exhausted"
    made = table[table.status == "ok"]
    assert (len(made), (table.status == "earlier").sum()) == (result.nfev, len(earlier))
    # Each value belongs to its point.
    logged = {(key, repr(float(value))) for key, value, _ in calls}
    points = made[has["names"]].astype(object).where(made[has["names"]].notna(), None)
    points = [
        p | ({"kind": kind_of(p["kind"])} if "kind" in p else {}) for p in points.to_dict("records")
    ]
    assert {(key_of(p), repr(v)) for p, v in zip(points, made.fun.tolist(), strict=True)} <= logged
    if has["noisy"]:
        assert key_of(result.x) in {key for key, _, _ in calls} or not result.success
        return
    least = 1.5 if has["outputs"] and has["require"] else -np.inf
    feasible = [
        value
        for _, value, size in calls + earlier
        if value == value and size >= least and not (has["limit"] and size > 12.5)
    ]
    assert result.success == bool(feasible)
    if feasible:
        assert result.fun == pytest.approx((max if has["maximize"] else min)(feasible), rel=1e-12)
        assert result.fun == pytest.approx(simulator.outputs(result.x)["cost"], rel=1e-12)
        assert not has["outputs"] or result.outputs == pytest.approx(simulator.outputs(result.x))


def kind_of(cell):
    return 3 if cell == 3 else cell


@pytest.mark.parametrize("examples", [20, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("error:earlier.*only suggest")
def test_in_this_process(examples):
    @settings(max_examples=examples)
    @given(FEATURES, st.sampled_from(["local", "threads", "ask and tell"]))
    def holds(has, way):
        with tempfile.TemporaryDirectory() as folder:
            check(has, way, Path(folder))

    holds()


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.usefixtures("shared_session")
@settings(max_examples=20)
@given(FEATURES, st.sampled_from(["processes", "ray"]))
def test_in_other_processes(has, way):
    with tempfile.TemporaryDirectory() as folder:
        check(has, way, Path(folder))
