"""Every analysis of 20 long curves: its peak memory, and its time for ten times the points."""

import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import cpu_timed, table
from scipy.stats import norm

from skfkrig import FunctionalKriging, InSituEmulator, analysis

SIZES = (2000, 20_000)
X = np.random.default_rng(0).random((20, 3))
NOISE = {"x1": (0, 1)}
AROUND = [norm(0.5, 0.1)] * 3


def curves(rows, t):
    a, b, c = np.atleast_2d(rows).T[..., None]
    return (1 + a) * np.exp(-t * (1 + b)) + c * np.sin(3 * t)


def analyses(model, t):
    def simulator(row):
        return curves(row, t)[0]

    measured = simulator([0.4, 0.5, 0.6]) + np.random.default_rng(0).normal(0, 0.02, len(t))
    return {
        "diagnose": lambda: analysis.diagnose(model),
        "main_effects": lambda: analysis.main_effects(model),
        "interaction_effects": lambda: analysis.interaction_effects(model),
        "sobol_indices": lambda: analysis.sobol_indices(model, include_emulator=True),
        "optimize_setting": lambda: analysis.optimize_setting(model, limits={"mean": (1, None)}),
        "pareto_front": lambda: analysis.pareto_front(model, {"worst": "min", "mean": "max"}),
        "suggest_runs": lambda: analysis.suggest_runs(model, 2),
        "calibrate": lambda: analysis.calibrate(
            model, measured, ["x0", "x1", "x2"], noise_std=0.02
        ),
        "exceedance_probability": lambda: analysis.exceedance_probability(model, 2.3),
        "conformance_probability": lambda: analysis.conformance_probability(
            model, {"x0": 0.5, "x2": 0.5}, upper=1.55, noise=NOISE
        ),
        "robust_design": lambda: analysis.robust_design(model, upper=1.5, noise=NOISE),
        "separability_error": lambda: analysis.separability_error(X, model.y_train_, t),
        "propagate_uncertainty": lambda: analysis.propagate_uncertainty(
            simulator, AROUND, [0.5] * 3
        ),
        "fit_until": lambda: analysis.fit_until(simulator, 3, 0, 20, estimator=model),
    }


def cost(estimator, name, n_points):
    """Return an analysis's CPU seconds, and the peak megabytes of the process that also fitted."""
    t = np.linspace(0, 1, n_points)
    with warnings.catch_warnings(action="ignore"):
        seconds, _ = cpu_timed(analyses(estimator().fit(X, curves(X, t)), t)[name])
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(cost, *arguments).result()


def measure():
    rows = []
    for name in analyses(None, np.zeros(1)):
        row = [f"`{name}`"]
        for estimator in (FunctionalKriging, InSituEmulator):
            (short, _), (long, megabytes) = (in_new_process(estimator, name, n) for n in SIZES)
            row += [round(megabytes), long / short]
        print(*row, flush=True)
        rows.append(row)
    header = ["", "functional: MB", "time, 20,000 / 2000", "in situ: MB", "time, 20,000 / 2000"]
    return f"""
Each analysis of a default `FunctionalKriging` and `InSituEmulator`, fitted to 20 curves of three
inputs. The memory is the peak of the whole process at 20,000 points, with Python, its packages and
the fit, on Linux. The time is CPU time on one thread, at 20,000 points over that at 2000.

{table(header, rows)}
"""
