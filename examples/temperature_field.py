"""
Can I emulate a whole image?
============================

Each run gives the temperature over a plate with a hole. The emulator takes such fields as they are,
and answers in their shape.
"""

import numpy as np

from skfkrig import FunctionalKriging
from skfkrig.design import MaxProSampler
from skfkrig.plot import FieldDisplay, SobolDisplay
from skfkrig.simulation import run_design

DOWN, ACROSS = np.mgrid[0:1:40j, 0:1.5:60j]
IS_HOLE = np.hypot(DOWN - 0.5, ACROSS - 1.1) < 0.15


def plate(row):
    """A made-up plate, with a torch on it and one warm edge."""
    squared_distance = (DOWN - row["torch_place"]) ** 2 + (ACROSS - 0.45) ** 2
    heat = row["power"] * np.exp(-squared_distance / 0.12) + row["edge_heat"] * ACROSS**2
    return np.where(IS_HOLE, np.nan, 20 + heat)


space = {"torch_place": (0.2, 0.8), "power": (100, 200), "edge_heat": (0, 40)}
X = MaxProSampler(space, 25, random_state=0).sample(as_frame=True)
model = FunctionalKriging().fit(X, run_design(plate, X))

new = MaxProSampler(space, 10, random_state=1).sample(as_frame=True)
truth = run_design(plate, new)
print(f"Share of the variance explained in 10 new fields: {model.score(new, truth):.4%}")
display = FieldDisplay.from_estimator(model, new[:1], truth[:1], name="temperature")

# %%
# Which input matters where.
display = SobolDisplay.from_estimator(model, along_t=True, n_samples=256)
