"""Curves that end at an event: the default beside taking the ends as cuts, and a fit by hand."""

import numpy as np
from common import cpu_timed, geometric_mean, table, tuned_sklearn
from curves import on_components
from scipy.stats import qmc

from skfkrig import FunctionalKriging

SEEDS = range(5)
N_RUNS, N_NEW = 30, 100
T = np.linspace(0, 1, 100)


# Each gives the curves and their ends, from three inputs as columns.


def discharge(amps, charge, cooling):
    end = (3.5 + 1.5 * charge) / (5 + 20 * amps)
    used, start = np.minimum(T / end, 2), 4.15 - 0.2 * amps * (1 + 0.3 * cooling)
    return start - (start - 2.5) * (used + used**12) / 2, end


def heating(power, source, start):
    rate, top = 1 + 2 * power, 130 + 80 * source
    gap = top - 20 - 20 * start
    return top - gap * np.exp(-rate * T), np.log(gap / (top - 100)) / rate


def crack(size, load, toughness):
    root, rate = (1 + size) ** -0.5, 0.75 * np.exp(0.8 * load - 0.5 * toughness * load)
    return np.maximum(root - rate * T, 0.05) ** -2, (root - 10**-0.5) / rate


def wear(life, size, drift):
    """It ends at no common value, and half of the runs outlast the grid."""
    end = 0.3 * np.exp(1.8 * life + 0.6 * size * drift)
    return (1 + size) * np.sin(2.5 * T / end) + drift * T / end, end


def spike(life, place, height):
    end = 0.35 + 0.6 * life * (1 - 0.3 * height)
    return T / end + (1 + height) * np.exp(-(((T / end - 0.25 - 0.5 * place) / 0.04) ** 2)), end


CASES = {each.__name__: (each, 0.0) for each in (discharge, heating, crack, wear, spike)}
CASES["discharge, 3% noise"] = discharge, 0.03


def runs(function, X, noise, rng):
    curves, ends = function(*X.T[:, :, None])
    curves = np.where(ends >= T, curves, np.nan)
    return curves + noise * np.nanstd(curves) * rng.standard_normal(curves.shape), ends[:, 0]


def by_hand(X, Y, new):
    """Stretch each curve to its last point, and fit scikit-learn's GP to both parts."""
    last = T[np.sum(~np.isnan(Y), axis=1) - 1]
    shapes = [np.interp(T * end, T, np.nan_to_num(y)) for end, y in zip(last, Y, strict=True)]
    ends = np.exp(tuned_sklearn(X, np.log(last), is_noisy=True).predict(new))
    new_shapes = on_components(X, np.array(shapes))(new)
    return np.array([np.interp(T, T * end, y) for end, y in zip(ends, new_shapes, strict=True)])


def compare(function, noise, seed):
    rng = np.random.default_rng(seed)
    X, new = qmc.LatinHypercube(3, rng=seed).random(N_RUNS), rng.random((N_NEW, 3))
    (Y, _), (true, ends) = runs(function, X, noise, rng), runs(function, new, noise, rng)
    seconds, model = cpu_timed(lambda: FunctionalKriging(t=T).fit(X, Y))
    cut_seconds, cut = cpu_timed(lambda: FunctionalKriging(t=T, ends="cut").fit(X, Y))
    own, *others = (
        np.sqrt(np.nanmean((each - true) ** 2))
        for each in (model.predict(new), cut.predict(new), by_hand(X, Y, new))
    )
    lower, upper = model.predict_interval(new, include_noise=True)
    slack = 1e-9 * np.nanmax(np.abs(true))  # where all the curves agree, the band has no width
    is_held = ((lower - slack <= true) & (true <= upper + slack))[~np.isnan(true)]
    end, std = model.predict_end(new, return_std=True)
    ratios = [own / other for other in others] + [seconds / cut_seconds]
    end_error = 100 * np.median(np.abs(end / ends - 1))
    return *ratios, is_held.mean(), end_error, np.mean(np.abs(end - ends) <= 1.96 * std)


def measure():
    rows = []
    for name, (function, noise) in CASES.items():
        results = np.array([compare(function, noise, seed) for seed in SEEDS]).T
        rows.append([name, *map(geometric_mean, results[:3]), *results[3:].mean(axis=1)])
    header = ["curves", "error / cut", "error / by hand", "time / cut", "coverage"]
    return f"""
A default `FunctionalKriging` is fitted to {N_RUNS} runs of 3 inputs on {len(T)} points.
It is tested where {N_NEW} new runs reach. Each row is a mean over {len(SEEDS)} designs.
"Cut" is the same estimator with `ends="cut"`. "By hand" stretches each curve to its last point, and
fits tuned scikit-learn models to the log of that time and to 8 principal components. Coverage is
that of 95% intervals.

{table([*header, "median error of the end, %", "its coverage"], rows)}
"""
