"""NumPy's and SciPy's elementwise functions that are no steps, in terms of those that are.

ONNX lacks most of them in double precision.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

# A normal tail is integrated over this many stds, with so many nodes, which gives 14 digits.
_TAIL_LENGTH = 9.0
_TAIL_NODES, _TAIL_WEIGHTS = np.polynomial.legendre.leggauss(32)


def _log1p(x: Any) -> Any:
    """The quotient undoes the rounding of 1 + x (Goldberg, 1991, theorem 4)."""
    rounded = 1 + x
    return np.where(rounded == 1, x, np.log(rounded) * (x / (rounded - 1)))


def _expm1(x: Any) -> Any:
    """Kahan's like device."""
    growth = np.exp(x)
    near_zero = np.where(growth == 1, x, (growth - 1) * (x / np.log(growth)))
    return np.where(np.abs(x) < 1, near_zero, growth - 1)


def _tanh(x: Any) -> Any:
    fall = np.expm1(-2 * np.abs(x))
    return np.sign(x) * -fall / (2 + fall)


def _ndtr(z: Any) -> Any:
    nodes = np.abs(z)[..., None] + _TAIL_LENGTH * (1 + _TAIL_NODES) / 2
    tail = np.exp(-(nodes**2) / 2) @ (_TAIL_WEIGHTS * _TAIL_LENGTH / np.sqrt(8 * np.pi))
    return np.where(z < 0, tail, 1 - tail)


# By the ufunc's name.
COMPOSITES: dict[str, Callable[..., Any]] = {
    "negative": lambda x: 0 - x,
    "square": lambda x: x * x,
    "sign": lambda x: np.subtract(x > 0, x < 0),
    "copysign": lambda x, y: np.where(y < 0, -np.abs(x), np.abs(x)),
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "greater": lambda x, y: np.less(y, x),
    "greater_equal": lambda x, y: np.less_equal(y, x),
    "not_equal": lambda x, y: 1 - np.equal(x, y),
    "isnan": lambda x: x != x,
    "isfinite": lambda x: x - x == 0,
    "invert": lambda x: 1 - x,
    "bitwise_and": np.minimum,
    "bitwise_or": np.maximum,
    "cos": lambda x: np.sin(x + np.pi / 2),
    "log1p": _log1p,
    "expm1": _expm1,
    "sinh": lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tanh": _tanh,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "ndtr": _ndtr,
}
