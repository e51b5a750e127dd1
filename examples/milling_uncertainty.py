"""
How much does a curve vary when its inputs are uncertain?
=========================================================

Eleven runs give a 95% band for a milling force. When a distribution changes, three more serve.
"""

from scipy.stats import norm

from skfkrig.analysis import propagate_uncertainty
from skfkrig.datasets import milling_force, milling_inputs
from skfkrig.plot import CurveDisplay

distributions, nominal = milling_inputs(axes=5)
first = propagate_uncertainty(milling_force, distributions, nominal)

harder = distributions | {"hardness": norm(125, 12)}
second = propagate_uncertainty(milling_force, harder, nominal, previous=first)

for name, study in [("As specified", first), ("Harder steel", second)]:
    peak = study.mean.argmax()
    print(
        f"{name}: {study.n_new_runs} new runs; peak force {study.mean[peak]:.0f} N, 95% within "
        f"{study.lower[peak]:.0f} to {study.upper[peak]:.0f} N; leave-one-out error "
        f"{study.relative_error:.1%} of the spread"
    )
display = CurveDisplay.from_propagation(first, xlabel="time step", ylabel="force (N)")
display.figure_.savefig("milling_uncertainty.png")
