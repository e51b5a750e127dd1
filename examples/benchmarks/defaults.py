"""Error and coverage of the three scalar estimators with no arguments."""

import time

import numpy as np
from common import geometric_mean, relative_error, table, timed, tuned_sklearn
from fresh import errors
from functions import SELECTION, TUNING, boxed, sample
from peers import PEERS, of_estimator

from skfkrig import BlindKriging, Kriging, SCADKriging
from skfkrig.datasets import BOREHOLE_RANGES, borehole
from skfkrig.metrics import interval_coverage

OURS = {
    kind.__name__: lambda X, y, kind=kind: of_estimator(kind().fit(X, y))
    for kind in (Kriging, BlindKriging, SCADKriging)
}


def score(fit, cases):
    """Return the error, the coverage and the seconds of fitting."""
    errors, coverages, seconds = [], [], 0
    for X, y, X_test, y_test in cases:
        start = time.perf_counter()
        predict = fit(X, y)
        seconds += time.perf_counter() - start
        mean, std = predict(X_test)
        errors.append(relative_error(mean, y_test))
        coverages.append(np.mean(np.abs(mean - y_test) <= 1.96 * std))
    return geometric_mean(errors), np.mean(coverages), seconds


def beside_simpler_fits():
    """Compare each default with a plug-in fit, and the other two with `Kriging`."""
    plug_in = Kriging(kernel="matern52", inference="ml", n_restarts=1)
    rows = []
    for noise in (0, 0.1):
        models = [plug_in, Kriging(), BlindKriging(), SCADKriging()]
        simple, *ours = (np.array(list(errors(model, noise, TUNING).values())) for model in models)
        for name, own in zip(OURS, ours, strict=True):
            rows.append([name, noise])
            for ratios in (own / simple, own / ours[0]):
                rows[-1] += [geometric_mean(ratios), ratios.max()]
    return table(
        ["", "noise / std", "over the plug-in's", "worst", "over Kriging's", "worst"], rows
    )


def smooth_at_many_runs():
    """Compare the choice of kernel with each one alone, where subsets may mislead it."""
    flow = boxed(
        lambda *x: borehole(np.column_stack(x)), *zip(*BOREHOLE_RANGES.values(), strict=True)
    )
    cases = [sample(*flow, 1500, seed) for seed in range(3)]
    rows = []
    for kernel in ("auto", "gaussian", "matern52"):
        model = Kriging(kernel=kernel, outliers="ignore")
        each = [relative_error(model.fit(X, y).predict(new), true) for X, y, new, true in cases]
        rows.append([kernel, geometric_mean(each), max(each)])
    return table(["kernel", "error", "worst"], rows)


def many_runs():
    rows = []
    for name in ("bumps 6", "fin", "resonance"):
        for n, noise in [(500, 0), (2000, 0), (60, 0.1), (500, 0.1)]:
            X, y, X_test, y_test = sample(*SELECTION[name], n, seed=0, n_test=2000)
            rng = np.random.default_rng(0)
            y, y_test = (v + noise * y.std() * rng.normal(size=len(v)) for v in (y, y_test))
            models = (kind().fit(X, y) for kind in (Kriging, BlindKriging, SCADKriging))
            bands = (model.predict_interval(X_test, include_noise=True) for model in models)
            rows.append([name, n, noise, *(interval_coverage(y_test, *band) for band in bands)])
    return table(["function", "runs", "noise / std", *OURS], rows)


def larger_fits():
    rows = []
    for name, n in [("bumps 6", 200), ("fin", 200), ("bumps 6", 500), ("fin", 500)]:
        X, y, *_ = sample(*SELECTION[name], n, seed=0)
        plain, blind, scad = (timed(lambda f=f, X=X, y=y: f(X, y))[0] for f in OURS.values())
        rows.append(
            [
                name,
                n,
                plain / timed(lambda X=X, y=y: tuned_sklearn(X, y))[0],
                blind / plain,
                scad / plain,
            ]
        )
    return table(
        ["function", "runs", "Kriging / scikit-learn", "Blind / Kriging", "SCAD / Kriging"], rows
    )


def measure():
    sizes = [
        (name, f, p, max(k * p, least))
        for name, (f, p) in SELECTION.items()
        for k, least in [(4, 10), (10, 25)]
    ]
    problems = {
        f"{name}, {n} runs": [sample(f, p, n, seed) for seed in range(3)] for name, f, p, n in sizes
    }
    results = {
        name: np.array([score(fit, cases) for cases in problems.values()])
        for name, fit in (OURS | PEERS).items()
    }
    best = np.min([results[peer][:, 0] for peer in PEERS], axis=0)
    rows = [
        [
            name,
            geometric_mean(r[:, 0] / best),
            max(r[:, 0] / best),
            r[:, 1].mean(),
            r[:, 1].min(),
            r[:, 2].sum() / results["scikit-learn"][:, 2].sum(),
        ]
        for name, r in results.items()
    ]
    ratios = zip(problems, results["Kriging"][:, 0] / best, strict=True)
    lost = "; ".join(f"{name} ({ratio:.2f})" for name, ratio in ratios if ratio > 1) or "none"
    return f"""
{len(SELECTION)} functions of 2 to 8 inputs, each at about 4 and 10 runs per input, on 3 random
Latin hypercubes with 1000 test points. The defaults were tuned on other functions; these served to
accept or reject ideas. Error is the RMSE over that of the best peer on each problem, as a
geometric mean. Coverage is that of 95% intervals. scikit-learn has a Matérn 5/2 kernel per input,
`normalize_y` and 2 restarts; libKriging has Matérn 5/2; the rest are at their defaults.

{table(["", "error", "worst error", "coverage", "least coverage", "time / scikit-learn"], rows)}

`Kriging` loses to the best peer on: {lost}.

Error over that of a Matérn 5/2 fit by maximum likelihood, and over that of `Kriging`, on the
{len(TUNING)} functions that the defaults were tuned on:

{beside_simpler_fits()}

RMSE over the output's std on the borehole function, with 1500 runs on 3 designs:

{smooth_at_many_runs()}

Coverage with more runs, and with noise and `include_noise=True`, on one design each:

{many_runs()}

Time ratios of default fits:

{larger_fits()}
"""
