"""
Does it reproduce the papers?
=============================

Two published simulations, of 27 and 12 runs. With the papers' settings, blind kriging gives their
leave-one-out errors. Those hold the chosen terms fixed. Whole refits show that 27 runs
predict little better than their mean, and 12 runs worse, whatever the model.
"""

import warnings

import numpy as np
from sklearn.model_selection import cross_val_predict

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig.datasets import load_engine_sealing, load_piston_slap
from skfkrig.plot import BlindPathDisplay, LikelihoodProfileDisplay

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

# %%
# The terms that blind kriging picks for the engine (Joseph, Hung and Sudjianto, 2008).
blind = BlindKriging(**PAPER).fit(*load_engine_sealing(return_X_y=True))
display = BlindPathDisplay.from_estimator(blind)

# %%
# The piston's likelihood is flat, and a penalty gives it a peak (Li and Sudjianto, 2005).
scad = SCADKriging(lam=0.11, kernel="gaussian", inference="ml", nugget=0, scale_inputs=False)
display = LikelihoodProfileDisplay.from_estimator(scad.fit(*load_piston_slap(return_X_y=True)))
