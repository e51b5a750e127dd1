"""
How do I get from a simulator to a decision?
============================================

A landing leg must soften a drop, within a stroke of 0.3 m. Sixty runs of its simulator give an
emulator of two numbers and one of a curve. Fresh runs check them, and then they choose a spring and
a damper. Only the figure needs matplotlib.
"""

import numpy as np
from scipy.integrate import solve_ivp

from skfkrig import FunctionalKriging, Kriging
from skfkrig.analysis import optimize_setting
from skfkrig.design import MaxProSampler
from skfkrig.metrics import interval_coverage
from skfkrig.simulation import run_design

GRAVITY = 9.81
SECONDS = np.linspace(0, 0.6, 121)


def drop(row):
    """Stand in for a slow simulator: a mass lands on a stiffening spring and a damper."""
    mass, speed, stiffness, damping = row

    def force(stroke, rate):
        return 1000 * (stiffness * stroke * (1 + 10 * stroke**2) + damping * rate * abs(rate))

    def motion(_, state):
        return state[1], GRAVITY - force(*state) / mass

    stroke, rate = solve_ivp(motion, SECONDS[[0, -1]], [0, speed], t_eval=SECONDS, rtol=1e-8).y
    return {"load": force(stroke, rate).max() / (mass * GRAVITY), "stroke": stroke}


# %%
# Plan the runs, and make them.
space = {"kg": (200, 400), "m/s": (2, 3.5), "kN/m": (8, 30), "kN s²/m²": (0.3, 1.5)}
X = MaxProSampler(space, n_samples=60, random_state=0).sample()
runs = run_design(drop, X)

# %%
# Fit an emulator of the peak load and the full stroke, and one of the stroke over time.
peaks = np.column_stack([runs["load"], runs["stroke"].max(axis=1)])
numbers = Kriging().fit(X, peaks)
curves = FunctionalKriging(t=SECONDS).fit(X, runs["stroke"])

# %%
# Check both on runs that they have not seen. Those carry whatever noise the fit has found.
X_fresh = np.random.default_rng(1).uniform(*np.transpose(list(space.values())), size=(50, 4))
fresh = run_design(drop, X_fresh)
fresh_numbers = np.column_stack([fresh["load"], fresh["stroke"].max(axis=1)])
print(f"On {len(X_fresh)} fresh runs")
for name, model, truth in [
    ("numbers", numbers, fresh_numbers),
    ("curves", curves, fresh["stroke"]),
]:
    explained = model.score(X_fresh, truth)
    held = interval_coverage(truth, *model.predict_interval(X_fresh, include_noise=True))
    print(f"  {name}: {explained:.2%} of the variance explained, {held:.0%} in the 95% intervals")

# %%
# Decide: the least load for 300 kg at 3 m/s, with a stroke that stays within 0.3 m. Then confirm
# it with one more run.
best = optimize_setting(numbers, 0, space={0: 300, 1: 3}, limits={1: (None, 0.3)})
confirmed = drop(best.X[0])
print(f"Best spring {best.X[0, 2]:.1f} kN/m, damper {best.X[0, 3]:.2f} kN s²/m²")
print(f"  emulator:  {best.value:.2f} g, from {best.interval[0]:.2f} to {best.interval[1]:.2f}")
print(f"  simulator: {confirmed['load']:.2f} g, and a stroke of {confirmed['stroke'].max():.3f} m")


# %%
# Draw the checks and the decision.
def draw(plt):
    from skfkrig.plot import CurveDisplay

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    mean, std = (each[:, 0] for each in numbers.predict(X_fresh, return_std=True))
    left.axline((3, 3), slope=1, color="grey", linewidth=0.8)
    left.errorbar(fresh["load"], mean, 1.96 * std, fmt="o", markersize=4)
    left.set(title="Peak load in fresh runs", xlabel="simulator (g)", ylabel="emulator (g)")

    every_fifth = np.where(np.arange(len(SECONDS)) % 5, np.nan, fresh["stroke"][:3])
    CurveDisplay.from_estimator(
        curves, X_fresh[:3], every_fifth, xlabel="time (s)", ylabel="stroke (m)", ax=middle
    )
    middle.set(title="Three fresh curves")

    spring, damper = np.meshgrid(np.linspace(8, 30, 60), np.linspace(0.3, 1.5, 60))
    rows = np.column_stack(np.broadcast_arrays(300, 3, spring.ravel(), damper.ravel()))
    load, stroke = numbers.predict(rows).T.reshape(2, *spring.shape)
    figure.colorbar(right.contourf(spring, damper, load, 12), label="peak load (g)")
    right.contourf(spring, damper, stroke, [0.3, 1], colors="white", alpha=0.7)
    right.text(8.6, 0.35, "stroke over 0.3 m")
    right.plot(*best.X[0, 2:], "*", color="tab:red", markersize=15, clip_on=False)
    right.set(title="The best leg", xlabel="spring (kN/m)", ylabel="damper (kN s²/m²)")
    figure.savefig("quickstart.png", dpi=110)


try:
    import matplotlib.pyplot as plt
except ImportError:
    print("Install matplotlib for the figure.")
else:
    draw(plt)
    print("The figure is in quickstart.png.")
