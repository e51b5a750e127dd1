"""Write the golden files of the current formats.

Run it under the oldest supported numpy, with the folder `tests` on PYTHONPATH.
"""

import pickle
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from hard_curves import T, decay, discharge, front, regimes, saturating, two_peaks
from helpers import design, kinked, with_gaps
from many_runs import creased, small_sizes

import skfkrig
from skfkrig._model.saving.formats import FORMAT
from skfkrig.design import DesignSpace, MaxProFeatures
from skfkrig.simulation import run_design


def peak(distance, width):
    return np.exp(-((distance / width) ** 2))


def features(folder, rng):
    """Save models with the parts that the plain fits lack; return rows and each one's answers."""
    X, rows = rng.random((30, 2)), rng.uniform(-0.1, 1.1, (5, 2))
    y = np.exp(2 * X[:, 0]) * (1 + np.sin(3 * X[:, 1]))
    slopes = np.c_[2 * y, 3 * np.exp(2 * X[:, 0]) * np.cos(3 * X[:, 1])]
    replicated = np.repeat(X, 8, axis=0)
    grid = np.stack(np.meshgrid(np.linspace(0, 1, 7), np.linspace(0, 1, 6)), -1).reshape(-1, 2)
    few, many = design(20), design(100)
    fits = {
        "folds": skfkrig.Kriging(cv=3).fit(X, y, groups=np.arange(30) // 3),
        "bad_run": skfkrig.Kriging(kernel="matern32", outliers="downweight").fit(
            X, np.where(y == y[4], -999, y)
        ),
        "bounds": skfkrig.Kriging(target_bounds=(0, 9), target_transform="sqrt").fit(
            X, y.clip(0, 9)
        ),
        "varying": skfkrig.Kriging().fit(
            replicated, rng.normal(y.repeat(8), 0.1 + replicated[:, 0])
        ),
        "grid": skfkrig.Kriging().fit(grid, np.sqrt(1 + grid @ [2, 1])),
        "average": skfkrig.Kriging().fit(few, kinked(few) + 0.1 * np.cos(999 * few[:, 0])),
        "decades_floor": skfkrig.Kriging().fit(X, np.c_[y**6, X[:, 0] - X[:, 1] ** 2]),
        "sharp": skfkrig.Kriging().fit(many, many.prod(1) + peak(many[:, 0] - 0.5, 0.02)),
        "index": skfkrig.Kriging().fit(many, np.tanh(25 * (many @ [1, 0.7] - 0.8))),
        "jumps": skfkrig.Kriging().fit(X, y + 9 * (X[:, 1] > 0.5)),
        "slopes": skfkrig.Kriging(kernel="matern32").fit(X[:9], y[:9], gradients=slopes[:9]),
        "periodic": skfkrig.Kriging(periodic_features={0: 1, 1: 4}).fit(
            X, np.sin(4 * np.pi * X[:, 0]) + X[:, 1] ** 2
        ),
        "outputs": skfkrig.Kriging().fit(
            np.exp(9 * X) / 1e3, np.c_[y, np.where(y > 2, X[:, 0], np.nan)]
        ),
    }
    answers = {}
    for name, model in fits.items():
        joblib.dump(model, folder / f"{name}.joblib", compress=9)
        answers[name] = (
            model.predict(rows, return_std=True, include_noise=True),
            model.loo_predict(),
        )
    return rows, answers


def curve_forms(folder):
    """Save a model of each form that curves and fields can take, and each one's answers."""
    X, rows, t = design(30), design(3, seed=1), T[::2]
    image = np.sin(3 * X[:, :1, None] + t[::5, None]) * (1 + X[:, 1:, None] * t[::8])
    image[0, 2, 3] = image[:, 0, 0] = np.nan
    fits = {
        "aligned_peaks": ({"t": t}, with_gaps(two_peaks(X, t), "truncated")),
        "aligned_front": ({"t": t}, front(X, t)),
        "decades": ({"t": t}, with_gaps(saturating(X, t), "truncated")),
        "components": ({"t": t}, with_gaps(regimes(X, t), "truncated")),
        "own_mean": ({"t": t, "trend": decay, "t_theta": 2.0}, decay(X, t) + X[:, :1] * t),
        "image": ({}, image),
        "ends": ({"t": t}, discharge(X, 0.8 * t)),
        "ends_in_doubt": ({"t": t}, np.sin(40 * t + X[:, 1:]) + 0 * discharge(X, t)),
        "log_t": ({"t": np.exp(9 * t)}, front(X, t)),
    }
    answers = {}
    for name, (options, Y) in fits.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The inputs predict where")
            model = skfkrig.FunctionalKriging(**options).fit(X, Y)
        joblib.dump(model, folder / f"{name}.joblib", compress=9)
        answers[name] = model.predict(rows), model.predict_interval(rows, simultaneous=True)
    (folder / "curve_forms.pkl").write_bytes(pickle.dumps((rows, answers)))


def level_models(folder):
    """Save models of runs at two levels, and each one's answers."""
    X = np.r_[np.c_[design(20), np.zeros(20)], np.c_[design(7, seed=2), np.ones(7)]]
    y = np.sin(4 * X[:, 0] * X[:, 1]) * (1 + X[:, 2]) + X[:, 2] * X[:, 0] ** 2
    rows = np.c_[design(4, seed=1), [0, 1, 1, 1]]
    fits = {
        "levels": skfkrig.Kriging(fidelity_feature=2).fit(X, y),
        "levels_of_curves": skfkrig.FunctionalKriging(fidelity_feature=2).fit(
            X, np.sin(y[:, None] + T[::8])
        ),
    }
    answers = {}
    for name, model in fits.items():
        joblib.dump(model, folder / f"{name}.joblib", compress=9)
        answers[name] = model.predict(rows, return_std=True), model.loo_predict()
    (folder / "level_models.pkl").write_bytes(pickle.dumps((rows, answers)))


def local_models(folder):
    """Save models of the local solver, and each one's answers."""
    X, rows = design(400, 3), design(5, 3, seed=1)
    repeated = np.repeat(X[:300], 4, axis=0)
    noise = (0.02 + 0.2 * repeated[:, 0]) * np.random.default_rng(0).standard_normal(1200)
    fits = {"local": (X, creased(X)), "local_noisy": (repeated, creased(repeated) + noise)}
    answers = {}
    for name, runs in fits.items():
        with small_sizes():
            model = skfkrig.Kriging().fit(*runs)
        joblib.dump(model, folder / f"{name}.joblib", compress=9)
        answers[name] = model.predict(rows, return_std=True, include_noise=True)
    (folder / "local_models.pkl").write_bytes(pickle.dumps((rows, answers)))


def decided_models():
    """Return models about whose runs much had to be decided."""
    X, t = design(20), np.linspace(0, 1, 9)
    repeated = np.vstack([X, X[:4], X[4:8].round(3)])  # exact repeats, and rounded copies
    Y = np.vstack([X, X[:8]]) @ [[1, 2, 0], [3, -1, 0]]
    Y = np.where(np.arange(28)[:, None] % 9 == [9, 0, 9], np.nan, np.sin(Y))
    image = np.sin(3 * X[:, :1, None] + t[:, None]) * (1 + X[:, 1:, None] * t)
    image[0, 2:6, 3] = image[5, 1] = np.nan
    times = np.arange(9).astype("m8[ms]")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skfkrig._model.curves.cells._SAMPLED_CELLS", 40)
        sampled = skfkrig.FunctionalKriging().fit(X, image)
    return {
        "copies": skfkrig.Kriging().fit(repeated, Y),
        "sampled_field": sampled,
        "milliseconds": skfkrig.FunctionalKriging(t=times).fit(X, image[:, 7]),
    }


def decisions(folder):
    """Save those models, and each one's answers."""
    rows, answers = design(3, seed=1), {}
    for name, model in decided_models().items():
        joblib.dump(model, folder / f"{name}.joblib", compress=9)
        answers[name] = model.predict(rows, return_std=True), model.loo_predict()
    (folder / "decisions.pkl").write_bytes(pickle.dumps((rows, answers)))


GAINS = {"lift": np.array([1.0, 2.0]), "name": "wing"}


def several_outputs(row, scale=2):
    """Never edit this: its fingerprint is in the golden caches."""
    curve = scale * row[0] * GAINS["lift"]
    return {"peak": curve[-1], "pair": ([0, 1], 1j * curve), "series": pd.Series(curve, [0, 4])}


def run_caches(folder):
    rows = pd.DataFrame({"u": [0.1, 0.1, 2], "kind": ["a", "a", "b"], "w": [1, 1, np.nan]})
    outputs = iter([[1.0, 2.0], [1.5, 2.5], [3.0]])
    run_design(lambda row: next(outputs), rows, cache_dir=folder / "runs", simulator_id="golden")
    next(folder.glob("runs/*/simulator.json")).unlink()  # so that any function may read these
    run_design(several_outputs, [[1], [3]], cache_dir=folder / "named_runs")


def main():
    folder = Path(__file__).with_name(f"format{FORMAT}")
    folder.mkdir()  # fails for a format that has its files already
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 7)
    U = rng.random((21, 3))
    kind = np.array(["a", "b", "c"] * 7)
    X = pd.DataFrame(
        {"u": U[:, 0], "v": U[:, 1], "kind": kind, "w": np.where(kind == "a", U[:, 2], np.nan)}
    )
    Y = 4 + 3 * U[:, :1] + np.sin(5 * U[:, 1:2] + 2 * t) + (kind == "b")[:, None] / 2
    gappy = np.where(rng.random(Y.shape) < 0.1, np.nan, Y)
    nested = {"nested_features": ["w"]}
    fits = {
        "Kriging": skfkrig.Kriging(target_transform="log", **nested).fit(X[:18], Y[:18, :2], 1e-4),
        "BlindKriging": skfkrig.BlindKriging(**nested).fit(X[:18], Y[:18, 0]),
        "SCADKriging": skfkrig.SCADKriging(scale_inputs=False, **nested).fit(X[:18], Y[:18, 0]),
        "FunctionalKriging": skfkrig.FunctionalKriging(t=t, **nested).fit(X[:18], gappy[:18]),
        "InSituEmulator": skfkrig.InSituEmulator(
            nominal=dict(X.iloc[0].items()), nominal_output=Y[0], **nested
        ).fit(X[1:18], Y[1:18]),
        "BayesianProfileKriging": skfkrig.BayesianProfileKriging(
            t=t, trend="additive", n_draws=200, **nested
        ).fit(X[:18], gappy[:18]),
    }
    expected = {"new": X[18:].to_dict("list"), "y": Y[18:]}
    for name, model in fits.items():
        joblib.dump(model, folder / f"{name}.joblib", compress=9)
        expected[name] = model.predict(X[18:], return_std=True)
    expected["features"] = features(folder, rng)
    transformers = [DesignSpace().fit(U), MaxProFeatures(5, random_state=0).fit(U, Y[:, 0])]
    expected["transformers"] = [(each, U, each.transform(U)) for each in transformers]
    (folder / "expected.pkl").write_bytes(pickle.dumps(expected))
    curve_forms(folder)
    local_models(folder)
    level_models(folder)
    decisions(folder)
    run_caches(folder)


if __name__ == "__main__":
    main()
