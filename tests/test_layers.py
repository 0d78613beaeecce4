import ast

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from femkde import estimate

# Each may import only those before it.
ORDER = ["errors", "base", "request", "geometry", "tables", "io", "domains", "domain", "points", "population"]
ORDER += ["fem", "bandwidth", "problem", "model", "analysis", "saved", "output", "results"]
ORDER += ["estimator", "groups", "temporal", "risk", "rate", "mean", "network", "line", "isj", "sklearn", "cli"]


@pytest.mark.parametrize("layer", ORDER[2:])
def test_imports_point_one_way(root, layer):
    files = [*(root / "femkde" / layer).glob("*.py"), *(root / "femkde").glob(f"{layer}.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("femkde")]
    assert modules
    imported = {module.split(".")[1] for module in modules if module != "femkde"}
    assert imported <= set(ORDER[: ORDER.index(layer) + 1])


def test_every_part_of_the_package_has_its_layer(root):
    parts = {path.stem for path in (root / "femkde").iterdir() if not path.name.startswith("_")}
    assert parts - {"py"} == set(ORDER)


def test_blas_gets_its_threads_back():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        estimate([(0, 0), (1, 1)], bandwidth=1)
        assert threadpool_info() == before
