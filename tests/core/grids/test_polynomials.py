import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfkrig._core.grids.polynomials import Polynomials, sizes_for

GRID = np.cumsum(np.random.default_rng(0).uniform(0.2, 1, 25)) / 15
T = GRID[:-1] + np.diff(GRID) * np.random.default_rng(1).uniform(0.1, 0.9, 24)


@pytest.mark.parametrize("size", sizes_for(len(GRID)))
def test_the_std_is_the_error_on_the_first_power_that_is_not_reproduced(size):
    polynomials = Polynomials(GRID, T, size)
    assert_allclose(polynomials.values(GRID[None] ** (size - 1))[0], T ** (size - 1), atol=1e-12)
    errors = polynomials.values(GRID[None] ** size)[0] - T**size
    assert_allclose(np.sqrt(polynomials.variance(GRID[None] ** size)[0]), np.abs(errors), rtol=1e-4)


@pytest.mark.parametrize("size", sizes_for(len(GRID)))
def test_the_rough_part_is_unbiased_for_a_random_walk(size):
    both = np.r_[GRID, T]
    walks = np.linalg.cholesky(np.minimum.outer(both, both)).T  # their squares add to the variance
    on_grid, between = np.split(walks, [len(GRID)], axis=1)
    polynomials = Polynomials(GRID, T, size)
    squared_errors = (polynomials.values(on_grid) - between) ** 2
    assert_allclose(polynomials._rough_variance(on_grid).sum(0), squared_errors.sum(0))
