"""
Which setting is best in the worst case?
========================================

Find the turning setting whose hottest point is coolest, whatever the depth of cut.
"""

from skfkrig import FunctionalKriging
from skfkrig.analysis import optimize_setting, sobol_indices
from skfkrig.datasets import TURNING_DEPTHS, load_hard_turning_design, turning_temperature
from skfkrig.plot import SobolDisplay
from skfkrig.simulation import run_design

X = load_hard_turning_design(as_frame=True, physical_units=True).data
Y = run_design(turning_temperature, X)[:, ::8]
model = FunctionalKriging(
    t=TURNING_DEPTHS[::8],
    nested_features=["chamfer_angle", "chamfer_length"],
    target_transform="log",
).fit(X, Y)

indices = sobol_indices(model)
for name, share in zip(indices.names, indices.total_order, strict=True):
    print(f"{name:15} {share:5.1%} of the variance")
display = SobolDisplay.from_estimator(model)

# %%
# Production needs the speed and the feed to stay high.
bounds = {"cutting_speed": (180, 240), "feed_rate": (0.1, 0.15)}
best = optimize_setting(model, "worst", nuisance=["depth_of_cut"], space=bounds)
print("\n", best.X.iloc[0].to_string())
print(f"\nPredicted {best.value:.0f} C ({best.interval[0]:.0f} to {best.interval[1]:.0f})")
print(f"The simulator gives {run_design(turning_temperature, best.X).max():.0f} C")
