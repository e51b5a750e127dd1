"""Runs that are suggested for a front, beside spread ones and Optuna's samplers."""

import warnings
from functools import cache

import numpy as np
from common import table
from fronts_and_failures import FRONTS, hypervolume
from scipy.stats import qmc

from skfkrig import Kriging
from skfkrig.analysis import suggest_runs
from skfkrig.design import MaxProSampler

N_SPREAD, N_SUGGESTED, BATCH, SEEDS = 12, 24, 4, range(5)
N_RUNS = N_SPREAD + N_SUGGESTED


def branin_currin(X):
    u, v = X.T
    a, b = 15 * u - 5, 15 * v
    branin = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    branin += 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10
    currin = np.polyval([2300, 1900, 2092, 60], u) / np.polyval([100, 500, 4, 20], u)
    return np.c_[branin, (1 - np.exp(-0.5 / np.maximum(v, 1e-9))) * currin]


def crash(X):
    """A car's mass, deceleration and intrusion, by five thicknesses (Liao and others, 2008)."""
    a, b, c, d, e = X.T
    mass = 1640.2823 + X @ [2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504]
    deceleration = 6.5856 + X @ [1.15, -1.0427, 0.9738, 0.8364, 0] + 0.1106 * a**2
    deceleration += d * (0.0861 * e - 0.3695 * a + 0.3628 * b + 0.1764 * d) - 0.3437 * c**2
    intrusion = -0.0551 + X @ [0.0181, 0.1024, 0.0421, 0, 0] + c * (0.024 * b - 0.0204 * d)
    intrusion += b * (-0.0073 * a - 0.0118 * d - 0.0241 * b) - 0.008 * c * e + 0.0109 * d**2
    return np.c_[mass, deceleration, intrusion]


def dense(space):
    """Return many rows of a box, its faces and edges among them."""
    low, high = np.transpose(space)
    unit = qmc.Sobol(len(space), rng=0).random(2**17)
    return low + (high - low) * np.clip(1.6 * unit - 0.3, 0, 1)


PROBLEMS = FRONTS | {
    "Branin and Currin": (branin_currin, [(0, 1)] * 2, dense([(0, 1)] * 2)),
    "a car's crash, 3 objectives": (crash, [(1, 3)] * 5, dense([(1, 3)] * 5)),
}


def undominated(points):
    kept, points = [], points[np.argsort(points.sum(axis=1))]
    while len(points):
        kept.append(points[0])
        points = points[np.any(points < points[0], axis=1)]
    return np.array(kept)


@cache
def yardstick(name):
    """Return the corner, and the hypervolume of the best runs on the true front."""
    function, _, optimal = PROBLEMS[name]
    front = undominated(function(optimal))
    corner = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    front = front[np.unique(np.linspace(0, len(front) - 1, 1000).astype(int))]
    # Each of these probes stands for a small volume. Points are added, and then exchanged.
    probes = qmc.scale(qmc.Sobol(len(corner), rng=0).random(2**14), front.min(axis=0), corner)
    covers = np.all(front[:, None] <= probes, axis=2).astype(np.float32)
    chosen = []
    for _ in range(10 * N_RUNS):
        chosen = chosen[1 - N_RUNS :]
        chosen.append(np.argmax(covers @ (covers[chosen].sum(axis=0) == 0)))
    return corner, hypervolume(front[chosen], corner)


def spread(function, space, seed):
    return function(MaxProSampler(space, N_RUNS, random_state=seed).sample())


def suggested(function, space, seed):
    X = MaxProSampler(space, N_SPREAD, random_state=seed).sample()
    while len(X) < N_RUNS:
        Y = function(X)
        more = suggest_runs(Kriging().fit(X, Y), BATCH, objectives=range(Y.shape[1]), space=space)
        X = np.vstack([X, more.X])
    return function(X)


def by_optuna(sampler_name):
    def search(function, space, seed):
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        start = MaxProSampler(space, N_SPREAD, random_state=seed).sample()
        size = "population_size" if "NSGA" in sampler_name else "n_startup_trials"
        sampler = getattr(optuna.samplers, sampler_name)(seed=seed, **{size: N_SPREAD})
        directions = ["minimize"] * function(start).shape[1]
        study = optuna.create_study(directions=directions, sampler=sampler)
        for row in start:
            study.enqueue_trial({str(index): value for index, value in enumerate(row)})

        def run(trial):
            row = [trial.suggest_float(str(index), *ends) for index, ends in enumerate(space)]
            return function(np.array([row]))[0].tolist()

        study.optimize(run, N_RUNS)
        return np.array([trial.values for trial in study.trials])

    return search


METHODS = {
    "suggest_runs": suggested,
    "spread": spread,
    "Optuna GP": by_optuna("GPSampler"),
    "Optuna TPE": by_optuna("TPESampler"),
    "Optuna NSGA-II": by_optuna("NSGAIISampler"),
}


def shares(name, method, seeds=SEEDS):
    function, space, _ = PROBLEMS[name]
    corner, most = yardstick(name)
    with warnings.catch_warnings(action="ignore"):  # early fits are weak
        return [hypervolume(method(function, space, seed), corner) / most for seed in seeds]


def measure():
    rows = []
    for name in PROBLEMS:
        found = [shares(name, method) for method in METHODS.values()]
        rows.append([name, *(f"{np.median(each):.3f} ({min(each):.3f})" for each in found)])
    return f"""
`suggest_runs` adds {N_SUGGESTED} runs to {N_SPREAD} spread ones, in batches of {BATCH}. Optuna's \
samplers start from the same
{N_SPREAD}, and choose one run at a time. A figure is the hypervolume of all {N_RUNS} runs, as a \
share of that of the best
{N_RUNS} points on the true front, up to a tenth of its range beyond its worst point. It is the \
median of {len(SEEDS)}
seeds, with the least in brackets. Optuna's GP sampler needs PyTorch.

{table(["problem", *METHODS], rows)}
"""
