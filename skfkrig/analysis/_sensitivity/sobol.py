"""Each input's share of the output's variance: Sobol indices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from ..._core.linalg import Array, blocks
from ..._core.progress import counted, shows_progress
from ..._core.sampling import unit_draws
from ..._inputs.checks import check_count, generator
from ..._inputs.printing import Column, Printout, Tabular
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._printing import columns_by_output, shares_by_output, shares_section
from .study import (
    CONSTANT_VARIANCE_SHARE,
    Study,
    decorrelation,
    pooled_shares,
    variance_of_reaching,
)

# The replicates' spread gives the error. Fewer and larger ones make the indices more exact, and
# that error less so.
_MIN_REPLICATES = 4
_MIN_REPLICATE_SIZE = 16
# The predicted numbers in one replicate. Long curves take more, smaller ones to bound the memory.
_REPLICATE_BUDGET = 2**23
# For the emulator's error, functions are drawn jointly at so many rows, which costs their cube.
_MOST_DRAWN_ROWS = 1500
_N_DRAWN_FUNCTIONS = 50
_DRAW_BUDGET = 2**24


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(Tabular):
    """Each input's share of the output's variance.

    Attributes
    ----------
    names : list of str
        The inputs, or their groups.
    first_order, total_order : ndarray of shape (n_features,)
        The share due to an input alone, and with all its interactions. For curves the points
        count in proportion to their variance.
    first_order_error, total_order_error : ndarray of shape (n_features,)
        Their standard errors: of the sampling and, with `include_emulator`, of the emulator too.
    first_order_along_t, total_order_along_t : ndarray of shape (n_features, n_points) or None
        The shares at each point of a curve; 0 where it does not vary. For a field the last axes
        are its own, with NaN in the cells that no run has. If curves end at an event, they are NaN
        at the points that under a tenth of the rows reach.
    t : ndarray of shape (n_points,) or None
        The model's ``t_``, for curves and fields.
    output_names : tuple of str
        The names of separate outputs, which then stand for the points along t.
    """

    names: list[str]
    first_order: Array
    total_order: Array
    first_order_error: Array
    total_order_error: Array
    first_order_along_t: Array | None
    total_order_along_t: Array | None
    t: Array | None
    output_names: tuple[str, ...] = ()

    def _columns(self) -> list[Column]:
        return [
            ("input", self.names),
            *self._overall(),
            *columns_by_output("first_order", self.output_names, self.first_order_along_t),
            *columns_by_output("total_order", self.output_names, self.total_order_along_t),
        ]

    def _overall(self) -> list[Column]:
        return [
            ("first_order", self.first_order),
            ("first_order_error", self.first_order_error),
            ("total_order", self.total_order),
            ("total_order_error", self.total_order_error),
        ]

    def _printout(self) -> Printout:
        names, total = self.names, self.total_order
        by_output = shares_by_output(
            names, self.output_names, self.total_order_along_t, total, "total_order_along_t"
        )
        return Printout(
            "SobolIndices: shares of the variance, the largest first",
            [shares_section(names, self._overall(), total), *by_output],
        )


@shows_progress
def sobol_indices(
    model: Any,
    *,
    objective: Any = None,
    groups: Any = None,
    include_emulator: bool = False,
    space: Any = None,
    X: Any = None,
    n_samples: int = 8192,
    random_state: Any = 0,
    verbose: int = 0,
) -> SobolIndices:
    """Return the share of the output's variance that each independent input causes.

    If curves end at an event, a point counts only the rows that reach it, and among those the
    inputs are not independent. So the first-order index is the correlation between two such rows
    that share only the input, and the total one is 1 less that between two that share all the
    others. These lie in [0, 1], and are Sobol's where all rows reach the point. Elsewhere the
    first may exceed the total. In the overall indices, a point counts by its variance times the
    share of the rows that reach it.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    objective : str, int or callable, default=None
        One number to study in place of all the outputs, as for `optimize_setting`: an output,
        "end", or a function of a curve such as ``np.max``.
    groups : dict or list, default=None
        Inputs that are to count as one: lists of names or positions, in a dict by the group's name.
        The other inputs stay single. The members of a `Mixture` or a `Correlated` are always one
        group; `shapley_effects` tells them apart.
    include_emulator : bool, default=False
        Whether the errors are to include the emulator's, from draws of the function.
    space, X, random_state
        As for `main_effects`.
    n_samples : int, default=8192
        About how many base samples to draw, in independent replicates of SciPy's estimator.
        The model predicts ``n_samples * (n_features + 2)`` rows.
    verbose : int, default=0
        Whether to show progress.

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
    study = Study.read(emulator, objective, groups, joins_dependent=True)
    replicate_size = _power_of_two(study, n_samples / _MIN_REPLICATES, _REPLICATE_BUDGET)
    n_replicates = n_samples // replicate_size

    variance_sum = np.zeros(study.n_outputs)
    partial_variance_sum = np.zeros((2, len(study.groups), study.n_outputs))
    reaching_share = np.zeros(study.n_outputs)
    replicate_indices = []
    for _ in counted(range(n_replicates), "batch"):
        designs = _designs(study, replicate_size, rng)
        by_design = [study.at(U) for U in designs]
        variance, partial_variances = _variances(by_design)
        reaching_share += np.mean(~np.isnan(by_design[0]), axis=0) / n_replicates
        del by_design  # before the next replicate's are made
        variance_sum += variance
        partial_variance_sum += partial_variances
        replicate_indices.append(pooled_shares(variance, partial_variances))

    first_order, total_order = pooled_shares(variance_sum, partial_variance_sum)
    errors = np.std(replicate_indices, axis=0, ddof=1) / np.sqrt(n_replicates)
    if include_emulator:
        errors = np.hypot(errors, _errors_from_emulator(study, rng))
    first_order_error, total_order_error = errors

    first_order_along_t = total_order_along_t = None
    if study.t is not None:
        shares = study.shares_along_t(variance_sum, partial_variance_sum, reaching_share)
        first_order_along_t, total_order_along_t = shares

    return SobolIndices(
        names=list(study.groups),
        first_order=first_order,
        total_order=total_order,
        first_order_error=first_order_error,
        total_order_error=total_order_error,
        first_order_along_t=first_order_along_t,
        total_order_along_t=total_order_along_t,
        t=study.t,
        output_names=study.output_names,
    )


