import pytest
from helpers import design, surface


@pytest.fixture
def data():
    """Twenty runs of a smooth function of two inputs, and fifty test rows."""
    X = design(20)
    return X, surface(X), design(50, seed=1)
