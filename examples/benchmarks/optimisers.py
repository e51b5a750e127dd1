"""`optimize_simulator` beside egobox, on standard problems with known optima."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from common import table
from constrained import branin, gramacy

from skfkrig.analysis import optimize_simulator

SEEDS = range(7)


class Problem(NamedTuple):
    """On the unit cube. The first output is minimised, and the others must be at most 0."""

    outputs: object
    n_inputs: int
    n_runs: int
    optimum: float


def hartmann(widths, centres):
    def outputs(X):
        squares = np.sum(widths * (X[:, None] - np.array(centres) / 1e4) ** 2, axis=2)
        return -np.exp(-squares) @ np.c_[[1, 1.2, 3, 3.2]]

    return outputs


HARTMANN_3 = hartmann(
    [[3, 10, 30], [0.1, 10, 35]] * 2,
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
)
HARTMANN_6 = hartmann(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
)


def levy(X):
    w = 1 + (20 * X - 11) / 4
    inner = (w[:, :-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:, :-1] + 1) ** 2)
    last = (w[:, -1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[:, -1]) ** 2)
    return np.c_[np.sin(np.pi * w[:, 0]) ** 2 + inner.sum(axis=1) + last]


def himmelblau(X):
    a, b, c, d, e = ([78, 33, 27, 27, 27] + X * [24, 12, 18, 18, 18]).T
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return np.c_[cost, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


PROBLEMS = {
    "Branin": Problem(branin, 2, 30, 0.39788735773),
    "Hartmann 3": Problem(HARTMANN_3, 3, 35, -3.86277978733),
    "Hartmann 6": Problem(HARTMANN_6, 6, 60, -3.32236801142),
    "Levy": Problem(levy, 8, 60, 0.0),
    "Gramacy, 2 limits": Problem(gramacy, 2, 30, 0.5997880520),
    "Himmelblau, 6 limits": Problem(himmelblau, 5, 30, -30665.53867178),
}


def by_skfkrig(outputs, n_inputs, n_runs, n_limits, seed):
    def simulator(x):
        return {f"y{index}": value for index, value in enumerate(outputs(x[None])[0])}

    limits = {f"y{index + 1}": (None, 0) for index in range(n_limits)}
    optimize_simulator(simulator, n_inputs, "y0", n_runs, limits=limits, random_state=seed)


def by_egobox(outputs, n_inputs, n_runs, n_limits, seed):
    import egobox

    n_first = 2 * n_inputs + 2
    search = egobox.Egor([[0.0, 1.0]] * n_inputs, n_cstr=n_limits, n_doe=n_first, seed=seed)
    search.minimize(outputs, max_iters=n_runs - n_first)


def regret_and_seconds(optimiser, problem, seed):
    made = []

    def outputs(X):
        made.extend(problem.outputs(X))
        return problem.outputs(X)

    n_limits = problem.outputs(np.zeros((1, problem.n_inputs))).shape[1] - 1
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        optimiser(outputs, problem.n_inputs, problem.n_runs, n_limits, seed)
    seconds, Y = time.process_time() - start, np.array(made[: problem.n_runs])
    best = Y[np.all(Y[:, 1:] <= 0, axis=1), 0].min(initial=np.inf)
    return best - problem.optimum, seconds


def measure():
    rows = []
    for name, problem in PROBLEMS.items():
        own, peer = (
            np.transpose([regret_and_seconds(optimiser, problem, seed) for seed in SEEDS])
            for optimiser in (by_skfkrig, by_egobox)
        )
        regrets = [f"{np.median(each[0]):.2g} ({each[0].max():.2g})" for each in (own, peer)]
        rows.append(
            [name, problem.n_inputs, problem.n_runs, *regrets, own[1].sum() / peer[1].sum()]
        )
    return f"""
The regret is the gap from the best run that meets the limits to the optimum. It is the median of \
{len(SEEDS)}
seeds, with the worst in brackets. Both begin with two runs for each input and two more, and
otherwise have their defaults. The time is that of the processor, without the simulator's.

{table(["problem", "inputs", "runs", "optimize_simulator", "egobox", "time ratio"], rows)}
"""
