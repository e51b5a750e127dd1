"""A fixed or bounded theta along t."""

import pickle

import numpy as np
import pytest
from helpers import curves, design, with_gaps
from numpy.testing import assert_allclose

from skfkrig import FunctionalKriging

T, X = np.linspace(2, 7, 9), design(12)
WHOLE = curves(X, (T - 2) / 5)
Y = with_gaps(WHOLE, "truncated")


def thetas(model):
    return np.array([member.describe().along_t.theta for member in model._fit.ensemble.members])


@pytest.mark.parametrize(
    "options",
    [{}, {"t_kernel": "matern52"}, {"trend": "blind"}, {"solver": "em", "inference": "ml"}],
    ids=str,
)
def test_every_member_has_the_fixed_theta(options):
    model = FunctionalKriging(t=T, t_theta=3, n_restarts=1, **options).fit(X[:11], Y[:11])
    assert_allclose(thetas(model), 3)
    assert_allclose(pickle.loads(pickle.dumps(model)).update(X[11:], Y[11:]).t_theta_, 3)


@pytest.mark.parametrize("bounds", [(20, 30), (20, np.inf), (0, 1e-7)])
def test_every_member_keeps_within_the_bounds(bounds):
    found = thetas(FunctionalKriging(t=T, t_theta_bounds=bounds).fit(X, Y))
    assert_allclose(found, np.clip(found, *bounds))


def test_theta_is_for_t_on_a_range_of_one():
    model = FunctionalKriging(t=T, t_theta=3, inference="ml", n_restarts=1).fit(X, WHOLE)
    covariance = model.predict(design(1, seed=1), return_cov=True)[1][0]
    std = np.sqrt(covariance.diagonal())
    assert_allclose(covariance / np.outer(std, std), np.exp(-3 * np.abs(T[:, None] - T) / 5))


@pytest.mark.parametrize(
    ("name", "value"),
    [("t_theta", each) for each in (0, -1, np.inf, "long", [1, 2])]
    + [("t_theta_bounds", each) for each in (1, (2, 1), (0, 0), (-1, 1), (None, 1), "ab")],
)
def test_bad_values_are_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} .*must"):
        FunctionalKriging(t=T, **{name: value}).fit(X, Y)
