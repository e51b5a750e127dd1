"""Each library as a function of the runs that returns a predictor of mean and std."""

import warnings

import gpflash
import numpy as np
import pylibkriging
from common import tuned_sklearn
from smt.surrogate_models import KRG


def of_estimator(model):
    return lambda X: model.predict(X, return_std=True)


def with_sklearn(X, y):
    model = tuned_sklearn(X, y)

    def predict(new):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it reports variances that round below zero
            return model.predict(new, return_std=True)

    return predict


def with_gpflash(X, y):
    model = gpflash.GaussianProcess().fit(X, y)

    def predict(new):
        found = model.predict(new)
        return found.mean_post_vec, np.sqrt(np.maximum(found.var_post_vec, 0))

    return predict


def with_libkriging(X, y):
    model = pylibkriging.Kriging(y, X, "matern5_2")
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
