"""Imports point down the layers, and each heavy library has one home."""

import ast

from tests.support.processes import ROOT

# Top-level names, from the highest layer down.
LAYERS = [
    ["__init__", "__main__", "cli"],
    ["api"],
    ["reporting"],
    ["analysis"],
    ["runtime"],
    ["checkpoint"],
    ["archipelago"],
    ["evaluation"],
    ["methods"],
    ["problems"],
    ["kernels"],
    ["_checks", "_graphs", "_lazy", "_locks", "_pareto", "_ranking", "_session", "_text"],
]
HOMES = {
    "ray": "runtime/backends/ray",
    "mlflow": "reporting",
    "hydra": "cli",
    "cupy": "kernels/cuda",
}
PACKAGE = ROOT / "islands"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_module_has_a_layer_and_imports_none_above_it():
    heights = {name: height for height, names in enumerate(LAYERS) for name in names}
    for path in PACKAGE.rglob("*.py"):
        own = heights[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        used = {name.split(".")[1] for name in imports(path) if name.startswith("islands.")}
        assert all(heights.get(name, 0) >= own for name in used), path


def test_heavy_libraries_stay_in_their_homes():
    for path in PACKAGE.rglob("*.py"):
        for name in imports(path):
            home = HOMES.get(name.split(".")[0], "")
            assert path.is_relative_to(PACKAGE / home), (path, name)
