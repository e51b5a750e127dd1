"""What each input does: main effects and interactions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import counted, shows_progress
from ..._core.sampling import unit_draws
from ..._inputs.checks import check_count, generator
from ..._inputs.printing import Column, Printout, Tabular, point_columns
from ..._inputs.sizes import check_samples
from ...design._space.kinds import Factor, share_centres
from .._cautions import warn_if_far_from_runs
from .._emulator import EmulatorOnSpace
from .._forecast import Forecast
from .._objective import DecisionLoss
from .._spans import LEAST_REACHING_SHARE
from .effect_tables import effect_ranges, effect_rows

# Grid points share a call of the model, which is faster, up to this many predicted numbers.
_SHARED_CALL_BUDGET = 2**21
_N_TRIAL_ROWS = 2**14  # they tell what share of the rows a constraint allows
_LEAST_SHARE = 0.005  # a smaller one adds no more rows, since each must be held in memory
_LONGEST_LISTING = 30  # characters: outputs whose names take more are counted instead


@dataclass(frozen=True, eq=False, repr=False)
class Effects(Tabular):
    """Effects by input name, or by pair of names.

    Attributes
    ----------
    values : dict
        The values of an input at which its effect is given, or a pair of such arrays.
    effects : dict of ndarray
        Of shape (n_values,) or (n_values, n_values), and for curves a last axis along t.
        For a field the last axes are its own, with NaN in the cells that no run has.
        If curves end at an event, each point counts only the rows that reach it, and is NaN if
        under a tenth do.
    aggregate : dict of ndarray
        The same, averaged over the points of a curve, or over separate outputs whatever their
        units. A point counts by the share of the rows that reach it.
    mean : float or ndarray of shape (n_points,)
        The overall mean, from which the effects depart.
    t : ndarray of shape (n_points,) or None
        The model's ``t_``, for curves and fields.
    output_names : tuple of str
        The names of several separate outputs, or the one name of the `objective`. Otherwise empty.
    """

    values: dict[Any, Any]
    effects: dict[Any, Array]
    aggregate: dict[Any, Array]
    mean: Any
    t: Array | None
    output_names: tuple[str, ...] = ()

    def _columns(self) -> list[Column]:
        """Return a row for each input or pair, each of its values, and each output or point."""
        points = point_columns(np.shape(self.mean), self.t, self.output_names)
        return effect_rows(self.values, self.effects, points)

    def _printout(self) -> Printout:
        outputs = self.output_names
        subject = name_of_all(outputs) if outputs else "the output"
        title = f"Effects: their range on {subject}, the widest first"
        return Printout(title, [effect_ranges(self.effects, outputs)])


class _Means(NamedTuple):
    """Means over some rows, or effects, with a last axis for the outputs."""

    values: Array
    shares: Array | None  # of the rows that reach each point, if curves end at an event

    def overall(self) -> Array:
        """Return the mean over the outputs."""
        if self.shares is None:
            return self.values.mean(axis=-1)
        weights = np.where(np.isnan(self.values), 0.0, self.shares)
        with np.errstate(invalid="ignore"):  # NaN where a rule leaves no rows
            return np.nansum(weights * self.values, axis=-1) / weights.sum(axis=-1)


@shows_progress
def main_effects(
    model: Any,
    features: Any = None,
    *,
    objective: Any = None,
    space: Any = None,
    constraint: Any = None,
    X: Any = None,
    n_values: int = 21,
    n_samples: int = 256,
    random_state: Any = 0,
    verbose: int = 0,
) -> Effects:
    """Return how the mean output departs from its overall mean as each input moves.

    The other inputs are averaged over, independently. A nested input's effect is taken within
    the levels where it applies. Under a mixture or a constraint, the average is over the rows that
    each value leaves possible, and is NaN if there are none. With correlated inputs it is the mean
    given the input's value, and so includes the effects of those that move with it.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    features : sequence of names or positions, default=None
        The inputs to study; by default all, except a level of fidelity that is held.
    objective : str, int or callable, default=None
        One number to study in place of all the outputs, as for `sobol_indices`: an output, "end",
        or a function of a curve such as ``np.max``. It is taken of each prediction, before
        averaging.
    space : dict or list, default=None
        Factors, as for `skfkrig.design.DesignSpace`, that replace the runs' ranges and labels. A
        dict may name only some, and one value holds an input. A level of fidelity that it does not
        name is held at the best.
    constraint : callable, default=None
        A rule on the inputs, as for `skfkrig.design.MaxProSampler`.
    X : array-like of shape (n_runs, n_features), default=None
        The training inputs, needed only if a Pipeline's steps cannot be undone.
    n_values : int, default=21
        The number of values of a continuous input.
    n_samples : int, default=256
        The quasi-random draws of the other inputs.
    random_state : int, RandomState, Generator or None, default=0
        Seeds them.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : Effects
        Keyed by name.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import main_effects
    >>> from skfkrig.design import MaxProSampler
    >>> X = MaxProSampler(2, 12, random_state=0).sample()
    >>> model = Kriging().fit(X, 4 * X[:, 0] + X[:, 1])
    >>> main_effects(model, space=[(0, 1)] * 2, n_values=2).effects["x0"].round(2)
    array([-2.,  2.])
    """
    emulator = EmulatorOnSpace.of(model, space, X, constraint)
    if features is None:
        features = emulator.positions_except(emulator.held_level)
    chosen = emulator.positions(features, "features")
    check_count(n_values, "n_values", 2)
    loss = None if objective is None else DecisionLoss.of(emulator, objective, maximize=False)
    draws = _draws(emulator, n_samples, random_state)

    values = {}
    effects = {}
    for index in counted(chosen, "input"):
        factor = emulator.factors.items[index]
        grid = unit_grid(factor, n_values)
        U = _where_inputs_apply(emulator, draws, [index])
        given_input, shares = _conditional_means(emulator, loss, U, {index: grid})
        values[factor.name] = factor.from_unit(grid)
        effects[factor.name] = _Means(given_input - _overall_mean(emulator, loss, U), shares)
    return _as_result(emulator, loss, values, effects, draws)


@shows_progress
def interaction_effects(
    model: Any,
    pairs: Any = None,
    *,
    objective: Any = None,
    space: Any = None,
    constraint: Any = None,
    X: Any = None,
    n_values: int = 9,
    n_samples: int = 128,
    random_state: Any = 0,
    verbose: int = 0,
) -> Effects:
    """Return what pairs of inputs do beyond the sum of their main effects.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    pairs : sequence of pairs of names or positions, default=None
        The pairs to study; by default all.
    objective, space, constraint, X, n_values, n_samples, random_state
        As for `main_effects`.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : Effects
        Keyed by pair of names.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import interaction_effects
    >>> from skfkrig.design import MaxProSampler
    >>> X = MaxProSampler(2, 12, random_state=0).sample()
    >>> model = Kriging().fit(X, 4 * X[:, 0] * X[:, 1])
    >>> interaction_effects(model, space=[(0, 1)] * 2, n_values=2).effects["x0", "x1"].round(1)
    array([[ 1., -1.],
           [-1.,  1.]])
    """
    emulator = EmulatorOnSpace.of(model, space, X, constraint)
    if pairs is None:
        pairs = combinations(emulator.positions_except(emulator.held_level), 2)
    chosen = [emulator.positions(pair, "pairs") for pair in pairs]
    if any(len(pair) != 2 or pair[0] == pair[1] for pair in chosen):
        raise ValueError(f"pairs must be a list of pairs of different inputs; got {pairs!r}.")
    check_count(n_values, "n_values", 2)
    loss = None if objective is None else DecisionLoss.of(emulator, objective, maximize=False)
    draws = _draws(emulator, n_samples, random_state)

    values = {}
    effects = {}
    for i, j in counted(chosen, "pair"):
        factor_i = emulator.factors.items[i]
        factor_j = emulator.factors.items[j]
        grid_i = unit_grid(factor_i, n_values)
        grid_j = unit_grid(factor_j, n_values)
        U = _where_inputs_apply(emulator, draws, [i, j])

        given_both, shares = _conditional_means(emulator, loss, U, {i: grid_i, j: grid_j})
        given_i, _ = _conditional_means(emulator, loss, U, {i: grid_i})
        given_j, _ = _conditional_means(emulator, loss, U, {j: grid_j})
        mean = _overall_mean(emulator, loss, U)

        names = (factor_i.name, factor_j.name)
        values[names] = (factor_i.from_unit(grid_i), factor_j.from_unit(grid_j))
        effects[names] = _Means(given_both + (mean - given_i[:, None] - given_j), shares)
    return _as_result(emulator, loss, values, effects, draws)


def name_of_all(output_names: Sequence[str]) -> str:
    """Return what to call separate outputs together, or else the points of a curve."""
    listing = ", ".join(output_names)
    if len(listing) > _LONGEST_LISTING:
        return f"{len(output_names)} outputs"
    return listing or "output"


def _name_of_objective(loss: DecisionLoss) -> str:
    """Return what a plot's axis calls the objective."""
    outputs = name_of_all(loss.emulator.outputs.separate_names)
    if loss.objective == "mean":
        return f"mean of {outputs}"
    if loss.objective == "worst":
        return f"largest of {outputs}"
    if loss.name == "<lambda>":
        return "objective"
    return loss.name


