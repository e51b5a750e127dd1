"""Sequential optimisation under limits, rules and crashes, on problems with known optima."""

import warnings
from typing import NamedTuple

import numpy as np
from common import table

from skfkrig import Kriging
from skfkrig.analysis import suggest_runs
from skfkrig.design import MaxProSampler

N_SUGGESTED, N_SEEDS, FIRST_RUNS_PER_INPUT = 40, 10, 5


class Problem(NamedTuple):
    """On the unit cube. The first output is minimised, and the others must be at most 0."""

    outputs: object
    n_inputs: int
    optimum: float
    rule: object = None
    crashes: object = None


def gramacy(X):
    a, b = X.T
    wave = 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a**2 - 2 * b))
    return np.c_[a + b, wave, a**2 + b**2 - 1.5]


def branin(X):
    a, b = 15 * X[:, 0] - 5, 15 * X[:, 1]
    bowl = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return np.c_[bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10]


def gardner(X):
    a, b = 6 * X.T
    return np.c_[np.cos(2 * a) * np.cos(b) + np.sin(a), np.cos(a + b) - 0.5]


def bowl(X):
    return np.c_[np.sum((X - 0.8) ** 2, axis=1), 0.3 - X[:, 0] * X[:, 3]]


def slope(X):
    return np.c_[-X.sum(axis=1)]


PROBLEMS = {
    "Gramacy: two limits": Problem(gramacy, 2, 0.59979),
    "Gardner: a limit": Problem(gardner, 2, -2.0),
    "bowl: a limit and a rule": Problem(bowl, 4, 0.36911, rule=lambda X: X.sum(axis=1) <= 2),
    "Branin: crashes at two optima": Problem(
        branin, 2, 0.39789, crashes=lambda X: np.sum((X - 0.5) ** 2, axis=1) > 2 / 9
    ),
    "slope: optimum where it crashes": Problem(
        slope, 3, -np.sqrt(3), crashes=lambda X: np.sum(X**2, axis=1) > 1
    ),
}


def search(problem, seed):
    """Return the best run's gap to the optimum, and the shares that crashed and broke the rule."""
    space, crashes = [(0, 1)] * problem.n_inputs, problem.crashes or (lambda X: X[:, 0] < 0)
    n_first = FIRST_RUNS_PER_INPUT * problem.n_inputs
    X = MaxProSampler(space, n_first, constraint=problem.rule, random_state=seed).sample()
    limits = dict.fromkeys(range(1, problem.outputs(X).shape[1]), (None, 0))
    options = {"limits": limits, "space": space, "constraint": problem.rule, "random_state": seed}
    for _ in range(N_SUGGESTED):
        finished = X[~crashes(X)]
        with warnings.catch_warnings():  # early fits are weak, and late searches have converged
            warnings.simplefilter("ignore", UserWarning)
            model = Kriging().fit(finished, problem.outputs(finished))
            X = np.vstack([X, suggest_runs(model, objective=0, failed=X[crashes(X)], **options).X])
    Y = problem.outputs(X[~crashes(X)])
    best = Y[np.all(Y[:, 1:] <= 0, axis=1), 0].min(initial=np.inf)
    spread = np.ptp(problem.outputs(np.random.default_rng(0).random((10**5, len(space))))[:, 0])
    n_broken = 0 if problem.rule is None else np.sum(~problem.rule(X))
    return (best - problem.optimum) / spread, crashes(X[n_first:]).mean(), n_broken


def measure():
    rows = []
    for name, problem in PROBLEMS.items():
        gaps, crashed, broken = np.transpose([search(problem, seed) for seed in range(N_SEEDS)])
        rows.append([name, int(np.sum(gaps < 0.01)), gaps.max(), crashed.max(), int(broken.sum())])
    header = ["problem", "seeds within 1%", "worst gap", "most crashed", "rules broken"]
    return f"""
`suggest_runs` adds {N_SUGGESTED} runs, one at a time, to {FIRST_RUNS_PER_INPUT} for each input, \
for each of {N_SEEDS} seeds. The gap is from the
best run that meets the limits to the optimum, as a share of the objective's range. These problems
also helped to choose how crashes are avoided. "Most crashed" is the largest share of
one seed's runs.

{table(header, rows)}
"""
