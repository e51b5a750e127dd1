"""Each library as a function of the runs that returns a predictor of mean and std.

Given a `noise_variance` above 0, gpflash uses it, while scikit-learn and libKriging estimate one.
"""

import warnings

import gpflash
import numpy as np
import pylibkriging
from common import tuned_sklearn
from smt.surrogate_models import KRG


def of_estimator(model):
    return lambda X: model.predict(X, return_std=True)


def with_sklearn(X, y, noise_variance=0.0):
    model = tuned_sklearn(X, y, is_noisy=noise_variance > 0)

    def predict(new):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it reports variances that round below zero
            return model.predict(new, return_std=True)

    return predict


def with_gpflash(X, y, noise_variance=0.0):
    model = gpflash.GaussianProcess().fit(X, y, sig2_f_val=noise_variance)

    def predict(new):
        found = model.predict(new)
        return found.mean_post_vec, np.sqrt(np.maximum(found.var_post_vec, 0))

    return predict


def with_libkriging(X, y, noise_variance=0.0):
    noise = "nugget" if noise_variance > 0 else None
    model = pylibkriging.Kriging(y, X, "matern5_2", noise=noise)
    return lambda new: tuple(part.ravel() for part in model.predict(new, True, False, False)[:2])


def with_smt(X, y):
    model = KRG(print_global=False)
    model.set_training_values(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.train()
    return lambda new: (
        model.predict_values(new).ravel(),
        np.sqrt(model.predict_variances(new).ravel()),
    )


PEERS = {
    "scikit-learn": with_sklearn,
    "SMT": with_smt,
    "libKriging": with_libkriging,
    "gpflash": with_gpflash,
}
