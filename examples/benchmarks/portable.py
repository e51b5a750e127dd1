"""The speed and the size of exports, and how far they are from the model. It needs gcc."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import onnxruntime
from common import table, timed

from skfkrig import FunctionalKriging, Kriging
from skfkrig.design import MaxProSampler
from skfkrig.export import to_c, to_onnx

N_RUNS, N_INPUTS, N_ROWS = 100, 10, 1000
T = np.linspace(0, 1, 100)
ROW_BY_ROW = """
void each(void (*function)(const double *, double *), int n, const double *x, double *out) {
  for (int row = 0; row < n; row++)
    function(x + row * emulator_n_inputs, out + row * emulator_n_outputs);
}
"""


def smooth(X):
    return (
        np.exp(X[:, 0] * X[:, 1]) + np.sin(3 * X[:, 2]) * X[:, 3] + X[:, 4:] @ 0.5 ** np.arange(6)
    )


def kinked(X):
    return np.abs(X[:, 0] - X[:, 1]) + np.sqrt(X[:, 2:].mean(axis=1)) * np.cos(4 * X[:, 2])


def curves(X):
    return smooth(X)[:, None] * np.exp(-T * (1 + X[:, :1])) + np.sin(5 * T * X[:, 1:2])


def figures(model, new, folder):
    source, library = folder / "emulator.c", folder / "emulator.so"
    source.write_text(to_c(model) + ROW_BY_ROW, encoding="utf-8")
    subprocess.run(
        ["gcc", "-std=c99", "-O2", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True
    )
    compiled, exported = ctypes.CDLL(str(library)), to_onnx(model).SerializeToString()
    expected = np.array(model.predict(new, return_std=True))
    from_onnx = onnxruntime.InferenceSession(exported).run(None, {"X": new})
    from_c, ratios = np.empty_like(expected), []
    for out, name in zip(from_c, ["mean", "std"], strict=True):
        arguments = getattr(compiled, f"emulator_{name}"), len(new), new.ctypes, out.ctypes
        own = timed(lambda arguments=arguments: compiled.each(*arguments))[0]
        with_std = name == "std"
        python = timed(lambda s=with_std: [model.predict(row[None], s) for row in new])[0]
        ratios.append(own / python)
    errors = [
        np.abs(found - expected).max() / np.std(model.y_train_) for found in (from_c, from_onnx)
    ]
    return [*ratios, len(exported) / 1e6, *errors]


def measure():
    X = MaxProSampler(N_INPUTS, N_RUNS, random_state=0).sample()
    new = np.random.default_rng(0).random((N_ROWS, N_INPUTS))
    models = {
        "a smooth number": Kriging().fit(X, smooth(X)),
        "a number with a kink": Kriging().fit(X, kinked(X)),
        f"curves of {len(T)} points": FunctionalKriging(t=T).fit(X, curves(X)),
    }
    rows = []
    for name, model in models.items():
        with tempfile.TemporaryDirectory() as folder:
            rows.append([name, *figures(model, new, Path(folder))])
    header = ["output", "time of the mean", "of the std", "ONNX, in MB", "error of C", "of ONNX"]
    return f"""
Each model is a default fit to {N_RUNS} runs of {N_INPUTS} inputs. A time is that of one row in C, \
compiled with `gcc -O2`,
over that of `predict` for one row. An error is the largest in the mean or the std at {N_ROWS} \
rows, over the std of y.

{table(header, rows)}
"""
