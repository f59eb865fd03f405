"""One method over BBOB, observed by COCO.

A function's runs share one process and one observer, which so sees every island's evaluations.
"""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import islands
from experiments import scoring
from experiments.lab import Lab
from islands.api.front import settings_for
from islands.problems.suites.bbob import coco

_ARCHIVES = "https://numbbo.github.io/data-archive/data-archive"
_SUITES = (
    "",
    "bbob",
    "bbob-noisy",
    "bbob-biobj",
    "bbob-largescale",
    "bbob-mixint",
    "bbob-constrained",
    "bbob-boxed",
)


def _row_by_row(fun: Any, points: Any) -> list[float]:
    return list(map(fun, points))


def _one_function(job: tuple[int, Any, int]) -> tuple[list[scoring.Hits], dict[str, bytes]]:
    """The hits of every run, and the files that COCO wrote."""
    (function, study, seed), cocoex, hits = job, coco(), []
    cocoex.log_level("error")
    instances, dims = (",".join(map(str, each)) for each in (study.instances, study.dims))
    suite = cocoex.Suite(
        "bbob", f"instances: {instances}", f"dimensions: {dims} function_indices: {function}"
    )
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # COCO's options cannot hold spaces
        observer = cocoex.Observer(
            "bbob", f"outer_folder: {folder} result_folder: data algorithm_name: islands"
        )
        for dim in study.dims:
            for instance in study.instances:
                observed = suite.get_problem_by_function_dimension_instance(
                    function, dim, instance, observer
                )
                with contextlib.ExitStack() as stack:
                    stack.callback(observed.free)
                    settings = {
                        "max_evals": study.budget * dim,
                        "seed": seed + 1000 * function + instance,
                    }
                    problem = islands.problems.bbob(function, dim, instance)
                    hits.append(
                        scoring.search(
                            problem,
                            functools.partial(_row_by_row, observed),
                            **settings,
                            **study.settings,
                        )
                    )
        root = Path(observer.result_folder)
        return hits, {
            str(path.relative_to(root)): path.read_bytes()
            for path in root.rglob("*")
            if path.is_file()
        }


def run(study: Any, lab: Lab) -> None:
    """Score the method, and write ``coco/`` and cocopp's ``report/``."""
    functions = scoring.functions(study.functions)
    for function in functions:
        for dim in study.dims:
            problem = islands.problems.bbob(function, dim, min(study.instances))
    settings_for(problem, max_evals=study.budget, **study.settings)
    done = lab.map(_one_function, [(function, study, lab.seed) for function in functions])
    for name, content in (item for _, files in done for item in files.items()):
        path = lab.folder / "coco" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    hits = np.reshape(
        [each for each, _ in done], (len(functions), len(study.dims), len(study.instances), -1)
    )
    curves = {
        f"n = {dim}": (hits[:, n].reshape(-1, hits.shape[-1]), study.budget * dim)
        for n, dim in enumerate(study.dims)
    }
    lab.tables["scores"] = []
    for dim, (own, budget) in zip(study.dims, curves.values(), strict=True):
        scores = {"targets": scoring.targets(own), "area": scoring.area(own, budget)}
        lab.tables["scores"].append({"n": dim, **scores})
        lab.metrics |= {f"{name}.n{dim}": value for name, value in scores.items()}
    lab.metrics |= {
        name: float(np.mean([row[name] for row in lab.tables["scores"]]))
        for name in ("targets", "area")
    }
    lab.tables["functions"] = [
        {"function": f"f{function}"}
        | {f"n={dim}": scoring.targets(row[n]) for n, dim in enumerate(study.dims)}
        for function, row in zip(functions, hits, strict=True)
    ]
    lab.plot("targets", [scoring.plot(curves)])
    if study.cocopp:
        postprocess(lab.folder)


def postprocess(folder: Path) -> None:
    """Have cocopp turn ``coco/`` into ``report/index.html``, without its downloads."""
    with tempfile.TemporaryDirectory() as home:
        # On import, cocopp fetches the index of each archive that it has not cached.
        for cache in (Path(home, ".cache"), Path(home, "Library", "Caches")):
            for suite in _SUITES:
                index = cache / "cocopp" / "das" / "da" / suite / "coco_archive_definition.txt"
                index.parent.mkdir(parents=True, exist_ok=True)
                index.write_text(repr([("_url_", f"{_ARCHIVES}/{suite}".rstrip("/"))]))
        env = {
            **os.environ,
            "HOME": home,
            "XDG_CACHE_HOME": str(Path(home, ".cache")),
            "MPLBACKEND": "Agg",
        }
        shutil.rmtree(folder / "report", ignore_errors=True)
        command = [
            sys.executable,
            "-m",
            "cocopp",
            "--no-interactive",
            "--no-rld-single-fcts",
            "-o",
            "report",
            "coco",
        ]
        done = subprocess.run(
            command, cwd=folder, env=env, capture_output=True, text=True, check=False
        )
    (folder / "cocopp.log").write_text(done.stdout + done.stderr)
    if done.returncode:
        raise islands.SettingError(
            f"cocopp failed (it is in the bbob extra); see {folder / 'cocopp.log'}"
        )
