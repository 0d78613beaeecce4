import gc
from pathlib import Path

import hypothesis
import matplotlib
import pytest
from oracles import ISLANDS, scatter
from threadpoolctl import threadpool_limits

import femkde

matplotlib.use("Agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=10, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector from sweeping the loaded libraries again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The tests run side by side, where further threads of BLAS would only spin against each other."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture
def one_thread(monkeypatch):
    """For a test of many small fits, whose threads would mostly wait for each other while the other core is busy."""
    monkeypatch.setattr("femkde.base.parallel.MAX_THREADS", 1)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session", params=["heat", "diffusion", "auto"])
def density(request):
    size = 0.03 if request.param == "auto" else None  # the blend's standard error takes many solves
    return femkde.estimate(scatter(ISLANDS, 600, 0, (0.8, 0.3), 0.3), ISLANDS, method=request.param, mesh_size=size)
