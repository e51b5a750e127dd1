"""
Can a coarse mesh save me fine runs?
====================================

The finite-element solver scikit-fem gives the peak stress in a plate with a hole. Its coarse mesh
is quick but biased. Many coarse runs show how the stress varies, and a few fine ones correct them.
To install the solver, use ``pip install scikit-fem``.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import skfem
from skfem.helpers import dot, sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress, plane_stress
from sklearn.metrics import root_mean_squared_error

from skfkrig import Kriging
from skfkrig.design import MaxProSampler
from skfkrig.metrics import interval_coverage
from skfkrig.simulation import run_design

RANGES = {
    "plate_width": (80, 140),  # mm
    "hole_length": (20, 60),
    "hole_width": (20, 50),
    "squareness": (2, 4),  # 2 is an ellipse
    "side_pull": (0, 60),  # MPa, across the plate
}
PLATE_LENGTH = 160  # mm
END_PULL = 100  # MPa, along the plate
STEEL = plane_stress(210e3, 0.3)
CELLS = {"coarse": 2, "fine": 28}  # from the hole to the edge
COST = {"coarse": 1, "fine": 7}  # roughly, in the solver's time
SIDES = {  # of a grid whose first coordinate goes outward, and whose second goes around the hole
    "hole": lambda p: np.isclose(p[0], 0),
    "end": lambda p: np.isclose(p[0], 1) & (p[1] < 1),
    "side": lambda p: np.isclose(p[0], 1) & (p[1] > 1),
    "x axis": lambda p: np.isclose(p[1], 0),
    "y axis": lambda p: np.isclose(p[1], 2),
}


def quarter_plate(x):
    """Bend a grid around a quarter of the hole, with its smallest cells there."""
    n = CELLS[x["mesh"]]
    grid = skfem.MeshQuad.init_tensor(np.linspace(0, 1, n + 1), np.linspace(0, 2, 2 * n + 1))
    grid = skfem.MeshQuad2.from_mesh(grid).with_boundaries(SIDES)
    outward, around = grid.doflocs
    square = np.minimum([2 - around, around], 1)
    rounded = square / np.linalg.norm(square, ord=x["squareness"], axis=0)
    hole = rounded * [[x["hole_length"] / 2], [x["hole_width"] / 2]]
    edge = square * [[PLATE_LENGTH / 2], [x["plate_width"] / 2]]
    return replace(grid, doflocs=hole + (edge - hole) * (outward + 3 * outward**2) / 4)


def peak_stress(x):
    """Return the largest von Mises stress around the hole, in MPa."""
    basis = skfem.Basis(quarter_plate(x), skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
    stiffness = linear_elasticity(*STEEL).assemble(basis)
    pull = skfem.LinearForm(lambda v, w: dot(w.n, v))
    load = END_PULL * pull.assemble(basis.boundary("end"))
    load += x["side_pull"] * pull.assemble(basis.boundary("side"))
    by_symmetry = np.r_[basis.get_dofs("y axis").all("u^1"), basis.get_dofs("x axis").all("u^2")]
    displacement = skfem.solve(*skfem.condense(stiffness, load, D=by_symmetry))
    strain = sym_grad(basis.boundary("hole").interpolate(displacement))
    (xx, xy), (_, yy) = linear_stress(*STEEL)(strain)
    return np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2).max()


# %%
# Each of the fine runs is made on the coarse mesh too. The column ``mesh`` tells the solver which
# mesh to use, and tells the emulator which runs are the better ones.
sampler = MaxProSampler(RANGES, {"coarse": 56, "fine": 8}, fidelity_feature="mesh", random_state=0)
X = sampler.sample(as_frame=True)
y = run_design(peak_stress, X)
model = Kriging(fidelity_feature="mesh").fit(X, y)

# %%
# For comparison, spend as much on fine runs alone.
n_alone = sum(COST[mesh] for mesh in X.mesh) // COST["fine"]
X_alone = MaxProSampler(RANGES, n_alone, random_state=0).sample(as_frame=True)
alone = Kriging().fit(X_alone, run_design(peak_stress, X_alone.assign(mesh="fine")))

# %%
# Check both emulators on fresh fine runs.
rng = np.random.default_rng(1)
settings = pd.DataFrame({name: rng.uniform(*limits, 25) for name, limits in RANGES.items()})
X_new = settings.assign(mesh="fine").astype(X.dtypes)
y_new = run_design(peak_stress, X_new)
answers = {
    f"{n_alone} fine runs": alone.predict(settings),
    "56 coarse and 8 fine runs": model.predict(X_new),
}

figure, axes = plt.subplots(1, 2, figsize=(8, 3.8), sharey=True, layout="constrained")
for ax, (name, answer) in zip(axes, answers.items(), strict=True):
    error = root_mean_squared_error(y_new, answer)
    print(f"{name}: RMSE {error:.1f} MPa")
    ax.axline((y_new.mean(), y_new.mean()), slope=1, color="0.7", zorder=0)
    ax.scatter(y_new, answer, s=18)
    ax.set(title=f"{name}\nRMSE {error:.1f} MPa", xlabel="on the fine mesh (MPa)")
axes[0].set_ylabel("predicted peak stress (MPa)")

coverage = interval_coverage(y_new, *model.predict_interval(X_new))
print(f"With both meshes, the 95% intervals hold {coverage:.0%} of the fresh runs.")
