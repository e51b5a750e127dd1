"""
How long until the cell runs flat?
==================================

Each discharge stops at the cut-off voltage, so the inputs decide how long its curve is. A default
fit notices that, and emulates the end along with the curve.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skfkrig import FunctionalKriging
from skfkrig.design import MaxProSampler
from skfkrig.metrics import curve_rmse
from skfkrig.plot import CurveDisplay

MINUTES = np.arange(0.0, 121, 1.5)
RANGES = {"amps": (2.5, 10), "amp_hours": (3.5, 5), "celsius": (0, 40)}


def discharge(X):
    """A made-up cell: its voltage, with NaN once it is flat at 2.5 V, and when that happens."""
    amps, amp_hours, celsius = X.to_numpy().T[:, :, None]
    sluggishness = amps * np.exp(-celsius / 20) / 10
    end = 60 * amp_hours / amps / (1 + 0.4 * sluggishness**2)
    used, start = MINUTES / end, 4.2 - 0.015 * amps - 0.25 * sluggishness
    volts = start - (start - 2.5) * (0.55 * used + 0.45 * used ** (12 - 6 * sluggishness))
    return np.where(used <= 1, volts, np.nan), end[:, 0]


X = MaxProSampler(RANGES, 20, random_state=0).sample(as_frame=True)
X_new = pd.DataFrame([[9, 4.5, 5], [6, 4, 30], [3.5, 4.6, 15]], columns=list(RANGES))
volts, true_ends = discharge(X_new)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
errors = {}
for ax, ends in zip(axes, ["cut", "auto"], strict=True):
    model = FunctionalKriging(t=MINUTES, ends=ends).fit(X, discharge(X)[0])
    errors[ends] = curve_rmse(volts, model.predict(X_new))
    print(f"ends={ends!r}: RMSE {errors[ends]:.4f} V on three new curves")
    CurveDisplay.from_estimator(model, X_new, volts, xlabel="minutes", ylabel="volts", ax=ax)
    ax.set(title=f"ends={ends!r}", ylim=(2, 4.3))

for end, std, true in zip(*model.predict_end(X_new, return_std=True), true_ends, strict=True):
    print(f"flat after {end:.1f} ± {2 * std:.1f} minutes; in truth {true:.1f}")
