"""Fit blind and SCAD kriging to two real simulations, and cross-validate them."""

import warnings

import numpy as np
from sklearn.model_selection import cross_val_predict

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig.datasets import load_engine_sealing, load_piston_slap

# With a dozen runs, some folds' models rightly warn that they are weak.
warnings.filterwarnings("ignore", message=".*better than the mean")

PAPER = {"kernel": "gaussian", "inference": "ml", "nugget": 0, "theta_bounds": (0.04, 16)}
MODELS = {
    "Kriging": Kriging(),
    "BlindKriging": BlindKriging(),
    "BlindKriging, paper": BlindKriging(**PAPER),
    "SCADKriging": SCADKriging(),
}

for title, load in [("Engine sealing", load_engine_sealing), ("Piston slap", load_piston_slap)]:
    dataset = load()
    X, y = dataset.data, dataset.target
    print(f"\n{title}: {len(y)} runs; {dataset.target_name} has std {y.std():.3f}")
    print("  inputs:", ", ".join(f"x{j} {name}" for j, name in enumerate(dataset.feature_names)))
    print(f"  {'model':21}{'LOO RMSE':>9}{'refitted':>10}  trend terms")
    for name, model in MODELS.items():
        model.fit(X, y)
        refitted = cross_val_predict(model, X, y, cv=6)
        rmse = np.sqrt(np.mean((refitted - y) ** 2))
        print(f"  {name:21}{model.loo_rmse_:9.3f}{rmse:10.3f}  {' + '.join(model.trend_terms_)}")

print("\nLOO RMSE holds the fitted parameters; 'refitted' repeats the whole fit in 6 folds.")
