"""Ordinary and universal kriging."""

from typing import Any, ClassVar

from .._core.linalg import Array
from .._families.family import Family
from .._families.numbers.candidates import StationaryFamily
from .._families.trends import check_trend
from .._inputs.sizes import MOST_QUADRATIC_INPUTS, refuse_many_inputs
from .base.docstrings import with_shared_paragraphs
from .base.outputs import SeparateOutputs


@with_shared_paragraphs
class Kriging(SeparateOutputs):
    """Kriging with a constant or a given trend.

    {several_outputs}

    Parameters
    ----------
    trend : {"constant", "linear", "quadratic"}, list or callable, default="constant"
        The mean. Polynomials are in the orthogonal coding of `BlindKriging`. A list holds terms
        as ``trend_terms_`` spells them, such as ``["1", "x0_l*x5_q", "alloy[Ti64]"]``; one of
        `BlindKriging`'s own `candidates` is given as the pair ``(name, function)``. A callable
        takes the inputs as an array in their own units and returns (n_rows, n_terms) columns.
        The constant is always included. Redundant terms are left out of ``trend_terms_``.
    {kernel}
    {inputs}
    {fidelity}
    {cv}
    {outliers}
    {solver}
    {restarts}
    {running}

    Attributes
    ----------
    {theta_se}
    {solver_used}
    {suspect_runs}
    {fidelity_levels}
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

    _takes_gradients: ClassVar = True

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
        periodic_features: Any = None,
        fidelity_feature: Any = None,
        target_transform: Any = None,
        target_bounds: Any = None,
        cv: Any = None,
        outliers: str = "warn",
        solver: str = "auto",
        n_restarts: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.trend = trend
        self.kernel = kernel
        self.power = power
        self.inference = inference
        self.theta = theta
        self.theta_bounds = theta_bounds
        self.nugget = nugget
        self.categorical_features = categorical_features
        self.nested_features = nested_features
        self.periodic_features = periodic_features
        self.fidelity_feature = fidelity_feature
        self.target_transform = target_transform
        self.target_bounds = target_bounds
        self.cv = cv
        self.outliers = outliers
        self.solver = solver
        self.n_restarts = n_restarts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_trend(self.trend)

    def _check_inputs(self, n_inputs: int) -> None:
        if isinstance(self.trend, str) and self.trend == "quadratic":
            refuse_many_inputs(n_inputs, MOST_QUADRATIC_INPUTS, "trend='quadratic'")
        super()._check_inputs(n_inputs)

    def _families(self) -> list[Family]:
        return [StationaryFamily(self._search_options(), self.trend)]

    @property
    def theta_se_(self) -> Array:
        """Standard errors of ``theta_``."""
        fit = self._fitted().leading
        member = fit.ensemble.reported.as_searched().stationary()
        settings = self._as_searched()._search_options().settings(fit.training)
        return self.theta_ * member.relative_theta_errors(settings)
