"""
Which controls keep a product within its limits?
================================================

Set two controls so that an alternator's current stays in its limits at every speed, whatever the
heat. The experiment is noisy, and has three replicates.
"""

import numpy as np
import pandas as pd
from scipy.stats import norm

from skfkrig import BayesianProfileKriging
from skfkrig.analysis import conformance_probability, robust_design, separability_error
from skfkrig.design import MaxProSampler
from skfkrig.plot import ConformanceDisplay

rpm, rng = np.linspace(1000, 7000, 7), np.random.default_rng(0)
shape = 60 * (1 - np.exp(-rpm / 2000))


def experiment(X):
    """A made-up alternator: a gap of 0.6 mm cancels the effect of temperature."""
    level = 2 * X.turns + 2.5 * (X.gap - 0.6) * (X.temperature - 40) - 20 * X.gap
    return level.to_numpy()[:, None] + shape + rng.normal(0, 0.6, (len(X), 7)).cumsum(1)


space = {"turns": (50, 70), "gap": (0.3, 0.9), "temperature": (10, 70)}
X = pd.concat([MaxProSampler(space, 18, random_state=0).sample(as_frame=True)] * 3)
Y = experiment(X)
for trend in ["flat", "additive", "curve"]:
    error = separability_error(X, Y, rpm, trend=trend, noise_factors=["temperature"]).error
    print(f"Separability error with trend={trend!r}: {error:.2f}")

model = BayesianProfileKriging(t=rpm, noise_factors=["temperature"]).fit(X, Y)
print(f"Largest R-hat: {max(model.r_hat_.values()):.3f}")

# %%
# The chance of staying within the limits, today and at the best setting.
limits = {"lower": 105 + shape, "upper": 115 + shape, "noise": {"temperature": norm(40, 12)}}
today = conformance_probability(model, {"turns": 63, "gap": 0.8}, **limits)
best = robust_design(model, **limits)
print(f"Today's setting conforms with probability {today.probability:.3f} ± {today.error:.3f}")
print(f"{pd.Series(best.setting).round(2).to_dict()}: {best.probability:.3f} ± {best.error:.3f}")
display = ConformanceDisplay.from_estimator(model, **limits)
