"""A smooth field on the unit square, with two inputs."""

from functools import cache

import numpy as np
from scipy.stats import qmc

from skfkrig import FunctionalKriging

X = qmc.Halton(2, seed=0).random(16)
NEW = 0.1 + 0.8 * qmc.Halton(2, seed=1).random(12)
SHAPE = (9, 12)
AXES = tuple(np.linspace(0, 1, length) for length in SHAPE)
POINTS = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1)


def field(X, points=POINTS):
    u, v = np.moveaxis(points, -1, 0)
    a, b = np.reshape(np.transpose(X), (2, -1) + (1,) * u.ndim)
    return 3 + np.sin((1 + a) * u + v) + b * u * v


def relative_error(predicted, true):
    return np.sqrt(np.nanmean((predicted - true) ** 2) / np.nanmean(true.var(0)))


MASK = np.zeros(SHAPE, dtype=bool)
MASK[:4, :5] = True


@cache
def masked_model():
    """A fit to images of which no run has one corner. Do not change it."""
    return FunctionalKriging(t=AXES).fit(X, np.where(MASK, np.nan, field(X)))
