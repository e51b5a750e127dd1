"""What each input does: main effects and interactions."""

from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import check_count, generator
from ._emulator import EmulatorOnSpace


@dataclass(frozen=True, eq=False)
class Effects:
    """Effects by input name, or by pair of names.

    Attributes
    ----------
    values : dict
        The values of an input at which its effect is given, or a pair of such arrays.
    effects : dict of ndarray
        Of shape (n_values,) or (n_values, n_values), and for curves a last axis along t.
    aggregate : dict of ndarray
        The same, averaged over the points of a curve.
    mean : float or ndarray of shape (n_points,)
        The overall mean, from which the effects depart.
    t : ndarray of shape (n_points,) or None
        The grid, for curves.
    """

    values: dict[Any, Any]
    effects: dict[Any, Array]
    aggregate: dict[Any, Array]
    mean: Any
    t: Array | None


def _grid(emulator: EmulatorOnSpace, index: int, count: int) -> Array:
    factor = emulator.factors.items[index]
    if factor.levels is None and factor.distribution is None:
        return np.linspace(0, 1, count)
    count = len(factor.levels) if factor.levels else count
    return (np.arange(count) + 0.5) / count


def _applying(emulator: EmulatorOnSpace, U: Array, indices: tuple[int, ...]) -> Array:
    """Move the parents of nested inputs to the levels at which those exist."""
    U = U.copy()
    for parent in (emulator.factors.items[index].parent for index in indices):
        if parent and parent[1]:
            codes = np.take(parent[1], (U[:, parent[0]] * len(parent[1])).astype(int), mode="clip")
            U[:, parent[0]] = (codes + 0.5) / len(emulator.factors.items[parent[0]].levels or ())
    return U


def _surface(
    emulator: EmulatorOnSpace, U: Array, indices: tuple[int, ...], grids: list[Array]
) -> Array:
    """Return the mean prediction with some inputs held at each point of their grids."""
    points = np.array(list(product(*grids)))
    if len(U) * emulator.width > 2**18:
        means = [emulator.average(_held(U, indices, point[None])) for point in points]
    else:
        chunks = np.array_split(points, -(-len(points) * len(U) * emulator.width // 2**21))
        rows = (emulator.predict(_held(U, indices, chunk)) for chunk in chunks)
        means = [mean for part in rows for mean in part.reshape(-1, len(U), emulator.width).mean(1)]
    return np.reshape(means, (*map(len, grids), -1))


def _held(U: Array, indices: tuple[int, ...], points: Array) -> Array:
    rows = np.tile(U, (len(points), 1))
    rows[:, indices] = np.repeat(points, len(U), axis=0)
    return rows


def _effects(
    emulator: EmulatorOnSpace,
    groups: list[tuple[int, ...]],
    n_values: int,
    n_samples: int,
    random_state: Any,
) -> Effects:
    check_count(n_values, "n_values", 2)
    base = unit_draws(
        check_count(n_samples, "n_samples"), len(emulator.names), generator(random_state)
    )
    values, effects = {}, {}
    for group in groups:
        U, grids = _applying(emulator, base, group), [_grid(emulator, j, n_values) for j in group]
        effect, mean = _surface(emulator, U, group, grids), emulator.average(U)
        key: Any = tuple(emulator.names[index] for index in group)
        own: Any = tuple(
            emulator.factors.items[j].from_unit(g) for j, g in zip(group, grids, strict=True)
        )
        if len(group) == 1:
            key, own, effect = key[0], own[0], effect - mean
        else:
            first, second = (
                _surface(emulator, U, (j,), [g]) for j, g in zip(group, grids, strict=True)
            )
            effect += mean - first[:, None] - second
        values[key], effects[key] = own, effect
    return Effects(
        values,
        {key: emulator.shaped(effect) for key, effect in effects.items()},
        {key: effect.mean(-1) for key, effect in effects.items()},
        emulator.shaped(emulator.average(base)),
        emulator.t,
    )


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
        The training inputs, needed only if a Pipeline's steps cannot be inverted.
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
    chosen = emulator.positions(emulator.names if features is None else features, "features")
    return _effects(emulator, [(index,) for index in chosen], n_values, n_samples, random_state)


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
    pairs = combinations(emulator.names, 2) if pairs is None else pairs
    groups = [tuple(emulator.positions(pair, "pairs")) for pair in pairs]
    if any(len(group) != 2 or group[0] == group[1] for group in groups):
        raise ValueError(f"pairs must be a list of pairs of different inputs; got {pairs!r}.")
    return _effects(emulator, groups, n_values, n_samples, random_state)
