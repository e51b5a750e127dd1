"""Stochastic simulators: with replicates against hetgpy, and without against other nuggets."""

import contextlib
import io
import warnings

import numpy as np
from common import cpu_timed, table
from hetgpy import hetGP
from scipy.stats import norm

from skfkrig import Kriging


def epidemic(U, rng):
    """The number ever infected among 2000 people: a chain-binomial SIR model, which may die out."""
    contact, recovery = 0.2 + 0.6 * U[:, 0], 0.15 + 0.25 * U[:, 1]
    infected = np.round(2 + 18 * U[:, 2]).astype(int)
    susceptible = 2000 - infected
    while infected.any():
        new = rng.binomial(susceptible, -np.expm1(-contact * infected / 2000))
        susceptible = susceptible - new
        infected = infected + new - rng.binomial(infected, recovery)
    return 2000.0 - susceptible


def queue(U, rng):
    """The mean wait of 300 customers at one server, by its load and the spread of its service."""
    load, shape = 0.3 + 0.65 * U[:, 0], (0.3 + 1.2 * U[:, 1]) ** -2
    wait, total = np.zeros((2, len(U)))
    for _ in range(300):
        wait = np.maximum(wait + rng.gamma(shape, load / shape) - rng.exponential(size=len(U)), 0)
        total += wait
    return total / 300


def inventory(U, rng):
    """The cost a day of reordering to a level, by reorder point, batch, demand and penalty."""
    reorder, batch = 60 * U[:, 0], 10 + 70 * U[:, 1]
    demand, penalty = 10 + 20 * U[:, 2], 2 + 8 * U[:, 3]
    stock, cost = reorder + batch, np.zeros(len(U))
    for _ in range(50):
        stock = stock - rng.exponential(demand)
        orders = stock < reorder
        cost += np.maximum(stock, 0) + penalty * np.maximum(-stock, 0) + 30 * orders
        stock = np.where(orders, reorder + batch, stock)
    return cost / 50


def fishery(U, rng):
    """The catch over 30 years from a Ricker stock, by growth, harvest rate and weather."""
    growth, harvest, weather = 0.4 + 0.8 * U[:, 0], 0.05 + 0.45 * U[:, 1], 0.05 + 0.4 * U[:, 2]
    stock, catch = np.full(len(U), 500), np.zeros(len(U))
    for _ in range(30):
        caught = rng.binomial(stock, harvest)
        left = stock - caught
        stock = rng.poisson(left * np.exp(growth * (1 - left / 1000) + rng.normal(0, weather)))
        catch += caught
    return catch


SIMULATORS = {
    "epidemic": (epidemic, 3),
    "queue": (queue, 2),
    "inventory": (inventory, 4),
    "fishery": (fishery, 3),
}
DESIGNS = [(100, 20), (400, 5)]  # settings, and the mean number of replicates


def crps(observed, mean, std):
    """Return the mean continuous ranked probability score of normal predictions."""
    z = (observed - mean) / std
    return np.mean(std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))


def by_skfkrig(X, y, X_test):
    return Kriging().fit(X, y).predict(X_test, return_std=True, include_noise=True)


def by_hetgpy(X, y, X_test):
    model = hetGP()
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        model.mleHetGP(X, y, covtype="Matern5_2")
        predicted = model.predict(X_test)
    return predicted["mean"], np.sqrt(predicted["sd2"] + predicted["nugs"])


def sample(simulator, p, n_settings, n_replicates, seed):
    """Return runs with unequal replicates of a Latin hypercube, and single new runs."""
    rng = np.random.default_rng(seed)
    settings = (np.argsort(rng.random((n_settings, p)), axis=0) + rng.random(p)) / n_settings
    further = rng.integers(n_settings, size=n_settings * (n_replicates - 1))
    X, X_test = np.vstack([settings, settings[further]]), rng.random((5000, p))
    return X, simulator(X, rng), X_test, simulator(X_test, rng)


def compare(simulator, p, n_settings, n_replicates, seed):
    """Return the ratios of CRPS and of time, and each library's 95% coverage."""
    X, y, X_test, y_test = sample(simulator, p, n_settings, n_replicates, seed)
    results = []
    for method in (by_skfkrig, by_hetgpy):
        seconds, (mean, std) = cpu_timed(lambda method=method: method(X, y, X_test), repeats=1)
        covered = np.mean(np.abs(y_test - mean) < norm.ppf(0.975) * std)
        results.append([crps(y_test, mean, std), seconds, covered])
    ours, theirs = np.array(results)
    return [*(ours[:2] / theirs[:2]), ours[2], theirs[2]]


def without_replicates(simulator, p, seed):
    """Return the default's CRPS over that of varying and of constant noise, and its coverage."""
    X, y, X_test, y_test = sample(simulator, p, n_settings=2000, n_replicates=1, seed=seed)
    default, varying, constant = (
        Kriging(nugget=nugget, outliers="ignore")
        .fit(X, y)
        .predict(X_test, return_std=True, include_noise=True)
        for nugget in ("auto", "varying", "estimate")
    )
    ratios = [crps(y_test, *default) / crps(y_test, *other) for other in (varying, constant)]
    mean, std = default
    return [*ratios, np.mean(np.abs(y_test - mean) < norm.ppf(0.975) * std)]


def measure(seeds=range(3)):
    rows = []
    for name, (simulator, p) in SIMULATORS.items():
        for n_settings, n_replicates in DESIGNS:
            results = [compare(simulator, p, n_settings, n_replicates, seed) for seed in seeds]
            rows.append([name, f"{n_settings} x {n_replicates}", *np.mean(results, axis=0)])
    header = ["simulator", "settings x replicates", "CRPS ratio", "time ratio"]
    singles = [[name, *without_replicates(*each, seeds[0])] for name, each in SIMULATORS.items()]
    return f"""
The default `Kriging` against `hetgpy` with a Matérn 5/2 kernel, on 2000 runs with unequal numbers
of replicates. Each fits, and predicts 5000 new runs; figures are means over {len(seeds)} designs.
CRPS is the continuous ranked probability score. Times are CPU times on one thread. Only the
epidemic helped to set the defaults.

{table([*header, "95% coverage", "hetgpy's"], rows)}

With 2000 runs and no replicates, the default has to choose noise that varies from its residuals.
The table gives its CRPS over that under two other values of `nugget`, on one design each.

{table(["simulator", 'over "varying"', 'over "estimate"', "95% coverage"], singles)}
"""
