"""Bands for curves whose front or peak comes at another time in each run."""

import numpy as np
import pytest
from scipy.stats import norm

from skfkrig import FunctionalKriging, InSituEmulator
from skfkrig.analysis import propagate_uncertainty

T = np.linspace(0, 10, 100)
INPUTS, NOMINAL = [norm(0, 0.25), norm(1, 0.05)], [0, 1]
SAMPLES = np.column_stack([each.rvs(2000, random_state=i) for i, each in enumerate(INPUTS)])


def front(x, delay=4):
    return x[1] * (2 + np.tanh((T - delay * np.exp(x[0])) / 0.1))


def peak(x):
    return x[1] / (1 + ((T - 4 * np.exp(x[0])) / 0.3) ** 2)


def step(x):
    return 1.0 * (4 * np.exp(x[0]) * x[1] < T)


def study_of(simulator, **options):
    return propagate_uncertainty(simulator, INPUTS, NOMINAL, n_samples=512, **options)


@pytest.mark.parametrize("include_emulator", [False, True])
@pytest.mark.parametrize("simulator", [front, peak, step])
@pytest.mark.slow
def test_the_band_is_one_of_real_curves(simulator, include_emulator):
    study = study_of(simulator, include_emulator=include_emulator)
    Y = np.array([simulator(x) for x in SAMPLES])
    lower, upper = np.quantile(Y, [0.025, 0.975], axis=0)
    assert isinstance(study.model, FunctionalKriging)
    assert Y.min() - 0.06 < study.lower.min() < study.upper.max() < Y.max() + 0.06
    assert np.mean((study.lower - 1e-3 <= Y) & (study.upper + 1e-3 >= Y)) > 0.93
    assert np.mean(study.upper - study.lower) == pytest.approx(np.mean(upper - lower), rel=0.15)


def test_a_front_that_leaves_the_grid_is_named_and_its_band_restrained():
    with pytest.warns(UserWarning, match="A front moves along t.*Raise n_runs"):
        study = study_of(lambda x: front(x, delay=10))
    assert 0.7 < study.lower.min() < study.upper.max() < 3.5


def test_a_front_that_stays_keeps_the_in_situ_emulator():
    study = study_of(lambda x: x[0] + front([0, x[1]]))
    assert isinstance(study.model, InSituEmulator)


def test_an_aligned_study_can_be_continued():
    again = study_of(front, previous=study_of(front))
    assert again.n_new_runs == 0
