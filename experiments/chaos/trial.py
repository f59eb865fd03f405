"""One run with faults, and the verdict on it."""

import collections
import contextlib
import json
import pickle
import random
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import islands
from experiments.chaos.caller import BOUNDS, noisy
from experiments.local_cluster import LocalCluster, actors, signal_actor
from islands.checkpoint import frames
from islands.checkpoint.format import Checkpoint

NODES, CPUS_A_NODE = 3, 2
FAULTS = {
    "ray": {"actor": 10, "freeze": 2, "node": 2, "coordinator": 2, "caller": 2},
    "processes": {"process": 4, "fork server": 1, "caller": 2},
}
_SLOW, _QUICK = (0.01, 0.06), (0.0003, 0.0006)  # seconds an evaluation
_COMPARED = ("x", "population", "population_energies", "history")
_PATIENCE = 180.0


class Fault(NamedTuple):
    """What was done and when, the points in the journal then, and how long work stood still."""

    kind: str
    at: float
    journalled: set[bytes]
    checked: bytes | None  # the best point, which a new caller evaluates again
    recovery: float


class Verdict(NamedTuple):
    """How a disturbed run compares with a calm one."""

    is_same: bool
    repeated: int  # evaluations that were made again, although the journal had them
    extra_calls: int  # of the objective, beyond nfev
    replayed: int


