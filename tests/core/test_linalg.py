import subprocess
import sys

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


def test_the_outermost_caller_lifts_the_thread_limit():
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


@pytest.mark.slow
def test_overlapping_threads_leave_blas_as_it_was():
    program = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from skfkrig._core.linalg import threads_for

def count():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

def limited():
    with threadpool_limits(1):
        return count()

with ThreadPoolExecutor(1) as setter:
    setter.submit(threadpool_limits, 2).result()
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    early, late = threads_for(10), threads_for(10)
    first.submit(early.__enter__).result()
    second.submit(late.__enter__).result()
    print(count())
    first.submit(early.__exit__, None, None, None).result()
    second.submit(late.__exit__, None, None, None).result()
    print(count(), limited())  # this thread may still set a limit of its own
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["1", "2", "1"]
