"""A plug-in fit and its prediction beside the compiled peers, and peak memory."""

from functools import partial

import numpy as np
from common import geometric_mean, peak_bytes, relative_error, table, timed
from functions import HELD_OUT, TUNING, sample
from peers import PEERS, of_estimator

from skfkrig import Kriging

CASES = [
    (200, "bumps 6"), (200, "fin"), (500, "dette"), (500, "corner_peak"),
    (1000, "oscillator"), (1000, "waves"), (2000, "reactor"), (2000, "fin"),
]  # fmt: skip


def plug_in(X, y):
    return of_estimator(Kriging(kernel="matern52", inference="ml", n_restarts=0).fit(X, y))


def run(fit, X, y, X_test, y_test):
    fit_time, predict = timed(partial(fit, X, y), repeats=5)
    predict_time, (mean, _) = timed(partial(predict, X_test), repeats=7)
    return np.array([fit_time, predict_time, relative_error(mean, y_test)])


def measure():
    rows = []
    for n, name in CASES:
        case = sample(*(HELD_OUT | TUNING)[name], n, seed=0, n_test=2000)
        ours, peers = (
            run(plug_in, *case),
            {k: run(PEERS[k], *case) for k in ("gpflash", "libKriging")},
        )
        faster = min(peers, key=lambda peer: peers[peer][0])
        others = [
            ours[0] / run(PEERS[k], *case)[0] if n <= 200 else "" for k in ("scikit-learn", "SMT")
        ]
        predict = ours[1] / min(result[1] for result in peers.values())
        rows.append(
            [
                n,
                name,
                faster,
                ours[0] / peers[faster][0],
                predict,
                ours[2] / peers[faster][2],
                *others,
            ]
        )
    rows.append(
        [
            "",
            "geometric mean",
            "",
            *(geometric_mean([row[k] for row in rows]) for k in (3, 4, 5)),
            "",
            "",
        ]
    )
    header = [
        "runs",
        "function",
        "faster peer",
        "fit",
        "predict",
        "error",
        "fit / scikit-learn",
        "fit / SMT",
    ]

    rng = np.random.default_rng(0)
    X, many = rng.random((5000, 50)), rng.random((10**6, 8))
    fitting = (
        peak_bytes(lambda: plug_in(X, np.sin(X @ 0.7 ** np.arange(50)) + X[:, 1] * X[:, 9]))
        / 8
        / 5000**2
    )
    model = Kriging().fit(*sample(*HELD_OUT["fin"], 200, seed=0)[:2])
    predicting = peak_bytes(lambda: model.predict(many, return_std=True)) / 1e6 - 16
    return f"""
`Kriging(kernel="matern52", inference="ml", n_restarts=0)` over the faster of gpflash and
libKriging: the time to fit, the time to predict 2000 rows with std, and the test RMSE. Each time is
the least of several. Any figure above 1 is a case that skfkrig loses.

{table(header, rows)}

Peak memory, by `tracemalloc`: that fit to 5000 runs of 50 inputs holds {fitting:.2f} n² doubles. A
default model of 200 runs predicts a million rows with std in {predicting:.1f} MB beyond the input
and the answer.
"""
