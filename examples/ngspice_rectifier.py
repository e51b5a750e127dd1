"""
How do I drive an external solver?
==================================

The circuit solver ngspice simulates how a power supply starts up. It gets an input file for each
run, and its output is read back. To install it, use ``sudo apt install ngspice`` on Debian or
Ubuntu, or ``brew install ngspice`` on macOS.
"""

import shutil

import numpy as np
import pandas as pd

from skfkrig import FunctionalKriging
from skfkrig.design import MaxProSampler
from skfkrig.metrics import curve_r2_score, curve_rmse, interval_coverage
from skfkrig.plot import CurveDisplay
from skfkrig.simulation import Command, run_design

if shutil.which("ngspice") is None:
    raise SystemExit("This example needs the program ngspice.")

NETLIST = """\
A bridge rectifier charging its capacitor from 50 Hz mains
Vmains source b SIN(0 {peak_volts} 50)
Rwinding source a {winding_ohms}
D1 a out silicon
D2 b out silicon
D3 0 a silicon
D4 0 b silicon
Rleak b 0 1meg
Csmooth out 0 {microfarads}u
Rload out 0 {load_ohms}
.model silicon D(IS=5n N=1.8 RS=0.04 CJO=20p)
.temp {celsius}
.control
tran 20u 50m uic
wrdata voltage.txt v(out)
quit
.endc
.end
"""
RANGES = {
    "peak_volts": (9, 15),
    "winding_ohms": (1, 5),
    "microfarads": (470, 2200),
    "load_ohms": (20, 200),
    "celsius": (0, 80),
}
MILLISECONDS = np.linspace(0.5, 50, 100)


def read_voltage(folder):
    seconds, volts = np.loadtxt(folder / "voltage.txt", unpack=True)
    return 1000 * seconds, volts  # on the solver's own time steps


def simulate(X):
    spice = Command(["ngspice", "-b", "supply.cir"], {"supply.cir": NETLIST}, read_voltage, "spice")
    return run_design(spice, X, t=MILLISECONDS, timeout=60, n_jobs=2, cache_dir="runs")


X = MaxProSampler(RANGES, n_samples=40, random_state=0).sample(as_frame=True)
model = FunctionalKriging(t=MILLISECONDS).fit(X, simulate(X))
print(model.summary())

# %%
# Check the emulator on fresh runs.
rng = np.random.default_rng(1)
X_new = pd.DataFrame({name: rng.uniform(*limits, 100) for name, limits in RANGES.items()})
Y_new = simulate(X_new)
predicted = model.predict(X_new)
coverage = interval_coverage(Y_new, *model.predict_interval(X_new))
print(f"\nOn {len(X_new)} fresh runs:")
print(f"RMSE: {curve_rmse(Y_new, predicted):.4f} V")
print(f"R2 about the mean curve: {curve_r2_score(Y_new, predicted):.5f}")
print(f"Coverage of the 95% intervals: {coverage:.1%}")

display = CurveDisplay.from_estimator(
    model, X_new[:3], Y_new[:3], xlabel="time (ms)", ylabel="output (V)"
)
display.ax_.set_title("Three circuits that the emulator has not seen")
display.figure_.savefig("ngspice_rectifier.png", dpi=110)
