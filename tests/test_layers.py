import ast

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from femkde import estimate

# Each may import only those before it.
ORDER = ["errors", "base", "request", "geometry", "tables", "io", "domains", "domain", "points", "fem", "bandwidth"]
ORDER += ["problem", "model", "analysis", "saved", "output", "results"]


@pytest.mark.parametrize("layer", ORDER[3:])
def test_imports_point_one_way(root, layer):
    files = [*(root / "femkde" / layer).glob("*.py"), *(root / "femkde").glob(f"{layer}.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("femkde")]
    assert modules
    assert {f"{module}.".split(".")[1] for module in modules} <= set(ORDER[: ORDER.index(layer) + 1])


def test_blas_gets_its_threads_back():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        estimate([(0, 0), (1, 1)], bandwidth=1)
        assert threadpool_info() == before
