"""Principal components, described in the space of the runs so that nothing large is kept."""

from collections.abc import Iterator

import numpy as np

from ..linalg import Array, blocks

# A component with a smaller share of the largest one's variance is rounding. Through the runs'
# Gram matrix, which squares the outputs, nothing finer can be told.
_LEAST_SHARE = 1e-15  # [saved format]
_BLOCK_SIZE = 2**17  # numbers: keeps the copies of a wide table in the cache


def centred_blocks(W: Array) -> Iterator[tuple[slice, Array]]:
    """Yield blocks of the columns of W less their means, with 0 in columns that hold NaN."""
    for columns in blocks(W.shape[1], len(W), _BLOCK_SIZE):
        block = W[:, columns] - W[:, columns].mean(0)
        block[:, np.isnan(block[0])] = 0.0
        yield columns, block


def principal_scores(W: Array) -> tuple[Array, Array]:
    """Return the (runs, components) orthonormal scores of W, and each component's sum of squares.

    The largest comes first. The centred W is scores @ loadings, with loadings = scores' W. Each
    column of scores is skewed upwards, which fixes its sign whatever the order of runs and points.
    """
    n_runs, n_points = W.shape
    if n_points <= n_runs:
        centred = np.hstack([block for _, block in centred_blocks(W)])
        scores, roots, _ = np.linalg.svd(centred, full_matrices=False)
        sums_of_squares = roots**2
    else:
        gram = np.zeros((n_runs, n_runs))
        for _, block in centred_blocks(W):
            gram += block @ block.T
        sums_of_squares, scores = np.linalg.eigh(gram)
        sums_of_squares, scores = sums_of_squares[::-1], scores[:, ::-1]

    count = int(np.sum(sums_of_squares > _LEAST_SHARE * sums_of_squares[0]))
    count = min(max(count, 1), n_runs - 1)
    # Rounding leaks the mean into the smallest components. This takes it out again.
    with_constant, _ = np.linalg.qr(np.column_stack([np.ones(n_runs), scores[:, :count]]))
    scores = with_constant[:, 1:]
    signs = np.where(np.sum(scores**3, axis=0) < 0, -1.0, 1.0)
    return scores * signs, sums_of_squares[:count]
