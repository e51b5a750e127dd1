"""FunctionalKriging beside Gaussian processes on principal components."""

from functools import partial

import numpy as np
from common import cpu_timed, geometric_mean, peak_bytes, relative_error, table, tuned_sklearn
from functions import CURVES, sample, truncated
from sklearn.decomposition import PCA

from skfkrig import FunctionalKriging
from skfkrig.datasets import load_hard_turning_design, turning_temperature
from skfkrig.design import MaxProSampler, Nested
from skfkrig.metrics import interval_coverage

SEEDS = range(3)
SIZES = [("whole", 40, 40), ("truncated", 40, 40), ("truncated", 90, 376)]


def on_components(X, Y):
    """Fit 8 tuned scikit-learn models, each gap first filled with its run's last offset."""
    mean = np.nanmean(Y, axis=0)
    last = (Y - mean)[np.arange(len(Y)), np.sum(~np.isnan(Y), axis=1) - 1]
    pca = PCA(8, svd_solver="full")
    models = [
        tuned_sklearn(X, y)
        for y in pca.fit_transform(np.where(np.isnan(Y), mean + last[:, None], Y)).T
    ]
    return lambda new: pca.inverse_transform(np.transpose([model.predict(new) for model in models]))


def compare(model, X, Y, new, true, encode=np.asarray):
    """Return the ratios of errors and of fitting times to the peer's, and the two coverages."""
    seconds, _ = cpu_timed(partial(model.fit, X, Y))
    peer_seconds, peer = cpu_timed(partial(on_components, encode(X), Y))
    error = relative_error(model.predict(new), true) / relative_error(peer(encode(new)), true)
    lower, upper = model.predict_interval(new, simultaneous=True)
    slack = 1e-9 * np.abs(true).max()  # where all the curves agree, the band has no width
    is_held = (lower - slack <= true) & (true <= upper + slack)
    coverage = interval_coverage(true, *model.predict_interval(new))
    return error, seconds / peer_seconds, coverage, is_held.all(axis=1).mean()


def averaged(results):
    errors, times, points, curves = np.transpose(results)
    return [geometric_mean(errors), geometric_mean(times), points.mean(), curves.mean()]


def function_rows():
    for name, (function, p) in CURVES.items():
        for pattern, n_runs, n_points in SIZES:
            t, results = np.linspace(0, 1, n_points), []
            for seed in SEEDS:
                X, Y, new, true = sample(partial(function, t=t), p, n_runs, seed, 200)
                Y = truncated(Y, seed) if pattern == "truncated" else Y
                results.append(compare(FunctionalKriging(t=t), X, Y, new, true))
            yield [name, pattern, f"{n_runs} x {n_points}", *averaged(results)]


def turning_runs(n_runs, seed):
    """Return a design over the ranges of the hard turning study, and its temperatures."""
    design = load_hard_turning_design(as_frame=True, physical_units=True).data
    space = {name: (design[name].min(), design[name].max()) for name in design.columns[1:]}
    space |= {name: Nested("edge_shape", "chamfer", space[name]) for name in design.columns[1:3]}
    sampler = MaxProSampler({"edge_shape": ["chamfer", "hone"]} | space, n_runs, random_state=seed)
    X = sampler.sample(as_frame=True)
    return X, np.array([turning_temperature(row) for row in X.to_dict("records")])


def turning_row(model, new, true):
    def encode(X):
        numbers, limits = (
            each.assign(edge_shape=each.edge_shape == "hone").astype(float) for each in (X, new)
        )
        return ((numbers - limits.min()) / (limits.max() - limits.min())).fillna(0.5).to_numpy()

    results = []
    for seed in SEEDS:
        X, Y = turning_runs(90, seed)
        results.append(compare(model, X, truncated(Y, seed), new, true, encode))
    return ["turning", "truncated", "90 x 376", *averaged(results)]


def measure():
    model = FunctionalKriging(nested_features=[1, 2])
    new, true = turning_runs(200, seed=len(SEEDS))
    rows = [*function_rows(), turning_row(model, new, true)]
    header = ["curves", "", "runs x points", "error / peer's", "time / peer's", "coverage", "whole"]

    X, heat = turning_runs(90, seed=0)
    fine = np.array([np.interp(np.linspace(0, 375, 3760), np.arange(376), curve) for curve in heat])
    fits = [partial(model.fit, X, truncated(Y, 0)) for Y in (fine, heat)]
    larger, peak = map(peak_bytes, fits)
    longer, seconds = (cpu_timed(fit)[0] for fit in fits)
    band = partial(model.predict_interval, new, simultaneous=True)
    band_seconds, _ = cpu_timed(band, repeats=1)  # later calls reuse the band's width
    return f"""
The peer is 8 tuned scikit-learn models on principal components, with each gap filled by carrying
the run's last departure from the mean curve. Each row is a mean over {len(SEEDS)} designs, with \
{len(new)} test curves.
Nine in ten truncated curves stop early. Times are those of the fits, in CPU time on one thread.
Coverage is that of 95% intervals, and "whole" is the share of curves that the simultaneous 95% band
holds. These functions, and `turning_temperature`, also helped to choose the defaults.

{table(header, rows)}

A fit is slower where it tries to align moving features, as for the damped curves and the pulse.
The first turning design takes {seconds:.2f} s. Ten times the grid takes {longer / seconds:.1f} \
times the time and {larger / peak:.1f} times
the peak memory. Simultaneous bands for {len(new)} rows take {1000 * band_seconds:.0f} ms, with \
their calibration.
"""
