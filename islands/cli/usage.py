"""The text of ``islands --help``."""

import dataclasses
import textwrap

from islands.archipelago.migration import Migration
from islands.archipelago.topology import TOPOLOGIES
from islands.cli import schema
from islands.cli.commands import COMMANDS
from islands.kernels.cuda.mapping import Cuda
from islands.methods import ALL_METHODS
from islands.methods.pso.neighbourhoods import NEIGHBOURHOODS
from islands.runtime.scheduling.elastic import Elastic

_INTRODUCTION = """\
Minimise a function with an island model, on Ray, and log the run to MLflow.

usage: islands [KEY=VALUE ...]          one run; with no keys, a 30-dimensional demo
       islands -m KEY=A,B,C ...         a sweep over all combinations
       islands --config FILE.yaml ...   take keys from a file
{commands}

examples:
  islands problem=ackley dim=30 K=8 nu=64 T_mig=50 migration=move max_iter=1000 seed=1
  islands -m problem=rastrigin dim=50 K=2,16,128 nu=16,128 seed=1,2,3
  islands problem.objective=model.py:cost 'problem.bounds=[[0,1],[-5,5]]'
"""
_CLOSING = """\
--cfg job prints a run's configuration, --hydra-help lists Hydra's own flags, and --version
prints the version. Each run writes result.json under outputs/, and each sweep under multirun/."""


def _row(key: str, text: str) -> str:
    return textwrap.fill(text, 99, initial_indent=f"  {key:<21} ", subsequent_indent=" " * 24)


def _names(settings: object, *left_out: str) -> str:
    fields = dataclasses.fields(settings)  # type: ignore[arg-type]
    return ", ".join(each.name for each in fields if each.name not in left_out)


def help_text() -> str:
    """Usage, examples, groups and keys."""
    usages = {f"islands {name} {words}": text for name, (words, text) in COMMANDS.items()}
    commands = "\n".join(f"       {usage:<33}{text}" for usage, text in usages.items())
    lines = [_INTRODUCTION.format(commands=commands), "choices:"]
    for group in ("problem", "method", "migration"):
        lines.append(_row(group, ", ".join(schema.options(group))))
    lines.append(_row("migration.topology", ", ".join(TOPOLOGIES)))
    lines.append(_row("method.neighbourhood", ", ".join(NEIGHBOURHOODS)))
    lines += ["", "keys [defaults]:"]
    for each in dataclasses.fields(schema.Job):
        if each.metadata:
            default = "" if each.default is None else f" [{str(each.default).lower()}]"
            lines.append(_row(each.name, each.metadata["help"] + default))
    lines.append(_row("problem.*", _names(schema.Classic, "name")))
    lines.append(_row("problem.* (suites)", "function; instance (curob, bbob); data (cec2014)"))
    lines.append(_row("problem.* (custom)", _names(schema.Custom, "name")))
    families: dict[str, list[str]] = {}
    for name, create in ALL_METHODS.items():
        if keys := _names(create()):
            families.setdefault(keys, []).append(name)
    lines += [
        _row("method.*", f"for {', '.join(names)}: {keys}") for keys, names in families.items()
    ]
    lines.append(_row("migration.*", _names(Migration, "kind")))
    lines += [_row("cuda.*", _names(Cuda)), _row("elastic.*", _names(Elastic))]
    return "\n".join([*lines, "", _CLOSING])
