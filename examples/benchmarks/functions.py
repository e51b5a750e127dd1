"""Test functions on the unit cube, from the literature on computer experiments.

`TUNING` helped to choose skfkrig's defaults. `SELECTION` was used to choose among ideas, so errors
on both flatter skfkrig. The test set is in `fresh.py`.
"""

from itertools import pairwise

import numpy as np


def boxed(function, low, high):
    """Return a function of unit-cube rows, and its number of inputs."""
    low, high = np.array(low, float), np.array(high, float)
    return (lambda U: function(*(low + U * (high - low)).T)), len(low)


def cube(function, p, low=0.0, high=1.0):
    """Like `boxed`, with the same range for all p inputs."""
    return boxed(function, [low] * p, [high] * p)


def branin(a, b):
    bowl = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def franke(a, b):
    a, b = 9 * a, 9 * b
    return (
        0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def currin(a, b):
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return (1 - np.exp(-0.5 / (b + 1e-9))) * ratio


def bumps(*x):
    """Four Gaussian wells of unequal widths, in the manner of Hartmann's functions."""
    rng, X = np.random.default_rng(len(x)), np.array(x).T
    centres, rates = rng.random((4, len(x))), rng.uniform(0.1, 12, (4, len(x)))
    return -np.exp(-np.sum(rates * (X[:, None] - centres) ** 2, -1)) @ [1, 1.2, 3, 3.2]


def park(a, b, c, d):
    root = a / 2 * (np.sqrt(1 + (b + c**2) * d / (a**2 + 1e-12)) - 1)
    return root + (a + 3 * d) * np.exp(1 + np.sin(c))


def dette(*x):
    curved = 4 * (x[0] - 2 + 8 * x[1] - 8 * x[1] ** 2) ** 2 + (3 - 4 * x[1]) ** 2
    tail = sum(i * np.log(1 + sum(x[2:i])) for i in range(4, len(x) + 1))
    return curved + 16 * np.sqrt(x[2] + 1) * (2 * x[2] - 1) ** 2 + tail


def cantilever(modulus, horizontal, vertical, width, thickness):
    bending = np.hypot(vertical / thickness**2, horizontal / width**2)
    return 4e6 / (modulus * width * thickness) * bending


def gramacy_lee(a, b, c, d, *inert):
    return np.exp(np.sin((0.9 * (a + 0.48)) ** 10)) + b * c + d


def oscillator(mass, k1, k2, limit, force, duration):
    frequency = np.sqrt((k1 + k2) / mass)
    return 3 * limit - np.abs(2 * force / (k1 + k2) * np.sin(frequency * duration / 2))


def rosenbrock(*x):
    return sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(x))


def corner_peak(*x):
    return (1 + sum(v * 0.6 / (i + 1) for i, v in enumerate(x))) ** -(len(x) + 1.0)


def ridge(*x):
    return np.cos(1 + sum(v * 3 / (i + 1) for i, v in enumerate(x)))


def sparse_linear(*x):
    return sum(v / 2**i for i, v in enumerate(x[:8])) + 0.5 * x[0] * x[2] + 0.3 * x[1] ** 3


def short_column(width, depth, strength, moment, load):
    area = width * depth * strength
    return 1 - 4 * moment / (area * depth) - (load / area) ** 2


def reactor(temperature, energy, time, ratio, feed):
    rate = np.exp(energy * (1 / 350 - 1 / temperature))
    return feed * (np.exp(-ratio * rate * time) - np.exp(-rate * time)) / (1 - ratio)


def pollutant(mass, diffusion, place, delay):
    def spill(distance, age):
        spread = 4 * diffusion * age
        return mass / np.sqrt(np.pi * spread) * np.exp(-(distance**2) / spread)

    return spill(1.5, 40) + spill(1.5 - place, 40 - delay)


def fin(h, k, length, thickness, width, excess, *inert):
    perimeter, area = 2 * (width + thickness), width * thickness
    rate = np.sqrt(h * perimeter / (k * area))
    return k * area * rate * excess * np.tanh(rate * length)