def _draws(emulator: EmulatorOnSpace, n_samples: int, random_state: Any) -> Array:
    """Return the unit rows over which every effect is averaged."""
    n_samples = check_samples(n_samples, "n_samples", n_inputs=emulator.n_inputs)
    rng, factors = generator(random_state), emulator.factors
    U = unit_draws(n_samples, emulator.n_inputs, rng)
    if factors.constraint is not None:  # so that about `n_samples` of them are allowed
        share = factors.allows(emulator.draw_rows(_N_TRIAL_ROWS, rng)).mean()
        if share == 0:
            raise ValueError(
                f"The constraint accepted none of {_N_TRIAL_ROWS} random points. Check it, or "
                "narrow the ranges in space."
            )
        U = unit_draws(ceil(n_samples / max(share, _LEAST_SHARE)), emulator.n_inputs, rng)
    rows = factors.spread(U)
    if (is_allowed := factors.allows(rows)).any():
        warn_if_far_from_runs(emulator, factors.from_unit(rows[is_allowed]), "a row of the effects")
    return U


def unit_grid(factor: Factor, n_values: int) -> Array:
    """Return the unit values at which to give a factor's effect."""
    if factor.levels is not None:
        return share_centres(len(factor.levels))
    if factor.distribution is not None:
        # Its ends may be infinite, and a discrete law gives some values more than once.
        return np.unique(factor.snapped(share_centres(n_values)))
    return np.linspace(0, 1, n_values)


