"""
Can I trust this emulator?
==========================

One of sixty runs of a borehole model stopped before it converged. The fit finds it, and refits
without some runs then measure the error and the coverage.
"""

import warnings

from skfkrig import Kriging
from skfkrig.analysis import diagnose
from skfkrig.datasets import BOREHOLE_RANGES, borehole
from skfkrig.design import MaxProSampler
from skfkrig.plot import DiagnosisDisplay, LeaveOneOutDisplay
from skfkrig.simulation import run_design

X = MaxProSampler(BOREHOLE_RANGES, n_samples=60, random_state=0).sample(as_frame=True)
flow = run_design(borehole, X)
flow[17] += 80

with warnings.catch_warnings(record=True, action="always") as caught:
    spoilt = Kriging().fit(X, flow)
print(caught[0].message)
LeaveOneOutDisplay.from_estimator(spoilt)

# %%
# Without that run, the error is far smaller.
model = Kriging(outliers="downweight").fit(X, flow)
diagnosis = diagnose(model)
print(diagnosis)
display = DiagnosisDisplay(diagnosis, name="flow").plot()

# %%
# Fresh runs are the best check, and need no refits. ``write_report(model, "borehole.html", test)``
# from ``skfkrig.plot`` would put it into one file for a colleague.
X_test = MaxProSampler(BOREHOLE_RANGES, n_samples=20, random_state=1).sample(as_frame=True)
test = X_test, run_design(borehole, X_test)
print(diagnose(model, test=test))
