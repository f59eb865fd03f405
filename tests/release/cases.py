"""The runs that each release stored. No objective calls libm, so values are the same anywhere."""

import numpy as np
from scipy.optimize import LinearConstraint

import islands

BOUNDS = [(-5, 4)] * 3
SEED, STORED_AT = 7, 333
CONSTRAINED = {
    "integrality": [True, False, False],
    "constraints": LinearConstraint([[1, 1, 1]], 1, np.inf),
    "x0": [1, 1, 1],
    "on_error": "skip",
}
SPACE = {
    "a": (-5, 4),
    "n": {"low": -5, "high": 4, "integer": True},
    "rate": {"low": 0.01, "high": 4, "log": True},
    "kind": {"choice": ["low", "mid", "high"]},
}


def bumpy(x):
    """A bowl with a ripple. A named point's choice shifts the value."""
    shift = 0.0
    if isinstance(x, dict):
        x, shift = [x["a"], x["n"], x["rate"]], len(x["kind"]) / 8
    x = np.asarray(x, float)
    return float(((x - 0.7) * (x - 0.7)).sum() + np.abs(x - np.rint(x)).sum()) + shift


def limited(x):
    """To be maximised, with one constraint."""
    return -bumpy(x), [0.5 - x["a"]]


_noise = np.random.default_rng(SEED)


def shaky(x):
    return bumpy(x) + 0.1 * _noise.standard_normal()


_METHODS = "pso fips dspso charged mec hmec cmaes lshade bfgs coordinate".split()
_OF_4402937 = {
    **{name: {"method": name, "season_length": 3} for name in _METHODS},
    "auto": {},
    "auto-planned": {"method": islands.Auto(budget=30_000)},
    "auto-constrained": CONSTRAINED,
    "float32": {"method": ["pso", "cmaes"], "dtype": "float32", "migration": "proxy"},
    "asynchronous": {
        "method": "pso",
        "season_length": 2,
        "migration": islands.Migration("move", asynchronous=True),
    },
    "huge-box": {"bounds": [(-1e9, 1e9)] * 3, "x0": [3, 3, 3]},
    "small-equality": {"constraints": LinearConstraint([[1e-3, 1e-3, 0]], 1e-3, 1e-3)},
    "integer-equality": {
        "integrality": [True, True, False],
        "constraints": LinearConstraint([[1, 1, 0]], 3, 3),
    },
}
_OF_733FAB7 = {
    **_OF_4402937,
    **{name: {"method": name, "season_length": 3} for name in ("quadratic", "retry")},
    "named": {
        "fun": limited,
        "bounds": SPACE,
        "n_constraints": 1,
        "maximize": True,
        "record": True,
    },
    "noisy": {"fun": shaky, "noisy": True, "record": True},
    "discrete": {"bounds": [(-50, 40)] * 3, "integrality": True},
    "concurrency": {"concurrency": 16},
    "open": {"bounds": None, "x0": [3, 3, 3]},
    # These two began as the first release's.
    "carried-on": {"record": True},
    "carried-on-huge-box": {**_OF_4402937["huge-box"], "record": True},
}
#: By release, the keywords of each run that ended at ``STORED_AT`` evaluations.
CHECKPOINTS = {"4402937": _OF_4402937, "733fab7": _OF_733FAB7}
CARRIED_ON = {"carried-on": "auto", "carried-on-huge-box": "huge-box"}
CARRIED_ON_TO = 400

#: Runs of slow evaluations, and the call during which each was killed.
KILLED = {
    "auto": ({}, 140),
    "before-a-snapshot": ({}, 30),
    "named": ({"bounds": SPACE, "method": "pso", "island_size": 8, "season_length": 2}, 140),
}
#: ``Optimizer``s that were saved with points out, after rounded and unasked ones were told.
WITH_POINTS_OUT = {
    "auto": {"bounds": BOUNDS},
    "named": {"bounds": SPACE, "record": True, "concurrency": 6},
}


def call(keywords, **more):
    """The arguments of ``minimize`` for a case."""
    return {"fun": bumpy, "bounds": BOUNDS, **keywords, **more}


def listed(point):
    """A point as JSON has it."""
    return point if isinstance(point, dict) else np.asarray(point).tolist()
