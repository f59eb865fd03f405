"""``python -m experiments.chaos [FAULTS] [SEED]``, on a real multi-node Ray and on processes.

Every run is compared, bit for bit, with the same search in this process; an asynchronous one, with
a search that is told in the same order. A recovery time is the longest wait for each of the next
two seasons after a fault.
"""

import collections
import itertools
import os
import random
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from experiments.chaos.trial import CPUS_A_NODE, NODES, Trial
from experiments.local_cluster import local_cluster

FAULTS_A_RUN = 15


def main(faults: int = 300, seed: int = 0) -> bool:
    """Print the report, and say if all went well."""
    rng = random.Random(seed)
    executors = itertools.cycle(["ray", "processes", "ray"])
    recoveries = collections.defaultdict(list)
    verdicts = []
    with local_cluster() as cluster:
        cluster.resize(NODES, CPUS_A_NODE)
        os.environ["RAY_ADDRESS"] = cluster.address
        for injected in range(0, faults, FAULTS_A_RUN):
            folder = Path(tempfile.mkdtemp(prefix="chaos-"))
            trial = Trial(folder, executor := next(executors), cluster, rng)
            verdicts.append(trial.run(min(FAULTS_A_RUN, faults - injected)))
            if verdicts[-1].is_same and not verdicts[-1].repeated:
                shutil.rmtree(folder)
            else:
                print(f"The files of this failed run are in {folder}")
            for fault in trial.faults:
                recoveries[f"{executor}, {fault.kind}"].append(fault.recovery)
            pace = ("slow" if trial.is_slow else "quick") + ", asynchronous" * trial.is_asynchronous
            print(executor, pace, verdicts[-1], flush=True)
    differed = sum(not verdict.is_same for verdict in verdicts)
    repeated = sum(verdict.repeated for verdict in verdicts)
    print(f"{faults} faults over {len(verdicts)} runs: {differed} results differed, and")
    print(f"{repeated} journalled evaluations were repeated")
    for kind, times in sorted(recoveries.items()):
        spread = f"median {statistics.median(times):.1f} s, worst {max(times):.1f} s"
        print(f"  {kind:<24} {len(times):>3} {spread}")
    return not (differed or repeated)


if __name__ == "__main__":
    sys.exit(0 if main(*map(int, sys.argv[1:])) else 1)
