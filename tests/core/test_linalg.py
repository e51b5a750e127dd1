import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

from skfkrig._core.linalg import invert_lower, threads_for


@pytest.mark.parametrize("n", [1, 48, 49, 201, 1201])  # whole, in halves, and whole again
def test_triangular_inverse(n):
    rng = np.random.default_rng(0)
    lower = np.tril(rng.random((n, n))) / n + np.eye(n)
    inverse = invert_lower(np.array(lower, order="F"))
    assert_allclose(inverse @ lower, np.eye(n), atol=1e-12)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_last_caller_out_lifts_the_thread_limit():
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        with threads_for(10**4):
            assert blas_threads() == before
        with pytest.raises(ZeroDivisionError), threads_for(10):
            with threads_for(10):
                assert blas_threads() == {1}
            assert blas_threads() == {1}
            raise ZeroDivisionError
        assert blas_threads() == before
