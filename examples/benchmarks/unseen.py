"""Error and coverage of the defaults on the test set in `fresh.py`."""

from functools import partial

import numpy as np
from common import geometric_mean, relative_error, table
from fresh import FRESH, KINDS, N_DESIGNS, NOISE, problems
from peers import with_gpflash, with_libkriging, with_sklearn

from skfkrig import BlindKriging, Kriging
from skfkrig.metrics import interval_coverage


def our_scores(kind, cases):
    """Return the error and the coverage on one problem."""
    errors, coverages = [], []
    for X, y, X_test, y_test in cases:
        model = kind().fit(X, y)
        errors.append(relative_error(model.predict(X_test), y_test))
        coverages.append(interval_coverage(y_test, *model.predict_interval(X_test)))
    return geometric_mean(errors), np.mean(coverages)


def peer_error(fit, cases, noise):
    """Return a peer's error on one problem."""
    errors = []
    for X, y, X_test, y_test in cases:
        predict = fit(X, y, noise_variance=noise**2 * y_test.var())
        errors.append(relative_error(predict(X_test)[0], y_test))
    return geometric_mean(errors)


def best_peer_error(cases, noise):
    return min(
        peer_error(fit, cases, noise) for fit in (with_sklearn, with_libkriging, with_gpflash)
    )


def scores(functions, noise):
    """Map each problem's name to the error ratio and coverage of Kriging, then BlindKriging."""
    found = {}
    for name, cases in problems(noise, functions).items():
        best = best_peer_error(cases, noise)
        ours = map(partial(our_scores, cases=cases), (Kriging, BlindKriging))
        found[name] = np.array([(error / best, coverage) for error, coverage in ours])
    return found


def summary(label, found):
    """Return a row of the table."""
    row = [label]
    for ratios, coverages in np.array(list(found.values())).transpose(1, 2, 0):
        row += [geometric_mean(ratios), ratios.max(), coverages.mean()]
    return row


def report(noise, kinds=KINDS):
    """Return the table for one level of noise, and the problems that Kriging loses."""
    by_kind = {kind: scores(functions, noise) for kind, functions in kinds.items()}
    whole = {name: result for found in by_kind.values() for name, result in found.items()}
    rows = [summary(label, found) for label, found in (by_kind | {"all": whole}).items()]
    header = ["kind", "Kriging: error", "worst", "coverage", "Blind: error", "worst", "coverage"]
    ratios = {name: result[0, 0] for name, result in whole.items()}
    lost = "; ".join(f"{name} ({ratio:.3f})" for name, ratio in ratios.items() if ratio > 1)
    return f"{table(header, rows)}\n\n`Kriging` loses to the best peer on: {lost or 'none'}."


def measure():
    return f"""
{len(FRESH)} standard functions of 1 to 20 inputs (`examples/benchmarks/fresh.py`). Only one,
Styblinski-Tang, influenced the method, and so flatters it: it is why the additive part has two
starts. Each has about 4 and 10 runs per input (at least 10 and 25 runs), on
{N_DESIGNS} random Latin hypercubes with 1000 test points. Error is the RMSE over that of the best
of scikit-learn, libKriging and gpflash on each problem, as a geometric mean. Coverage is that of
95% intervals. Both are for the function without its noise.

Without noise:

{report(0.0)}

With noise of {NOISE:.0%} of the function's std. skfkrig is told nothing of it; scikit-learn and
libKriging are asked to estimate a nugget, and gpflash is given the true variance.

{report(NOISE)}
"""
