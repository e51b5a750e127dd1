"""The analyses read each natural spelling of an argument as it was meant, or refuse it."""

import numpy as np
import pandas as pd
import pytest
from helpers import design
from numpy.testing import assert_allclose

from skfkrig import FunctionalKriging, Kriging, analysis
from skfkrig.design import MaxProSampler, Mixture, Nested

X, T = pd.DataFrame(design(15), columns=["u", "v"]), np.linspace(0, 1, 6)
INSIDE = {"u": (0.1, 0.9), "v": (0.1, 0.9)}


@pytest.fixture(scope="module")
def model():
    return Kriging().fit(X, pd.DataFrame({"mean": X.u + X.v, "sag": np.exp(-2 * X.u) - X.v / 9}))


@pytest.fixture(scope="module")
def curves():
    return FunctionalKriging(t=T).fit(X, np.sin(np.outer(X.u, T)) + X[["v"]].to_numpy())


@pytest.mark.filterwarnings("ignore:.*not identified")
def test_a_good_emulator_is_not_blamed_for_a_gross_misfit(curves):
    with pytest.warns(UserWarning, match="No setting matches"):
        analysis.calibrate(curves, 0.8 - T / 2, ["u", "v"], noise_std=0.01, n_samples=400)


def test_objectives_go_by_the_outputs_names(model):
    best = analysis.optimize_setting(model, "mean", space=INSIDE)
    assert best.value == pytest.approx(0.2, abs=0.01)
    best = analysis.optimize_setting(model, lambda y: y["mean"] - y[1] + 0 * y.max(), space=INSIDE)
    assert best.value == pytest.approx(best.prediction[0] - best.prediction[1])
    with pytest.raises(TypeError, match="True or False"):
        analysis.optimize_setting(model, "sag", maximize="min")
