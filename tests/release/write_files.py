"""Writes ``files/COMMIT``: what a release's interface was, and what it stored.

Run it with that release on the import path: ``python tests/release/write_files.py COMMIT``.
"""

import dataclasses
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint

import islands
from islands.cli import schema
from islands.methods import METHODS

BOUNDS = [(-5, 4)] * 3
SEED, STORED_AT = 7, 333
CONSTRAINED = {
    "integrality": [True, False, False],
    "constraints": LinearConstraint([[1, 1, 1]], 1, np.inf),
    "x0": [1, 1, 1],
    "on_error": "skip",
}
CHECKPOINTS = {
    **{name: {"method": name, "season_length": 3} for name in METHODS},
    "auto": {},
    "auto-planned": {"method": islands.Auto(budget=30_000)},
    "auto-constrained": CONSTRAINED,
    "float32": {"method": ["pso", "cmaes"], "dtype": "float32", "migration": "proxy"},
    "asynchronous": {
        "method": "pso",
        "season_length": 2,
        "migration": islands.Migration("move", asynchronous=True),
    },
}


def bumpy(x):
    """It has no call of libm, so its values are the same on any machine."""
    x = np.asarray(x, float)
    return float(((x - 0.7) * (x - 0.7)).sum() + np.abs(x - np.rint(x)).sum())


def arguments_of(function):
    """Each argument's name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.kind is not each.VAR_KEYWORD
    ]


def interface():
    """The public names, with the arguments and members of each."""
    found = {}
    for module in (islands, islands.problems):
        for name in set(module.__all__) - {"problems", "SettingError"}:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = arguments_of(value)
    for name in ("ask", "tell", "result", "save", "load"):
        found[f"islands.Optimizer.{name}"] = arguments_of(getattr(islands.Optimizer, name))
    del found["islands.IslandState"]  # only the package creates one
    return dict(sorted(found.items()))


def command_keys():
    """Each key of the command, with its default where that is a plain value."""
    return {
        each.name: each.default
        for each in dataclasses.fields(schema.Job)
        if each.metadata and not isinstance(each.default, dict)
    }


def fips_if_never_stopped():
    """The population at 700 evaluations. Runs that begin later draw other random numbers."""
    whole = islands.minimize(bumpy, BOUNDS, max_evals=700, seed=SEED, **CHECKPOINTS["fips"])
    return whole.population.tolist()


def main(folder):
    """Write every file."""
    from tests.support.mlflow_store import artifacts_of, runs_in

    results = {}
    for name, settings in CHECKPOINTS.items():
        kept = folder / "checkpoints" / name
        result = islands.minimize(
            bumpy, BOUNDS, max_evals=STORED_AT, seed=SEED, checkpoint=kept, **settings
        )
        results[name] = {"x": result.x.tolist(), "fun": result.fun, "nfev": result.nfev}
        results[name]["energies"] = list(map(str, result.population_energies))
    for method in ("auto", "pso"):
        optimizer = islands.Optimizer(BOUNDS, method=method, max_evals=600, seed=SEED)
        for _ in range(3):
            points = optimizer.ask()
            optimizer.tell(points, list(map(bumpy, points)))
        early = optimizer.ask()[1::2]
        optimizer.tell(early, list(map(bumpy, early)))
        optimizer.save(folder / "optimizers" / method)
        results[f"optimizer-{method}"] = {"due": optimizer.ask().tolist(), "told": early.tolist()}
    with tempfile.TemporaryDirectory() as scratch:
        store, seen = Path(scratch, "mlflow.db"), []
        reports = {"output": scratch, "tracking": str(store), "callback": seen.append}
        result = islands.minimize(
            bumpy, BOUNDS, max_evals=STORED_AT, seed=SEED, **reports, **CONSTRAINED
        )
        shutil.copy(Path(scratch, "result.json"), folder)
        (run,) = runs_in(store)
        logged = {
            "params": sorted(run.data.params),
            "metrics": sorted(run.data.metrics),
            "tags": sorted(name for name in run.data.tags if not name.startswith("mlflow.")),
            "artifacts": sorted(artifacts_of(store, run.info.run_id)),
        }
    starts = islands.multistart(bumpy, BOUNDS, starts=2, max_evals=50, executor="local")
    described = {
        "interface": interface(),
        "result_fields": sorted(result),
        "callback_fields": sorted(seen[0]),
        "multistart_fields": sorted(starts),
        "command_keys": command_keys(),
        "command_groups": {g: schema.options(g) for g in ("problem", "method", "migration")},
        "mlflow": logged,
        "results": results,
    }
    (folder / "fips-at-700.json").write_text(json.dumps(fips_if_never_stopped()) + "\n")
    (folder / "release.json").write_text(json.dumps(described, indent=1) + "\n")
    for lock in folder.rglob("*.lock"):
        lock.unlink()


if __name__ == "__main__":
    main(Path(__file__).with_name("files") / sys.argv[1])