def _designs(study: Study, size: int, rng: np.random.Generator) -> list[Array]:
    """Return the unit rows A, B, and each group's AB, named as in SciPy."""
    n_inputs, spread = study.emulator.n_inputs, study.emulator.factors.spread
    A, B = map(spread, np.hsplit(unit_draws(size, 2 * n_inputs, rng), 2))
    masks = (np.isin(range(n_inputs), positions) for positions in study.groups.values())
    return [A, B, *(np.where(mask, B, A) for mask in masks)]


def _power_of_two(study: Study, wanted: float, budget: float) -> int:
    """Return a number of base samples within a budget of predicted numbers. SciPy needs such."""
    affordable = budget / (study.emulator.n_outputs * len(study.groups))
    return 2 ** int(np.log2(max(min(wanted, affordable), _MIN_REPLICATE_SIZE)))


def _errors_from_emulator(study: Study, rng: np.random.Generator) -> Array:
    """Return the (2, groups) root mean square by which drawn functions' indices differ.

    The prediction and the draws share a small design, whose own error then mostly cancels.
    """
    emulator, n_designs = study.emulator, len(study.groups) + 2
    size = _power_of_two(study, _MOST_DRAWN_ROWS / n_designs, _DRAW_BUDGET / _N_DRAWN_FUNCTIONS)
    U = np.vstack(_designs(study, size, rng))
    at = Forecast.at(emulator, U)
    draws = emulator.blocks_of_draws(at.columns, _N_DRAWN_FUNCTIONS, rng)

    def indices(studied: Array) -> Array:
        return pooled_shares(*_variances(np.split(studied, n_designs)))

    of_draws = [indices(each) for some in draws for each in study.of(*some, at).swapaxes(0, 1)]
    differences = of_draws - indices(study.at(U))
    return np.sqrt(np.mean(differences**2, axis=0))


def _variances(by_design: list[Array]) -> tuple[Array, Array]:
    """Return each output's variance, and its parts, from each design's (rows, outputs) values.

    The parts are (2, groups, outputs): first-order, then total. A constant output has zeros.
    """
    n_rows, n_outputs = by_design[0].shape
    found = [
        _variances_of_block(np.array([values[:, outputs] for values in by_design]))
        for outputs in blocks(n_outputs, len(by_design) * n_rows)
    ]
    variances, parts = zip(*found, strict=True)
    return np.concatenate(variances), np.concatenate(parts, axis=-1)


def _variances_of_block(values: Array) -> tuple[Array, Array]:
    is_partial = np.isnan(values).any(axis=(0, 1))
    if not is_partial.any():
        return _variances_of_all_rows(values)
    variance, parts = _variances_of_all_rows(np.where(is_partial, 0.0, values))
    variance[is_partial], parts[..., is_partial] = _variances_of_reaching(values[..., is_partial])
    return variance, parts


def _variances_of_reaching(values: Array) -> tuple[Array, Array]:
    """Return those of the rows that reach each point, times their share. The others are NaN."""
    f_A, f_B, f_AB = values[0], values[1], values[2:]
    variance = variance_of_reaching(values[:2])
    first_order = [1 - decorrelation(f_B, each, if_constant=1.0) for each in f_AB]
    total_order = [decorrelation(f_A, each, if_constant=0.0) for each in f_AB]
    return variance, np.array([first_order, total_order]) * variance


def _variances_of_all_rows(values: Array) -> tuple[Array, Array]:
    by_output = values.swapaxes(1, 2)
    f_A, f_B, f_AB = by_output[0], by_output[1], by_output[2:]
    variance = np.hstack([f_A, f_B]).var(axis=1)
    varies = variance > CONSTANT_VARIANCE_SHARE * np.mean(f_A**2, axis=1)

    n_groups = len(f_AB)
    indices = np.zeros((2, n_groups, len(variance)))
    if n_groups == 1:  # a lone input causes all the variance
        indices[..., varies] = 1.0
    elif varies.any():
        outputs = {"f_A": f_A[varies], "f_B": f_B[varies], "f_AB": f_AB[:, varies]}
        found = stats.sobol_indices(func=outputs, n=values.shape[1])
        # SciPy's are (outputs, groups), with the first axis dropped for one output.
        indices[0][:, varies] = found.first_order.reshape(-1, n_groups).T
        indices[1][:, varies] = found.total_order.reshape(-1, n_groups).T

    variance = variance * varies
    return variance, indices * variance
