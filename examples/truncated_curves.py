"""
What if most curves stop early?
===============================

Emulate temperature over depth in hard turning, from runs of which two in three are truncated.
"""

import numpy as np

from skfkrig import FunctionalKriging
from skfkrig.datasets import TURNING_DEPTHS, load_hard_turning_design, turning_temperature
from skfkrig.metrics import curve_rmse, interval_coverage
from skfkrig.plot import CurveDisplay
from skfkrig.simulation import run_design

X = load_hard_turning_design(as_frame=True, physical_units=True).data
whole = run_design(turning_temperature, X)

# Two curves in three stop somewhere past 40 micrometres.
stops = np.where(np.arange(30) % 3, np.random.default_rng(0).uniform(40, 300, 30), np.inf)
Y = np.where(stops[:, None] >= TURNING_DEPTHS, whole, np.nan)

held_out = np.isin(np.arange(30), [3, 9, 27])
model = FunctionalKriging(
    t=TURNING_DEPTHS, nested_features=["chamfer_angle", "chamfer_length"], target_transform="log"
).fit(X[~held_out], Y[~held_out])
print(model.summary())

gaps = np.where(np.isnan(Y), whole, np.nan)[~held_out]
print(f"\nRMSE in the gaps: {curve_rmse(gaps, model.impute()):.2f} C")
print(f"RMSE of new curves: {curve_rmse(whole[held_out], model.predict(X[held_out])):.2f} C")
print(f"Coverage: {interval_coverage(whole[held_out], *model.predict_interval(X[held_out])):.0%}")

shown = np.where(TURNING_DEPTHS % 12 == 0, whole[held_out], np.nan)
display = CurveDisplay.from_estimator(
    model, X[held_out], shown, xlabel="depth (µm)", ylabel="peak temperature (°C)"
)
display.ax_.set(xlim=(0, 200), title="Three runs that the emulator has not seen")
display.figure_.savefig("truncated_curves.png", dpi=110)
