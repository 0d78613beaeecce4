import ast

import pytest

# Each may import only those before it.
ORDER = [
    "errors",
    "arrays",
    "parallel",
    "steps",
    "solving",
    "geometry",
    "io",
    "domain",
    "covariates",
    "points",
    "problem",
]
ORDER += ["fem", "bandwidth", "model", "analysis", "output"]


@pytest.mark.parametrize("layer", ORDER[5:])
def test_imports_point_one_way(root, layer):
    files = [*(root / "femkde" / layer).glob("*.py"), *(root / "femkde").glob(f"{layer}.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("femkde")]
    assert modules
    assert {f"{module}.".split(".")[1] for module in modules} <= set(ORDER[: ORDER.index(layer) + 1])
