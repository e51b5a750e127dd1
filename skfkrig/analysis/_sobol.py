"""Each input's share of the output's variance: Sobol indices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import check_count, generator
from ._emulator import EmulatorOnSpace

# The replicates' spread gives the error. Fewer and larger ones make the indices more exact, and
# that error less so.
_MIN_REPLICATES = 4
_MIN_REPLICATE_SIZE = 16
# The predicted numbers in one replicate. Long curves take more, smaller ones to bound the memory.
_REPLICATE_BUDGET = 2**23
# An output whose variance is below this share of its mean square varies by rounding alone.
_CONSTANT_VARIANCE_SHARE = 1e-24


@dataclass(frozen=True, eq=False)
class SobolIndices:
    """Each input's share of the output's variance.

    Attributes
    ----------
    names : list of str
        The inputs.
    first_order, total_order : ndarray of shape (n_features,)
        The share due to an input alone, and with all its interactions. For curves the points
        count in proportion to their variance.
    first_order_error, total_order_error : ndarray of shape (n_features,)
        Their Monte Carlo errors. The emulator's own error is not included.
    first_order_along_t, total_order_along_t : ndarray of shape (n_features, n_points) or None
        The shares at each point of a curve; 0 where it does not vary. For a field the last axes
        are its own, with NaN in the cells that no run has.
    t : ndarray of shape (n_points,) or None
        The model's ``t_``, for curves and fields.
    """

    names: list[str]
    first_order: Array
    total_order: Array
    first_order_error: Array
    total_order_error: Array
    first_order_along_t: Array | None
    total_order_along_t: Array | None
    t: Array | None


def sobol_indices(
    model: Any, *, space: Any = None, X: Any = None, n_samples: int = 8192, random_state: Any = 0
) -> SobolIndices:
    """Return the share of the output's variance that each independent input causes.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    space, X, random_state
        As for `main_effects`.
    n_samples : int, default=8192
        About how many base samples to draw, in independent replicates of SciPy's estimator.
        The model predicts ``n_samples * (n_features + 2)`` rows.

    Returns
    -------
    result : SobolIndices
        The indices.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import sobol_indices
    >>> from skfkrig.design import MaxProSampler
    >>> X = MaxProSampler(2, 12, random_state=0).sample()
    >>> sobol_indices(Kriging().fit(X, 2 * X[:, 0] + X[:, 1])).first_order.round(2)
    array([0.8, 0.2])
    """
    emulator = EmulatorOnSpace.of(model, space, X)
    rng = generator(random_state)
    n_samples = check_count(n_samples, "n_samples", _MIN_REPLICATES * _MIN_REPLICATE_SIZE)
    replicate_size = _replicate_size(emulator, n_samples)
    n_replicates = n_samples // replicate_size

    variance_sum = np.zeros(emulator.n_outputs)
    partial_variance_sum = np.zeros((2, emulator.n_inputs, emulator.n_outputs))
    replicate_indices = []
    for _ in range(n_replicates):
        variance, partial_variances = _replicate(emulator, replicate_size, rng)
        variance_sum += variance
        partial_variance_sum += partial_variances
        replicate_indices.append(_pooled_indices(variance, partial_variances))

    first_order, total_order = _pooled_indices(variance_sum, partial_variance_sum)
    errors = np.std(replicate_indices, axis=0, ddof=1) / np.sqrt(n_replicates)
    first_order_error, total_order_error = errors

    first_order_along_t = total_order_along_t = None
    if emulator.t is not None:
        divisor = np.where(variance_sum > 0, variance_sum, 1)
        shares = emulator.squeeze_outputs(partial_variance_sum / divisor)
        first_order_along_t, total_order_along_t = shares

    return SobolIndices(
        names=emulator.names,
        first_order=first_order,
        total_order=total_order,
        first_order_error=first_order_error,
        total_order_error=total_order_error,
        first_order_along_t=first_order_along_t,
        total_order_along_t=total_order_along_t,
        t=emulator.t,
    )


def _replicate_size(emulator: EmulatorOnSpace, n_samples: int) -> int:
    """Return the number of base samples in a replicate: a power of two, as SciPy requires."""
    affordable = _REPLICATE_BUDGET / (emulator.n_outputs * emulator.n_inputs)
    size = min(n_samples / _MIN_REPLICATES, affordable)
    size = max(size, _MIN_REPLICATE_SIZE)
    return 2 ** int(np.log2(size))


def _replicate(
    emulator: EmulatorOnSpace, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return one estimate of each output's variance, and of the parts of it due to each input.

    The parts are (2, inputs, outputs): first-order, then total. A constant output has zeros.
    A, B and AB are named as in `scipy.stats.sobol_indices`.
    """
    n_inputs = emulator.n_inputs
    A, B = np.hsplit(unit_draws(size, 2 * n_inputs, rng), 2)
    f_A = emulator.predict(A).T
    f_B = emulator.predict(B).T
    variance = np.hstack([f_A, f_B]).var(axis=1)
    varies = variance > _CONSTANT_VARIANCE_SHARE * np.mean(f_A**2, axis=1)

    indices = np.zeros((2, n_inputs, emulator.n_outputs))
    if n_inputs == 1:  # a lone input causes all the variance
        indices[..., varies] = 1.0
    elif varies.any():
        each_AB = (np.where(np.arange(n_inputs) == j, B, A) for j in range(n_inputs))
        f_AB = np.array([emulator.predict(AB).T[varies] for AB in each_AB])
        outputs = {"f_A": f_A[varies], "f_B": f_B[varies], "f_AB": f_AB}
        found = stats.sobol_indices(func=outputs, n=size)
        # SciPy's are (outputs, inputs), with the first axis dropped for one output.
        indices[0][:, varies] = found.first_order.reshape(-1, n_inputs).T
        indices[1][:, varies] = found.total_order.reshape(-1, n_inputs).T

    variance = variance * varies
    return variance, indices * variance


def _pooled_indices(variance: Array, partial_variances: Array) -> Array:
    """Return (2, inputs) shares of the variance summed over all outputs; zeros if there is none."""
    pooled_variance = variance.sum()
    pooled_parts = partial_variances.sum(axis=-1)
    if pooled_variance == 0:
        return pooled_parts
    return pooled_parts / pooled_variance
