"""MaxPro designs behind SciPy's interface for quasi-Monte Carlo."""

from typing import Any, Self

import numpy as np
from scipy.stats.qmc import QMCEngine

from .._core.linalg import Array
from .._core.parallel import Workers
from .._inputs.checks import check_count, check_number, check_option
from ._maxpro.build import Plan, best_rows
from ._space.factors import Factors


class MaxProEngine(QMCEngine):
    """A `scipy.stats.qmc.QMCEngine` whose later calls extend the earlier points.

    Parameters
    ----------
    d : int
        The number of inputs.
    kind : {"lhd", "continuous"}, default="lhd"
        As for `MaxProSampler`.
    effort : float, default=1.0
        Scales the length of the search.
    rng : int or Generator, default=None
        Seeds the search.

    Examples
    --------
    >>> from skfkrig.design import MaxProEngine
    >>> engine = MaxProEngine(2, rng=0)
    >>> engine.random(8).shape, engine.random(4).shape, engine.num_generated
    ((8, 2), (4, 2), 12)
    """

    def __init__(self, d: int, *, kind: str = "lhd", effort: float = 1.0, rng: Any = None) -> None:
        super().__init__(d=check_count(d, "d"), rng=rng)
        check_option(kind, "kind", ["lhd", "continuous"])
        self.kind = kind
        self.effort = check_number(effort, "effort", 0, open_ended=True)
        self._points = np.empty((0, d))

    def _random(self, n: int = 1, *, workers: int = 1) -> Array:
        """Return n points that complement those drawn so far."""
        if check_count(n, "n", 0) == 0:
            return np.empty((0, self.d))
        plan = Plan(
            Factors.parse(self.d),
            fixed=self._points,
            count=n,
            continuous=self.kind == "continuous",
            effort=self.effort,
            latin=len(self._points) == 0,
        )
        new_points = best_rows(plan, n_starts=1, rng=self.rng, workers=Workers())
        self._points = np.vstack([self._points, new_points])
        return new_points

    def reset(self) -> Self:
        """Forget the points, and return to the first random state."""
        self._points = np.empty((0, self.d))
        return super().reset()
