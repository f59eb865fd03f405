"""What one evaluation holds on Ray."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from islands._checks import SettingError, real, shown

_MISSPELT = {"cpu": "CPU", "cpus": "CPU", "num_cpus": "CPU", "gpu": "GPU", "gpus": "GPU"}
_MISSPELT |= {"num_gpus": "GPU"}
_SMALLEST = 1e-4  # Ray counts in these units


@dataclass(frozen=True)
class Resources:
    """Amounts by Ray's names for them. Those of zero are left out."""

    amounts: tuple[tuple[str, float], ...] = (("CPU", 1.0),)

    @classmethod
    def parse(cls, given: Any) -> "Resources":
        """The keyword ``resources``. It has one CPU unless it says otherwise."""
        if not isinstance(given, Mapping) or not all(isinstance(k, str) and k for k in given):
            raise SettingError(f"resources must be like {{'CPU': 4, 'GPU': 1}}; got {shown(given)}")
        amounts = {}
        for name, value in {"CPU": 1, **given}.items():
            if (meant := _MISSPELT.get(name.lower(), name)) != name:
                raise SettingError(f"resources has {name!r}, which Ray calls {meant!r}")
            amounts[name] = amount = real(f"resources[{name!r}]", value, 0, 1e18)
            if 0 < amount < _SMALLEST or (amount > 1 and amount % 1):
                raise SettingError(
                    f"resources[{name!r}] must be whole, or a fraction from {_SMALLEST:g} to 1; "
                    f"got {amount:g}"
                )
        return cls.of(amounts)

    @classmethod
    def of(cls, amounts: Mapping[str, float]) -> "Resources":
        """From amounts that are known to be valid."""
        return cls(tuple(sorted((name, each) for name, each in amounts.items() if each)))

    def __getitem__(self, name: str) -> float:
        return dict(self.amounts).get(name, 0.0)

    def __str__(self) -> str:
        return ", ".join(f"{amount:g} {name}" for name, amount in self.amounts) or "no resources"

    @property
    def threads(self) -> int:
        """Those of the numerical libraries in a process that holds these."""
        return max(1, int(self["CPU"]))

    def without_cpus(self) -> "Resources":
        """The rest."""
        return Resources.of({**dict(self.amounts), "CPU": 0})

    def with_gpu(self, share: float) -> "Resources":
        """With that share of a GPU, unless these have one."""
        return Resources.of({"GPU": share, **dict(self.amounts)})

    def options(self) -> dict[str, Any]:
        """As the options of an actor or a task."""
        rest = dict(self.amounts)
        options = {"num_cpus": rest.pop("CPU", 0), "num_gpus": rest.pop("GPU", 0)}
        return {**options, "memory": rest.pop("memory", None), "resources": rest}

    def fit_in(self, nodes: list[dict[str, float]]) -> int:
        """How many times these can be had from ``nodes``. If they are none, once for each CPU."""
        amounts = self.amounts or Resources().amounts
        return sum(
            min(math.floor(node.get(name, 0) / amount + 1e-6) for name, amount in amounts)
            for node in nodes
        )

    def shortage(self, nodes: list[dict[str, float]]) -> str | None:
        """A sentence that says so, if no node has them."""
        if self.fit_in(nodes):
            return None
        most = ", ".join(
            f"{max((node.get(name, 0) for node in nodes), default=0):g} {name}"
            for name, _ in self.amounts or Resources().amounts
        )
        return f"A worker needs {self} on one node, and no node has that (at most: {most})"
