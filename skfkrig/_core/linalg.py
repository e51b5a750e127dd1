"""Dense linear algebra on SciPy's BLAS.

numpy and SciPy each bring a thread pool, and alternating between them is slow, so hot
loops use the wrappers here. Symmetric matrices are Fortran-ordered, and only their lower
triangle is read or written.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = 1e-300
_THREADED_FROM = 700  # below this matrix order, threads cost more than they save


def blocks(length: int, width: int, budget: int = 2**18, least: int = 1) -> Iterator[slice]:
    """Cut `length` rows of `width` numbers into slices of about `budget` numbers."""
    step = max(least, budget // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def dot(a: Array, b: Array) -> Array:
    """Return ``a @ b``, Fortran-ordered, without copying contiguous operands."""
    if 0 in a.shape or 0 in b.shape:
        return np.zeros((a.shape[0], b.shape[1]), order="F")
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    return blas.dgemm(
        1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b
    )


def diagonal(matrix: Array) -> Array:
    """Return a writable view of the diagonal."""
    return np.einsum("ii->i", matrix)


def symmetric(lower: Array) -> Array:
    """Return the whole matrix whose lower triangle is given."""
    return np.tril(lower) + np.tril(lower, -1).T


def squares(matrix: Array) -> Array:
    """Return each column's sum of squares."""
    return np.einsum("ij,ij->j", matrix, matrix)


def with_jitter(n: int, attempt: Callable[[float], Any]) -> Any:
    """Call `attempt` with a growing jitter until its matrix of order n factorises.

    The first jitter is just above the rounding error of a correlation matrix. It is always
    added, so that the likelihood stays continuous as the matrix turns singular.
    """
    jitter = 4 * max(n, 25) * EPS
    while True:
        try:
            return attempt(jitter)
        except np.linalg.LinAlgError:
            if jitter > 1e-3:
                raise
            jitter *= 10


def cholesky(matrix: Array) -> Array:
    """Factorise in place; raise `LinAlgError` unless the matrix is positive definite."""
    factor, info = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if info or not np.isfinite(factor.trace()):
        raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")
    return factor


def _jittered_cholesky(matrix: Array, scale: Array | float) -> Array:
    def attempt(jitter: float) -> Array:
        copy = np.array(matrix, order="F")
        diagonal(copy)[:] += jitter * scale
        return cholesky(copy)

    return with_jitter(len(matrix), attempt) if len(matrix) else matrix


def gram_cholesky(gram: Array) -> Array:
    """Factorise a Gram matrix that rounding or an unidentified term may have left singular."""
    return _jittered_cholesky(gram, np.abs(gram.diagonal()) + TINY)


def sampling_root(covariance: Array) -> Array:
    """Factorise a covariance, in units of the prior variance, that may be singular."""
    return _jittered_cholesky(covariance, max(1.0, covariance.diagonal().max(initial=0)) / 10)


def solve_lower(factor: Array, rhs: Array, transposed: bool = False) -> Array:
    """Return ``inv(factor) @ rhs``, or ``inv(factor).T @ rhs``."""
    if rhs.size == 0:
        return np.zeros(rhs.shape)
    return blas.dtrsm(1.0, factor, rhs, lower=1, trans_a=transposed)


def invert_lower(factor: Array) -> Array:
    """Invert a lower triangular matrix in place.

    LAPACK's routine is slow on small blocks, so those are halved and joined by products.
    """
    n, half = len(factor), len(factor) // 2
    if n <= 48 or n > 1200:
        return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0] if n else factor
    top = factor[:half, :half] = invert_lower(np.asfortranarray(factor[:half, :half]))
    bottom = factor[half:, half:] = invert_lower(np.asfortranarray(factor[half:, half:]))
    corner = blas.dtrmm(-1.0, top, factor[half:, :half], side=1, lower=1)
    factor[half:, :half] = blas.dtrmm(1.0, bottom, corner, lower=1, overwrite_b=1)
    return factor


def invert_from(factor: Array) -> Array:
    """Overwrite a Cholesky factor with the lower half of its matrix's inverse."""
    return lapack.dlauum(invert_lower(factor), lower=1, overwrite_c=1)[0]


def log_det(factor: Array) -> float:
    """Return the log determinant of the matrix with this Cholesky factor."""
    return 2 * float(np.log(factor.diagonal()).sum())


def independent_columns(matrix: Array, basis: Array | None = None) -> list[int]:
    """List the columns that neither earlier ones nor the orthonormal `basis` span."""
    basis = np.empty((len(matrix), 0)) if basis is None else basis
    kept = []
    for index, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        size = np.linalg.norm(rest)
        if size > 1e-7 * np.linalg.norm(column):
            kept.append(index)
            basis = np.column_stack([basis, rest / size])
    return kept


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def threads_for(order: int) -> Iterator[None]:
    """Keep BLAS on one thread while working on small matrices."""
    if order >= _THREADED_FROM:
        yield
        return
    # The limit is process-wide: the first thread in sets it, and the last one out lifts it.
    with _lock:
        _limits.append(_limits[0] if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
