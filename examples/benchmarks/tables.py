"""Error and coverage of the default on real tables, read from the folder in SKFKRIG_TABLES.

Each CSV file there is one table, with a header and with the output in its last column.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from common import geometric_mean, relative_error, table, tuned_sklearn
from peers import with_gpflash
from sklearn.ensemble import ExtraTreesRegressor, GradientBoostingRegressor
from sklearn.preprocessing import minmax_scale

from skfkrig import Kriging
from skfkrig.metrics import interval_coverage

SIZES = (30, 120)  # of the distinct settings that are fitted
N_SPLITS = 4
LEAST_TESTED = 15

PEERS = {
    "scikit-learn": lambda X, y, new: tuned_sklearn(X, y, is_noisy=True).predict(new),
    "gpflash": lambda X, y, new: with_gpflash(X, y, 0.01 * y.var())(new)[0],
    "extra trees": lambda X, y, new: ExtraTreesRegressor(random_state=0).fit(X, y).predict(new),
    "boosting": lambda X, y, new: GradientBoostingRegressor(random_state=0).fit(X, y).predict(new),
}


def splits(X, size):
    """Yield masks of the rows to fit and to test. Equal rows stay together, and no label is new."""
    setting = pd.factorize(pd.MultiIndex.from_frame(X))[0]
    if setting.max() < size + LEAST_TESTED:
        return
    labels = X.select_dtypes(exclude="number")
    for seed in range(N_SPLITS):
        is_fitted = np.random.default_rng(seed).permutation(setting.max() + 1)[setting] < size
        is_known = np.all([X[name].isin(X[name][is_fitted]) for name in labels], axis=0)
        yield is_fitted, is_known & ~is_fitted


def scores(X, y, is_fitted, is_tested):
    """Return the errors of Kriging and of each peer on one split, and Kriging's coverage."""
    model, truth = Kriging().fit(X[is_fitted], y[is_fitted]), y[is_tested]
    U = minmax_scale(pd.get_dummies(X).to_numpy(float))
    predictions = [model.predict(X[is_tested])]
    predictions += [peer(U[is_fitted], y[is_fitted], U[is_tested]) for peer in PEERS.values()]
    interval = model.predict_interval(X[is_tested], include_noise=True)
    return [relative_error(each, truth) for each in predictions], interval_coverage(
        truth, *interval
    )


def measure():
    paths = sorted(Path(os.environ["SKFKRIG_TABLES"]).glob("*.csv"))
    errors, coverages = {}, []
    for path in paths:
        runs = pd.read_csv(path)
        X, y = runs.iloc[:, :-1], runs.iloc[:, -1].to_numpy(float)
        for size in SIZES:
            found = [scores(X, y, *split) for split in splits(X, size)]
            if found:
                by_model = np.transpose([each for each, _ in found])
                errors[f"{path.stem}, {size} runs"] = list(map(geometric_mean, by_model))
                coverages.append(np.mean([coverage for _, coverage in found]))

    errors = pd.DataFrame(errors, index=["Kriging", *PEERS]).T
    errors["the best of them, for each case"] = errors[list(PEERS)].min(axis=1)
    ratios = errors.drop(columns="Kriging").rdiv(errors["Kriging"], axis=0)
    rows = [
        [peer, geometric_mean(each), each.median(), each.max(), each.idxmax()]
        for peer, each in ratios.items()
    ]
    return f"""
{len(paths)} public tables from simulators and laboratories give {len(errors)} cases. Each is fitted
at {SIZES[0]} distinct settings, and at {SIZES[1]} if it has enough, on {N_SPLITS} random splits.
The other rows are the test. The figures are the RMSE of a default `Kriging` over each peer's.
scikit-learn's GP has a Matérn 5/2 kernel per input, a noise term and 2 restarts. gpflash is given a
noise of a tenth of the std of y, and the tree ensembles are at their defaults.

{table(["peer", "geometric mean", "median", "worst", "worst case"], rows)}

Its 95% intervals for a new run cover {np.mean(coverages):.3f} on average, and {min(coverages):.2f}
in the worst case.

The tables are not in this repository. They come from Olympus (Häse et al., 2021), the benchmarks of
Liang et al. (2021), the UCI repository (airfoil noise, concrete, building energy), Los Alamos's
SEPIA and impala, the R packages hetGP, RobustGaSP and stilt, Bulla's kilonova models (2019), and an
antenna study (Mendeley Data 3gxr2vvd9n). To measure your own, set `SKFKRIG_TABLES` to a folder of
CSV files that have the output in their last column, and run `run.py tables`.
"""
