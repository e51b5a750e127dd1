"""What each input does: main effects and interactions."""

from dataclasses import dataclass
from itertools import combinations, product
from math import ceil
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import check_count, generator
from ..design._kinds import Factor
from ._emulator import EmulatorOnSpace, level_centres

# Grid points share a call of the model, which is faster, up to this many predicted numbers.
_SHARED_CALL_BUDGET = 2**21
# A grid point that needs more numbers than this gains little by sharing, and is averaged alone.
_LARGE_POINT_SIZE = 2**18


@dataclass(frozen=True, eq=False)
class Effects:
    """Effects by input name, or by pair of names.

    Attributes
    ----------
    values : dict
        The values of an input at which its effect is given, or a pair of such arrays.
    effects : dict of ndarray
        Of shape (n_values,) or (n_values, n_values), and for curves a last axis along t.
        For a field the last axes are its own, with NaN in the cells that no run has.
    aggregate : dict of ndarray
        The same, averaged over the points of a curve.
    mean : float or ndarray of shape (n_points,)
        The overall mean, from which the effects depart.
    t : ndarray of shape (n_points,) or None
        The model's ``t_``, for curves and fields.
    """

    values: dict[Any, Any]
    effects: dict[Any, Array]
    aggregate: dict[Any, Array]
    mean: Any
    t: Array | None


def main_effects(
    model: Any,
    features: Any = None,
    *,
    space: Any = None,
    X: Any = None,
    n_values: int = 21,
    n_samples: int = 256,
    random_state: Any = 0,
) -> Effects:
    """Return how the mean output departs from its overall mean as each input moves.

    The other inputs are averaged over, independently. A nested input's effect is taken within
    the levels where it applies.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    features : sequence of names or positions, default=None
        The inputs to study; by default all.
    space : dict or list, default=None
        Factors, as for `skfkrig.design.DesignSpace`, that replace the runs' ranges and labels. A
        dict may name only some, and one value holds an input.
    X : array-like of shape (n_runs, n_features), default=None
        The training inputs, needed only if a Pipeline's steps cannot be undone.
    n_values : int, default=21
        The number of values of a continuous input.
    n_samples : int, default=256
        The quasi-random draws of the other inputs.
    random_state : int, RandomState, Generator or None, default=0
        Seeds them.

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
    emulator = EmulatorOnSpace.of(model, space, X)
    if features is None:
        features = emulator.names
    chosen = emulator.positions(features, "features")
    check_count(n_values, "n_values", 2)
    draws = _draws(emulator, n_samples, random_state)

    values = {}
    effects = {}
    for index in chosen:
        factor = emulator.factors.items[index]
        grid = _unit_grid(factor, n_values)
        U = _where_inputs_apply(emulator, draws, [index])
        given_input = _conditional_means(emulator, U, {index: grid})
        values[factor.name] = factor.from_unit(grid)
        effects[factor.name] = given_input - emulator.mean_prediction(U)
    return _as_result(emulator, values, effects, draws)


def interaction_effects(
    model: Any,
    pairs: Any = None,
    *,
    space: Any = None,
    X: Any = None,
    n_values: int = 9,
    n_samples: int = 128,
    random_state: Any = 0,
) -> Effects:
    """Return what pairs of inputs do beyond the sum of their main effects.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    pairs : sequence of pairs of names or positions, default=None
        The pairs to study; by default all.
    space, X, n_values, n_samples, random_state
        As for `main_effects`.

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
    emulator = EmulatorOnSpace.of(model, space, X)
    if pairs is None:
        pairs = combinations(emulator.names, 2)
    chosen = [emulator.positions(pair, "pairs") for pair in pairs]
    if any(len(pair) != 2 or pair[0] == pair[1] for pair in chosen):
        raise ValueError(f"pairs must be a list of pairs of different inputs; got {pairs!r}.")
    check_count(n_values, "n_values", 2)
    draws = _draws(emulator, n_samples, random_state)

    values = {}
    effects = {}
    for i, j in chosen:
        factor_i = emulator.factors.items[i]
        factor_j = emulator.factors.items[j]
        grid_i = _unit_grid(factor_i, n_values)
        grid_j = _unit_grid(factor_j, n_values)
        U = _where_inputs_apply(emulator, draws, [i, j])

        given_both = _conditional_means(emulator, U, {i: grid_i, j: grid_j})
        given_i = _conditional_means(emulator, U, {i: grid_i})
        given_j = _conditional_means(emulator, U, {j: grid_j})
        mean = emulator.mean_prediction(U)

        names = (factor_i.name, factor_j.name)
        values[names] = (factor_i.from_unit(grid_i), factor_j.from_unit(grid_j))
        effects[names] = given_both + (mean - given_i[:, None] - given_j)
    return _as_result(emulator, values, effects, draws)


def _draws(emulator: EmulatorOnSpace, n_samples: int, random_state: Any) -> Array:
    """Return the unit rows over which every effect is averaged."""
    n_samples = check_count(n_samples, "n_samples")
    return unit_draws(n_samples, emulator.n_inputs, generator(random_state))


def _unit_grid(factor: Factor, n_values: int) -> Array:
    """Return the unit values at which to give a factor's effect."""
    if factor.levels is not None:
        return level_centres(len(factor.levels))
    if factor.distribution is not None:
        # Its ends may be infinite, and a discrete law gives some values more than once.
        return np.unique(factor.snapped(level_centres(n_values)))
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
            U[:, parent] = level_centres(len(parent_levels))[codes]
    return U


def _conditional_means(emulator: EmulatorOnSpace, U: Array, grids: dict[int, Array]) -> Array:
    """Return the mean prediction over U with some inputs held at each point of their grids.

    `grids` is keyed by the inputs' positions. The result has an axis for each, then the outputs.
    """
    held = list(grids)
    points = np.array(list(product(*grids.values())))
    size_per_point = len(U) * emulator.n_outputs

    means = []
    if size_per_point > _LARGE_POINT_SIZE:
        for point in points:
            means.append(emulator.mean_prediction(_held_at(U, held, point[None])))
    else:
        n_calls = ceil(len(points) * size_per_point / _SHARED_CALL_BUDGET)
        for some_points in np.array_split(points, n_calls):
            predictions = emulator.predict(_held_at(U, held, some_points))
            per_point = predictions.reshape(len(some_points), len(U), emulator.n_outputs)
            means.extend(per_point.mean(axis=1))

    grid_shape = [len(grid) for grid in grids.values()]
    return np.reshape(means, (*grid_shape, emulator.n_outputs))


def _held_at(U: Array, held: list[int], points: Array) -> Array:
    """Return a copy of U for each point in turn, with the `held` columns set to that point."""
    rows = np.tile(U, (len(points), 1))
    rows[:, held] = np.repeat(points, len(U), axis=0)
    return rows


def _as_result(
    emulator: EmulatorOnSpace, values: dict[Any, Any], effects: dict[Any, Array], draws: Array
) -> Effects:
    """Return the public result, from effects whose last axis is that of the outputs."""
    return Effects(
        values=values,
        effects={key: emulator.squeeze_outputs(effect) for key, effect in effects.items()},
        aggregate={key: effect.mean(axis=-1) for key, effect in effects.items()},
        mean=emulator.squeeze_outputs(emulator.mean_prediction(draws)),
        t=emulator.t,
    )
