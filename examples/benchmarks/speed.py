"""Times of fitting and predicting over the peers' in the same run, and peak memory.

To print some parts alone, name them: `python speed.py small_fits one_row`.
"""

import sys
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from common import geometric_mean, peak_bytes, relative_error, table, timed, tuned_sklearn
from functions import SELECTION, TUNING, sample
from peers import PEERS, of_estimator

from skfkrig import BlindKriging, Kriging

SMALL = [
    (20, "branin"), (20, "resonance"), (20, "park"), (20, "corner_peak"),
    (40, "currin"), (40, "peak"), (40, "oscillator"), (40, "fin"),
    (80, "bumps 3"), (80, "reactor"), (80, "waves"), (80, "dette"),
    (150, "pollutant"), (150, "bumps 6"), (150, "fin"), (150, "sparse_linear"),
]  # fmt: skip
MEDIUM = [(200, "bumps 6"), (200, "fin")]
LARGE = [
    (500, "dette"), (500, "corner_peak"), (1000, "oscillator"), (1000, "waves"),
    (2000, "reactor"), (2000, "fin"),
]  # fmt: skip

N_ROWS = 2000
N_CALLS = 200  # of one row, timed together since one is too short for the clock


def of_settings(kind, **settings):
    return lambda X, y: of_estimator(kind(**settings).fit(X, y))


PLUG_IN = {"kernel": "matern52", "inference": "ml", "n_restarts": 0}
FITS = PEERS | {
    "Kriging": of_settings(Kriging),
    "BlindKriging": of_settings(BlindKriging),
    "plug-in": of_settings(Kriging, **PLUG_IN),
}


class Result(NamedTuple):
    fit: float  # seconds
    predict: float  # seconds, for N_ROWS rows with std
    error: float


def case_of(n, name):
    return sample(*(SELECTION | TUNING)[name], n, seed=0, n_test=N_ROWS)


@cache
def result(library, n, name):
    """Time one library on one case, once for all the parts."""
    X, y, X_test, y_test = case_of(n, name)
    fit_time, predict = timed(partial(FITS[library], X, y), repeats=5, budget=2.0)
    predict_time, (mean, _) = timed(partial(predict, X_test), repeats=5, budget=1.0)
    return Result(fit_time, predict_time, relative_error(mean, y_test))


def faster_peer(n, name):
    return min(("gpflash", "libKriging"), key=lambda peer: result(peer, n, name).fit)


def fit_ratios(ours, theirs, n, name):
    """Return the ratios of the time to fit and of the error."""
    top, bottom = result(ours, n, name), result(theirs, n, name)
    return [top.fit / bottom.fit, top.error / bottom.error]


def predict_ratio(ours, n, name):
    return result(ours, n, name).predict / result("gpflash", n, name).predict


def ratio_table(header, cases, cells):
    """Return a table of `cells(n, name)`, with geometric means by size and over all cases."""

    def means(size, rows):
        columns = list(zip(*rows, strict=True))[2:]
        averages = [
            "" if isinstance(column[0], str) else geometric_mean(column) for column in columns
        ]
        return [size, "geometric mean", *averages]

    rows = [[n, name, *cells(n, name)] for n, name in cases]
    shown = []
    for size in dict.fromkeys(n for n, _ in cases):
        of_size = [row for row in rows if row[0] == size]
        shown += of_size
        if len(of_size) > 1:
            shown.append(means(size, of_size))
    return table(["runs", "function", *header], [*shown, means("all", rows)])


def small_fits():
    found = ratio_table(["fit", "error"], SMALL, partial(fit_ratios, "Kriging", "libKriging"))
    return f"`Kriging()` over libKriging:\n\n{found}"


def large_fits():
    def cells(n, name):
        peer = faster_peer(n, name)
        return [peer, *fit_ratios("Kriging", peer, n, name)]

    found = ratio_table(["faster peer", "fit", "error"], LARGE, cells)
    return f"`Kriging()` over the faster of gpflash and libKriging:\n\n{found}"


