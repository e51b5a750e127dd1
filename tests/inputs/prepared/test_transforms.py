"""Outputs at the limits of what a transform can take or undo."""

import numpy as np
import pytest
from helpers import WEAK_FIT, design, surface
from sklearn.preprocessing import FunctionTransformer, PowerTransformer

from skfkrig import InSituEmulator

X = design(20)
NEW = design(30, seed=1)
y = surface(X)


def test_log_of_a_non_positive_output(kind, data):
    X, y, new = data
    with pytest.raises(ValueError, match=r"y <= 0 in rows \[4\]"):
        kind(target_transform="log").fit(X, np.where(np.arange(20) == 4, 0, y + 2))
    model = kind(target_transform="log").fit(X, np.c_[y + 2, np.zeros(20)])
    assert not np.any([part[:, 1] for part in model.predict_interval(new)])


@pytest.mark.filterwarnings(WEAK_FIT)
@pytest.mark.parametrize(
    "transform", [PowerTransformer("box-cox"), FunctionTransformer(np.sqrt, np.square)]
)
def test_transforms_of_limited_range(transform):
    model = InSituEmulator(target_transform=transform).fit(X[:7], (y[:7] + 1.01) ** 2)
    lower, upper = model.predict_interval(NEW, 0.999)
    assert np.all((lower <= model.predict(NEW)) & (model.predict(NEW) <= upper))
    assert np.isfinite(model.sample_y(NEW, 200)).all()
    assert np.isfinite(model.propagate([(0, 1)] * 2, include_emulator=True).quantiles).all()
