"""Dense linear algebra on SciPy's BLAS.

numpy and SciPy each bring a thread pool, and alternating between them is slow, so hot
loops use the wrappers here. Symmetric matrices are Fortran-ordered, and only their lower
triangle is read or written.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from .recorded import is_recorded

Array: TypeAlias = NDArray[Any]
_Result = TypeVar("_Result")

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # stands in for zero under a division or a logarithm [saved format]

_BLOCK_SIZE = 2**18  # numbers; larger blocks take fewer calls and more memory


def blocks(length: int, width: int, budget: int = _BLOCK_SIZE, least: int = 1) -> Iterator[slice]:
    """Cut `length` rows of `width` numbers into slices of about `budget` numbers.

    Every slice but the last has at least `least` rows.
    """
    step = max(least, budget // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def dot(a: Array, b: Array) -> Array:
    """Return ``a @ b``, Fortran-ordered, without copying contiguous operands."""
    if is_recorded(a) or is_recorded(b):
        return a @ b
    if 0 in a.shape or 0 in b.shape:
        return np.zeros((a.shape[0], b.shape[1]), order="F")
    # BLAS wants Fortran order, which the transpose of a C-ordered array has.
    transpose_a = not a.flags.f_contiguous
    transpose_b = not b.flags.f_contiguous
    left = a.T if transpose_a else a
    right = b.T if transpose_b else b
    return blas.dgemm(1.0, left, right, trans_a=transpose_a, trans_b=transpose_b)


def diagonal(matrix: Array) -> Array:
    """Return a writable view of the diagonal."""
    return np.einsum("ii->i", matrix)


def symmetric(lower: Array) -> Array:
    """Return the whole matrix whose lower triangle is given."""
    return np.tril(lower) + np.tril(lower, -1).T


def squares(matrix: Array) -> Array:
    """Return each column's sum of squares."""
    return np.einsum("ij,ij->j", matrix, matrix)


def root_mean_square(values: Array, axis: int = 0) -> Array:
    """Return the root mean square along an axis: by default, each column's."""
    return np.sqrt(np.mean(values**2, axis=axis))


# More jitter lets worse matrices factorise, but acts as noise that the runs do not have.
_JITTER_PER_ROW = 4 * EPS  # [saved format]
_LEAST_JITTER_ROWS = 25  # smaller matrices get the jitter of this order [saved format]
_JITTER_GROWTH = 10  # [saved format]
_JITTER_LIMIT = 1e-3  # a matrix that fails above this is wrong by more than rounding [saved format]


def first_jitter(n: int) -> float:
    """Return a variance just above the rounding error of a correlation matrix of order n."""
    return _JITTER_PER_ROW * max(n, _LEAST_JITTER_ROWS)


def with_jitter(n: int, attempt: Callable[[float], _Result]) -> _Result:
    """Return ``attempt(jitter)`` for the least jitter at which its matrix of order n factorises.

    Some jitter is always added, so that the likelihood stays continuous as the matrix turns
    singular.
    """
    jitter = first_jitter(n)
    while True:
        try:
            return attempt(jitter)
        except np.linalg.LinAlgError:
            if jitter > _JITTER_LIMIT:
                raise
            jitter *= _JITTER_GROWTH


def cholesky(matrix: Array) -> Array:
    """Factorise in place; raise `LinAlgError` unless the matrix is positive definite."""
    factor, info = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if info != 0 or not math.isfinite(factor.trace()):
        raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")
    return factor


def _jittered_cholesky(matrix: Array, scale: Array | float) -> Array:
    """Return the Cholesky factor of a copy, with jitter times `scale` on its diagonal."""
    if len(matrix) == 0:
        return matrix

    def attempt(jitter: float) -> Array:
        copy = np.array(matrix, order="F")
        diagonal(copy)[:] += jitter * scale
        return cholesky(copy)

    return with_jitter(len(matrix), attempt)


def gram_cholesky(gram: Array) -> Array:
    """Factorise a Gram matrix that rounding or an unidentified term may have left singular."""
    return _jittered_cholesky(gram, scale=np.abs(gram.diagonal()) + TINY)


