"""Shares of the output's variance that sum to 1, even if inputs are dependent: Shapley effects.

The inputs become known one after another, and each is credited with the fall in the variance that
is left, E Var(y | known). Its effect is the mean credit over all orders. That variance is half the
mean square difference between two rows that share the known inputs, so one prediction samples it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.linalg import Array, blocks
from ..._core.progress import counted, shows_progress
from ..._core.sampling import unit_draws
from ..._inputs.checks import generator, listed, warn
from ..._inputs.printing import Column, Printout, Tabular
from ..._inputs.sizes import check_samples
from .._emulator import PREDICTION_BUDGET, EmulatorOnSpace
from .._printing import columns_by_output, shares_by_output, shares_section
from .orders import MOST_FOR_ALL_SETS, count_plans, plans
from .study import (
    CONSTANT_VARIANCE_SHARE,
    Study,
    decorrelation,
    pooled_shares,
    variance_of_reaching,
)

# The replicates' spread gives the error. Fewer and larger ones make the effects more exact, and
# that error less so.
_MIN_REPLICATES = 16
_MIN_REPLICATE_SIZE = 4
_MIN_ORDERS = 512  # if they are sampled; each costs a few calls of the model
_MOST_GROUPS = 200  # a replicate conditions on twice their square of sets of inputs


@dataclass(frozen=True, eq=False, repr=False)
class ShapleyEffects(Tabular):
    """Each input's share of the output's variance, with interactions and dependence shared out.

    Attributes
    ----------
    names : list of str
        The inputs, or their groups.
    effects : ndarray of shape (n_features,)
        The shares. They sum to 1, or are all 0 if the output does not vary. For curves the points
        count in proportion to their variance. Sampling can leave a small share just below 0.
    errors : ndarray of shape (n_features,)
        Their standard errors, of the sampling alone.
    effects_along_t : ndarray of shape (n_features, n_points) or None
        The shares at each point of a curve or field, laid out as in `SobolIndices`.
    t : ndarray of shape (n_points,) or None
        The model's ``t_``, for curves and fields.
    output_names : tuple of str
        The names of separate outputs, which then stand for the points along t.
    """

    names: list[str]
    effects: Array
    errors: Array
    effects_along_t: Array | None = None
    t: Array | None = None
    output_names: tuple[str, ...] = ()

    def _columns(self) -> list[Column]:
        by_output = columns_by_output("effect", self.output_names, self.effects_along_t)
        return [("input", self.names), *self._overall(), *by_output]

    def _overall(self) -> list[Column]:
        return [("effect", self.effects), ("error", self.errors)]

    def _printout(self) -> Printout:
        by_output = shares_by_output(
            self.names, self.output_names, self.effects_along_t, self.effects, "effects_along_t"
        )
        return Printout(
            "ShapleyEffects: shares of the variance, the largest first",
            [shares_section(self.names, self._overall(), self.effects), *by_output],
        )


@shows_progress
def shapley_effects(
    model: Any,
    objective: Any = None,
    space: Any = None,
    *,
    groups: Any = None,
    X: Any = None,
    n_samples: int = 32768,
    random_state: Any = 0,
    verbose: int = 0,
) -> ShapleyEffects:
    """Return each input's share of the output's variance, whether or not they are independent.

    An input's effect is the variance that knowing it removes, averaged over the orders in which
    the inputs might become known. So an input that the model ignores has a share if it is
    correlated with one that matters. For independent inputs the effect lies between the
    first-order and the total Sobol index.

    If curves end at an event, a point counts only the rows that reach it, as for `sobol_indices`.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    objective : str, int or callable, default=None
        One number to study, as for `optimize_setting`: an output, "end", or a function of a curve
        such as ``np.max``. None takes the summed variance of all the outputs, with a warning if
        they are separate ones, whose units may differ.
    space : dict, list, Correlated or DataFrame, default=None
        The inputs' distributions, as for `main_effects`. Each member of a `Correlated` or a
        `Mixture` has an effect of its own. A table is taken as samples of the inputs.
    groups : dict or list, default=None
        Inputs that are to count as one: lists of names or positions, in a dict by the group's name.
        The other inputs stay single. At most 200 groups and single inputs may vary.
    X, random_state
        As for `main_effects`.
    n_samples : int, default=32768
        The model predicts about ``2 * n_samples`` rows for each input or group that varies. Up to
        eight of those, all their orders count; beyond that the orders are sampled.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : ShapleyEffects
        The effects.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import shapley_effects
    >>> from skfkrig.design import Correlated, MaxProSampler
    >>> X = MaxProSampler(2, 12, random_state=0).sample()
    >>> model = Kriging().fit(X, 2 * X[:, 0] + X[:, 1])
    >>> shapley_effects(model).effects.round(2)
    array([0.8, 0.2])
    >>> shapley_effects(model, space=Correlated([(0, 1), (0, 1)], 0.9)).effects.round(2)
    array([0.54, 0.46])
    """
    emulator = EmulatorOnSpace.of(model, space, X)
    rng = generator(random_state)
    n_samples = check_samples(n_samples, "n_samples", _MIN_REPLICATES * _MIN_REPLICATE_SIZE)
    study = Study.read(emulator, objective, groups, joins_dependent=False)
    varying = _varying_groups(study)
    if study.output_names:
        message = (
            f"The effects are shares of the summed variance of {listed(study.output_names)}, where "
            "an output with large numbers outweighs the rest. If their units differ, name one as "
            "objective, or read each one's effects in effects_along_t."
        )
        warn(UserWarning(message))

    n_replicates, replicate_size = _sizes(study, len(varying), n_samples)
    credit_sum = np.zeros((len(study.groups), study.n_outputs))
    reaching_share = np.zeros(study.n_outputs)
    replicate_effects = []
    for _ in counted(range(n_replicates), "batch"):
        credits, reaching = _replicate(study, varying, replicate_size, rng)
        credit_sum += credits
        reaching_share += reaching / n_replicates
        replicate_effects.append(pooled_shares(credits.sum(axis=0), credits))

    variance_sum = credit_sum.sum(axis=0)
    effects_along_t = None
    if study.t is not None:
        effects_along_t = study.shares_along_t(variance_sum, credit_sum, reaching_share)
    return ShapleyEffects(
        names=list(study.groups),
        effects=pooled_shares(variance_sum, credit_sum),
        errors=np.std(replicate_effects, axis=0, ddof=1) / np.sqrt(n_replicates),
        effects_along_t=effects_along_t,
        t=study.t,
        output_names=study.output_names,
    )


def _varying_groups(study: Study) -> list[int]:
    """Return the numbers of the groups that are not held, or the first if all are."""
    is_held = [
        factor.n_levels == 1 or factor.low == factor.high for factor in study.emulator.factors.items
    ]
    varying = [
        number
        for number, positions in enumerate(study.groups.values())
        if not all(is_held[index] for index in positions)
    ]
    if len(varying) > _MOST_GROUPS:
        raise ValueError(
            f"shapley_effects is limited to {_MOST_GROUPS} inputs or groups that vary; got "
            f"{len(varying)}. Join some by groups, or hold some in space."
        )
    return varying or [0]


def _sizes(study: Study, n_groups: int, n_samples: int) -> tuple[int, int]:
    """Return the number of replicates and the rows in each, for about the stated predictions."""
    if n_groups <= MOST_FOR_ALL_SETS:
        n_rows = n_samples * 2 * n_groups // 2**n_groups
        wanted = n_rows / _MIN_REPLICATES
    else:
        n_rows = n_samples
        wanted = n_rows / max(_MIN_REPLICATES, _MIN_ORDERS / n_groups)
    affordable = PREDICTION_BUDGET * min(
        count_plans(n_groups) / study.n_outputs, 1 / study.emulator.n_inputs
    )
    size = 2 ** int(np.log2(max(min(wanted, affordable), _MIN_REPLICATE_SIZE)))  # for Sobol points
    return max(n_rows // size, _MIN_REPLICATES), size


def _replicate(
    study: Study, varying: list[int], size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the (groups, outputs) credits over fresh rows, and the share that reach each point."""
    emulator = study.emulator
    uniforms = unit_draws(size, 2 * emulator.n_inputs, rng)
    positions = list(study.groups.values())
    is_member = np.array([np.isin(range(emulator.n_inputs), positions[each]) for each in varying])

    credits = np.zeros((len(study.groups), study.n_outputs))
    reaching_share = np.zeros(study.n_outputs)
    by_plan = np.array_split(uniforms, min(size, count_plans(len(varying))))
    for some, plan in zip(by_plan, plans(len(varying), rng), strict=False):
        A, B = np.hsplit(some, 2)
        A = emulator.factors.spread(A)
        f_A = emulator.by_blocks(study.at, A)
        numbers_per_set = len(A) * max(emulator.n_outputs, emulator.n_inputs)
        for part in blocks(len(plan.is_known), numbers_per_set, PREDICTION_BUDGET):
            U = np.vstack(
                [_redrawn(emulator, A, B, row @ is_member) for row in plan.is_known[part]]
            )
            f_redrawn = emulator.by_blocks(study.at, U).reshape(-1, *f_A.shape)
            left = np.array([_variance_left(f_A, each) for each in f_redrawn])
            credits[varying] += len(A) / size * plan.weights[part].T @ left
        reaching_share += np.sum(~np.isnan(f_A), axis=0) / size
    return credits, reaching_share


def _redrawn(emulator: EmulatorOnSpace, A: Array, B: Array, is_known: Array) -> Array:
    """Return the unit rows A with the unknown inputs drawn again, given the known ones.

    They are always drawn from the same uniforms B, so that an input of no effect gets nothing.
    """
    return emulator.factors.spread(np.where(is_known, A, B), np.flatnonzero(is_known).tolist())


def _variance_left(f_A: Array, f_redrawn: Array) -> Array:
    """Return each output's variance given the inputs that two designs share.

    At a point that some rows do not reach, it is the uncorrelated part of the others' variance.
    """
    left = np.mean((f_A - f_redrawn) ** 2, axis=0) / 2
    left[left <= CONSTANT_VARIANCE_SHARE * np.mean(f_A**2, axis=0)] = 0
    is_partial = np.isnan(left)
    if is_partial.any():
        first, second = f_A[:, is_partial], f_redrawn[:, is_partial]
        uncorrelated = decorrelation(first, second, if_constant=1.0)
        left[is_partial] = uncorrelated * variance_of_reaching(first[None])
    return left
