"""Curves of two inputs that the separable model predicts badly."""

import numpy as np

T = np.linspace(0, 1, 80)


def _bump(t, place, width):
    return np.exp(-(((t - place) / width) ** 2))


def two_peaks(X, t=T):
    """They move apart."""
    u, v = X[:, :1], X[:, 1:]
    return (1 + v) * _bump(t, 0.4 - 0.22 * u, 0.04) + _bump(t, 0.6 + 0.2 * u * (1 - v / 2), 0.05)


def resonance(X, t=T):
    ratio, damping = t / (0.3 + 0.4 * X[:, :1]), 0.05 + 0.04 * X[:, 1:]
    return 1 / np.hypot(1 - ratio**2, 2 * damping * ratio)


def front_place(X):
    return 0.25 + 0.4 * X[:, :1] + 0.05 * np.sin(7 * X[:, 1:])


def front(X, t=T):
    return (1 + X[:, 1:]) * np.tanh((t - front_place(X)) / 0.015)


def decay(X, t=T):
    """It falls by up to nine decades."""
    return np.exp(2 * X[:, 1:] - t * (3 + 14 * X[:, :1] + 2 * np.sin(5 * X[:, 1:])))


def saturating(X, t=T):
    """It spans decades too, but its large values are simpler than their logs."""
    return (2 + np.sin(6 * X[:, 1:])) / (1 + np.exp((t - 0.5) * (4 + 30 * X[:, :1])))


def regimes(X, t=T):
    """One input sets its start, and the other its end."""
    return 3 * np.sin(25 * X[:, :1]) * np.exp(-8 * t) + np.sin(22 * X[:, 1:]) * t**4


def flat_at(X):
    """When the cell of `discharge` runs flat."""
    return (0.7 + 0.25 * X[:, 1]) / (1 + 1.5 * X[:, 0])


def discharge(X, t=T):
    """A cell's voltage, which falls to 2.5 V, and NaN after that."""
    used, start = t / flat_at(X)[:, None], 4.2 - 0.2 * X[:, :1] * (1 + X[:, 1:])
    return np.where(used <= 1, start - (start - 2.5) * (used + used**6) / 2, np.nan)
