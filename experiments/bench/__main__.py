"""``python -m experiments.bench [SECTION ...]``."""

import importlib
import subprocess
import sys

from experiments.bench.timing import describe_machine

SECTIONS = (
    "first_call",
    "peers",
    "limit",
    "shapes",
    "scaling",
    "parallel",
    "elastic",
    "coordinator",
    "queued",
    "utilization",
    "asynchronous",
    "suites",
    "overhead",
    "forms",
    "fronts",
    "fused",
    "gpu",
)


def main(names: list[str]) -> None:
    """Run the named sections, or all. Each gets a new process, since some pin it to one core."""
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"no section {unknown.pop()!r}; there are {', '.join(SECTIONS)}")
    if len(names) == 1:
        section = importlib.import_module(f"experiments.bench.{names[0]}")
        print(f"\n{str(section.__doc__).splitlines()[0]}", flush=True)
        section.main()
        return
    print(describe_machine(), flush=True)
    for name in names or SECTIONS:
        subprocess.run([sys.executable, "-m", "experiments.bench", name], check=True)


main(sys.argv[1:])
