"""Ordinary and universal kriging."""

from typing import Any

from .._core.kernels.trends import Effects
from .._core.linalg import Array, independent_columns
from .._families.state import State
from .._families.trends import trend_basis
from .._inputs.checks import check_option
from .._inputs.training import Training
from .base.docstrings import with_shared_paragraphs
from .base.scalar import ScalarKriging

_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@with_shared_paragraphs
class Kriging(ScalarKriging):
    """Kriging with a constant or a given trend.

    Several outputs share one theta, and each has its own trend and variance.

    Parameters
    ----------
    trend : {"constant", "linear", "quadratic"} or callable, default="constant"
        The mean. Polynomials are in the orthogonal coding of `BlindKriging`. A callable takes
        the inputs as an array in their own units and returns (n_rows, n_terms) columns, to
        which a constant is added. Redundant terms are left out of ``trend_terms_``.
    {kernel}
    {inputs}
    {restarts}
    {running}

    Attributes
    ----------
    {theta_se}
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging
    >>> X = np.linspace(0, 6, 10)[:, None]
    >>> model = Kriging().fit(X, np.sin(X[:, 0]))
    >>> model.predict([[1.0]]).round(2)
    array([0.84])
    """

    def __init__(
        self,
        *,
        trend: Any = "constant",
        kernel: str = "auto",
        power: float = 1.9,
        inference: str = "posterior",
        theta: Any = None,
        theta_bounds: Any = None,
        nugget: float | str = "auto",
        categorical_features: Any = "from_dtype",
        nested_features: Any = None,
        target_transform: Any = None,
        n_restarts: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self._store(locals())

    def _check_params(self) -> None:
        super()._check_params()
        if not callable(self.trend):
            check_option(self.trend, "trend", _DEGREES, "a callable")

    def _trend(self, training: Training) -> State:
        """Return the trend's terms, less those that earlier ones span."""
        Z, encoder = training.unscaled_runs.Z, training.encoder
        if callable(self.trend):
            trend: State = {"trend_function": self.trend}
        else:
            trend = {"terms": Effects(encoder.layout).polynomial(_DEGREES[self.trend])}
        F = trend_basis(trend, encoder, training.columns, Z)
        F[:, 1:] -= F[:, 1:].mean(0) * (F[:, 1:].std(0) > 1e-12 * abs(F[:, 1:]).max(0))
        kept = independent_columns(F)
        if len(kept) >= len(Z) and len(kept) > 1:
            raise ValueError(
                f"The trend has {F.shape[1]} terms, too many for {len(Z)} distinct runs. Use a "
                "simpler trend, or BlindKriging, which picks a few terms."
            )
        if callable(self.trend):
            return trend | {"trend_columns": kept}
        return {"terms": [trend["terms"][index] for index in kept]}

    def _estimate(self, state: State, training: Training) -> State:
        problem = self._problem(state, training, self._trend(training))
        return problem.result(problem.modes())

    @property
    def theta_se_(self) -> Array:
        """Standard errors of ``theta_``."""
        return self._standard_errors()
