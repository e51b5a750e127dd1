"""
What if a shock moves with the inputs?
======================================

Averaging curves whose fronts lie in different places smears the front. A default fit notices the
front, predicts where it lies, and keeps it sharp.
"""

import matplotlib.pyplot as plt
import numpy as np

from skfkrig import FunctionalKriging
from skfkrig.design import MaxProSampler
from skfkrig.metrics import curve_rmse
from skfkrig.plot import CurveDisplay

CHORD = np.linspace(0, 1, 120)


def pressure(X):
    """A made-up wing: suction that ends in a shock."""
    speed, angle = X[:, :1], X[:, 1:]
    before_shock = (1 - np.tanh((CHORD - 0.3 - 0.35 * speed - 0.1 * angle) / 0.012)) / 2
    return 0.3 * (1 - CHORD) + (0.4 + 0.5 * angle) * np.sqrt(CHORD) * before_shock


X, X_new = MaxProSampler(2, 20, random_state=0).sample(), np.array([[0.25, 0.8], [0.8, 0.3]])
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
errors = {}
for ax, align in zip(axes, [False, "auto"], strict=True):
    model = FunctionalKriging(t=CHORD, align=align).fit(X, pressure(X))
    errors[align] = curve_rmse(pressure(X_new), model.predict(X_new))
    print(f"align={align!r}: RMSE {errors[align]:.4f} on two new curves")
    CurveDisplay.from_estimator(
        model, X_new, pressure(X_new), xlabel="place along the chord", ylabel="suction", ax=ax
    )
    ax.set_title(f"align={align!r}")
