"""
What is the highest current that stays under 318 K?
===================================================

A cell is cooled by a fan, whose own motor warms it too. One call plans the runs, makes them, and
homes in on the best one. The objective is an input, and the limit is on an output.
"""

import matplotlib.pyplot as plt

from skfkrig import analysis, plot


def cell(x):
    heating = 6 * x["amps"] ** 2 + 8 * x["fan"] ** 2
    return {"kelvin": 298 + heating / (1 + 2 * x["fan"])}


space = {"amps": (0, 4), "fan": (0, 3)}
study = analysis.optimize_simulator(
    cell, space, "amps", max_runs=16, maximize=True, limits={"kelvin": (None, 318)}
)
best = study.best
print(f"{best.setting['amps']:.3f} A, with the fan at {best.setting['fan']:.2f}")
print(f"That run reached {best.prediction[0]:.3f} K.")

# %%
# The first six runs are spread over the space. Later ones near the limit from both sides, and
# explore once little is left to gain.

plot.HistoryDisplay.from_result(study)
plt.show()
