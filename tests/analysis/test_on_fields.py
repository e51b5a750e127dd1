import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import uniform
from toy_field import MASK, POINTS, SHAPE, X, field, masked_model

from skfkrig import FunctionalKriging, analysis
from skfkrig.analysis._reliability import specification as _specification

UNIT = [(0, 1)] * 2
PRODUCT = np.where(MASK, np.nan, POINTS.prod(axis=-1))  # the slope in the second input


def test_effects_and_sobol_indices_for_each_cell():
    found = analysis.main_effects(masked_model(), ["x1"], space=UNIT, n_values=2, n_samples=32)
    assert_allclose(found.effects["x1"], [-PRODUCT / 2, PRODUCT / 2], atol=0.02)
    assert_allclose(found.aggregate["x1"][1], np.nanmean(PRODUCT) / 2, atol=0.01)

    shares = analysis.sobol_indices(masked_model(), space=UNIT, n_samples=256).total_order_along_t
    assert_array_equal(np.isnan(shares), [MASK, MASK])
    assert_allclose(shares[:, -1, 0], [1, 0], atol=0.02)


def test_an_objective_gets_the_field_in_its_shape():
    target = field([[0.3, 0.6]])[0]
    best = analysis.optimize_setting(masked_model(), lambda Y: np.nansum((Y - target) ** 2))
    assert_allclose([*best.setting.values()], [0.3, 0.6], atol=0.01)
    assert_allclose(best.prediction, np.where(MASK, np.nan, target), atol=0.01)


def test_suggest_runs():
    found = analysis.suggest_runs(masked_model(), 2, criterion="variance")
    assert np.all(found.scores > 0) and np.abs(found.X[0] - found.X[1]).max() > 0.1


@pytest.mark.parametrize("most_cells", [500, 1])
def test_conformance(monkeypatch, most_cells):
    monkeypatch.setattr(_specification, "_MOST_CORRELATED_POINTS", most_cells)
    upper = field([[0.5, 0.7]])[0]
    upper[:6] = upper[:, :6] = np.nan
    noise = {"x1": uniform()}
    found = analysis.conformance_probability(
        masked_model(), {"x0": 0.5}, upper=upper, noise=noise, n_samples=256
    )
    assert_allclose(found.probability, 0.7, atol=0.04)
    assert_allclose(found.pointwise[[0, 5, 8], [0, 11, 11]], [np.nan, 1, 0.7], atol=0.04)


def test_diagnose():
    found = analysis.diagnose(masked_model(), cv=2)
    assert_array_equal(found.observed, masked_model().y_train_)
    assert_allclose(found.predicted, found.observed, atol=0.2)
    assert found.r2 > 0.99


def test_a_simulator_may_return_a_field():
    def simulator(x):
        return np.where(MASK, np.nan, field([x])[0])

    estimator = FunctionalKriging(theta=0.3, kernel="gaussian")
    result = analysis.fit_until(simulator, 2, 0.1, max_runs=12, estimator=estimator)
    assert result.converged and result.model.predict(X).shape == (len(X), *SHAPE)

    inputs = [uniform(0.5, 1e-3), uniform()]
    study = analysis.propagate_uncertainty(
        simulator, inputs, [0.5005, 0.5], 7, target_transform=None, n_samples=256
    )
    assert_allclose(study.std, PRODUCT / np.sqrt(12), atol=0.01)
    assert_allclose(study.upper - study.lower, 0.95 * PRODUCT, atol=0.03)
