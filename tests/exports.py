"""Running exports as their users would: in ONNX Runtime, and compiled by gcc."""

import ctypes
import shutil
import subprocess

import numpy as np
import onnxruntime
import pytest

from skfkrig import export


def in_runtime(exported, X):
    """Return an ONNX model's outputs by name, for an array or a DataFrame."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(exported.SerializeToString(), options)
    inputs = session.get_inputs()
    if [each.name for each in inputs] == ["X"]:
        feed = {"X": np.asarray(X, dtype=float)}
    else:
        feed = {}
        for each, (_, column) in zip(inputs, X.items(), strict=True):
            is_text = each.type == "tensor(string)"
            values = (
                column.astype(object).fillna("").to_numpy() if is_text else column.to_numpy(float)
            )
            feed[each.name] = values[:, None]
    names = [each.name for each in session.get_outputs()]
    return dict(zip(names, session.run(None, feed), strict=True))


def compiled(text, folder, *flags):
    if shutil.which("gcc") is None:
        pytest.skip("needs gcc")
    source = folder / f"emulator{len(list(folder.iterdir()))}.c"
    source.write_text(text, encoding="utf-8")
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    library = source.with_suffix(".so")
    subprocess.run(
        ["gcc", *strict, *flags, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True
    )
    return ctypes.CDLL(str(library))


def called(library, function, rows, size):
    """Return a compiled function's (rows, size) answers."""
    rows = np.ascontiguousarray(rows, dtype=float)
    answers = np.empty((len(rows), size))
    for row, answer in zip(rows, answers, strict=True):
        getattr(library, function)(row.ctypes, answer.ctypes)
    return answers


def as_numbers(X):
    """Return rows as C takes them, with each text label's position among the sorted ones."""
    if not hasattr(X, "items"):
        return X
    columns = []
    for _, column in X.items():
        if column.dtype.kind not in "fiub":
            column = column.map(
                {label: k for k, label in enumerate(sorted(column.dropna().unique()))}
            )
        columns.append(column.to_numpy(float))
    return np.column_stack(columns)


def assert_agree(found, expected, y, rounding=0.0):
    """To 1e-5 of the std of the runs' y, beyond any rounding in the model's own answers."""
    std = np.nanstd(y, axis=0 if y.ndim == 2 and y.shape[1] <= 3 else None)  # each output's, if few
    assert found.shape == expected.shape
    assert np.array_equal(np.isnan(found), np.isnan(expected))
    assert np.nanmax((np.abs(found - expected) - rounding) / np.where(std > 0, std, 1)) < 1e-5


def assert_both_agree(model, X, folder, rounding=0.0):
    y = np.asarray((model[-1] if hasattr(model, "steps") else model).y_train_, dtype=float)
    answers = in_runtime(export.to_onnx(model), X)
    library = compiled(export.to_c(model), folder)
    assert library.emulator_check() == 0
    for name, expected in zip(["mean", "std"], model.predict(X, return_std=True), strict=True):
        assert_agree(answers[name], expected, y, rounding)
        from_c = called(library, f"emulator_{name}", as_numbers(X), expected[0].size)
        assert_agree(from_c.reshape(expected.shape), expected, y, rounding)
