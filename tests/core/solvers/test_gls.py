from dataclasses import replace

import numpy as np
import pytest
from helpers import correlation, dense_kriging
from objectives import LOSS_WEIGHT, PARAMETERS, assert_gradient, small_objective

from skfkrig._core.search.penalties import weak_prior


@pytest.mark.parametrize("method", ["ml", "reml", "cv"])
@pytest.mark.parametrize("n_outputs", [1, 3, 40])
@pytest.mark.parametrize("known_noise", [False, True])
def test_gradient_of_every_loss(method, n_outputs, known_noise):
    objective, vector = small_objective(
        PARAMETERS, method, n_outputs=n_outputs, known_noise=known_noise, penalties=(weak_prior,)
    )
    assert_gradient(objective, vector)


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("n_outputs", [1, 14, 15])  # more outputs than runs are condensed
def test_loss_matches_dense_formula(method, n_outputs):
    n_runs = 14
    plain = replace(PARAMETERS, warp=None, additive=None)
    objective, vector = small_objective(plain, method, n_runs=n_runs, n_outputs=n_outputs)
    Z = objective.sites.Z
    F = objective.likelihood.F
    column_theta = np.array([3, 1.5, 0.2, 0.2, 0.2])  # a one-hot column has half of its theta
    K = correlation(Z, Z, column_theta) + plain.nugget * np.eye(n_runs)
    dof = n_runs - F.shape[1] if method == "reml" else n_runs

    deviance = 0
    for y in objective.likelihood.Y.T:
        fit = dense_kriging(K, F, y, K, F, K)
        deviance += dof * (1 + np.log(fit["quad"] / dof)) + fit["log_det"]
        if method == "reml":
            deviance += fit["log_det_gram"]
    assert objective.value(vector) == pytest.approx(LOSS_WEIGHT * deviance / 2)
