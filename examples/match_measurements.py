"""
Which unknown values match my measurements?
===========================================

A part cools in a room. Its rate of cooling and the room's temperature are unknown, and a noisy
thermometer has followed it from two starting temperatures.
"""

import numpy as np
import pandas as pd

from skfkrig import FunctionalKriging
from skfkrig.analysis import calibrate
from skfkrig.design import MaxProSampler
from skfkrig.plot import MeasurementsDisplay, PosteriorDisplay
from skfkrig.simulation import run_design

MINUTES = np.linspace(0, 10, 21)


def cooling(row):
    return row["room"] + (row["start"] - row["room"]) * np.exp(-row["rate"] * MINUTES)


space = {"start": (50, 100), "rate": (0.1, 0.6), "room": (10, 30)}
X = MaxProSampler(space, 30, random_state=0).sample(as_frame=True)
model = FunctionalKriging(t=MINUTES).fit(X, run_design(cooling, X))

conditions = pd.DataFrame({"start": [60, 90]})
truth = {"rate": 0.3, "room": 21}
observed = np.random.default_rng(0).normal(run_design(cooling, conditions.assign(**truth)), 1.5)

found = calibrate(model, observed, ["rate", "room"], conditions=conditions)
for name, (low, high) in found.interval(0.95).items():
    print(f"{name}: {low:.3g} to {high:.3g}; the truth is {truth[name]}")

# %%
# The ridge says that a warmer room needs a faster rate to give the same readings.
display = PosteriorDisplay.from_result(found)

# %%
# The calibrated model beside the readings, whose noise was estimated too.
display = MeasurementsDisplay.from_result(found)
