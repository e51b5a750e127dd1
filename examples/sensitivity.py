"""
Which inputs matter, and how?
=============================

Water flows through a borehole between two aquifers. Of its eight inputs, one has most of the
variance, and three have none.
"""

from skfkrig import Kriging
from skfkrig.analysis import sobol_indices
from skfkrig.datasets import BOREHOLE_RANGES, borehole
from skfkrig.design import MaxProSampler
from skfkrig.plot import EffectsDisplay, SobolDisplay

X = MaxProSampler(BOREHOLE_RANGES, n_samples=60, random_state=0).sample(as_frame=True)
model = Kriging().fit(X, X.assign(flow=borehole(X))["flow"])
print(model.summary())

# %%
# An input's total index counts its interactions, and its first-order index does not.
indices = sobol_indices(model)
for name, first, total in zip(indices.names, indices.first_order, indices.total_order, strict=True):
    print(f"{name:21} alone {abs(first):6.1%}   in all {total:6.1%}")
display = SobolDisplay.from_estimator(model)

# %%
# A main effect is the mean output as one input moves.
display = EffectsDisplay.from_estimator(model, ["well_radius", "upper_head", "length"])
