"""The part of a cluster that a run may use: all of it, or the caller's placement group."""

from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.util.scheduling_strategies import (
    NodeAffinitySchedulingStrategy,
    PlacementGroupSchedulingStrategy,
)


def on_node(node: str) -> NodeAffinitySchedulingStrategy:
    """The strategy for exactly that node."""
    return NodeAffinitySchedulingStrategy(node, soft=False)


def live_nodes() -> dict[str, dict[str, float]]:
    """All that each node has, by its id."""
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}


@dataclass(frozen=True)
class Site:
    """``bundles`` are what a group has left, beside the ``callers_cpus`` that the caller holds."""

    can_grow: bool
    home: str  # the caller's node
    group: Any = None
    bundles: list[dict[str, float]] = field(default_factory=list)
    callers_cpus: float = 0.0

    @classmethod
    def of_caller(cls, is_embedded: bool) -> "Site":
        """That of this process."""
        context = ray.get_runtime_context()
        group = ray.util.get_current_placement_group()
        if group is None:
            return cls(not is_embedded, context.get_node_id())
        held, bundles = context.get_assigned_resources(), list(map(dict, group.bundle_specs))
        for bundle in bundles:
            if all(bundle.get(name, 0) >= amount for name, amount in held.items()):
                bundle.update({name: bundle[name] - held[name] for name in held.keys() & bundle})
                break
        return cls(False, context.get_node_id(), group, bundles, held.get("CPU", 0.0))

    def nodes(self, without: Container[str] = ()) -> list[dict[str, float]]:
        """The resources that can be reserved, in the parts that a request must fit into."""
        if self.group:
            return self.bundles
        return [has for node, has in live_nodes().items() if node not in without]

    def strategy(self, takes_turns: bool = False) -> Any:
        """How to schedule what reserves resources. Ray's default keeps choosing the same node."""
        if self.group:
            return PlacementGroupSchedulingStrategy(self.group)
        return "SPREAD" if takes_turns else "DEFAULT"

    def hosts(self) -> dict[str, dict[str, float]]:
        """The nodes where work may run without a reservation."""
        nodes = live_nodes()
        if self.group:
            return {self.home: nodes[self.home]}
        return {node: has for node, has in nodes.items() if has.get("CPU")}
