from io import BytesIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import curves, design, with_gaps
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfkrig import (
    BayesianProfileKriging,
    BlindKriging,
    FunctionalKriging,
    InSituEmulator,
    SCADKriging,
    plot,
)

# As mathematics, the first name and the label would not parse; the second would drop from legends.
NAMES = [r"cost $\frac$", "_rate", "kind"]
OUTPUT = "yield $_$"
LABEL = "$x^$"

U = design(24)
T = np.linspace(0, 1, 20)
X = pd.DataFrame({NAMES[0]: U[:, 0], NAMES[1]: U[:, 1], NAMES[2]: [LABEL, "_b"] * 12})
Y = curves(U, T) + 0.3 * (X.kind == LABEL).to_numpy()[:, None]
y = pd.Series(3 * U[:, 0] + np.sin(5 * U[:, 1]) * (1 + (X.kind == LABEL)), name=OUTPUT)


@pytest.fixture(scope="module")
def models():
    return {
        "blind": BlindKriging().fit(X, y),
        "scad": SCADKriging().fit(X, y),
        "curves": FunctionalKriging(t=T).fit(X, with_gaps(Y, "truncated")),
        "bayes": BayesianProfileKriging(t=T, n_draws=300).fit(X, Y),
    }


CASES = {
    "loo": (plot.LeaveOneOutDisplay, "blind", {}, [OUTPUT]),
    "loo of curves": (plot.LeaveOneOutDisplay, "curves", {}, ["output"]),
    "diagnosis": (plot.DiagnosisDisplay, "blind", {"cv": 2}, [OUTPUT]),
    "path": (plot.BlindPathDisplay, "blind", {}, [NAMES[0] + "_l"]),
    "half-normal": (plot.HalfNormalDisplay, "blind", {}, [NAMES[0] + "_l"]),
    "profile": (plot.LikelihoodProfileDisplay, "scad", {}, ["penalised"]),
    "lambda": (plot.LambdaPathDisplay, "scad", {}, ["lam"]),
    "traces": (plot.TraceDisplay, "bayes", {}, ["phi_s", "psi_x"]),
    "posterior": (plot.PosteriorDisplay, "bayes", {"features": ["kappa", 0]}, ["kappa", "phi_s"]),
    "curves": (
        plot.CurveDisplay,
        "curves",
        {"X": X[:3], "y": with_gaps(Y, "truncated")[:3], "upper": 2.3, "ylabel": OUTPUT},
        [OUTPUT, "limit"],
    ),
    "left-out curves": (
        plot.LeftOutCurvesDisplay,
        "bayes",
        {"ylabel": OUTPUT},
        [OUTPUT, "95% band"],
    ),
    "error along t": (plot.CurveErrorDisplay, "curves", {"xlabel": OUTPUT}, [OUTPUT]),
    "effects": (plot.EffectsDisplay, "blind", {}, [*NAMES, LABEL, f"effect on {OUTPUT}"]),
    "effects along t": (plot.EffectsDisplay, "curves", {"along_t": True}, ["kind", LABEL]),
    "interactions": (
        plot.EffectsDisplay,
        "blind",
        {"pairs": [(1, 2), (2, 1)]},
        ["kind = _b", LABEL],
    ),
    "sobol": (plot.SobolDisplay, "blind", {"n_samples": 512}, NAMES),
    "sobol along t": (plot.SobolDisplay, "curves", {"along_t": True, "n_samples": 512}, NAMES),
    "shapley": (plot.ShapleyDisplay, "blind", {"n_samples": 64}, NAMES),
    "shapley along t": (plot.ShapleyDisplay, "curves", {"along_t": True, "n_samples": 64}, NAMES),
    "design": (plot.DesignDisplay, "blind", {}, [*NAMES, LABEL]),
}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "model", "options", "texts"), CASES.values(), ids=CASES)
def test_renders_with_the_users_text(models, kind, model, options, texts):
    figure, ax = plt.subplots()
    assert kind.from_estimator(models[model], ax=ax, **options).figure_ is figure
    figure.savefig(BytesIO(), dpi=40)
    assert set(texts) <= {text.get_text() for text in figure.findobj(Text)}


def test_curves_show_the_prediction_and_leave_gaps_open(models):
    gappy = with_gaps(Y, "truncated")[:1]
    mean, observed = plot.CurveDisplay.from_estimator(models["curves"], X[:1], gappy).ax_.lines
    assert_allclose(mean.get_ydata(), models["curves"].predict(X[:1])[0])
    assert_array_equal(observed.get_ydata(), gappy[0])


def test_fitted_attributes_reach_their_displays(models):
    blind = models["blind"]
    sizes = plot.HalfNormalDisplay.from_estimator(blind).ax_.lines[0].get_ydata()
    assert_array_equal(sizes, np.abs(list(blind.candidate_effects_.values())))

    scad = models["scad"]
    path, chosen = plot.LambdaPathDisplay.from_estimator(scad).ax_.lines
    assert dict(path.get_xydata()) == dict(zip(scad.lam_grid_, scad.cv_scores_, strict=True))
    assert chosen.get_xdata()[0] == scad.lam_

    bayes = models["bayes"]
    for ax in plot.TraceDisplay.from_estimator(bayes).ax_.flat:
        name = ax.get_ylabel()
        assert_array_equal([line.get_ydata() for line in ax.lines], bayes.posterior_[name])
        assert ax.get_title() == f"R-hat {bayes.r_hat_[name]:.3f}"


def test_propagated_band():
    result = InSituEmulator().fit(U, curves(U, T)).propagate([stats.uniform()] * 2)
    band = plot.CurveDisplay.from_propagation(result, T).ax_.collections[0]
    assert band.get_paths()[0].vertices[:, 1].max() == result.upper.max()


def test_the_wrong_model_is_named(models):
    with pytest.raises(TypeError, match="needs a fitted BlindKriging"):
        plot.BlindPathDisplay.from_estimator(models["scad"])


def test_no_effects_are_refused(models):
    with pytest.raises(ValueError, match="at least one input"):
        plot.EffectsDisplay.from_estimator(models["blind"], [])