def resonance(frequency, damping, force):
    return force / np.hypot(1 - frequency**2, 2 * damping * frequency)


def kinks(a, b, c, d):
    return np.maximum(a + b / 2, 1.2 * c) + np.abs(d - 0.3) * a


def waves(*x):
    return sum(np.sin(2 * v * (1 + i % 3) + i) / (1 + i) for i, v in enumerate(x)) + x[0] * x[1]


def peak(*x):
    return np.prod([1 / (0.3 + 0.2 * i + (v - 0.4) ** 2) for i, v in enumerate(x)], 0)


def camel(a, b):
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


TUNING = {
    "branin": boxed(branin, [-5, 0], [10, 15]),
    "franke": cube(franke, 2),
    "bumps 3": cube(bumps, 3),
    "park": cube(park, 4),
    "dette": cube(dette, 8),
    "cantilever": boxed(cantilever, [2.5e7, 300, 800, 2, 2], [3.3e7, 700, 1200, 4, 4]),
    "gramacy_lee": cube(gramacy_lee, 6),
    "rosenbrock": cube(rosenbrock, 4, -2, 2),
    "ridge": cube(ridge, 6),
    "sparse_linear": cube(sparse_linear, 12),
    "kinks": cube(kinks, 4),
}
SELECTION = {
    "currin": cube(currin, 2),
    "camel": boxed(camel, [-2, -1], [2, 1]),
    "bumps 6": cube(bumps, 6),
    "oscillator": boxed(
        oscillator, [0.8, 0.7, 0.07, 0.4, 0.4, 0.4], [1.2, 1.3, 0.13, 0.6, 1.6, 1.6]
    ),
    "corner_peak": cube(corner_peak, 5),
    "short_column": boxed(short_column, [5, 15, 3, 1200, 300], [15, 25, 7, 2800, 700]),
    "reactor": boxed(reactor, [320, 3000, 0.2, 0.1, 1], [380, 7000, 3, 0.7, 2]),
    "pollutant": boxed(pollutant, [7, 0.02, 0.01, 30], [13, 0.12, 3, 30.3]),
    "fin": boxed(fin, [10, 20, 0.02, 0.001, 0.05, 20, 0, 0], [200, 400, 0.1, 0.005, 0.2, 80, 1, 1]),
    "resonance": boxed(resonance, [0.3, 0.15, 1], [2, 0.6, 2]),
    "waves": cube(waves, 7),
    "peak": cube(peak, 4),
}


def sample(function, p, n, seed, n_test=1000):
    """Return a random Latin hypercube, its outputs, and uniform test rows with theirs."""
    rng = np.random.default_rng(seed)
    X = (np.argsort(rng.random((n, p)), axis=0) + rng.random((n, p))) / n
    X_test = rng.random((n_test, p))
    return X, function(X), X_test, function(X_test)


def fanning(U, t):
    """Smooth curves that start together and spread out as t grows."""
    a, b, c = (U[:, k, None] for k in range(3))
    return (1 + a) * t ** (1 + b) + 0.3 * t * np.sin(4 * c * t + 2 * a)


def damped(U, t):
    """A damped oscillation whose frequency moves with the inputs."""
    a, b, c, d = (U[:, k, None] for k in range(4))
    return (1 + d) * np.exp(-(0.5 + 2 * a) * t) * np.cos((6 + 4 * b) * t + c / 2)


def pulse(U, t):
    """A peak that moves and widens, on a sloping base."""
    a, b, c, d = (U[:, k, None] for k in range(4))
    return (1 + c) * np.exp(-(((t - 0.35 - 0.3 * a) / (0.12 + 0.1 * b)) ** 2)) + d * t


CURVES = {"fanning": (fanning, 3), "damped": (damped, 4), "pulse": (pulse, 5)}


def truncated(Y, seed):
    """Stop all but a tenth of the curves at random points past the first quarter."""
    n, m = Y.shape
    lengths = np.random.default_rng(seed).integers(m // 4, m + 1, n)
    lengths[: max(n // 10, 3)] = m
    return np.where(np.arange(m) < lengths[:, None], Y, np.nan)
