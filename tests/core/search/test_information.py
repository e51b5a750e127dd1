from dataclasses import replace

import numpy as np
import pytest
from helpers import differences
from numpy.testing import assert_allclose
from objectives import PARAMETERS, small_objective

from skfkrig._core.linalg import symmetric
from skfkrig._core.search.information import information


@pytest.mark.parametrize("known_noise", [False, True])
def test_information_matches_dense_formula(known_noise):
    not_additive = replace(PARAMETERS, additive=None)
    objective, vector = small_objective(not_additive, "ml", known_noise=known_noise)
    objective = objective.bounded(objective.bounds.output_warp, 0, 0)  # it is not part of K
    bounds = objective.bounds
    sites = objective.sites

    def covariance(free_values):
        parameters = bounds.parameters(bounds.moved(vector, bounds.free, free_values))
        kernel = sites.correlation(parameters)
        K, _ = sites.matrix(parameters, kernel, kernel.embed(sites.Z), jitter=0)
        sigma2 = 1 / parameters.precision if known_noise else 1
        return sigma2 * symmetric(K)

    # The information is tr(inv(C) dC_i inv(C) dC_j) / 2.
    inverse = np.linalg.inv(covariance(vector[bounds.free]))
    derivatives = differences(covariance, vector[bounds.free])
    changes = np.einsum("ab,bci->aci", inverse, derivatives)
    expected = np.einsum("abi,baj->ij", changes, changes) / 2

    matrix, _ = information(objective, vector)
    assert_allclose(matrix, expected, atol=1e-6)
