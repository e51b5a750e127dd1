"""
How light can this beam be, and how often will it fail?
=======================================================

A lighter beam sags more. The emulator finds the best trade-offs and the lightest beam that is stiff
enough, and then the chance that tolerances make it sag too far.
"""

from scipy.stats import norm

from skfkrig import Kriging
from skfkrig.analysis import exceedance_probability, optimize_setting, pareto_front
from skfkrig.design import MaxProSampler
from skfkrig.plot import ParetoDisplay
from skfkrig.simulation import run_design


def beam(row):
    """Return the mass, and the sag under a load that acts downwards and sideways."""
    width, depth = row["width"], row["depth"]
    return {"mass": width * depth, "sag": 60 / (width * depth**3) + 4 / (depth * width**3)}


X = MaxProSampler({"width": (1, 3), "depth": (2, 6)}, 30, random_state=0).sample(as_frame=True)
model = Kriging().fit(X, run_design(beam, X))

front = pareto_front(model, {"mass": "min", "sag": "min"})
display = ParetoDisplay.from_result(front)

# %%
# The lightest beam whose sag is under 1.
lightest = optimize_setting(model, "mass", limits={"sag": (None, 1)})
print({name: round(value, 2) for name, value in lightest.setting.items()})
print("The simulator gives", {name: round(x, 3) for name, x in beam(lightest.setting).items()})

# %%
# Each size is made to within 2%, and a sag of 1.2 is a failure.
tolerances = {name: norm(size, 0.02 * size) for name, size in lightest.setting.items()}
failure = exceedance_probability(model, 1.2, objective="sag", space=tolerances)
print(f"It fails with probability {failure.probability:.1e} ± {failure.error:.0e}")
