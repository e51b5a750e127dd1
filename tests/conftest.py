import gc
import os

import matplotlib.pyplot as plt
import pytest
from helpers import design, surface
from threadpoolctl import threadpool_limits

plt.switch_backend("Agg")


def pytest_collection_finish():
    """Spare the garbage collector the modules and tests, which live to the end."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def one_thread_for_each_worker():
    """Parallel workers already fill the cores, and BLAS threads would only fight over them."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def data():
    """Twenty runs of a smooth function of two inputs, and fifty test rows."""
    X = design(20)
    return X, surface(X), design(50, seed=1)
