"""Global search over some inputs of an emulator."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution, minimize

from .._core.linalg import Array, blocks
from .._core.sampling import unit_draws
from .._inputs.checks import listed, warn
from ._emulator import EmulatorOnSpace


def combined(U: Array, V: Array, over: list[int]) -> Array:
    """Return each row of U with its columns `over` set to each row of V in turn."""
    rows = np.repeat(U, len(V), axis=0)
    rows[:, over] = np.tile(V, (len(U), 1))
    return rows


def minimise(
    loss: Callable[[Array], Array],
    emulator: EmulatorOnSpace,
    controls: list[int],
    rng: np.random.Generator,
    *,
    cost: int = 1,
    n_screened: int = 1024,
    n_generations: int = 200,
) -> Array:
    """Return the unit row with the least loss, moving only the controls.

    The best of many quasi-random rows start SciPy's differential evolution, and L-BFGS polishes
    the continuous inputs. `loss` takes rows at once, and predicts `cost` rows for each.
    """
    items = emulator.factors.items
    free = [index for index in controls if len(items[index].levels or "many") > 1]
    # A distribution's extreme quantiles are infinite.
    margins = np.array([0.001 * (items[index].distribution is not None) for index in free])
    bounds = np.column_stack([margins, 1 - margins])

    def whole(points: Array) -> Array:
        return combined(np.full((1, len(items)), 0.5), points, free)

    def of_free(points: Array) -> Array:
        parts = blocks(len(points), cost * emulator.width, 2**22)
        return np.concatenate([loss(whole(points[part])) for part in parts])

    if not free:
        return whole(np.empty((1, 0)))[0]
    pool = np.clip(1.1 * unit_draws(n_screened, len(free), rng) - 0.05, *bounds.T)  # faces too
    population = pool[np.argsort(of_free(pool), kind="stable")[: min(16 + 4 * len(free), 64)]]
    best = differential_evolution(
        lambda points: of_free(np.atleast_2d(points.T)),
        bounds,
        init=population,
        maxiter=n_generations,
        tol=0,
        atol=1e-7,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=rng,
    ).x
    smooth = np.array([items[index].levels is None for index in free])
    if not smooth.any():
        return whole(best[None])[0]
    steps = 1e-4 * np.eye(len(free))[smooth]

    def with_slope(x: Array) -> tuple[float, Array]:
        point = best.copy()
        point[smooth] = x
        up, down = np.clip(point + steps, *bounds.T), np.clip(point - steps, *bounds.T)
        values = of_free(np.vstack([point, up, down]))
        return values[0], np.subtract(*np.split(values[1:], 2)) / (up - down).sum(1)

    options = {"maxfun": n_generations // 4, "maxls": 5}
    polished = minimize(with_slope, best[smooth], jac=True, bounds=bounds[smooth], options=options)
    if with_slope(polished.x)[0] < with_slope(best[smooth])[0]:
        best[smooth] = polished.x
    for edge in bounds.T:  # the search only approaches an optimum at the end of a range
        best = np.where(np.abs(best - edge) < 1e-5, edge, best)
    return whole(best[None])[0]


def outside_runs(emulator: EmulatorOnSpace, u: Array, controls: list[int]) -> list[str]:
    """Name the controls of a row that lie outside the runs' ranges, and warn of them."""
    columns, outside = emulator.factors.from_unit(u[None]), []
    for index in controls:
        factor = emulator.seen.items[index]
        if factor.levels is None and abs(factor.to_unit(columns[index])[0] - 0.5) > 0.5 + 1e-9:
            outside.append(factor.name)
    if outside:
        message = (
            f"The optimum lies outside the data in {listed(outside)}, where the emulator "
            "extrapolates. Confirm it with a run."
        )
        warn(UserWarning(message))
    return outside
