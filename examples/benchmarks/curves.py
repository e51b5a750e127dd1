"""FunctionalKriging beside Gaussian processes on principal components."""

from functools import partial

import numpy as np
from common import geometric_mean, peak_bytes, relative_error, table, timed, tuned_sklearn
from functions import CURVES, sample, truncated
from sklearn.decomposition import PCA

from skfkrig import FunctionalKriging
from skfkrig.datasets import load_hard_turning_design, turning_temperature
from skfkrig.design import MaxProSampler, Nested
from skfkrig.metrics import interval_coverage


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


def accuracy():
    rows, t = [], np.linspace(0, 1, 40)
    for name, (function, p) in CURVES.items():
        for pattern in ("whole", "truncated"):
            ratios, coverages = [], []
            for seed in range(3):
                X, Y, X_test, Y_test = sample(partial(function, t=t), p, 40, seed, 200)
                Y = truncated(Y, seed) if pattern == "truncated" else Y
                model = FunctionalKriging(t=t).fit(X, Y)
                errors = (
                    relative_error(f(X_test), Y_test) for f in (model.predict, on_components(X, Y))
                )
                ratios.append(np.divide(*errors))
                coverages.append(interval_coverage(Y_test, *model.predict_interval(X_test)))
            rows.append([name, pattern, geometric_mean(ratios), np.mean(coverages)])
    return table(["curves", "", "error / peer's", "coverage"], rows)


def measure():
    design = load_hard_turning_design(as_frame=True, physical_units=True).data
    space = {name: (design[name].min(), design[name].max()) for name in design.columns[1:]}
    space |= {name: Nested("edge_shape", "chamfer", space[name]) for name in design.columns[1:3]}
    X = MaxProSampler({"edge_shape": ["chamfer", "hone"]} | space, 90, random_state=0).sample(
        as_frame=True
    )
    heat = np.array([turning_temperature(row) for row in X.to_dict("records")])
    fine = np.array([np.interp(np.linspace(0, 375, 3760), np.arange(376), curve) for curve in heat])
    fits = [
        partial(FunctionalKriging(nested_features=[1, 2]).fit, X, truncated(Y, 0))
        for Y in (heat, fine)
    ]
    (seconds, longer), (peak, larger) = (timed(fit)[0] for fit in fits), map(peak_bytes, fits)
    numbers = X.assign(edge_shape=X.edge_shape == "hone").astype(float)
    numbers = ((numbers - numbers.min()) / (numbers.max() - numbers.min())).fillna(0.5).to_numpy()
    peer = timed(partial(on_components, numbers, truncated(heat, 0)))[0]
    return f"""
The peer is 8 tuned scikit-learn models on principal components, with each gap filled by carrying
the run's last departure from the mean curve. There are 40 runs of 40 points on 3 designs, and nine
in ten truncated curves stop early. These functions also helped to choose the defaults.

{accuracy()}

A default fit of 90 truncated curves of 376 points from `turning_temperature` takes
{seconds / peer:.2f} of the peer's time ({seconds:.2f} s). Ten times the grid takes
{longer / seconds:.1f} times the time and {larger / peak:.1f} times the peak memory.
"""
