"""Imports point down the layers, and each heavy library has one home."""

import ast

import pytest

from tests.support.processes import ROOT

LAYERS = ["cli", "api", "reporting", "runtime", "archipelago", "methods", "problems", "kernels"]
HOMES = {"ray": "runtime/ray", "mlflow": "reporting", "hydra": "cli", "cupy": "kernels/cuda"}
PACKAGE = ROOT / "islands"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_none_above_it(layer):
    above = {f"islands.{name}" for name in LAYERS[: LAYERS.index(layer)]}
    files = [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert files
    for path in files:
        assert not {".".join(name.split(".")[:2]) for name in imports(path)} & above, path


def test_heavy_libraries_stay_in_their_homes():
    for path in PACKAGE.rglob("*.py"):
        for name in imports(path):
            home = HOMES.get(name.split(".")[0], "")
            assert path.is_relative_to(PACKAGE / home), (path, name)
