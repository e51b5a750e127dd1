"""A front holds trade-offs, and no setting that only the emulator's errors put there."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

from skfkrig import Kriging
from skfkrig.analysis import pareto_front


def fitted(simulator, n_inputs, seed=0):
    X = qmc.LatinHypercube(n_inputs, rng=seed).random(30)
    return Kriging().fit(X, np.column_stack(simulator(*X.T)))


# In each, the last input only does harm, and some objective ignores it.
WASTEFUL = {
    "two objectives": (lambda a, b: (1e3 * a, 1 - np.sqrt(a) + b), 2, {}),
    "three objectives": (lambda a, b, c: (a, b**2, 2 - np.sqrt(a) - b + c), 3, {}),
    "objectives that agree": (lambda a, b: (np.exp(2 * a), np.sin(a) + b), 2, {}),
    "a limit": (
        lambda a, b: (np.exp(a), 1 - a**2 + b, a),
        2,
        {"objectives": [0, 1], "limits": {2: (0.3, 0.8)}},
    ),
    "an input and a limit": (
        lambda a, b: (1 - a**2 + b, np.sqrt(a)),
        2,
        {"objectives": ["x0", 0], "limits": {1: (0.5, None)}},
    ),
}


@pytest.mark.parametrize("case", WASTEFUL)
def test_an_input_that_only_does_harm_stays_low_all_along_the_front(case):
    simulator, n_inputs, options = WASTEFUL[case]
    front = pareto_front(fitted(simulator, n_inputs), **options)
    assert front.X[:, -1].max() < 0.1


def test_a_front_that_is_small_beside_the_space_keeps_its_length():
    """The second objective's spread is a thousand times its range along the front."""
    model = fitted(lambda a, b: (a, 1 - a + 1000 * b), 2)
    front = pareto_front(model)
    assert_allclose(front.X[[0, -1], 0], [0, 1], atol=0.05)
    assert np.diff(front.X[:, 0]).max() < 0.05