def _where_inputs_apply(emulator: EmulatorOnSpace, U: Array, positions: list[int]) -> Array:
    """Return U with the parents of these inputs, if nested, at the levels where they exist."""
    factors = emulator.factors.items
    U = U.copy()
    for index in positions:
        nesting = factors[index].parent
        if nesting is None:
            continue
        parent, active_codes = nesting
        parent_levels = factors[parent].levels
        if active_codes and parent_levels:  # the space may have left out every active level
            choices = (U[:, parent] * len(active_codes)).astype(int)
            codes = np.take(active_codes, choices, mode="clip")
            U[:, parent] = share_centres(len(parent_levels))[codes]
    return U


def _conditional_means(
    emulator: EmulatorOnSpace, loss: DecisionLoss | None, U: Array, grids: dict[int, Array]
) -> _Means:
    """Return the mean prediction over U with some inputs held at each point of their grids.

    `grids` is keyed by the inputs' positions. The result has an axis for each, then the outputs,
    or the one `loss` in their place.
    """
    held = list(grids)
    points = np.array(list(product(*grids.values())))
    n_calls = ceil(len(points) * len(U) * emulator.n_outputs / _SHARED_CALL_BUDGET)
    means = [
        _allowed_means(emulator, loss, U, held, some_points)
        for some_points in np.array_split(points, min(n_calls, len(points)))
    ]
    grid_shape = [len(grid) for grid in grids.values()]
    values, shares = (
        None if parts[0] is None else np.reshape(np.vstack(parts), (*grid_shape, -1))
        for parts in zip(*means, strict=True)
    )
    assert values is not None
    return _Means(values, shares)


def _overall_mean(emulator: EmulatorOnSpace, loss: DecisionLoss | None, U: Array) -> Array:
    return _allowed_means(emulator, loss, U, [], np.empty((1, 0))).values[0]


def _allowed_means(
    emulator: EmulatorOnSpace, loss: DecisionLoss | None, U: Array, held: list[int], points: Array
) -> _Means:
    """Return the (points, outputs) mean over the allowed rows of U, with `held` at each point."""
    factors = emulator.factors
    rows = np.tile(U, (len(points), 1))
    rows[:, held] = np.repeat(points, len(U), axis=0)
    rows = factors.spread(rows, held)
    allowed = np.flatnonzero(factors.has_totals(rows) & factors.allows(rows))

    point_of_row = allowed // len(U)
    n_studied = emulator.n_outputs if loss is None else 1
    sums = np.zeros((len(points), n_studied))
    n_reaching = np.zeros(sums.shape)
    for part in emulator.blocks(len(allowed)):
        present, starts = np.unique(point_of_row[part], return_index=True)
        forecast = Forecast.at(emulator, rows[allowed[part]])
        studied = forecast.mean if loss is None else loss.reported(forecast)[:, None]
        if loss is None and (spans := forecast.spans()):
            studied = studied * spans.reached
            n_reaching[present] += np.add.reduceat(spans.reached, starts, dtype=int)
        sums[present] += np.add.reduceat(studied, starts)
    counts = np.bincount(point_of_row, minlength=len(points))[:, None]
    means = np.full(sums.shape, np.nan)
    if loss is not None or not emulator.has_ends:
        return _Means(np.divide(sums, counts, out=means, where=counts > 0), None)
    shares = n_reaching / np.maximum(counts, 1)
    np.divide(sums, n_reaching, out=means, where=shares >= LEAST_REACHING_SHARE)
    return _Means(means, shares)


def _as_result(
    emulator: EmulatorOnSpace,
    loss: DecisionLoss | None,
    values: dict[Any, Any],
    found: dict[Any, _Means],
    draws: Array,
) -> Effects:
    """Return the public result, from effects whose last axis is that of the outputs."""
    effects = {key: effect.values for key, effect in found.items()}
    aggregate = {key: effect.overall() for key, effect in found.items()}
    mean = _overall_mean(emulator, loss, draws)
    if loss is not None:
        return Effects(
            values=values,
            effects={key: effect[..., 0] for key, effect in effects.items()},
            aggregate=aggregate,
            mean=mean[0],
            t=None,
            output_names=(_name_of_objective(loss),),
        )
    return Effects(
        values=values,
        effects={key: emulator.outputs.shaped(effect) for key, effect in effects.items()},
        aggregate=aggregate,
        mean=emulator.outputs.shaped(mean),
        t=emulator.t,
        output_names=emulator.outputs.separate_names,
    )