def blind_fits():
    cases = SMALL + LARGE[::2]
    found = ratio_table(["fit", "error"], cases, partial(fit_ratios, "BlindKriging", "Kriging"))
    return f"`BlindKriging()` over `Kriging()`:\n\n{found}"


def many_rows():
    cases = SMALL[1::2] + LARGE
    found = ratio_table(["predict"], cases, lambda n, name: [predict_ratio("Kriging", n, name)])
    return f"`Kriging()` predicting {N_ROWS} rows with std, over gpflash:\n\n{found}"


def one_row():
    def seconds(model, row, return_std):
        return timed(lambda: [model.predict(row, return_std) for _ in range(N_CALLS)], repeats=5)[0]

    def cells(n, name):
        X, y, X_test, _ = case_of(n, name)
        ours, theirs = Kriging().fit(X, y), tuned_sklearn(X, y)
        row = X_test[:1]
        return [seconds(ours, row, std) / seconds(theirs, row, std) for std in (False, True)]

    found = ratio_table(["mean", "with std"], SMALL[1::2] + MEDIUM[:1], cells)
    return f"`Kriging()` predicting one row, over scikit-learn:\n\n{found}"


def plug_in_fits():
    def cells(n, name):
        peer = faster_peer(n, name)
        return [peer, *fit_ratios("plug-in", peer, n, name), predict_ratio("plug-in", n, name)]

    header = ["faster peer", "fit", "error", "predict / gpflash"]
    return f"""`Kriging(kernel="matern52", inference="ml", n_restarts=0)` over the faster of
gpflash and libKriging, and its prediction of {N_ROWS} rows with std over gpflash's:

{ratio_table(header, MEDIUM + LARGE, cells)}"""


def slower_peers():
    def cells(n, name):
        return [
            *fit_ratios("plug-in", "scikit-learn", n, name),
            *fit_ratios("plug-in", "SMT", n, name),
        ]

    found = ratio_table(["fit / scikit-learn", "error", "fit / SMT", "error"], MEDIUM, cells)
    return f"The plug-in fit over scikit-learn's and SMT's:\n\n{found}"


def memory():
    n_runs = 5000
    rng = np.random.default_rng(0)
    X, many = rng.random((n_runs, 50)), rng.random((10**6, 8))
    y = np.sin(X @ 0.7 ** np.arange(50)) + X[:, 1] * X[:, 9]
    exact = Kriging(solver="exact", **PLUG_IN)
    fitting = peak_bytes(lambda: exact.fit(X, y)) / (X.itemsize * n_runs**2)
    model = Kriging().fit(*case_of(200, "fin")[:2])
    answer = 2 * len(many) * many.itemsize
    predicting = (peak_bytes(lambda: model.predict(many, return_std=True)) - answer) / 1e6
    return f"""Peak memory, by `tracemalloc`: the exact plug-in fit to {n_runs} runs of 50 inputs
holds {fitting:.2f} n² doubles. A default model of 200 runs predicts a million rows with std in
{predicting:.1f} MB beyond the input and the answer."""


PARTS = {
    part.__name__: part
    for part in (
        small_fits, large_fits, blind_fits, many_rows, one_row, plug_in_fits, slower_peers, memory
    )
}  # fmt: skip


def measure():
    introduction = """Ratios of the time to fit, the time to predict and the test RMSE. Each time
is the least of several, unless one call takes seconds. Any figure above 1 is a case that skfkrig
loses. The functions are those of `functions.py`, which helped to choose the defaults."""
    return "\n\n".join([introduction, *(part() for part in PARTS.values())])


if __name__ == "__main__":
    names = sys.argv[1:] or list(PARTS)
    if not set(names) <= set(PARTS):
        sys.exit(f"The parts are {', '.join(PARTS)}.")
    for name in names:
        print(PARTS[name](), end="\n\n", flush=True)
