"""Global search over some inputs of an emulator."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution, minimize

from .._core.linalg import Array
from .._core.sampling import unit_draws
from ..design._space.kinds import Factor
from ._emulator import EmulatorOnSpace

RowLoss: TypeAlias = Callable[[Array], Array]  # takes many rows, and returns a number for each
RowMask: TypeAlias = Callable[[Array], Array]  # the same, with a bool for each

# A distribution's extreme quantiles are infinite, so a search leaves out this much of each tail.
_TAIL_PROBABILITY = 0.001

# More members miss fewer optima, and take more predictions.
_POPULATION_BASE = 16
_POPULATION_PER_INPUT = 4
_POPULATION_CAP = 64
# Screening draws this far beyond each face of the cube and clips, so that some rows lie on the
# faces, where optima often are. More would leave fewer rows for the inside.
_OVERSHOOT = 0.05
# Evolution stops once its members' losses have this std. Less is slower and more exact.
_LOSS_TOLERANCE = 1e-7
_LEADS_PER_GUIDE = 5  # more would crowd the screened rows out of the population

# The step of central differences: a smaller one has less bias, and more of the model's rounding.
_DIFFERENCE_STEP = 1e-4
# The polish gives up early, since it can gain little at a kink such as that of a worst case.
_GENERATIONS_PER_POLISH_EVALUATION = 4
_LINE_SEARCH_STEPS = 5

# The search only approaches an optimum at the end of a range, so one this near is moved there.
_EDGE_DISTANCE = 1e-5

# A factor that goes round has no ends, so the search may pass them by this much.
_TURNS_PAST_SEAM = 0.5

# Under a constraint, screening goes on drawing until it has enough allowed rows, or so many in all.
_MOST_DRAWS = 2**18
_LEAST_POPULATION = 5  # SciPy's


class Effort(NamedTuple):
    """More screened rows and generations miss fewer optima, and take more predictions."""

    n_screened: int
    n_generations: int
    is_guided: bool = False  # whether to look for regions that the screening may have missed


THOROUGH = Effort(n_screened=1024, n_generations=200, is_guided=True)
QUICK = Effort(n_screened=1024, n_generations=30)  # where a row near the best one serves
GUIDED = Effort(n_screened=1024, n_generations=30, is_guided=True)  # where that is hard to find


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
    effort: Effort,
    *,
    start: Array | None = None,
    guides: Sequence[RowLoss] = (),
    allows: RowMask | None = None,
    predictions_per_row: int = 1,
) -> Array:
    """Return the allowed unit row with the least loss, moving only the controls.

    The best of many quasi-random rows, and any rows of `start`, begin SciPy's differential
    evolution, and L-BFGS polishes the continuous inputs. The others stay as in `start`, or at 0.5.
    Each of the `guides` is another loss, whose own quick search adds rows to those screened.
    `allows` replaces the space's constraint. `predictions_per_row` says what `loss` costs, to bound
    the memory.
    """
    if start is not None and len(start) == 0:
        start = None
    base = np.full((1, emulator.n_inputs), 0.5) if start is None else np.atleast_2d(start)[:1]
    is_allowed = emulator.factors.allows if allows is None else allows
    free = [index for index in controls if not _is_held(emulator.factors.items[index])]
    if not free:
        if not is_allowed(base)[0]:
            raise ValueError("The constraint refuses the only setting that the space holds.")
        return base[0]
    free_factors = [emulator.factors.items[index] for index in free]
    low, high = unit_bounds(free_factors)
    beyond = _TURNS_PAST_SEAM * emulator.factors.goes_round[free]
    low, high = low - beyond, high + beyond

    def rows_at(points: Array) -> Array:
        return emulator.factors.in_one_turn(crossed(base, points, free))

    def of_free(row_loss: RowLoss, points: Array) -> Array:
        rows = rows_at(points)
        allowed, losses = np.flatnonzero(is_allowed(rows)), np.full(len(rows), np.inf)
        for part in emulator.blocks(len(allowed), predictions_per_row):
            losses[allowed[part]] = row_loss(rows[allowed[part]])
        return losses

    loss_of_free, n_generations = partial(of_free, loss), effort.n_generations
    screened = screened_rows(emulator, free, base, effort.n_screened, rng, is_allowed, start)
    candidates = screened[:, free]
    evolve = partial(_evolve, bounds=np.column_stack([low, high]), rng=rng)
    leads = []
    for guide in guides:
        guide_of_free = partial(of_free, guide)
        led = evolve(guide_of_free, _fittest(guide_of_free, candidates), QUICK.n_generations)
        leads.append(_fittest(loss_of_free, led.population)[:_LEADS_PER_GUIDE])
    population = _fittest(loss_of_free, np.vstack([candidates, *leads]))
    evolved = evolve(loss_of_free, population, n_generations)
    best = evolved.x

    is_continuous = np.array([factor.is_continuous for factor in free_factors])
    if is_continuous.any():
        n_evaluations = n_generations // _GENERATIONS_PER_POLISH_EVALUATION
        best = _polish(loss_of_free, best, evolved.fun, is_continuous, low, high, n_evaluations)
        at_edges = np.where(np.abs(best - low) < _EDGE_DISTANCE, low, best)
        at_edges = np.where(np.abs(best - high) < _EDGE_DISTANCE, high, at_edges)
        if is_allowed(rows_at(at_edges[None]))[0]:
            best = at_edges
    return rows_at(best[None])[0]


def _fittest(loss: RowLoss, candidates: Array) -> Array:
    """Return a first population: the candidates with the least loss."""
    size = min(_POPULATION_BASE + _POPULATION_PER_INPUT * candidates.shape[1], _POPULATION_CAP)
    fittest = np.argsort(loss(candidates), kind="stable")[:size]
    return candidates[np.resize(fittest, max(len(fittest), _LEAST_POPULATION))]


def _evolve(
    loss: RowLoss, population: Array, n_generations: int, bounds: Array, rng: np.random.Generator
) -> OptimizeResult:
    return differential_evolution(
        lambda points: loss(np.atleast_2d(points.T)),  # SciPy's points are columns
        bounds,
        init=population,
        maxiter=n_generations,
        tol=0,
        atol=_LOSS_TOLERANCE,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=rng,
    )


def _is_held(factor: Factor) -> bool:
    return factor.n_levels == 1


def screened_rows(
    emulator: EmulatorOnSpace,
    free: list[int],
    base: Array,
    count: int,
    rng: np.random.Generator,
    allows: RowMask,
    start: Array | None = None,
) -> Array:
    """Return any start and up to `count` allowed rows, quasi-random in the `free` inputs."""
    low, high = unit_bounds([emulator.factors.items[index] for index in free])
    rows, n_drawn = np.empty((0, emulator.n_inputs)), 0
    while len(rows) < count and n_drawn < _MOST_DRAWS:
        draws = unit_draws(max(count, n_drawn), len(free), rng)
        draws = emulator.factors.spread(crossed(base, draws, free))[:, free]
        stretched = np.clip((1 + 2 * _OVERSHOOT) * draws - _OVERSHOOT, low, high)
        batch = crossed(base, stretched, free)
        rows, n_drawn = np.vstack([rows, batch[allows(batch)]]), n_drawn + len(batch)
    if start is not None:
        return np.vstack([start, rows[:count]])
    if len(rows) == 0:
        raise ValueError(
            f"The constraint accepted none of {n_drawn} random points. Check it, or narrow the "
            "ranges in space. For inputs that sum to a total, use a Mixture there. Write any other "
            "equality with ==, on the arrays that the constraint is given."
        )
    return rows[:count]


def _polish(
    loss: RowLoss,
    start: Array,
    start_loss: float,
    is_continuous: Array,
    low: Array,
    high: Array,
    n_evaluations: int,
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
        if not np.isfinite(losses).all():  # against the constraint, which evolution has reached
            return np.finfo(float).max, np.zeros(len(x))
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
    return moved_to(polished.x) if polished_loss < start_loss else start
