import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfkrig._core.linalg import invert_lower


@pytest.mark.parametrize("n", [1, 48, 49, 201, 1201])  # whole, in halves, and whole again
def test_triangular_inverse(n):
    rng = np.random.default_rng(0)
    lower = np.tril(rng.random((n, n))) / n + np.eye(n)
    inverse = invert_lower(np.array(lower, order="F"))
    assert_allclose(inverse @ lower, np.eye(n), atol=1e-12)
