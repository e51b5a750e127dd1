"""Global search over some inputs of an emulator."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import differential_evolution, minimize

from .._core.linalg import Array, blocks
from .._core.sampling import unit_draws
from .._inputs.checks import listed, warn
from ..design._kinds import Factor
from ._emulator import PREDICTION_BUDGET, EmulatorOnSpace

RowLoss: TypeAlias = Callable[[Array], Array]  # takes many rows, and returns a number for each

# A distribution's extreme quantiles are infinite, so a search leaves out this much of each tail.
_TAIL_PROBABILITY = 0.001

# More screened rows, members and generations miss fewer optima, and take more predictions.
_N_SCREENED = 1024
_N_GENERATIONS = 200
_POPULATION_BASE = 16
_POPULATION_PER_INPUT = 4
_POPULATION_CAP = 64
# Screening draws this far beyond each face of the cube and clips, so that some rows lie on the
# faces, where optima often are. More would leave fewer rows for the inside.
_OVERSHOOT = 0.05
# Evolution stops once its members' losses have this std. Less is slower and more exact.
_LOSS_TOLERANCE = 1e-7

# The step of central differences: a smaller one has less bias, and more of the model's rounding.
_DIFFERENCE_STEP = 1e-4
# The polish gives up early, since it can gain little at a kink such as that of a worst case.
_GENERATIONS_PER_POLISH_EVALUATION = 4
_LINE_SEARCH_STEPS = 5

# The search only approaches an optimum at the end of a range, so one this near is moved there.
_EDGE_DISTANCE = 1e-5
# A value that passes the runs' range by this share of it is rounding, not extrapolation.
_RANGE_TOLERANCE = 1e-9


def unit_bounds(factors: list[Factor]) -> tuple[Array, Array]:
    """Return the least and the greatest unit value that a search may give each factor."""
    margins = np.array(
        [0.0 if factor.distribution is None else _TAIL_PROBABILITY for factor in factors]
    )
    return margins, 1 - margins


def crossed(U: Array, values: Array, positions: list[int]) -> Array:
    """Return each row of U with its columns at `positions` set to each row of `values` in turn."""
    rows = np.repeat(U, len(values), axis=0)
    rows[:, positions] = np.tile(values, (len(U), 1))
    return rows


def minimise(
    loss: RowLoss,
    emulator: EmulatorOnSpace,
    controls: list[int],
    rng: np.random.Generator,
    *,
    predictions_per_row: int = 1,
    n_screened: int = _N_SCREENED,
    n_generations: int = _N_GENERATIONS,
) -> Array:
    """Return the unit row with the least loss, moving only the controls; the rest stay at 0.5.

    The best of many quasi-random rows start SciPy's differential evolution, and L-BFGS polishes
    the continuous inputs. `predictions_per_row` says what `loss` costs, to bound the memory.
    """
    centre = np.full((1, emulator.n_inputs), 0.5)
    free = [index for index in controls if not _is_held(emulator.factors.items[index])]
    if not free:
        return centre[0]
    free_factors = [emulator.factors.items[index] for index in free]
    low, high = unit_bounds(free_factors)

    def loss_of_free(points: Array) -> Array:
        parts = blocks(len(points), predictions_per_row * emulator.n_outputs, PREDICTION_BUDGET)
        return np.concatenate([loss(crossed(centre, points[part], free)) for part in parts])

    population = _screen(loss_of_free, low, high, n_screened, rng)
    evolved = differential_evolution(
        lambda points: loss_of_free(np.atleast_2d(points.T)),  # SciPy's points are columns
        np.column_stack([low, high]),
        init=population,
        maxiter=n_generations,
        tol=0,
        atol=_LOSS_TOLERANCE,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=rng,
    )
    best = evolved.x

    is_continuous = np.array([factor.is_continuous for factor in free_factors])
    if is_continuous.any():
        n_evaluations = n_generations // _GENERATIONS_PER_POLISH_EVALUATION
        best = _polish(loss_of_free, best, is_continuous, low, high, n_evaluations)
        for edge in (low, high):
            best = np.where(np.abs(best - edge) < _EDGE_DISTANCE, edge, best)
    return crossed(centre, best[None], free)[0]


def _is_held(factor: Factor) -> bool:
    return factor.levels is not None and len(factor.levels) == 1


def _screen(
    loss: RowLoss, low: Array, high: Array, n_screened: int, rng: np.random.Generator
) -> Array:
    """Return a first population: the best of `n_screened` quasi-random points, best first."""
    n_free = len(low)
    stretched = (1 + 2 * _OVERSHOOT) * unit_draws(n_screened, n_free, rng) - _OVERSHOOT
    candidates = np.clip(stretched, low, high)
    ranking = np.argsort(loss(candidates), kind="stable")
    size = min(_POPULATION_BASE + _POPULATION_PER_INPUT * n_free, _POPULATION_CAP)
    return candidates[ranking[:size]]


def _polish(
    loss: RowLoss, start: Array, is_continuous: Array, low: Array, high: Array, n_evaluations: int
) -> Array:
    """Return `start` with its continuous inputs refined by L-BFGS, if that lowers the loss."""
    steps = _DIFFERENCE_STEP * np.eye(len(start))[is_continuous]

    def moved_to(x: Array) -> Array:
        point = start.copy()
        point[is_continuous] = x
        return point

    def loss_and_gradient(x: Array) -> tuple[float, Array]:
        point = moved_to(x)
        forward = np.clip(point + steps, low, high)
        backward = np.clip(point - steps, low, high)
        losses = loss(np.vstack([point, forward, backward]))
        forward_losses, backward_losses = np.split(losses[1:], 2)
        spans = (forward - backward).sum(axis=1)  # shorter at a bound
        return losses[0], (forward_losses - backward_losses) / spans

    polished = minimize(
        loss_and_gradient,
        start[is_continuous],
        jac=True,
        bounds=np.column_stack([low, high])[is_continuous],
        options={"maxfun": n_evaluations, "maxls": _LINE_SEARCH_STEPS},
    )
    polished_loss, _ = loss_and_gradient(polished.x)
    start_loss, _ = loss_and_gradient(start[is_continuous])
    return moved_to(polished.x) if polished_loss < start_loss else start


def report_extrapolation(emulator: EmulatorOnSpace, u: Array, controls: list[int]) -> list[str]:
    """Return the names of a row's controls that lie outside the runs' ranges, and warn of them."""
    columns = emulator.factors.from_unit(u[None])
    outside = []
    for index in controls:
        factor = emulator.run_factors.items[index]
        if factor.levels is not None:
            continue
        position_in_range = factor.to_unit(columns[index])[0]
        if abs(position_in_range - 0.5) > 0.5 + _RANGE_TOLERANCE:
            outside.append(factor.name)
    if outside:
        message = (
            f"The optimum lies outside the data in {listed(outside)}, where the emulator "
            "extrapolates. Confirm it with a run."
        )
        warn(UserWarning(message))
    return outside
