import gc
import os

import matplotlib.pyplot as plt
import pytest
from helpers import design, surface
from threadpoolctl import threadpool_limits

plt.switch_backend("Agg")


class FigureCloser:
    """A plugin, since a fixture here would not reach the package's doctests."""

    def pytest_runtest_teardown(self):
        plt.close("all")


def pytest_configure(config):
    config.pluginmanager.register(FigureCloser())


def pytest_collection_finish():
    """Spare the garbage collector the modules and tests, which live to the end."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def one_thread_for_each_worker():
    """Parallel workers already fill the cores, and BLAS threads would only fight over them."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture
def data():
    """Twenty runs of a smooth function of two inputs, and fifty test rows."""
    X = design(20)
    return X, surface(X), design(50, seed=1)
