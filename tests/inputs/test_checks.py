"""How messages reach the user."""

import numpy as np
import pytest
from helpers import curves, design

from skfkrig import InSituEmulator

X = design(20)
Y = curves(X, np.linspace(0, 1, 6))


def test_warnings_point_at_the_caller():
    with pytest.warns(UserWarning, match="better than the mean") as caught:
        InSituEmulator().fit(X, np.random.default_rng(0).normal(size=Y.shape))
    assert caught[0].filename == __file__
