"""A new kind of input is one small class: here an angle, as a cosine and a sine under one theta."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfkrig import Kriging
from skfkrig._core.kernels.kinds import LINEAR, InputKind, MainEffect
from skfkrig._families.spelling import Spelling
from skfkrig._families.trends import TermTrend
from skfkrig._inputs.encoding import Encoder
from skfkrig._inputs.prepared.query import Query
from skfkrig._inputs.tables import read_table

TURN = 360.0


class Angle(InputKind):
    n_columns = 2
    effects = (MainEffect("_cos", 0, LINEAR), MainEffect("_sin", 1, LINEAR))
    is_continuous = True

    def __init__(self, span):
        self.radians = 2 * np.pi * span / TURN

    def columns(self, scaled):
        return (1 + np.array([np.cos(self.radians * scaled), np.sin(self.radians * scaled)])) / 2

    def slopes(self, scaled):
        angle = self.radians * scaled
        return self.radians / 2 * np.array([-np.sin(angle), np.cos(angle)])


@pytest.fixture
def first_is_an_angle(monkeypatch):
    usual = Encoder.kinds.func
    kinds = property(lambda self: [Angle(self.span[0]), *usual(self)[1:]])
    monkeypatch.setattr(Encoder, "kinds", kinds)


def runs(n, seed):
    """Return an angle over three turns, a label's code, a constant and a number."""
    rng = np.random.default_rng(seed)
    angle, number = rng.uniform(-TURN, 2 * TURN, n), rng.uniform(2, 5, n)
    X = np.column_stack([angle, np.arange(n) % 3, np.full(n, 7.0), number])
    return X, np.exp(np.sin(np.radians(angle))) * number + X[:, 1]


def central_differences(function, X, columns, step=1e-3):
    steps = step * np.eye(X.shape[1])[columns]
    return np.stack([function(X + h) - function(X - h) for h in steps], axis=-1) / (2 * step)


@pytest.mark.usefixtures("first_is_an_angle")
class TestAnAngle:
    @pytest.mark.parametrize("trend", ["constant", ["x0_sin*x3_l", "x1[2.0]"]])
    def test_is_fitted_and_predicted(self, trend):
        (X, y), (new, truth) = runs(45, seed=0), runs(50, seed=1)
        model = Kriging(categorical_features=[1], trend=trend).fit(X, y)
        assert model.theta_.shape == (4,)
        assert model.trend_terms_[1:] == ([] if trend == "constant" else trend)
        assert model.score(new, truth) > 0.999
        far = new + np.array([10 * TURN, 0, 0, 0])
        assert_allclose(model.predict(far), model.predict(new), rtol=1e-6)
        expected = central_differences(model.predict, new, [0, 3], step=0.01)
        assert_allclose(model.predict_gradient(new)[:, [0, 3]], expected, rtol=1e-3, atol=1e-5)

    def test_slopes_in_the_kernels_columns_become_slopes_in_the_users(self):
        X, _ = runs(12, seed=0)
        encoder = Encoder.learn(read_table(X), [1], None)
        weights = np.random.default_rng(0).normal(size=(6, 2))
        query = Query.of(encoder, list(X.T))
        slopes_in_Z = np.cos(query.Z)[:, None] * weights.T
        expected = central_differences(
            lambda X: np.sin(encoder.scale(list(X.T))) @ weights, X, [0, 3]
        )
        assert_allclose(query.slopes_in_inputs(slopes_in_Z), expected, atol=1e-7)

    def test_trend_terms_have_slopes(self):
        X, _ = runs(12, seed=0)
        encoder = Encoder.learn(read_table(X), [1], None)
        names = ["1", "x0_cos*x0_sin", "x0_sin*x3_q*x1[0.0]", "x3_l*x3_l", "x1[1.0]"]
        trend = TermTrend(tuple(map(Spelling(encoder).read, names)))
        expected = central_differences(
            lambda X: trend.basis(Query.of(encoder, list(X.T))), X, [0, 3]
        )
        assert_allclose(trend.slopes(Query.of(encoder, list(X.T))), expected, atol=1e-7)

    def test_is_never_logged(self):
        crowded = np.geomspace(0.1, 90, 30)
        X = np.column_stack([crowded, crowded])
        query = Query.of(Encoder.learn(read_table(X), None, None), list(X.T))
        assert (query.suggested_log_scale.strengths != 0).tolist() == [False, False, True]

    def test_stands_at_the_centre_of_its_circle_where_it_does_not_apply(self):
        X = np.array([[0.0, 1], [np.nan, 2], [90, 3]])
        encoder = Encoder.learn(read_table(X), None, [0])
        assert_allclose(encoder.scale(list(X.T)), [[1, 0.5, 0], [0.5, 0.5, 0.5], [0.5, 1, 1]])