# Jitter shows as noise in draws, so they start with this many times less, at the risk of a retry.
_SAMPLING_JITTER_DIVISOR = 10  # [saved format]


def sampling_root(covariance: Array) -> Array:
    """Factorise a covariance, in units of the prior variance, that may be singular."""
    largest_variance = covariance.diagonal().max(initial=0)
    scale = max(1.0, largest_variance) / _SAMPLING_JITTER_DIVISOR
    return _jittered_cholesky(covariance, scale)


def solve_lower(factor: Array, rhs: Array, transposed: bool = False) -> Array:
    """Return ``inv(factor) @ rhs``, or ``inv(factor).T @ rhs``."""
    if rhs.size == 0:
        return np.zeros(rhs.shape)
    if is_recorded(rhs):
        return solve_lower(factor, np.eye(len(factor)), transposed) @ rhs
    return blas.dtrsm(1.0, factor, rhs, lower=1, trans_a=transposed)


def lower_times(lower: Array, values: Array) -> Array:
    """Return the product with a lower triangular matrix. The values may be overwritten."""
    if is_recorded(values):
        return np.tril(lower) @ values
    return blas.dtrmm(1.0, lower, values, lower=1, overwrite_b=1)


# Between these orders LAPACK's triangular inverse is slower than two halves joined by products.
# Below them the extra calls cost more than they save, and above them the copies do.
_HALVE_ABOVE = 48
_HALVE_UP_TO = 1200


def invert_lower(factor: Array) -> Array:
    """Invert a lower triangular matrix in place, and return it."""
    n = len(factor)
    if n == 0:
        return factor
    if n <= _HALVE_ABOVE or n > _HALVE_UP_TO:
        inverse, _ = lapack.dtrtri(factor, lower=1, overwrite_c=1)
        return inverse

    # inv([[A, 0], [C, B]]) = [[inv(A), 0], [-inv(B) C inv(A), inv(B)]]
    half = n // 2
    top = invert_lower(np.asfortranarray(factor[:half, :half]))
    factor[:half, :half] = top
    bottom = invert_lower(np.asfortranarray(factor[half:, half:]))
    factor[half:, half:] = bottom
    corner = blas.dtrmm(-1.0, top, factor[half:, :half], side=1, lower=1)
    factor[half:, :half] = blas.dtrmm(1.0, bottom, corner, lower=1, overwrite_b=1)
    return factor


def invert_from(factor: Array) -> Array:
    """Overwrite a Cholesky factor with the lower half of its matrix's inverse."""
    inverse, _ = lapack.dlauum(invert_lower(factor), lower=1, overwrite_c=1)
    return inverse


def log_det(factor: Array) -> float:
    """Return the log determinant of the matrix with this Cholesky factor."""
    return 2 * float(np.log(factor.diagonal()).sum())


# The share of its length that a column must have outside the others' span. A smaller share
# keeps more columns, and leaves their coefficients worse determined.
_INDEPENDENT_SHARE = 1e-7  # [saved format]


def independent_columns(matrix: Array, basis: Array | None = None) -> list[int]:
    """List the columns that neither earlier ones nor the orthonormal `basis` span."""
    if basis is None:
        basis = np.empty((len(matrix), 0))
    kept = []
    for index, column in enumerate(matrix.T):
        # Gram-Schmidt, twice: the second pass removes what rounding left of the first.
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)
        length = np.linalg.norm(residual)
        if length > _INDEPENDENT_SHARE * np.linalg.norm(column):
            kept.append(index)
            basis = np.column_stack([basis, residual / length])
    return kept


_THREADED_FROM = 700  # below this matrix order, threads cost more than they save


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_LIMITING = threading.Lock()  # held by the one caller whose limit on BLAS is in force


@contextmanager
def _one_thread() -> Iterator[None]:
    """Limit BLAS, unless a caller has. It is lifted by the thread that set it, as no other can."""
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _LIMITING.release()


def threads_for(order: int) -> AbstractContextManager[None]:
    """Return a context that keeps BLAS on one thread while working on small matrices."""
    if order >= _THREADED_FROM:
        return nullcontext()
    return _one_thread()
