"""Kriging by penalised likelihood."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core.linalg import Array
from .._core.search.penalties import PENALTIES
from .._families.family import Family
from .._families.numbers.penalised import AUTO_GRID, OPTIMIZERS, PenalisedFamily, PenaltyChoice
from .._inputs.checks import check_number, check_option
from .._inputs.prepared.runs import Runs
from .._inputs.printing import Fact
from .._inputs.targets import read_points
from .._model.fit import Fit
from .._model.report.attributes import Report
from .base.docstrings import with_shared_paragraphs
from .base.outputs import SeparateOutputs

_PROFILE_POINTS = np.geomspace(1e-3, 10, 100)  # from nearly flat to nearly uncorrelated


@with_shared_paragraphs
class SCADKriging(SeparateOutputs):
    """Kriging with a penalty on theta, for few runs and a flat likelihood.

    It maximises the log likelihood less ``n_runs * sum(p(theta))`` (Li and Sudjianto, 2005).

    {several_outputs}

    Parameters
    ----------
    penalty : {"scad", "l1", "l2"}, default="scad"
        The function p.
    lam : float, array-like or "auto", default="auto"
        The penalty's strength, or a grid to choose it from by cross-validation. "auto" is the
        powers of 4 from 0.001 to 16.
    a : float, default=3.7
        SCAD is flat beyond ``a * lam``. Must be above 2.
    cv : int, splitter or iterable of splits, default=None
        How to cross-validate; each fold is fitted afresh to its own runs. None leaves one out
        up to 15 runs, and uses 5 folds beyond. Repeats, clusters and groups count as one run.
    optimizer : {"newton", "lbfgs", "fisher"}, default="newton"
        The search under the penalty: Newton steps on the average information, L-BFGS, or the
        paper's Fisher scoring.
    scale_inputs : bool, default=True
        If false, `theta`, `theta_bounds`, ``theta_`` and the penalty are in the inputs' own
        units, as in the paper.
    {kernel}
    {inputs}
    {fidelity}
    {outliers}
    {solver}
    {restarts}
    {running}

    Attributes
    ----------
    lam_ : float
        The strength in use.
    lam_grid_ : ndarray of shape (n_lams,)
        The strengths tried.
    cv_scores_ : ndarray of shape (n_lams,)
        The sum of squared cross-validation errors of the transformed outputs, for each; lower
        is better. NaN if there was only one.
    {theta_se}
    {solver_used}
    {suspect_runs}
    {fidelity_levels}
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import SCADKriging
    >>> X = np.arange(0.0, 11, 2)[:, None]
    >>> model = SCADKriging(kernel="gaussian", inference="ml", lam=2, scale_inputs=False)
    >>> model.fit(X, np.sin(X[:, 0])).theta_.round(2)
    array([0.16])
    """

    def __init__(
        self,
        *,
        penalty: str = "scad",
        lam: Any = "auto",
        a: float = 3.7,
        cv: Any = None,
        optimizer: str = "newton",
        scale_inputs: bool = True,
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
        outliers: str = "warn",
        solver: str = "auto",
        n_restarts: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.penalty = penalty
        self.lam = lam
        self.a = a
        self.cv = cv
        self.optimizer = optimizer
        self.scale_inputs = scale_inputs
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
        self.outliers = outliers
        self.solver = solver
        self.n_restarts = n_restarts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_option(self.penalty, "penalty", PENALTIES)
        check_option(self.optimizer, "optimizer", OPTIMIZERS)
        check_number(self.a, "a", 2, open_ended=True)
        self._lam_grid()
        if self.optimizer == "fisher" and self.inference == "cv":
            raise ValueError(
                "optimizer='fisher' needs a likelihood; with inference='cv' use 'lbfgs'."
            )

    def _lam_grid(self) -> Array:
        """Return the strengths that `lam` stands for."""
        if isinstance(self.lam, str):
            check_option(self.lam, "lam", ["auto"], "a number or a grid")
            return AUTO_GRID.copy()
        grid = read_points(self.lam, "lam")
        if (grid < 0).any():
            raise ValueError(f"lam must be at least 0; got {self.lam}.")
        return grid

    def _penalised_family(self) -> PenalisedFamily:
        return PenalisedFamily(
            options=self._search_options(),
            penalty=self.penalty,
            grid=self._lam_grid(),
            a=self.a,
            optimizer=self.optimizer,
            scale_inputs=self.scale_inputs,
        )

    def _families(self) -> list[Family]:
        return [self._penalised_family()]

    def _with_folds(self, runs: Runs) -> Runs:
        if self.cv is None or len(self._lam_grid()) == 1:
            return runs
        return replace(runs, penalty_folds=runs.split(self.cv))

    def _describe(self, fit: Fit) -> Report:
        report = super()._describe(fit)
        units = fit.leading.training.encoder.per_column(fit.finding(PenaltyChoice).theta_units, 1)
        return replace(report, theta=report.theta * units)

    def _report(self, fit: Fit) -> None:
        super()._report(fit)
        choice = fit.finding(PenaltyChoice)
        self.lam_ = choice.lam
        self.lam_grid_ = choice.grid
        self.cv_scores_ = choice.cv_scores

    def _own_facts(self) -> list[Fact]:
        return [("penalty", f"{self.penalty}, lam = {self.lam_:.4g}"), *super()._own_facts()]

    @property
    def theta_se_(self) -> Array:
        """Standard errors of ``theta_``, by the sandwich formula of the paper's section 2.2."""
        fit = self._fitted().leading
        member = fit.ensemble.reported.as_searched().stationary()
        settings = self._as_searched()._penalised_family().settings(fit.training, self.lam_)
        return self.theta_ * member.relative_theta_errors(settings)

    def likelihood_profile(self, theta: Any = None, *, lam: float | None = None) -> Bunch:
        """Trace the likelihood along one line, to see whether it is flat (section 4.1).

        Each input's parameter is `theta` divided by that input's standard deviation. The fit's
        kernel and nugget are kept, but none of its warps or log scales.

        Parameters
        ----------
        theta : array-like of shape (n_points,), default=None
            The points; by default 100 from 0.001 to 10.
        lam : float, default=None
            The penalty's strength; by default ``lam_``.

        Returns
        -------
        profile : Bunch
            ``theta``, ``log_likelihood`` and ``penalized``, each of shape (n_points,).
        """
        fit = self._fitted().leading
        points = _PROFILE_POINTS.copy() if theta is None else read_points(theta, "theta")
        if (points <= 0).any():
            raise ValueError("theta must be above 0.")
        lam = self.lam_ if lam is None else check_number(lam, "lam", 0)
        member = fit.ensemble.reported.as_searched()
        family = self._as_searched()._penalised_family()
        standardised, penalty = family.likelihood_profile(member, points, lam)
        log_likelihood = standardised - member.training.log_jacobian
        return Bunch(
            theta=points, log_likelihood=log_likelihood, penalized=log_likelihood - penalty
        )
