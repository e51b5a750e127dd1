"""Every kind of member gives the model's own answers, in ONNX Runtime and from compiled C."""

from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from exports import assert_both_agree

from skfkrig import export
from skfkrig._families.member import Member
from skfkrig._model.saving import formats

GOLDEN = Path(__file__).parents[1] / "golden"
REFUSED = {
    "own_mean": "trend function of your own",
    "local": "local solver",
    "local_noisy": "local solver",
}
NEWEST = sorted((GOLDEN / f"format{formats.FORMAT}").glob("*.joblib"))
OLDER = [*GOLDEN.glob("format1/*Kriging.joblib"), *GOLDEN.glob("format2/aligned*.joblib")]
QUICK = {"Kriging", "components", "jumps"}


@cache
def loaded(path):
    return joblib.load(path)


def rows_for(model):
    """Some runs, and others whose numbers are moved anywhere up to half a range beyond the runs."""
    rng, runs = np.random.default_rng(0), np.asarray(model.X_train_)
    X = pd.DataFrame(runs[np.r_[:6, rng.integers(len(runs), size=40)]]).infer_objects()
    for name, column in X.items():
        if column.dtype.kind == "f" and column.nunique() > 2:
            reach = np.repeat([0, 1e-3, 0.1, 0.5], [6, 5, 25, 10]) * (column.max() - column.min())
            X[name] += reach * rng.uniform(-1, 1, len(X))
    if hasattr(model, "feature_names_in_"):
        return X.set_axis(model.feature_names_in_, axis=1)
    return X.to_numpy()


def case(path):
    marks = [] if path.stem in QUICK and path in NEWEST else [pytest.mark.slow]
    return pytest.param(path, id=f"{path.parent.name}-{path.stem}", marks=marks)


@pytest.mark.parametrize(
    "path", [case(path) for path in NEWEST + sorted(OLDER) if path.stem not in REFUSED]
)
def test_exports_agree_with_the_model(path, tmp_path):
    model = loaded(path)
    X, rounding = rows_for(model), 0.0
    if path.stem in ("aligned_front", "log_t"):  # so close that their own answers are that noisy
        nudged = [model.predict(X + step) for step in (-1e-8, 0, 1e-8)]
        rounding = np.abs(np.diff(nudged, 2, axis=0)).max()
        assert 1e-5 < rounding < 1e-3
    assert_both_agree(model, X, tmp_path, rounding)


@pytest.mark.parametrize("name", REFUSED)
@pytest.mark.parametrize("to_format", [export.to_onnx, export.to_c])
def test_the_others_are_refused_by_name(name, to_format):
    with pytest.raises(ValueError, match=f"{REFUSED[name]} cannot be exported"):
        to_format(loaded(NEWEST[0].with_stem(name)))


def test_those_models_hold_every_kind_of_member():
    def members_in(value):
        if isinstance(value, tuple | list):
            for each in value:
                yield from members_in(each)
        elif hasattr(value, "__dataclass_fields__") and type(value).__name__ not in (
            "Training",
            "Runs",
        ):
            yield type(value)
            yield from members_in([getattr(value, name) for name in value.__dataclass_fields__])

    found = {cls for path in NEWEST for cls in members_in(loaded(path)._fit)}
    assert {cls for cls, _ in formats._RECORDS.values() if Member in cls.__mro__} <= found
