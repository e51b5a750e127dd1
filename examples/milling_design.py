"""
Which runs should I make?
=========================

An end-milling experiment has four numbers, two sets of labels and a budget of 24 runs. A MaxPro
design spreads them in every subset of the inputs, in an order that is safe to stop.
"""

import pandas as pd

from skfkrig.design import MaxProSampler, maxpro_criterion, projection_metrics, run_order
from skfkrig.plot import DesignDisplay

# The factors of Gul (2016), section 3.5.
space = {
    "rake_angle": (3.5, 6.5),
    "helix_angle": (21, 39),
    "relief_angle": (7, 13),
    "corner_radius": (0.063, 0.117),
    "alloy": ["Ti-6-4", "Ti-6-2-4-6", "Ti-6-2-4-2", "Ti-6-6-2", "Ti-4-4-2", "Ti-10-2-3"],
    "path_optimisation": ["none", "in-cut", "air-cut", "both"],
}
sampler = MaxProSampler(space, n_samples=24, random_state=0)
X = sampler.sample(as_frame=True)
X = X.iloc[run_order(X, space)]
print(X.round(3).to_string(index=False))
print("\nPairs of alloy and path that are run:", len(X.groupby(["alloy", "path_optimisation"])))
print(f"MaxPro criterion: {maxpro_criterion(X, space):.2f}\n")
display = DesignDisplay.from_design(X, ["rake_angle", "helix_angle", "relief_angle", "alloy"])

# %%
# The worst projection of each dimension, and runs to add later.
metrics = pd.DataFrame(projection_metrics(X, space)).set_index("dimension")
print(metrics[["min_distance", "max_distance", "log_det"]].round(3))
print("\nFour more runs:\n", sampler.augment(X, n_samples=4).round(3).to_string(index=False))
