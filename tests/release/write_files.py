"""Writes ``files/COMMIT``: what a release's interface was, and what it stored.

Run it with that release's package first on the import path, and this repository's root after it:
``python tests/release/write_files.py COMMIT``.
"""

import dataclasses
import inspect
import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import islands
from islands.cli import schema
from tests.release import cases
from tests.release.cases import BOUNDS, CONSTRAINED, SEED, STORED_AT, bumpy, call, listed

FILES = Path(__file__).with_name("files")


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


def summary(result):
    """What must be the same when the run is opened again."""
    found = {"x": listed(result.x), "fun": result.fun, "nfev": result.nfev}
    found["energies"] = list(map(str, result.population_energies))
    if table := result.get("evaluations"):
        found["table"] = digest(table)
    return found


def digest(table):
    """The length of a table, and a sample of its rows."""
    return {"rows": len(table["fun"])} | {
        name: list(map(str, column[::37].tolist())) for name, column in table.items()
    }


def write_checkpoint(folder, name, keywords):
    budget = STORED_AT
    if name in cases.CARRIED_ON:
        shutil.copytree(FILES / "4402937" / "checkpoints" / cases.CARRIED_ON[name], folder)
        budget = cases.CARRIED_ON_TO
    return summary(
        islands.minimize(**call(keywords, max_evals=budget, seed=SEED, checkpoint=folder))
    )


def write_killed(folder, keywords, last_call):
    """A copy of the folder that is made during a call is what a kill there would leave."""
    finished = []

    def slow(x):
        if len(finished) + 1 == last_call:
            shutil.copytree(scratch, folder)
        time.sleep(0.012)
        finished.append([listed(x), bumpy(x)])
        return bumpy(x)

    slow.__name__ = "bumpy"
    with tempfile.TemporaryDirectory() as scratch:
        islands.minimize(**call(keywords, fun=slow, max_evals=160, seed=SEED, checkpoint=scratch))
    return {"finished": finished[: last_call - 1]}


def write_optimizer(folder, method):
    optimizer = islands.Optimizer(BOUNDS, method=method, max_evals=600, seed=SEED)
    for _ in range(3):
        points = optimizer.ask()
        optimizer.tell(points, list(map(bumpy, points)))
    early = optimizer.ask()[1::2]
    optimizer.tell(early, list(map(bumpy, early)))
    optimizer.save(folder)
    return {"due": optimizer.ask().tolist(), "told": early.tolist()}


def write_with_points_out(folder, keywords):
    optimizer, out = islands.Optimizer(**keywords, max_evals=120, seed=SEED), []
    for _ in range(6):
        *told, kept_back = map(listed, optimizer.ask(6))
        if isinstance(told[0], dict):
            told[0]["a"] = round(told[0]["a"], 3)
        optimizer.tell(told, list(map(bumpy, told)))
        out.append(kept_back)
    unasked = {"a": 0.9, "n": 1, "rate": 1.0, "kind": "mid"} if "record" in keywords else [1, 1, 1]
    optimizer.tell([unasked], [bumpy(unasked)])
    optimizer.save(folder)
    return {**summary(optimizer.result()), "out": out}


def write_runs(folder):
    """Store each case, and return what is expected of it."""
    results = {
        name: write_checkpoint(folder / "checkpoints" / name, name, keywords)
        for name, keywords in cases.CHECKPOINTS[folder.name].items()
    }
    for method in ("auto", "pso"):
        results[f"optimizer-{method}"] = write_optimizer(folder / "optimizers" / method, method)
    if folder.name == "4402937":  # it had no journal, and no ask(n)
        return results
    for name, (keywords, last_call) in cases.KILLED.items():
        results[f"killed-{name}"] = write_killed(folder / "killed" / name, keywords, last_call)
    for name, keywords in cases.WITH_POINTS_OUT.items():
        results[f"out-{name}"] = write_with_points_out(folder / "points-out" / name, keywords)
    return results


def main(folder):
    """Write every file."""
    from tests.support.mlflow_store import artifacts_of, runs_in

    results = write_runs(folder)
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
    lines = [f"{json.dumps(name)}: {json.dumps(each)}" for name, each in described.items()]
    (folder / "release.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for lock in folder.rglob("*.lock"):
        lock.unlink()


if __name__ == "__main__":
    main(FILES / sys.argv[1])
