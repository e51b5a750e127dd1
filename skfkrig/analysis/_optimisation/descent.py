"""The predicted optimum nearest to a setting, where limits may leave only a thin wedge to it.

Evolution seldom finds its way along such a wedge, and sequential quadratic programming does.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ..._core.linalg import Array
from .._forecast import Forecast
from .._limits import Limits
from .._objective import DecisionLoss
from .._search import crossed, unit_bounds

_DIFFERENCE_STEP = 1e-4  # a smaller one has less bias, and more of the model's rounding
_MOST_ITERATIONS = 30
_LOSS_TOLERANCE = 1e-10  # in spreads


def descend(loss: DecisionLoss, limits: Limits, start: Array) -> Array:
    """Return the unit row that SLSQP reaches, by moving the continuous inputs of another.

    The predictions keep the limits, with no margin. Any constraint on the inputs is not heeded.
    """
    emulator = loss.emulator
    free = [index for index, each in enumerate(emulator.factors.items) if each.is_continuous]
    if not free:
        return start
    low, high = unit_bounds([emulator.factors.items[index] for index in free])
    steps = _DIFFERENCE_STEP * np.eye(len(free))
    edges = [(loss, 0.0), *limits.edges()]

    @lru_cache(maxsize=1)  # SLSQP asks for each of the four parts in turn
    def values_and_slopes(*point: float) -> tuple[Array, Array]:
        """Return those of the loss, and then of the excess over each limit, in spreads."""
        forward, backward = np.clip(point + steps, low, high), np.clip(point - steps, low, high)
        rows = crossed(start[None], np.vstack([point, forward, backward]), free)
        forecast = Forecast.at(emulator, rows)
        values = np.array([(each.predicted(forecast) - most) / each.spread for each, most in edges])
        ahead, behind = np.hsplit(values[:, 1:], 2)
        return values[:, 0], (ahead - behind) / (forward - backward).diagonal()

    slack = {
        "type": "ineq",
        "fun": lambda point: -values_and_slopes(*point)[0][1:],
        "jac": lambda point: -values_and_slopes(*point)[1][1:],
    }
    found = minimize(
        lambda point: values_and_slopes(*point)[0][0],
        start[free].clip(low, high),
        jac=lambda point: values_and_slopes(*point)[1][0],
        method="SLSQP",
        bounds=np.column_stack([low, high]),
        constraints=[slack] if limits.edges() else [],
        options={"maxiter": _MOST_ITERATIONS, "ftol": _LOSS_TOLERANCE},
    )
    return crossed(start[None], found.x.clip(low, high)[None], free)[0]
