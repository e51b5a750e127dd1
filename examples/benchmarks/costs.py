"""Runs whose levels `suggest_runs` chooses, beside expensive runs alone at the same total cost."""

import warnings

import numpy as np
from common import geometric_mean, relative_error, table
from scipy.optimize import minimize
from scipy.stats import qmc

from skfkrig import Kriging
from skfkrig.analysis import suggest_runs
from skfkrig.design import MaxProSampler

SEEDS = range(1)  # each takes about a minute
TWO, THREE = {0: 1, 1: 10}, {0: 1, 1: 3, 2: 10}
LEAST_GAP = 1e-3  # in stds of the output: nearer the optimum, one run is as good as another


# Each takes rows of the unit cube and a level. Less is better.


def forrester(U, level):
    """Forrester, Sóbester and Keane (2007)."""
    x = U[:, 0]
    y = (6 * x - 2) ** 2 * np.sin(12 * x - 4)
    return y if level else y / 2 + 10 * (x - 0.5) - 5


def currin(U, level):
    """The cheap model is a local average."""
    if not level:
        corners = [(a, b) for a in (-0.05, 0.05) for b in (-0.05, 0.05)]
        return np.mean([currin(U + corner, 1) for corner in corners], axis=0)
    a, b = U[:, 0], np.maximum(U[:, 1], 1e-9)
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return (np.exp(-0.5 / b) - 1) * ratio


def park(U, level):
    a, b, c, d = U.T
    y = (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))
    return -y if level else -((1 + np.sin(a) / 10) * y - 2 * a + b**2 + c**2 + 0.5)


def borehole(U, level):
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    rw, r, Tu, Hu, Tl, Hl, L, Kw = (low + (high - low) * U).T
    factor, one = (2 * np.pi, 1) if level else (5, 1.5)
    log = np.log(r / rw)
    return -factor * Tu * (Hu - Hl) / (log * (one + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def hartmann(U, level):
    A = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    P = np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])
    heights = np.array([1, 1.2, 3, 3.2]) + (2 - level) * np.array([0.01, -0.01, -0.1, 0.1])
    return -np.exp(-np.sum(A * (U[:, None] - P / 1e4) ** 2, axis=2)) @ heights


def useless(U, level):
    """The cheap model has nothing to do with the expensive one."""
    a, b, c = U.T
    return np.exp(a * b) + np.sin(5 * c + a) if level else np.cos(7 * a - 4 * c) + np.sin(6 * b)


PROBLEMS = {  # the function, its number of inputs, and the costs
    "Forrester": (forrester, 1, TWO),
    "Currin": (currin, 2, TWO),
    "Hartmann, 3 levels": (hartmann, 3, THREE),
    "Park": (park, 4, TWO),
    "borehole": (borehole, 8, TWO),
}
USELESS = useless, 3, TWO


def n_expensive(d):
    """Return the budget, in runs at the best level."""
    return 8 + 2 * d


def with_costs(function, d, cost, criterion, seed):
    """Return the last model and the outputs at the best level, of a study that keeps the budget."""
    best = max(cost)

    def run(X):
        return np.array([function(row[None, :-1], int(row[-1]))[0] for row in X])

    def costs(X):
        return np.array([cost[level] for level in X[:, -1]])

    sizes = dict.fromkeys(cost, 4 + 2 * d) | {0: 6 + 4 * d, best: 4}
    X = np.asarray(MaxProSampler(d, sizes, fidelity_feature="level", random_state=seed).sample())
    y, space = run(X), dict.fromkeys(range(d), (0, 1))
    while True:
        model = Kriging(fidelity_feature=d).fit(X, y)
        left = n_expensive(d) * cost[best] - costs(X).sum()
        if left < cost[best]:
            return model, y[X[:, -1] == best]
        # The end of a search's budget goes on expensive runs, since only those count as found.
        is_last = criterion == "improvement" and left < 2 * sum(cost.values())
        n_runs = 1 if criterion == "improvement" else 4
        options = {"criterion": criterion, "space": space, "cost": None if is_last else cost}
        found = suggest_runs(model, n_runs, **options, random_state=seed)
        if found.converged:
            return model, y[X[:, -1] == best]
        new = found.X[np.cumsum(costs(found.X)) <= left]
        X, y = np.vstack([X, new]), np.r_[y, run(new)]


def alone(function, d, level, criterion, n_initial, seed):
    """Return the same for expensive runs alone, of which the first are a MaxPro design."""
    X = MaxProSampler(d, n_initial, random_state=seed).sample()
    while True:
        model = Kriging().fit(X, function(X, level))
        if len(X) == n_expensive(d):
            return model, function(X, level)
        new = suggest_runs(model, criterion=criterion, space=d, random_state=seed).X
        X = np.vstack([X, new])


def errors(function, d, cost, seed):
    """Return the errors with `cost`, of one MaxPro design, and of `suggest_runs` with no levels."""
    U, best = qmc.Sobol(d, seed=0).random(1024), max(cost)
    true = function(U, best)
    model, _ = with_costs(function, d, cost, "variance", seed)
    predictions = [model.predict(np.c_[U, np.full(len(U), best)])]
    for n_initial in (n_expensive(d), n_expensive(d) // 2):
        predictions.append(alone(function, d, best, "variance", n_initial, seed)[0].predict(U))
    return [relative_error(each, true) for each in predictions]


def gaps(function, d, cost, seed):
    """Return how far the best expensive run of each of those is from the optimum, in stds."""
    U, best = qmc.Sobol(d, seed=0).random(1024), max(cost)
    true = function(U, best)
    least = minimize(lambda u: function(u[None], best)[0], U[true.argmin()], bounds=[(0, 1)] * d)
    found = [with_costs(function, d, cost, "improvement", seed)[1]]
    for n_initial in (n_expensive(d), n_expensive(d) // 2):
        found.append(alone(function, d, best, "improvement", n_initial, seed)[1])
    return [max((y.min() - least.fun) / true.std(), LEAST_GAP) for y in found]


def compare(figures, problem):
    """Return a figure with `cost`, that of the better way without, and their ratio."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of early fits, and of converged searches
        by_seed = [figures(*problem, seed) for seed in SEEDS]
    own, *others = map(geometric_mean, np.transpose(by_seed))
    return own, min(others), own / min(others)


def measure():
    rows = [
        [name, *compare(errors, problem), *compare(gaps, problem)]
        for name, problem in (PROBLEMS | {"a useless cheap model": USELESS}).items()
    ]
    error, gap = (geometric_mean([row[index] for row in rows[:-1]]) for index in (3, 6))
    header = ["problem", "error", "alone", "ratio", "gap to the optimum", "alone", "ratio"]
    return f"""
Each study of d inputs may spend as much as 8 + 2d expensive runs cost, its first design included.
A cheap run costs a tenth of an expensive one, and Hartmann's middle level 0.3. A study with `cost=`
starts from a nested design of 6 + 4d cheap runs and 4 expensive ones. "Alone" has only expensive
runs, by the better of one MaxPro design and `suggest_runs` from a design of half the size.

The error is that of `criterion="variance"`. The gap is that of the best expensive run under
`criterion="improvement"`, and counts as {LEAST_GAP} at least. That search stops if it has
converged, and spends the last of its budget without `cost`. Both are in stds of the output.
Each row rests on {len(SEEDS)} first design, so a single ratio is rough.

{table(header, rows)}

Over the first five problems, the geometric mean of the ratios is {error:.2f} for the error and
{gap:.2f} for the gap.
"""
