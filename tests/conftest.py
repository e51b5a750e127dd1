import matplotlib.pyplot as plt
import pytest
from helpers import design, surface

plt.switch_backend("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def data():
    """Twenty runs of a smooth function of two inputs, and fifty test rows."""
    X = design(20)
    return X, surface(X), design(50, seed=1)
