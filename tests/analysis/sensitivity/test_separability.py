import numpy as np
import pytest
from helpers import design

from skfkrig.analysis import (
    separability_error,
)

T = np.linspace(0, 1, 6)


def test_separability_error_matches_section_3_2():
    X = design(9)
    Y = np.random.default_rng(0).normal(size=(9, 6))
    F = np.c_[np.ones(54), np.repeat(X, 6, axis=0), np.tile(T, 9)]
    values = np.linalg.svd(
        (Y.ravel() - F @ np.linalg.lstsq(F, Y.ravel(), rcond=None)[0]).reshape(9, 6)
    )[1]
    expected = np.linalg.norm(values[1:]) / np.linalg.norm(values)
    assert separability_error(X, Y, T, trend="additive").error == pytest.approx(expected)
    Y[0, 2] = np.nan
    assert separability_error(X, Y, T, trend="additive").error == pytest.approx(expected, abs=0.03)
