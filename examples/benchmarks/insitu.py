"""The band from eleven runs, beside direct sampling and scikit-learn."""

from functools import partial

import numpy as np
from common import geometric_mean, peak_bytes, table, timed, tuned_sklearn
from functions import damped
from scipy import stats

from skfkrig import InSituEmulator
from skfkrig.analysis import propagate_uncertainty
from skfkrig.datasets import milling_force, milling_inputs
from skfkrig.design import DesignSpace, MaxProSampler
from skfkrig.metrics import cve
from skfkrig.simulation import run_design

LEVELS = [0.025, 0.975]


def draws(distributions, count, seed):
    U = stats.qmc.Halton(len(distributions), rng=seed).random(count)
    return DesignSpace(distributions).inverse_transform(U)


def sklearn_band(X, Y, samples):
    low, span = X.min(0), np.ptp(X, axis=0)
    return np.quantile(
        tuned_sklearn((X - low) / span, Y).predict((samples - low) / span), LEVELS, axis=0
    )


def vibration(x):
    return 3 + damped(x[None], np.linspace(0, 1, 200))[0]


def accuracy(name, simulator, distributions, nominal):
    samples = draws(distributions, 8192, 99)
    outputs = run_design(simulator, samples)
    truth = np.quantile(outputs, LEVELS, axis=0)

    def error(band):
        return np.sqrt(np.mean((band - truth) ** 2))

    direct = np.median(
        [
            error(np.quantile(run_design(simulator, draws(distributions, 40, s)), LEVELS, axis=0))
            for s in range(15)
        ]
    )
    studies = [
        propagate_uncertainty(simulator, distributions, nominal, random_state=s) for s in range(5)
    ]
    ours = geometric_mean([error(study.quantiles) for study in studies])
    peer = geometric_mean(
        [
            error(sklearn_band(s.X, s.y, draws(distributions, 2048, k)))
            for k, s in enumerate(studies)
        ]
    )
    return [
        name,
        ours / direct,
        ours / peer,
        np.mean([cve(outputs[:500], s.model.predict(samples[:500])) for s in studies]),
    ]


def measure():
    milling = {axes: [list(part.values()) for part in milling_inputs(axes)] for axes in (3, 5)}
    rows = [
        accuracy(f"milling, {axes} axes", partial(milling_force, n_points=300), *milling[axes])
        for axes in (3, 5)
    ]
    rows.append(accuracy("damped vibration", vibration, [stats.norm(0.5, 0.1)] * 4, [0.5] * 4))

    distributions, nominal = milling[5]
    X, samples = (
        MaxProSampler(distributions, 11, fixed=nominal, random_state=0).sample(),
        draws(distributions, 2000, 0),
    )
    short, long = (run_design(partial(milling_force, n_points=m), X) for m in (15_511, 155_107))
    tenth, seconds = (
        timed(lambda Y=Y: InSituEmulator().fit(X, Y).propagate(samples))[0] for Y in (short, long)
    )
    peer = timed(partial(sklearn_band, X, long, samples))[0]
    peak = peak_bytes(partial(InSituEmulator().fit(X, long).propagate, samples)) / 1e6
    return f"""
The RMSE of the 95% band from `propagate_uncertainty` with 11 runs, against the band of 8192 direct
runs, as a geometric mean over 5 designs. It is divided by that of 40 direct quasi-random runs, and
by that of a tuned scikit-learn model on the same 11 runs. CVE is a curve's RMSE as a percentage
of its mean, averaged over 500 new runs.

{table(["simulator", "error / 40 runs", "error / scikit-learn", "CVE, %"], rows)}

For 11 runs of 155,107 points and 2000 settings, the fit and the band take {seconds:.1f} s. That is
{seconds / peer:.2f} of the time of that scikit-learn model with `numpy.quantile`, and
{seconds / tenth:.1f} times as long as for a tenth of the points.
`propagate` peaks at {peak:.0f} MB.
"""
