"""The program that the chaos run disturbs: ``python -m experiments.chaos.caller FOLDER``.

The folder has its settings. It gets a line in ``calls`` for each call of the objective, a line in
``seasons`` for each season, and in the end the result. A file named ``stop`` ends the run.
"""

import json
import os
import pickle
import sys
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

import islands

BOUNDS = [(-5.0, 4.0)] * 6


def noisy(x: Any) -> float:
    """Rastrigin's function, with noise that the point fixes, so that runs can be compared."""
    noise = zlib.crc32(x.tobytes()) / 2**32 - 0.5
    return float(np.sum(x * x - 10 * np.cos(2 * np.pi * x))) + noise


def _append(path: Path, line: str) -> None:
    with path.open("a") as file:
        file.write(f"{time.monotonic()} {line}\n")


def main(folder: Path) -> None:
    """Run, or resume."""
    settings = json.loads((folder / "settings.json").read_text())
    shortest, longest = settings.pop("sleep")

    def simulator(x: Any) -> float:
        _append(folder / "calls", f"{os.getpid()} {x.tobytes().hex()}")
        time.sleep(np.random.default_rng().uniform(shortest, longest))
        return noisy(x)

    def callback(state: Any) -> bool:
        _append(folder / "seasons", str(state.nit))
        return (folder / "stop").exists()

    if settings["executor"] == "ray":
        settings["elastic"] = islands.Elastic(worker_timeout=2)
    result = islands.minimize(
        simulator, BOUNDS, max_iter=10**6, checkpoint=folder / "kept", callback=callback, **settings
    )
    (folder / "result").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
