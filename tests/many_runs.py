"""The local solver at a tenth of its sizes, so that tests take seconds."""

from contextlib import contextmanager

import numpy as np
import pytest

SMALL_SIZES = {
    "_inputs.prepared.subsets.SEARCHED_SETTINGS": 120,
    "_families.numbers.local.SEARCHED_SETTINGS": 120,
    "_families.numbers.local.AUTO_EXACT_SETTINGS": 240,
    "_families.numbers.local._LEAST_CAP_ON_POINTS": 120,
    "_families.numbers.local._GREATEST_CAP_ON_POINTS": 120,
    "_families.numbers.local._N_CANDIDATES": 300,
    "_families.numbers.local._N_CENTRES": 200,
    "_families.numbers.local._N_NOISY_CENTRES": 600,
    "_families.numbers.local_member._N_TESTED": 300,
    "_families.numbers.local_member._N_SUSPECTS": 30,
    "_core.local.inducing._LEAST_RUNS_PER_TASK": 400,
    "_core.local.solver._ROWS_PER_TASK": 200,
}


@contextmanager
def small_sizes():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in SMALL_SIZES.items():
            patch.setattr(f"skfkrig.{name}", value)
        yield


def creased(X):
    return np.sin(5 * X[:, 0]) * X[:, 1] + np.abs(X[:, 2] - 0.4) * X[:, 0]