class Trial:
    """A random search, in a process of its own, in an empty ``folder``."""

    def __init__(
        self, folder: Path, executor: str, cluster: LocalCluster, rng: random.Random
    ) -> None:
        self._folder = folder
        self._cluster = cluster
        self._rng = rng
        self._weights = FAULTS[executor]
        self.is_slow = rng.random() < 0.8
        self._search: dict[str, Any] = {
            "method": rng.choice(["pso", "fips", "charged", "mec", ["pso", "lshade"], "auto"]),
            "migration": rng.choice(["move", "replicate", "proxy"]),
            "n_islands": rng.randint(2, 5),
            "island_size": rng.randint(6, 12),
            "season_length": rng.randint(1, 3),
            "seed": rng.randrange(10**6),
        }
        self.is_asynchronous = rng.random() < 0.4
        if self.is_asynchronous:
            method, migration = rng.choice(["auto", "pso", "cmaes"]), "replicate"
            self._search |= {"method": method, "migration": migration, "n_islands": None}
            self._search |= {"asynchronous": True, "record": True}
        where = {"executor": executor, "workers": NODES * CPUS_A_NODE}
        sleep = _SLOW if self.is_slow else _QUICK
        (folder / "settings.json").write_text(json.dumps({**self._search, **where, "sleep": sleep}))
        self.faults: list[Fault] = []
        self._start_caller()

    def run(self, faults: int) -> Verdict:
        """Inject so many faults, each at a random moment after the recovery from the last."""
        try:
            self._await_seasons(time.monotonic())
            while len(self.faults) < faults:
                time.sleep(self._rng.uniform(0.0, 0.4))
                self._inject(*self._rng.choices(list(self._weights), list(self._weights.values())))
            self._await_furthest_season()
            (self._folder / "stop").touch()
            self._caller.wait(_PATIENCE)
        finally:
            self._caller.kill()
        return self._verdict()

    def _start_caller(self) -> None:
        command = [sys.executable, "-m", "experiments.chaos.caller", str(self._folder)]
        with (self._folder / "log").open("a") as log:
            self._caller = subprocess.Popen(command, stdout=log, stderr=log)

    def _lines(self, name: str) -> list[list[str]]:
        path = self._folder / name
        return [line.split() for line in path.read_text().split("\n")[:-1]] if path.exists() else []

    def _await_seasons(self, since: float) -> float:
        """Wait for two seasons to end, and return the longest time without one."""
        while len(ends := [float(t) for t, _ in self._lines("seasons") if float(t) > since]) < 2:
            if self._caller.poll() is not None or time.monotonic() > since + _PATIENCE:
                raise RuntimeError(f"the run has stalled:\n{(self._folder / 'log').read_text()}")
            time.sleep(0.05)
        return float(np.diff([since, *ends[:2]]).max())

    def _await_furthest_season(self) -> None:
        """A resumed run that stopped sooner would know a best point that the calm one lacks."""
        furthest = max(int(nit) for _, nit in self._lines("seasons"))
        while int(self._lines("seasons")[-1][1]) <= furthest:
            self._await_seasons(time.monotonic())

    def _inject(self, kind: str) -> None:
        if kind == "caller":
            self._caller.kill()
            self._caller.wait()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # quick evaluations are not in the journal
            table = islands.read_evaluations(self._folder / "kept")
        points = np.column_stack([table[f"x{d}"] for d in range(len(BOUNDS))])
        at, checked = time.monotonic(), None
        if kind == "caller":
            stored = Checkpoint.read(self._folder / "kept")
            checked = stored.snapshot.loop.archive.leader.point.tobytes() if stored else None
            if checked and np.isnan(np.frombuffer(checked)).any() and len(points):
                checked = points[table["fun"].argmin()].tobytes()
            self._start_caller()
        elif not self._strike(kind):
            return
        recovery = self._await_seasons(at)
        self.faults.append(Fault(kind, at, {x.tobytes() for x in points}, checked, recovery))
        self._cluster.resize(NODES, CPUS_A_NODE)

    def _strike(self, kind: str) -> bool:
        """Say if there was something to strike."""
        number = self._rng.randrange(99)
        if kind == "node":
            self._cluster.kill_node(number % NODES)
            return True
        if kind == "coordinator":
            return signal_actor("Coordinator")
        if kind in ("actor", "freeze"):
            how = signal.SIGSTOP if kind == "freeze" else signal.SIGKILL
            return len(actors("IslandActor")) > 1 and signal_actor("IslandActor", number, how)
        with contextlib.suppress(psutil.Error, ValueError, ZeroDivisionError):
            (server,) = psutil.Process(self._caller.pid).children()
            victims = server.children() if kind == "process" else [server]
            victims[number % len(victims)].kill()
            return True
        return False

    def _verdict(self) -> Verdict:
        shaken = pickle.loads((self._folder / "result").read_bytes())
        proposed: collections.Counter[bytes] = collections.Counter()

        def counted(x: Any) -> float:
            proposed[x.tobytes()] += 1
            return noisy(x)

        if self.is_asynchronous:
            is_same = self._follows_its_journal(shaken, counted)
        else:
            calm = islands.minimize(counted, BOUNDS, max_iter=shaken.nit, **self._search)
            is_same = all(shaken[name].tobytes() == calm[name].tobytes() for name in _COMPARED)
            is_same &= (shaken.stop, shaken.nfev) == ("callback", calm.nfev)
        calls = [(float(at), bytes.fromhex(x)) for at, _, x in self._lines("calls")]
        checked = {fault.checked for fault in self.faults}
        repeats = {
            x
            for fault in self.faults
            if self.is_slow
            for at, x in calls
            if at > fault.at and x in fault.journalled and proposed[x] == 1 and x not in checked
        }
        return Verdict(is_same, len(repeats), len(calls) - shaken.nfev, shaken.replayed)

    def _follows_its_journal(self, shaken: Any, fun: Callable[[Any], float]) -> bool:
        """Whether a calm search that is told in the journal's order proposes the same points."""
        done = frames.Reader((self._folder / "kept" / frames.FILE).read_bytes()).joined()
        assert done is not None
        calm, events = islands.Optimizer(BOUNDS, max_iter=10**6, **self._search), 0
        out: collections.Counter[bytes] = collections.Counter()
        for stamp, point in zip(done["season"].tolist(), done["point"], strict=True):
            out.update(x.tobytes() for x in calm.ask(max(0, stamp - events)))
            out[point.tobytes()] -= 1
            if stamp < events or out[point.tobytes()] < 0:
                return False
            calm.tell(point, fun(point))
            events = stamp + 1
        return (shaken.fun, shaken.nfev) == (calm.result().fun, len(done))
