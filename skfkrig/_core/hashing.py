"""Random subsets of runs that depend neither on their order, nor on which other runs there are.

A local model picks its runs again when it is loaded, so `hashes` is part of the file format.
"""

import numpy as np

from .linalg import Array

# [saved format]
_SCRAMBLE = 43758.5453  # large enough that neighbours on a grid get unrelated numbers


def hashes(Z: Array) -> Array:
    """Return a number in [0, 1) for each row, which looks random and follows from the row alone."""
    phase = np.zeros(len(Z))
    for index, column in enumerate(Z.T):  # a matrix product would round by the row's position
        phase += np.sin(100 * np.sqrt(index + 2) * (column + 1))
    return _SCRAMBLE * phase % 1


def lowest(keys: Array, count: int) -> Array:
    """Return the positions of the `count` lowest keys, in rising order of position."""
    if count >= len(keys):
        return np.arange(len(keys))
    return np.sort(np.argpartition(keys, count)[:count])
