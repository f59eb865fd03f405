"""Several objectives, checked against the objective's own log."""

import pickle
import tempfile

import moocore
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from islands import Choice, Integer, Optimizer, SettingError, minimize, multistart
from tests.support.results import BOX

SPACE = {"a": (0, 1), "b": (0, 1), "n": Integer(0, 4), "kind": Choice(["p", "qq"])}
GOALS = {"cost": "min", "gain": "max"}


def design(p):
    waste = 1 + (p["b"] - 0.3) ** 2 + 0.1 * p["n"] * len(p["kind"])
    cost = np.nan if p["b"] > 0.9 else 1e6 * p["a"] * waste
    return {"cost": cost, "gain": p["a"] ** 0.5, "heat": p["a"] + p["b"]}


def zdt1(x):
    g = 1 + 9 * x[:, 1:].mean(axis=1)
    return np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))])


def front_of(outputs):
    rows = {(o["cost"], -o["gain"]) for o in outputs if o["heat"] <= 1 and o["cost"] == o["cost"]}
    return {r for r in rows if not any(o != r and o[0] <= r[0] and o[1] <= r[1] for o in rows)}


@settings(max_examples=30)
@given(
    st.sampled_from(["local", "threads", "resumed", "ask and tell", "earlier"]),
    st.sampled_from(["auto", "auto", "nsga2"]),
    st.sampled_from([{}, {"concurrency": 6}, {"asynchronous": True}]),
    st.integers(0, 99),
)
def test_the_front_is_all_that_nothing_dominates(way, method, pace, seed):
    def logged(p):
        log.append(design(p))
        return log[-1]

    log, keywords = [], {"objectives": GOALS, "require": {"heat": (None, 1)}, "max_evals": 160}
    keywords |= {"method": method, "seed": seed, **(pace if method == "auto" else {})}
    if way == "ask and tell":
        optimizer = Optimizer(SPACE, **keywords)
        while not optimizer.done:
            points = optimizer.ask()[::-1]
            optimizer.tell(points, list(map(logged, points)))
            optimizer = pickle.loads(pickle.dumps(optimizer)) if len(log) < 30 else optimizer
        result = optimizer.result()
    elif way == "earlier":
        first = minimize(logged, SPACE, record=True, **keywords | {"max_evals": 50})
        result = minimize(logged, SPACE, earlier=first, **keywords | {"seed": 100})
    else:
        with tempfile.TemporaryDirectory() as folder:
            running = {"executor": "threads", "workers": 3} if way == "threads" else {}
            for budget in [70] * (way == "resumed") + [160]:
                keywords["max_evals"] = budget
                result = minimize(logged, SPACE, checkpoint=folder, **keywords, **running)
    front = pd.DataFrame(result.front)
    assert set(zip(front.cost, -front.gain, strict=True)) == front_of(log)
    assert [design(p)["cost"] for p in front.to_dict("records")] == pytest.approx(
        front.cost.tolist()
    )
    assert (result.fun[0], -result.fun[1]) in front_of(log)
    assert result.outputs == pytest.approx(design(result.x))
    reference = np.multiply(result.reference, [1, -1])
    volume = moocore.hypervolume(list(front_of(log)), ref=reference)
    assert result.hypervolume == pytest.approx(volume) == result.history["best_f"][-1]


@pytest.mark.parametrize("method", ["auto", "nsga2"])
def test_it_finds_a_known_front(method):
    keywords = {"objectives": 2, "batch": True, "reference": [1, 1], "max_evals": 8000, "seed": 0}
    result = minimize(zdt1, [(0, 1)] * 6, method=method, **keywords)
    assert 0.655 < result.hypervolume < 2 / 3
    assert len(result.front["f0"]) > 200  # more than any population


def test_it_crosses_a_region_in_which_the_violation_leads_away_from_the_front():
    def trapped(x):
        distance = np.sqrt(((x[:, 1:] - 0.2) ** 2).sum(axis=1))
        violation = np.where(distance < 0.03, -1.0, 9 - distance)
        return np.column_stack([x[:, 0] + distance, 1 - x[:, 0] + distance]), violation

    keywords = {"objectives": 2, "n_constraints": 1, "batch": True, "max_evals": 4000, "seed": 0}
    result = minimize(trapped, [(0, 1)] * 6, method="front", **keywords)
    assert result.success
    assert np.ptp(result.front["f0"]) > 0.9


def test_ten_objectives():
    corners = np.random.default_rng(0).normal(size=(10, 3))
    result = minimize(
        lambda x: ((x - corners) ** 2).sum(1), BOX, objectives=10, max_evals=600, seed=0
    )
    assert max(result.front[f"f{n}"].min() for n in range(10)) < 0.5


@pytest.mark.parametrize(
    "executor",
    ["threads", *(pytest.param(e, marks=pytest.mark.slow) for e in ("processes", "ray"))],
)
def test_the_workers_change_no_bit(executor):
    keywords = {"objectives": GOALS, "max_evals": 300, "concurrency": 4, "seed": 0}
    alone, shared = (
        minimize(design, SPACE, **keywords, **more)
        for more in ({}, {"executor": executor, "workers": 2})
    )
    for name in ("a", "b", "cost", "gain"):
        np.testing.assert_array_equal(alone.front[name], shared.front[name])
    assert (alone.x, alone.hypervolume) == (shared.x, shared.hypervolume)


def test_with_nothing_feasible_it_shows_the_nearest_miss():
    result = minimize(
        design, SPACE, objectives=GOALS, require={"heat": (None, -1)}, max_evals=300, seed=0
    )
    assert (result.success, len(result.front["cost"])) == (False, 0)
    assert "heat" in result.message
    assert result.outputs["heat"] < 0.1


@pytest.mark.parametrize(
    "given",
    [
        {"noisy": True},
        {"residuals": True},
        {"target": 0},
        {"reference": [1]},
        {"migration": "move"},
    ],
    ids=str,
)
def test_what_makes_no_sense_is_refused_by_name(given):
    with pytest.raises(SettingError, match=next(iter(given))):
        minimize(lambda x: 1 / 0, BOX, objectives=2, **given)


def test_multistart_refuses_it():
    with pytest.raises(SettingError, match="several objectives"):
        multistart(lambda x: 1 / 0, BOX, objectives=2, starts=2)
