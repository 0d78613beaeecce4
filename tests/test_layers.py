import ast

import pytest

OPEN = {"errors", "arrays", "parallel"}
BELOW = {
    "geometry": set(),
    "io": {"geometry"},
    "viz": {"geometry"},
    "points": {"geometry", "io"},
    "fem": {"geometry", "points"},
    "bandwidth": {"geometry", "points", "fem"},
    "analysis": {"geometry", "points", "fem"},
}


@pytest.mark.parametrize("layer", BELOW)
def test_imports_point_one_way(root, layer):
    nodes = [node for file in (root / "femkde" / layer).glob("*.py") for node in ast.walk(ast.parse(file.read_text()))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("femkde")]
    assert modules
    assert {f"{module}.".split(".")[1] for module in modules} <= OPEN | BELOW[layer] | {layer}
